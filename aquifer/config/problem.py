"""This turns settings into the posterior, and into the plan for sampling it."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from aquifer._support.own import NameInFile, find_in_source, load_own, read_source
from aquifer.base import InputError
from aquifer.config.methods import build_sampler, estimator_options, own_noise, tried
from aquifer.config.prior import build_field, build_prior, ignored_keys, resolved_prior
from aquifer.config.readers.matrices import read_covariance
from aquifer.config.readers.observations import MeasuredHeads, observations_of, read_survey
from aquifer.config.readers.permeabilities import Permeabilities, read_permeabilities
from aquifer.config.readers.reading import Reading
from aquifer.config.schema.data import ObservationsSection, PredictionsSection
from aquifer.config.schema.experiment import Settings
from aquifer.config.settings import with_key
from aquifer.config.site import (
    boundary_warnings,
    build_anisotropy,
    build_points,
    build_site,
    build_wells,
    new_reading,
    with_named_wells,
)
from aquifer.config.states import BuiltState, build_state
from aquifer.config.transients import BuiltTransient, build_scheduled, build_transient
from aquifer.config.varying import build_value
from aquifer.darcy.model import Darcy
from aquifer.darcy.transient.uniform import UniformAquifer
from aquifer.estimation.plan import Plan, make_plan
from aquifer.estimation.stopping import EVERY, Aim
from aquifer.forward.request import RARE_SOLVES, Predictions
from aquifer.inversion.likelihood.noise import GaussianNoise, Noise, StudentTNoise
from aquifer.inversion.posterior import Posterior
from aquifer.priors.geostatistics.karhunen_loeve import KarhunenLoeve
from aquifer.site.boundaries import FixedHead
from aquifer.site.schedules import TransientState
from aquifer.site.site import Site
from aquifer.site.values import is_prior
from aquifer.site.wells import well_points


@dataclass(frozen=True)
class Problem:
    """This holds all that the settings describe, except the sampler.

    Attributes
    ----------
    resolved
        The settings, with the names and the defaults that depend on other keys filled in.
    source
        The file of the user's own posterior.
    copies
        The text of each file that those settings now read, by its name.
    accounts, notes
        How each file was read, as data and in words. The notes say all that was done to the input.
    data_warnings, key_warnings
        Doubts about the site and the data files, and about keys that have no effect.
    """

    posterior: Posterior
    predictions: Predictions
    resolved: Settings
    source: NameInFile | None = None
    accounts: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    data_warnings: list[str] = field(default_factory=list)
    key_warnings: list[str] = field(default_factory=list)
    copies: dict[str, str] = field(default_factory=dict)

    @property
    def model(self) -> Darcy | None:
        """Return the posterior's model, if it is of a kind that a file can describe."""
        return self.posterior.model if isinstance(self.posterior.model, Darcy) else None

    @property
    def warnings(self) -> list[str]:
        return self.data_warnings + self.key_warnings


def build_problem(settings: Settings) -> Problem:
    """Read the files, run the user's code, check everything, and make any synthetic data."""
    if settings.posterior is not None:
        return _own_problem(settings)
    if settings.is_uniform:
        return _uniform_problem(settings)
    data, solver = settings.observations, settings.solver
    reading = new_reading(settings)
    # The wells are read first, since they may settle the coordinate system.
    survey = read_survey(data) if data.file else None
    site, resolved = build_site(settings, reading, survey)
    kappa, field_section = build_field(settings.field, site, reading)
    prior_section = resolved_prior(settings.prior, field_section)
    prior = build_prior(prior_section, kappa.dimension)

    measured = observations_of(survey, reading, site) if survey else None
    points = None
    if data.points:
        points = build_points(data.points, site, "observations.points", "well", reading)
    states = [build_state(each, n, site, data, reading) for n, each in enumerate(settings.state, 1)]
    transients = [
        build_transient(each, number, site.wells, site, reading)
        for number, each in enumerate(settings.transient, start=1)
    ]
    forecasts, resolved = _forecasts(resolved, site, reading)
    variation = settings.flow.storativity_field
    synthetic = not settings.has_data
    tested = None
    if data.permeabilities:
        tested = read_permeabilities(
            data.permeabilities, site, reading, data.repeats, synthetic=synthetic
        )
    model = Darcy(
        site,
        kappa,
        measured.wells if measured else points if synthetic else [],
        discharges=[each.boundary for each in data.fluxes or []],
        permeabilities=tested.tests if tested else None,
        states=[*(each.state for each in states), *(each.state for each in transients)],
        storativity=KarhunenLoeve(site, **variation.model_dump()) if variation else None,
        nodes=solver.nodes,
        solver=solver.kind,
        corrections=solver.corrections,
    )
    truth = 1.0 if data.truth is None and synthetic else data.truth
    noises = _likelihood(data, model, measured, tested, states, reading)
    noises += _noises_in_time(data, transients)
    posterior = Posterior(model, prior, noises, truth=truth, seed=settings.seed)
    changes = {"field": field_section, "prior": prior_section, "state": [s.stored for s in states]}
    changes["transient"] = [each.stored for each in transients]
    return Problem(
        posterior=posterior,
        predictions=_predictions(settings.predictions, posterior, reading, forecasts),
        resolved=resolved.model_copy(update=changes),
        copies=reading.copies,
        accounts=reading.accounts,
        notes=reading.notes,
        data_warnings=boundary_warnings(settings, site, measured) + reading.warnings,
        key_warnings=ignored_keys(field_section, prior_section),
    )


