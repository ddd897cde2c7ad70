"""A run keeps this record of its inputs, so that it can be repeated or resumed without them."""

from operator import attrgetter
from typing import Any

import shapely

from aquifer._support.own import NameInFile, Own, read_source
from aquifer._support.packing import fingerprint
from aquifer.base import InputError
from aquifer.config.inputs import Inputs
from aquifer.config.problem import Problem
from aquifer.config.readers.outlines import geojson_text
from aquifer.config.schema.data import LIKELIHOODS, PermeabilitySection
from aquifer.config.schema.prior import OBJECT
from aquifer.config.settings import plain_table, settings_from, with_key
from aquifer.config.states import named_points
from aquifer.config.texts import resolved_text
from aquifer.darcy.model import Darcy
from aquifer.estimation.plan import Plan
from aquifer.inversion.posterior import Posterior
from aquifer.priors.zones import Zones
from aquifer.sampling.samplers.choice import SAMPLERS, is_kernel
from aquifer.sampling.samplers.own import OwnSampler
from aquifer.storage.formats import COVARIANCE, OBSERVATIONS
from aquifer.storage.provenance import Origin
from stein_cf.io import using_contents

DOMAIN, ZONES = "domain.geojson", "zones.geojson"


def record_experiment(inputs: Inputs, problem: Problem, plan: Plan) -> Origin:
    try:
        # The hash covers the sampler that was chosen, so that a resumed run has the same hash. MALA
        # is left unstated, as it is in the hashes that are already stored.
        stated = _chosen(plan) | ({"kind": None} if plan.sampler.name == "mala" else {})
        sampler = inputs.settings.sampler.model_copy(update=stated)
        hashed = Inputs(with_key(inputs.settings, "sampler", sampler), inputs.files)
        digest = hashed.digest(chooses_nodes=plan.most_nodes is not None)
    except InputError:  # The user's model cannot be pickled, and so runs in one process.
        digest = None
    settings = plain_table(inputs.settings, exclude_unset=True)
    # A resumed run must keep the same sampler and chains, even if the defaults have changed.
    settings["sampler"] = settings.get("sampler", {}) | _chosen(plan)
    texts = _stored_texts(inputs, problem, plan)
    return Origin(
        settings=settings,
        files=inputs.files,
        texts=texts,
        seed=inputs.settings.seed,
        inputs_hash=digest,
        accounts=problem.accounts,
        notes=problem.notes,
        warnings=problem.warnings,
        kernel=fingerprint(kind) if is_kernel(kind := inputs.settings.sampler.kind) else None,
    )


def record_objects(posterior: Posterior, plan: Plan) -> Origin:
    """Record a posterior from Python as an experiment with the key `posterior`, for `resume`."""
    settings = settings_from(plan.describe() | {"posterior": posterior}, None, {})
    problem = Problem(posterior, plan.predictions, settings)
    return record_experiment(Inputs(settings, {}), problem, plan)


def _chosen(plan: Plan) -> dict[str, Any]:
    """Return the sampler's keys that the run has settled. The user's own kernel stays as given."""
    if isinstance(plan.sampler, OwnSampler):
        return {"chains": plan.chains, "warmup": plan.sampler.warmup}
    is_ours = plan.sampler.name in SAMPLERS
    return ({"kind": plan.sampler.name} if is_ours else {}) | {"chains": plan.chains}


