"""From the [field] and [prior] settings to the field and the distribution of its coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cholesky

from aquifer._support.own import Own, load_own
from aquifer.base import Array, InputError
from aquifer.config.schema.experiment import Settings, check_length
from aquifer.config.schema.prior import FieldSection, PriorSection, is_own
from aquifer.config.schema.section import MOST_DIMENSIONS, Uncertain
from aquifer.config.site import check_distinct
from aquifer.experiments.unknowns import Unknown
from aquifer.priors import distributions, geostatistics, waves, zones
from aquifer.priors.checks import check_basis, check_density, check_map
from aquifer.priors.density import OwnPrior
from aquifer.priors.fields import Basis, Field, LinearField, MappedField, extended
from aquifer.priors.independent import Joint
from aquifer.site.grid import lay_grid
from aquifer.site.site import Site

# Defaults, as shares of the root of the site's area.
LENGTH, TRANSITION = 0.3, 0.15


@dataclass(frozen=True)
class Prior:
    """A prior on theta: the field's coefficients, and then any further unknowns.

    Attributes
    ----------
    settings
        With the dimension, and the defaults that depend on other keys, filled in.
    names
        Of the entries of theta.
    own
        The user's functions.
    variance_kept
        The share of the field's variance that a Karhunen-Loève basis holds.
    """

    settings: Settings
    field: Field
    distribution: distributions.Distribution
    names: list[str]
    own: list[Own]
    variance_kept: float | None

    @property
    def warnings(self) -> list[str]:
        """Keys that were given in vain, and trouble in sampling the user's density."""
        field, prior = self.settings.field, self.settings.prior
        sections: dict[str, FieldSection | PriorSection] = {"field": field, "prior": prior}
        first = getattr(self.distribution, "first", self.distribution)
        return [
            f"{name}.{key} was ignored: this {name} reads only {', '.join(section.applicable)}. "
            "Remove the key, or choose one that uses it."
            for name, section in sections.items()
            for key in section.model_dump(exclude_defaults=True)
            if key not in section.applicable
        ] + (first.warnings if isinstance(first, OwnPrior) else [])


def build_prior(settings: Settings, site: Site, unknowns: list[Unknown]) -> Prior:
    """Resolve the settings, run the user's files, and try their functions."""
    given = {"field.basis": settings.field.basis, "prior.kind": settings.prior.kind}
    own = {key: load_own(key, choice) for key, choice in given.items() if is_own(choice)}
    section, kept = _resolved_field(settings.field, site), None
    mean = 0.0 if isinstance(section.mean, Uncertain) else section.mean
    trial = lay_grid(site, 35).points if own else np.empty((0, 2))
    field: Field
    if function := own.get("field.basis"):
        field = _own_field(function, section, mean, trial)
    else:
        basis, kept = _basis(section, site, settings.solver.node_count)
        field = LinearField(basis, section.count or 2, mean)
    names = [f"theta_{n + 1}" for n in range(field.dimension)] + [each.label for each in unknowns]
    if len(names) > MOST_DIMENSIONS:
        raise InputError(f"there are {len(names)} unknowns in all; the limit is {MOST_DIMENSIONS}")
    check_distinct(names, "unknowns")
    settings.check_sizes(len(names))

    prior = resolved_prior(settings.prior, section)
    distribution = _distribution(prior, field.dimension, own.get("prior.kind"))
    if function and isinstance(field, MappedField):
        draws = distribution.draw(np.random.default_rng(0), 5)
        check_map(function, trial, draws, distribution.support)
    section = section.model_copy(update={"dimension": field.dimension})
    resolved = settings.model_copy(update={"field": section, "prior": prior})
    if unknowns:
        distribution = Joint(distribution, *np.transpose([each.prior.shape for each in unknowns]))
    field = extended(field, np.array([1.0 * (each.use == "field") for each in unknowns]))
    return Prior(resolved, field, distribution, names, list(own.values()), kept)


def _resolved_field(section: FieldSection, site: Site) -> FieldSection:
    defaults = {"lengths": LENGTH * site.size, "transition": TRANSITION * site.size}
    missing = [key for key in section.applicable if key in defaults and not getattr(section, key)]
    return section.model_copy(update={key: defaults[key] for key in missing})