def build_plan(settings: Settings, problem: Problem) -> Plan:
    section = settings.sampler
    plan = make_plan(
        problem.posterior,
        build_sampler(section, problem.posterior),
        section.chains,
        section.draws,
        section.target_error,
        section.max_solves,
        problem.predictions,
        settings.seed if section.seed is None else section.seed,
        Aim(section.target_for or EVERY, section.target_unit or "own"),
    )
    return replace(plan, estimator=tried(estimator_options(settings.estimator), problem.posterior))


def _own_problem(settings: Settings) -> Problem:
    posterior = settings.posterior
    source = None
    if isinstance(posterior, str):
        source = read_source(posterior)
        posterior = find_in_source(
            "posterior", source, "Posterior", lambda each: isinstance(each, Posterior)
        )
    reading = Reading()
    site = posterior.model.site if isinstance(posterior.model, Darcy) else None
    forecasts, settings = _forecasts(settings, site, reading)
    predictions = _predictions(settings.predictions, posterior, reading, forecasts)
    return Problem(
        posterior, predictions, settings, source, reading.accounts, reading.notes, reading.warnings
    )


def _uniform_problem(settings: Settings) -> Problem:
    """Build a pumping test in a uniform aquifer. Its site is only a box round all its places."""
    reading, section = new_reading(settings), settings.uniform
    wells, _, resolved = build_wells(settings, reading)
    transients = [
        build_transient(each, number, wells, None, reading)
        for number, each in enumerate(settings.transient, start=1)
    ]
    forecasts, resolved = _forecasts(resolved, None, reading)
    states = [each.state for each in transients]
    places = np.vstack([well_points(wells), *(s.points.coordinates for s in (*states, *forecasts))])
    margin = max(np.ptp(places, axis=0).max(), *(1000 * (well.radius or 0) for well in wells)) or 1
    site = Site(
        shapely.box(*(places.min(axis=0) - margin), *(places.max(axis=0) + margin)),
        [FixedHead(edges="all", head=0, name="far away")],
        wells=wells,
        storativity=build_value(settings.flow.storativity),
        anisotropy=build_anisotropy(settings),
        units=reading.known_units,
    )
    stated = {"resistance": section.resistance, "boundary_distance": section.distance}
    stated["boundary_direction"] = section.direction
    values = {name: build_value(value) for name, value in stated.items() if value is not None}
    truth = settings.observations.truth
    posterior = Posterior(
        UniformAquifer(site, states, values, section.boundary),
        build_value(section.transmissivity).of_logarithm,
        _noises_in_time(settings.observations, transients),
        truth="prior" if truth is None and not settings.has_data else truth,
        seed=settings.seed,
        names=["log_transmissivity"],
    )
    resolved = with_key(
        with_named_wells(resolved, site), "transient", [t.stored for t in transients]
    )
    return Problem(
        posterior=posterior,
        predictions=_predictions(settings.predictions, posterior, reading, forecasts),
        resolved=resolved,
        copies=reading.copies,
        accounts=reading.accounts,
        notes=reading.notes,
        data_warnings=reading.warnings,
    )