def _stored_texts(inputs: Inputs, problem: Problem, plan: Plan) -> dict[str, str]:
    """Return the experiment's text, and the copies of its files to which that text points."""
    chosen = _chosen(plan) | {"draws": None if plan.stopping.open else plan.stopping.draws}
    settings = with_key(
        problem.resolved, "sampler", inputs.settings.sampler.model_copy(update=chosen)
    )
    if plan.most_nodes is None:
        settings = with_key(settings, "solver.nodes", settings.solver.node_count)
    posterior, wanted = problem.posterior, problem.predictions
    texts = dict(problem.copies)
    changes: dict[str, Any] = {}

    def copy_of(source: NameInFile | None, name: str) -> str:
        if source is None:
            return OBJECT
        texts[name] = source.script.text
        return f"{name}:{source.name}"

    if settings.posterior is not None:
        changes["posterior"] = copy_of(problem.source, "own_posterior.py")
    elif model := problem.model:
        if isinstance(basis := model.field.function, Own):
            changes["field.basis"] = copy_of(basis.source, "own_basis.py")
        if settings.field.has_covariance_model:
            changes["field.covariance"] = copy_of(
                _source_of(settings.field.covariance, inputs), "own_covariance.py"
            )
        if isinstance(density := getattr(posterior.prior, "function", None), Own):
            changes["prior.kind"] = copy_of(density.source, "own_density.py")
        changes |= _data_keys(problem, model)
        site = model.site
        domain = settings.domain
        if site.crs or domain.cells or _names_a_file([domain.outline, *(domain.holes or [])]):
            outline, *holes = site.outlines
            texts[DOMAIN] = geojson_text([shapely.Polygon(outline, holes)], site.crs)
            changes |= {"domain.outline": DOMAIN, "domain.holes": None, "domain.crs": site.crs}
            changes["domain.cells"] = None
        if isinstance(model.field, Zones) and (site.crs or _names_a_file(settings.field.zones)):
            texts[ZONES] = geojson_text(model.field.polygons, site.crs)
            changes["field.zones"] = ZONES
        changes |= {f"units.{quantity}": unit for quantity, unit in site.units.items()}
        # A projection has its own unit of length, and a stated one would pass to the heads.
        if site.crs:
            changes["units.length"] = None
    methods = [f"estimator.{key}" for key in settings.estimator.own_keys]
    methods += ["sampler.kind"] * settings.sampler.is_own
    methods += ["observations.likelihood"] * (settings.observations.likelihood not in LIKELIHOODS)
    for key in methods:
        source = _source_of(attrgetter(key)(settings), inputs)
        changes[key] = copy_of(source, f"own_{key.replace('.', '_')}.py")
    if wanted.functions:
        changes["predictions.functions"] = [
            copy_of(own.source, f"own_prediction_{number}.py")
            for number, own in enumerate(wanted.functions.values(), start=1)
        ]
    projected = problem.model and problem.model.site.crs
    if isinstance(settings.predictions.points, str) or (projected and wanted.points):
        changes["predictions.points"] = named_points(wanted.points)
    if wanted.paths:
        changes["predictions.paths"] = named_points(wanted.paths)
    for key, value in changes.items():
        settings = with_key(settings, key, value)
    text = resolved_text(settings)
    # The object cannot be stored, but a reader should know what it was.
    if settings.posterior == OBJECT:
        rows = (f"# {name}: {' '.join(value.split())}\n" for name, value in posterior._table().rows)
        text = "".join([*rows, "\n", text])
    return {"experiment": text, **texts}


def _source_of(given: Any, inputs: Inputs) -> NameInFile | None:
    with using_contents(inputs.files):
        return read_source(given) if isinstance(given, str) else None


def _data_keys(problem: Problem, model: Darcy) -> dict[str, Any]:
    data = problem.resolved.observations
    changes: dict[str, Any] = {}
    if data.file:
        changes["observations.file"] = OBSERVATIONS
        of_reading = ("columns", "sheet", "encoding", "crs", "period", "exclude")
        changes |= {f"observations.{key}": None for key in of_reading}
    if isinstance(data.covariance, str):
        changes["observations.covariance"] = COVARIANCE
    if data.likelihood == "student-t":
        changes["observations.degrees"] = data.freedom
    if isinstance(data.points, str) or (model.site.crs and data.points):
        changes["observations.points"] = named_points(model.wells)
    if model.tests:
        posterior = problem.posterior
        values = model.observations.by_kind(posterior.observed)["log_kappa"].tolist()
        if not problem.resolved.has_data:
            values = [None] * len(values)
        sds = model.observations.by_kind(posterior.joint_likelihood.sd)["log_kappa"].tolist()
        changes["observations.permeabilities"] = [
            PermeabilitySection(**dict(point), log_kappa=value, log_sd=sd)
            for point, value, sd in zip(named_points(model.tests), values, sds, strict=True)
        ]
    return changes


def _names_a_file(given: Any) -> bool:
    return isinstance(given, str) or any(isinstance(each, str) for each in given)
