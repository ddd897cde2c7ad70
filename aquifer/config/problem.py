"""From settings to the whole inverse problem."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from aquifer.base import Array, InputError
from aquifer.config.prior import Prior, build_prior
from aquifer.config.readers.observations import Observations, even_wells, read_observations
from aquifer.config.schema.experiment import ObservationsSection, Settings
from aquifer.config.schema.section import Uncertain, typical
from aquifer.config.site import Survey, build_site
from aquifer.estimation.quantities import Request
from aquifer.experiments.requests import build_request, named_points, try_functions
from aquifer.experiments.unknowns import Unknown, list_unknowns, partly_known
from aquifer.flow.rectangle.geometry import as_rectangle
from aquifer.inversion.darcy import FINE_NODES, MOST_ON_LATTICE, Model
from aquifer.inversion.flow import boundary_number
from aquifer.inversion.likelihood import DEGREES, Likelihood
from aquifer.inversion.posterior import Posterior
from aquifer.site.site import Site


@dataclass(frozen=True)
class Problem:
    """Everything that a run needs. `truth` is theta, where that is known."""

    survey: Survey
    prior: Prior
    posterior: Posterior
    request: Request
    truth: Array | None

    @property
    def warnings(self) -> list[str]:
        """Doubts about the input."""
        return [*self.site_warnings, *self.prior.warnings]

    @property
    def site_warnings(self) -> list[str]:
        """Those about the site and the wells."""
        return [*self.survey.warnings, *self.posterior.observations.warnings]

    @property
    def notes(self) -> list[str]:
        """What was done to the input."""
        nodes, given = self.posterior.model.subdomain.nodes, sum(map(len, self.survey.rings))
        if nodes.moved < 1e-6 * nodes.site.size:
            return []
        area = nodes.polygon.area - 1
        return [
            f"The outline was simplified to the node spacing, from {given} vertices to "
            f"{nodes.vertices}. No edge moved by more than {nodes.moved:.3g}, and the area changed "
            f"by {area:+.2%}. More solver.nodes keep more detail."
        ]


def build_problem(settings: Settings, rng: np.random.Generator) -> Problem:
    """Read the files, check everything, and make any synthetic data with `rng`."""
    survey = build_site(settings)
    site, data, solver = survey.site, settings.observations, settings.solver
    unknowns = list_unknowns(survey)
    prior = build_prior(survey.settings, site, unknowns)
    truth, first = _truth(data, prior, unknowns, rng), prior.field.dimension - len(unknowns)

    boundaries = [each.name for each in site.boundaries]
    gauges = tuple(boundary_number(boundaries, each.boundary) for each in data.fluxes or [])
    observations = _observations(data, site)
    model = Model(
        site=site,
        field=prior.field,
        forcing=partly_known(site.forcing, unknowns, "forcing", first),
        nodes=solver.node_count,
        probes=observations.points,
        gauges=gauges,
        rectangle=_is_plain(settings, site, unknowns),
        solver=solver.kind,
        corrections=solver.corrections,
    )
    parameters = partly_known(np.array([0, typical(data.freedom)]), unknowns, "likelihood", first)
    likelihood = Likelihood(observations, parameters)
    request = build_request(settings.predictions, site, unknowns, first)
    if data.file is None:
        assert truth is not None
        likelihood = _synthetic(model, likelihood, truth, rng)
    if request.functions:  # A draw from the user's own prior takes seconds, so only if needed.
        try_functions(model, request, np.median(prior.distribution.draw(rng, 9), axis=0))
    return Problem(survey, prior, Posterior(model, prior.distribution, likelihood), request, truth)


def _truth(
    data: ObservationsSection, prior: Prior, unknowns: list[Unknown], rng: np.random.Generator
) -> Array | None:
    if data.truth == "prior":
        return prior.distribution.draw(rng, 1)[0]
    if data.truth is None and data.file:
        return None
    whole, count = prior.field.dimension, prior.field.dimension - len(unknowns)
    given = np.atleast_1d(np.asarray(1.0 if data.truth is None else data.truth, float))
    if isinstance(data.truth, list) and len(given) == whole:
        return given
    if isinstance(data.truth, list) and len(given) != count:
        raise InputError(
            f"observations.truth has {len(given)} values, but field.dimension is {count}"
            + f", and there are {whole} unknowns in all" * (whole > count)
        )
    if data.file and unknowns:
        raise InputError(f"observations.truth must list all {whole} unknowns, or be left out")
    return np.r_[np.full(count, given), [each.typical for each in unknowns]]


def _observations(data: ObservationsSection, site: Site) -> Observations:
    """The data; or if they are to be made, their places. An unknown noise adds to each sd."""
    noise = 0.0 if isinstance(data.noise, Uncertain) else data.noise
    if data.file:
        columns = data.columns.model_dump(exclude_none=True) if data.columns else None
        heads = read_observations(Path(data.file), site, noise, columns, data.sheet, data.encoding)
    else:
        given = data.points or even_wells(site).tolist()
        points, names = named_points(given, site, "observations.points", "well")
        heads = Observations(points, np.zeros(len(points)), np.full(len(points), noise), names)
    fluxes = np.reshape([(each.discharge or 0.0, each.sd) for each in data.fluxes or []], (-1, 2))
    return replace(heads, discharges=fluxes[:, 0], discharge_sd=fluxes[:, 1])


def _is_plain(settings: Settings, site: Site, unknowns: list[Unknown]) -> bool:
    """Whether the problem is plain enough for the lattice solvers."""
    data, solver = settings.observations, settings.solver
    plain = not (unknowns or data.fluxes) and data.likelihood == "gaussian"
    plain = plain and solver.node_count <= MOST_ON_LATTICE and as_rectangle(site) is not None
    if solver.kind == "probabilistic" and not plain:
        raise InputError(
            'solver.kind = "probabilistic" takes only a rectangle with heads on two opposite '
            "edges, with no sources, further unknowns, flux observations or Student t noise; "
            'use "collocation"'
        )
    return plain


def _synthetic(
    model: Model, likelihood: Likelihood, truth: Array, rng: np.random.Generator
) -> Likelihood:
    """Noisy data from a finer solve, so that the inversion is not flattered by its own errors."""
    exact = model.finer(FINE_NODES).predict(truth)[0]
    degrees = likelihood.parameters(truth)[DEGREES]
    count = len(exact)
    errors = rng.standard_normal(count) if np.isinf(degrees) else rng.standard_t(degrees, count)
    heads, discharges = np.split(exact + likelihood.scales(truth) * errors, [len(model.probes)])
    return replace(likelihood, data=replace(likelihood.data, heads=heads, discharges=discharges))