def _forecasts(
    settings: Settings, site: Site | None, reading: Reading
) -> tuple[list[TransientState], Settings]:
    """Return the forecasts, and the settings with their names and their points filled in."""
    built = [
        build_scheduled(
            each.model_copy(update={"name": each.name or f"forecast_{number}"}),
            f"predictions.forecasts.{number}",
            site,
            reading,
        )
        for number, each in enumerate(settings.predictions.forecasts or [], start=1)
    ]
    stored = [section for _, section in built] or None
    return [state for state, _ in built], with_key(settings, "predictions.forecasts", stored)


def _kind_of_noise(data: ObservationsSection) -> Any:
    if data.likelihood == "student-t":
        return partial(StudentTNoise, degrees=build_value(data.freedom))
    return GaussianNoise if data.likelihood == "gaussian" else own_noise(data.likelihood)


def _noises_in_time(data: ObservationsSection, transients: list[BuiltTransient]) -> list[Noise]:
    kind, usual = _kind_of_noise(data), build_value(data.noise)
    return [each.noise(kind, usual) for each in transients]


def _likelihood(
    data: ObservationsSection,
    model: Darcy,
    measured: MeasuredHeads | None,
    tested: Permeabilities | None,
    states: list[BuiltState],
    reading: Reading,
) -> list[Noise]:
    """Return the noise of each kind of data.

    Under Student's t, all share the degrees of freedom.
    """
    kind, usual = _kind_of_noise(data), build_value(data.noise)

    def of_levels(found: MeasuredHeads | None, own: Any = None) -> Noise:
        table = {"head": found.heads, "sd": found.sd} if found else None
        return kind(table, usual if own is None else build_value(own))

    noises = []
    if data.length or data.discrepancy or data.covariance:
        noises.append(_correlated(data, model, measured, usual, reading))
    elif model.wells:
        noises.append(of_levels(measured))
    if data.fluxes:
        discharges = [each.discharge for each in data.fluxes] if data.is_measured else None
        noises.append(kind(discharges, [each.sd for each in data.fluxes]))
    if tested:
        noises.append(kind(tested.log_kappa, tested.sd))
    return noises + [of_levels(s.measured, s.stored.noise) for s in states if s.state.points]


def _correlated(
    data: ObservationsSection,
    model: Darcy,
    measured: MeasuredHeads | None,
    sd: Any,
    reading: Reading,
) -> Noise:
    """Return the heads' correlated noise. A covariance takes the place of any known sd."""
    if not model.wells:
        raise InputError("observations: a length, a discrepancy or a covariance needs heads")
    observed: Any = {"head": measured.heads, "sd": measured.sd} if measured else None
    covariance: Any = data.covariance
    if covariance:
        if isinstance(covariance, str):
            covariance = read_covariance(covariance, model.wells.names, reading)
        observed, sd = measured.heads if measured else None, sd if is_prior(sd) else None
    own = data.discrepancy
    discrepancy = (build_value(own.sd), build_value(own.length)) if own else None
    try:
        return GaussianNoise(
            observed,
            sd,
            covariance=covariance,
            length=build_value(data.length),
            discrepancy=discrepancy,
        )
    except InputError as error:
        raise InputError(f"observations: {error}") from None


def _predictions(
    section: PredictionsSection,
    posterior: Posterior,
    reading: Reading,
    forecasts: list[TransientState],
) -> Predictions:
    site = posterior.model.site if isinstance(posterior.model, Darcy) else None
    predictions = Predictions(
        build_points(section.points or [], site, "predictions.points", "point", reading),
        [load_own("predictions.functions", each) for each in section.functions or []],
        below=section.below,
        above=section.above,
        rare_solves=RARE_SOLVES if section.rare_solves is None else section.rare_solves,
        paths=build_points(section.paths or [], site, "predictions.paths", "start", reading),
        capture=section.capture or (),
        forecasts=forecasts,
        level=section.level,
        grid=section.grid,
        solves=section.solves,
        folds=section.folds,
        kriging=bool(section.kriging),
    )
    return posterior.checked_predictions(predictions)
