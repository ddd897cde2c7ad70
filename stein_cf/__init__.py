"""This package finds posterior means, quantiles and probabilities from MCMC draws and their
scores, by Stein control functionals.

The method is that of Oates, Cockayne, Briol and Girolami, "Convergence rates for a class of
estimators based on Stein's method". Only the names in ``__all__`` are public.
"""

from stein_cf.base import Caveat
from stein_cf.estimators import estimate
from stein_cf.quantiles import probability, quantile
from stein_cf.result import Estimate, Statistic
from stein_cf.thinning import discrepancy, thin

__all__ = [
    "Caveat",
    "Estimate",
    "Statistic",
    "discrepancy",
    "estimate",
    "probability",
    "quantile",
    "thin",
]
