"""Bayesian groundwater inversion. Only the names in ``__all__`` are public.

They are imported on first use, so that the command line starts quickly.

The examples in their docstrings have ``import aquifer as aq`` and ``import numpy as np``. Many take
up the objects below, or a small ``experiment`` from `load`, or a ``study`` from `run_study`, or a
result ``timed`` that has a `TransientState` and a forecast:

>>> outline = [(0, 0), (1000, 0), (1000, 600), (0, 600)]
>>> lakes = [aq.FixedHead(edges=[3], head=20), aq.FixedHead(edges=[1], head=16, name="east")]
>>> site = aq.Site(outline, lakes, recharge=0.002)
>>> field = aq.KarhunenLoeve(site, dimension=3, mean=np.log(500))
>>> model = aq.Darcy(site, field, points=[(250, 300), (500, 300)], nodes=400)
>>> posterior = aq.Posterior(model, aq.Gaussian(0, 1), aq.GaussianNoise([19.4, 18.5], sd=0.05))
>>> result = aq.sample(posterior, draws=100, workers=1)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aquifer import plot as plot
    from aquifer.base import InputError as InputError, SolveError as SolveError
    from aquifer.comparison.compare import Comparison as Comparison, compare as compare
    from aquifer.comparison.reweight import Reweighted as Reweighted, reweight as reweight
    from aquifer.darcy.flow import Flow as Flow
    from aquifer.darcy.known_field import solve as solve
    from aquifer.darcy.model import Darcy as Darcy
    from aquifer.darcy.solution import Solution as Solution
    from aquifer.decisions.safe_yield import SafeYield as SafeYield, safe_yield as safe_yield
    from aquifer.decisions.scenario import Scenario as Scenario, scenario as scenario
    from aquifer.decisions.sobol import SobolIndices as SobolIndices, sobol as sobol
    from aquifer.decisions.worth import DataWorth as DataWorth, data_worth as data_worth
    from aquifer.experiments.experiment import Experiment as Experiment, load as load
    from aquifer.experiments.resuming import resume as resume
    from aquifer.experiments.sample import from_draws as from_draws, sample as sample
    from aquifer.forward.request import Predictions as Predictions
    from aquifer.inversion.likelihood.noise import (
        GaussianNoise as GaussianNoise,
        Noise as Noise,
        StudentTNoise as StudentTNoise,
    )
    from aquifer.inversion.posterior import Posterior as Posterior
    from aquifer.inversion.prior_predictive import PriorDraws as PriorDraws
    from aquifer.priors.base import Distribution as Distribution
    from aquifer.priors.density import Density as Density
    from aquifer.priors.distributions import (
        Gaussian as Gaussian,
        LogNormal as LogNormal,
        StudentT as StudentT,
        TruncatedGaussian as TruncatedGaussian,
        Uniform as Uniform,
    )
    from aquifer.priors.fields import Field as Field
    from aquifer.priors.geostatistics.facies import Facies as Facies
    from aquifer.priors.geostatistics.karhunen_loeve import KarhunenLoeve as KarhunenLoeve
    from aquifer.priors.geostatistics.pilot_points import PilotPoints as PilotPoints
    from aquifer.priors.waves import Cosine as Cosine, Fourier as Fourier
    from aquifer.priors.zones import Zones as Zones
    from aquifer.report.page import write_report as write_report
    from aquifer.sampling.kernels.kernel import Kernel as Kernel, metropolis as metropolis
    from aquifer.sampling.laplace import Laplace as Laplace
    from aquifer.sampling.quadrature import Moments as Moments
    from aquifer.sampling.samplers.base import Sampler as Sampler
    from aquifer.sampling.samplers.costly import (
        DelayedAcceptance as DelayedAcceptance,
        EnsembleSmoother as EnsembleSmoother,
    )
    from aquifer.sampling.samplers.gradient_free import Emcee as Emcee, Pcn as Pcn
    from aquifer.sampling.samplers.langevin import Mala as Mala, PlainMala as PlainMala
    from aquifer.sampling.samplers.smc import Smc as Smc
    from aquifer.sampling.samplers.trajectories import Hmc as Hmc, Nuts as Nuts
    from aquifer.site.boundaries import (
        Drain as Drain,
        FixedFlux as FixedFlux,
        FixedHead as FixedHead,
        River as River,
    )
    from aquifer.site.properties.property import Property as Property
    from aquifer.site.schedules import TransientState as TransientState
    from aquifer.site.site import Site as Site
    from aquifer.site.states import SteadyState as SteadyState
    from aquifer.site.wells import Well as Well
    from aquifer.storage.result import Means as Means, Result as Result, load_result as load_result
    from aquifer.studies.result import StudyResult as StudyResult, load_study as load_study
    from aquifer.study import run_study as run_study

# This lists each module with its public names, in the order that data flow through them.
_MODULES = {
    "base": ["InputError", "SolveError"],
    "site.site": ["Site"],
    "site.boundaries": ["Drain", "FixedFlux", "FixedHead", "River"],
    "site.wells": ["Well"],
    "site.properties.property": ["Property"],
    "site.states": ["SteadyState"],
    "site.schedules": ["TransientState"],
    "priors.fields": ["Field"],
    "priors.waves": ["Cosine", "Fourier"],
    "priors.geostatistics.karhunen_loeve": ["KarhunenLoeve"],
    "priors.geostatistics.pilot_points": ["PilotPoints"],
    "priors.geostatistics.facies": ["Facies"],
    "priors.zones": ["Zones"],
    "priors.base": ["Distribution"],
    "priors.distributions": [
        "Gaussian",
        "LogNormal",
        "StudentT",
        "TruncatedGaussian",
        "Uniform",
    ],
    "priors.density": ["Density"],
    "darcy.model": ["Darcy"],
    "darcy.known_field": ["solve"],
    "darcy.flow": ["Flow"],
    "darcy.solution": ["Solution"],
    "inversion.likelihood.noise": ["GaussianNoise", "Noise", "StudentTNoise"],
    "inversion.posterior": ["Posterior"],
    "inversion.prior_predictive": ["PriorDraws"],
    "sampling.kernels.kernel": ["Kernel", "metropolis"],
    "sampling.samplers.base": ["Sampler"],
    "sampling.samplers.langevin": ["Mala", "PlainMala"],
    "sampling.samplers.trajectories": ["Hmc", "Nuts"],
    "sampling.samplers.gradient_free": ["Emcee", "Pcn"],
    "sampling.samplers.smc": ["Smc"],
    "sampling.samplers.costly": ["DelayedAcceptance", "EnsembleSmoother"],
    "sampling.laplace": ["Laplace"],
    "sampling.quadrature": ["Moments"],
    "forward.request": ["Predictions"],
    "storage.result": ["Means", "Result", "load_result"],
    "experiments.sample": ["from_draws", "sample"],
    "experiments.experiment": ["Experiment", "load"],
    "experiments.resuming": ["resume"],
    "comparison.compare": ["Comparison", "compare"],
    "comparison.reweight": ["Reweighted", "reweight"],
    "decisions.scenario": ["Scenario", "scenario"],
    "decisions.safe_yield": ["SafeYield", "safe_yield"],
    "decisions.worth": ["DataWorth", "data_worth"],
    "decisions.sobol": ["SobolIndices", "sobol"],
    "studies.result": ["StudyResult", "load_study"],
    "study": ["run_study"],
    "report.page": ["write_report"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = ["plot", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("aquifer.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'aquifer' has no attribute {name!r}")
    return getattr(import_module(f"aquifer.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