def _basis(section: FieldSection, site: Site, nodes: int) -> tuple[Basis, float | None]:
    """A built-in basis, and the variance it keeps if that has a meaning."""
    dimension = section.count or 2
    if section.basis in ("fourier", "cosine"):
        periodic = section.basis == "fourier"
        modes = section.waves or (waves.fourier_modes if periodic else waves.cosine_modes)(
            dimension
        )
        return waves.Waves(modes, site.extent, section.decay, periodic), None
    if section.zones and section.transition and section.basis == "zones":
        narrowest = zones.FEWEST_SPACINGS * site.size / (np.sqrt(nodes) - 1)
        if narrowest > section.transition:
            needed = (np.sqrt(nodes) * narrowest / section.transition + 1) ** 2
            raise InputError(
                f"field.transition is {section.transition:g}, which the nodes do not resolve; "
                f"widen it to {1.01 * narrowest:.3g}, or raise solver.nodes to {needed:.0f}"
            )
        return zones.lay_out(section.zones, site, section.transition), None

    smoothness = np.inf if section.covariance == "gaussian" else section.smoothness
    correlation = geostatistics.Correlation(smoothness, np.full(2, section.lengths), section.angle)
    if section.basis == "karhunen-loeve":
        return geostatistics.karhunen_loeve(correlation, section.variance, dimension, site)
    pilots = np.array(section.points or geostatistics.even_points(dimension, site))
    return geostatistics.kriging(correlation, pilots), None


def _own_field(function: Own, section: FieldSection, mean: float, points: Array) -> Field:
    if function.arguments > 1:
        return MappedField(function, section.dimension or 2, mean)
    count = check_basis(function, points)
    if count > MOST_DIMENSIONS:
        raise InputError(f"field.basis gives {count} functions; the limit is {MOST_DIMENSIONS}")
    if section.dimension not in (None, count):
        raise InputError(
            f"field.basis gives {count} functions, but field.dimension is {section.dimension}; "
            "leave the dimension out"
        )
    return LinearField(function, count, mean)


def resolved_prior(section: PriorSection, field: FieldSection) -> PriorSection:
    usual = "gaussian" if field.basis == "karhunen-loeve" else "uniform"
    update: dict[str, Any] = {"kind": usual if section.kind is None else section.kind}
    if update["kind"] in ("uniform", "truncated-gaussian"):
        update["bounds"] = section.bounds or [-10.0, 10.0]
    return section.model_copy(update=update)


def _distribution(
    section: PriorSection, dimension: int, own: Own | None
) -> distributions.Distribution:
    def each(key: str, values: Any = None) -> Array:
        values = getattr(section, key) if values is None else values
        check_length(f"prior.{key}", values, dimension)
        return np.full(dimension, values, dtype=float)

    if section.kind == "gaussian":
        root = _root(section.covariance, dimension) if section.covariance else np.diag(each("sd"))
        return distributions.Gaussian(each("mean"), root)
    if section.kind == "student-t":
        return distributions.StudentT(each("mean"), each("sd"), each("degrees"))

    support = lower, upper = tuple(
        each("bounds", side) for side in section.bounds or (-np.inf, np.inf)
    )
    if not np.all(lower < upper):
        raise InputError(f"prior.bounds must be [lower, upper], not {section.bounds}")
    if np.any(np.isfinite(support) & (np.abs(support) > 1e6)):
        raise InputError("prior.bounds must be within a million of 0; write inf for no wall")
    if own:
        margin = np.minimum((upper - lower) / 2, 1)
        inside = np.clip(0, lower + margin, upper - margin)
        start = inside if section.start is None else each("start")
        check_density(own, start, (lower, upper))
        return OwnPrior(own, (lower, upper), start)
    if section.kind == "truncated-gaussian":
        return distributions.TruncatedGaussian(each("mean"), each("sd"), (lower, upper))
    if not np.isfinite(support).all():
        raise InputError("prior.bounds must be finite for a uniform prior")
    return distributions.Uniform((lower, upper))


def _root(rows: list[list[float]], dimension: int) -> Array:
    if [len(row) for row in rows] != [dimension] * dimension:
        raise InputError(f"prior.covariance must be {dimension} rows of {dimension} numbers")
    matrix = np.array(rows)
    if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
        raise InputError("prior.covariance must be symmetric")
    try:
        return cholesky(matrix, lower=True)
    except np.linalg.LinAlgError:
        raise InputError("prior.covariance must be positive definite") from None
