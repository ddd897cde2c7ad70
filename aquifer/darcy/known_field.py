"""`solve` gives the flow through a known field, with no inverse problem."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from aquifer.base import Array, InputError
from aquifer.darcy.model import Darcy
from aquifer.darcy.solution import Solution
from aquifer.priors.fields import Field, KnownField
from aquifer.site.properties.property import Property
from aquifer.site.site import Site


def solve(
    site: Site,
    log_kappa: float | Property | Callable[[Array], ArrayLike] = 0.0,
    points: Any = None,
    *,
    nodes: int | None = None,
    solver: str = "collocation",
) -> Solution:
    """Solve for the flow through a known field. No inverse problem is needed.

    Parameters
    ----------
    site
        A `Site` whose values are all numbers.
    log_kappa
        The logarithm of the transmissivity, or for unconfined flow of the conductivity: a number, a
        `Property`, or a function from (n, 2) points to n values.
    points
        Where to report the heads and check them against a finer solve, as for `Darcy`.
    nodes, solver
        As for `Darcy`.

    Returns
    -------
    Solution

    Examples
    --------
    >>> solution = aq.solve(site, log_kappa=np.log(500))
    >>> print(f"{solution.head((500, 300)):.2f} m, {solution.discharges['east']:.0f} m3/day")
    18.50 m, 1800 m3/day
    """
    if isinstance(log_kappa, Field):
        raise InputError("a Field needs its coefficients; use Darcy(site, field).solve(theta)")
    model = Darcy(site, KnownField(site, log_kappa), points, nodes=nodes, solver=solver)
    if model.unknowns:
        raise InputError(
            f"{model.unknowns[0].name} is given a prior; give it a number, or its value in theta "
            "to Darcy(site, field).solve(theta)"
        )
    return model.solve([])
