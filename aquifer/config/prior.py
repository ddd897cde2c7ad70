"""This turns [field] and [prior] into a field and the distribution of its coefficients."""

from typing import Any

import numpy as np

from aquifer._support.own import find_in_source, load_own, read_source
from aquifer.base import Array, InputError
from aquifer.config.readers.outlines import read_zones
from aquifer.config.readers.reading import Reading
from aquifer.config.readers.tables import read_points
from aquifer.config.schema.experiment import check_length
from aquifer.config.schema.prior import FieldSection, PriorSection, is_own
from aquifer.config.varying import build_value, build_varying
from aquifer.priors import zones
from aquifer.priors.base import Distribution
from aquifer.priors.density import Density
from aquifer.priors.distributions import Gaussian, StudentT, TruncatedGaussian, Uniform
from aquifer.priors.fields import Field, stated_dimension
from aquifer.priors.geostatistics import facies
from aquifer.priors.geostatistics.covariance import DEFAULT_LENGTH, is_model
from aquifer.priors.geostatistics.karhunen_loeve import KarhunenLoeve
from aquifer.priors.geostatistics.pilot_points import PilotPoints
from aquifer.priors.waves import Cosine, Fourier
from aquifer.site.site import Site

# The keys that each basis reads are the arguments of its class.
FIELDS: dict[str, Any] = {
    "fourier": Fourier,
    "cosine": Cosine,
    "karhunen-loeve": KarhunenLoeve,
    "pilot-points": PilotPoints,
    "facies": facies.Facies,
    "zones": zones.Zones,
}
FURTHEST_BOUND = 1e6  # A bound beyond this was surely meant to be infinite.


def build_field(section: FieldSection, site: Site, reading: Reading) -> tuple[Field, FieldSection]:
    """Return the field, and its section with the dimension and the site's defaults filled in."""
    transition = facies.FACIES_TRANSITION if section.basis == "facies" else zones.ZONE_TRANSITION
    defaults = {"transition": transition * site.size}
    if not section.has_covariance_model:  # A covariance model has its own lengths and variance.
        defaults |= {"lengths": DEFAULT_LENGTH * site.size, "variance": 1.0}
    missing = [
        key for key in section.applicable if key in defaults and getattr(section, key) is None
    ]
    section = section.model_copy(update={key: defaults[key] for key in missing})
    mean, stored = build_varying(section.mean, "field.mean", site, reading, site.layer.for_kappa)
    if is_own(section.basis):
        function = load_own("field.basis", section.basis)
        dimension = section.dimension or (2 if function.arguments > 1 else None)
        field = Field(site, function, dimension, mean=mean)
    else:
        keys = set(section.applicable) - {"basis", "mean"}
        arguments = {key: build_value(getattr(section, key)) for key in keys}
        if "covariance" in keys and section.has_covariance_model:
            arguments["covariance"] = _covariance_model(section.covariance)
        if section.basis == "zones":
            arguments["zones"] = read_zones(arguments["zones"], reading, site=site)
            stated_dimension(arguments.pop("dimension"), len(arguments["zones"]), "zones")
        else:
            arguments["dimension"] = section.count
        if arguments.get("points"):
            arguments["points"] = _pilot_points(arguments["points"], reading)
            section = section.model_copy(update={"points": arguments["points"]})
        field = FIELDS[section.basis](site, mean=mean, **arguments)
    return field, section.model_copy(update={"dimension": field.dimension, "mean": stored})


def _covariance_model(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    return find_in_source("field.covariance", read_source(given), "covariance model", is_model)


def _pilot_points(given: list | str, reading: Reading) -> list[list[float]]:
    if isinstance(given, str):
        return read_points(given, "point", reading)[0].coordinates.tolist()
    return reading.located(given, "field.points").tolist()


def resolved_prior(section: PriorSection, field: FieldSection) -> PriorSection:
    """Return the section with the defaults that depend on other keys filled in."""
    usual = "gaussian" if field.basis in ("karhunen-loeve", "facies") else "uniform"
    update: dict[str, Any] = {"kind": usual if section.kind is None else section.kind}
    if update["kind"] in ("uniform", "truncated-gaussian"):
        update["bounds"] = section.bounds or [-10.0, 10.0]
    return section.model_copy(update=update)


def build_prior(section: PriorSection, dimension: int) -> Distribution:
    """Build the prior from a section that `resolved_prior` has completed."""

    def each(key: str, values: Any = None) -> Array:
        values = getattr(section, key) if values is None else values
        check_length(f"prior.{key}", values, dimension)
        return np.full(dimension, values, dtype=float)

    if section.kind == "gaussian" and section.covariance:
        if [len(row) for row in section.covariance] != [dimension] * dimension:
            raise InputError(f"prior.covariance must be {dimension} rows of {dimension} numbers")
        return Gaussian(each("mean"), covariance=section.covariance)
    if section.kind == "gaussian":
        return Gaussian(each("mean"), each("sd"))
    if section.kind == "student-t":
        return StudentT(each("mean"), each("sd"), each("degrees"))

    lower, upper = bounds = [each("bounds", side) for side in section.bounds or (-np.inf, np.inf)]
    if not np.all(lower < upper):
        at = int(np.argmin(lower < upper))
        if lower[at] == upper[at]:
            raise InputError(
                f"prior.bounds: the lower and the upper bound of theta_{at + 1} are equal, both "
                f"{lower[at]:g}, which leaves it no room to vary. Widen them, or leave that "
                "coefficient out of the field"
            )
        raise InputError(
            f"prior.bounds must be [lower, upper], but theta_{at + 1} has the lower bound "
            f"{lower[at]:g} and the upper bound {upper[at]:g}"
        )
    if np.any(np.isfinite(bounds) & (np.abs(bounds) > FURTHEST_BOUND)):
        raise InputError("prior.bounds must be within a million of 0; write inf for no bound")
    if is_own(section.kind):
        start = None if section.start is None else each("start")
        return Density(load_own("prior.kind", section.kind), lower, upper, start=start)
    if section.kind == "truncated-gaussian":
        return TruncatedGaussian(each("mean"), each("sd"), lower, upper)
    if not np.isfinite(bounds).all():
        raise InputError("prior.bounds must be finite for a uniform prior")
    return Uniform(lower, upper)


def ignored_keys(field: FieldSection, prior: PriorSection) -> list[str]:
    """Return a warning for each key that was given but has no effect."""
    sections: dict[str, FieldSection | PriorSection] = {"field": field, "prior": prior}
    return [
        f"{name}.{key} was ignored: this {name} reads only {', '.join(section.applicable)}. "
        "Remove the key, or choose one that uses it."
        for name, section in sections.items()
        for key in section.model_dump(exclude_defaults=True)
        if key not in section.applicable
    ]
