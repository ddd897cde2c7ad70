"""This loads the user's own methods, which a key gives as an object or as "file.py:name"."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ValidationError

import stein_cf
from aquifer._support.own import find_in_source, load_own, read_source
from aquifer.base import InputError
from aquifer.config.explain import explain
from aquifer.config.schema.estimator import EstimatorSection
from aquifer.config.schema.experiment import SamplerSection
from aquifer.config.schema.prior import IN_FILE
from aquifer.inversion.likelihood.noise import Noise, is_noise_class
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.samplers.base import Sampler
from aquifer.sampling.samplers.choice import as_sampler, is_kernel


def build_sampler(section: SamplerSection, posterior: Posterior) -> Sampler:
    if not section.is_own:
        return section.algorithm(posterior.dimension, posterior.target.has_score)
    sampler = as_sampler(_loaded("sampler.kind", section.kind, "Kernel", is_kernel))
    return (
        replace(sampler, warmup=section.warmup) if "warmup" in section.model_fields_set else sampler
    )


def own_noise(given: Any) -> type[Noise]:
    """Return the user's class of noise."""
    return _loaded("observations.likelihood", given, "subclass of Noise", is_noise_class)


def estimator_options(section: EstimatorSection, prefix: str = "estimator") -> dict[str, Any]:
    """Return the arguments of `stein_cf.estimate`, with the user's own functions loaded."""
    return {
        key: load_own(f"{prefix}.{key}", value) if key in section.own_keys else value
        for key, value in section.options.items()
    }


def as_estimator(given: Any, posterior: Posterior) -> dict[str, Any]:
    """Check the argument `estimator` of a call from Python, as if it were a file's table."""
    table = dict(given) if isinstance(given, Mapping) else {"method": given}
    try:
        section = EstimatorSection.model_validate(table)
    except ValidationError as error:
        raise InputError(
            f"estimator: {explain(error, table, None, (), EstimatorSection)}"
        ) from None
    return tried(estimator_options(section), posterior)


def tried(options: dict[str, Any], posterior: Posterior) -> dict[str, Any]:
    """Try the user's own functions on draws from the prior, so that a slip shows at once."""
    if any(map(callable, options.values())):
        prior = posterior.joint_prior
        posterior.require_gradient("your own estimator")
        x = prior.draw(np.random.default_rng(0), 120 + 4 * prior.dimension)
        chains = (each.reshape(2, -1, prior.dimension) for each in (x, prior._scores(x)))
        stein_cf.estimate(None, *chains, bounds=prior.support, **options)
    return options


def _loaded(key: str, given: Any, noun: str, fits: Callable[[Any], bool]) -> Any:
    is_in_file = isinstance(given, str) and IN_FILE.fullmatch(given)
    return find_in_source(key, read_source(given), noun, fits) if is_in_file else given
