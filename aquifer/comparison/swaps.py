"""This finds the parts of a stored run's prior, and what is to take their place."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from aquifer.assessment.prior_terms import MOST_SCORED
from aquifer.base import Array, Indices, InputError
from aquifer.config.explain import explain
from aquifer.config.prior import build_prior, build_value, resolved_prior
from aquifer.config.schema.prior import KIND_KEYS, is_own
from aquifer.config.schema.section import Uncertain
from aquifer.config.settings import settings_from, with_paths_from
from aquifer.priors.base import Distribution
from aquifer.priors.unknowns import as_distribution, find_unknowns
from aquifer.site.values import is_prior
from aquifer.storage.result import Result, theta_rows

ALIASES = {"field.mean": "mean_log_kappa", "field.lengths": "length"}
RUN_AGAIN = "this result is from an earlier release, which did not store its prior; run it again"


@dataclass(frozen=True)
class Swap:
    """A swap gives some `entries` of theta a `new` prior, and holds the old prior's terms."""

    entries: slice
    new: Distribution
    log_density: Array
    scores: Array


def scored_draws(result: Result) -> Indices:
    """Return the numbers of the draws whose prior scores are stored.

    Those predicted from are among them.
    """
    if "prior_score" in result.data:
        return np.asarray(result.data["prior_score/draw"])
    count, length, _ = result.draws.shape
    even = np.arange(0, length, -(-count * length // MOST_SCORED))
    return np.union1d(even, result.data["predictions/draw"]) if result.predictions else even


def find_swaps(result: Result, prior: Any, unknowns: Mapping[str, Any]) -> list[Swap]:
    """Return a swap for the coefficients' `prior`, if one is given, and one for each of the
    `unknowns`.
    """
    if prior is None and not unknowns:
        raise InputError("give a new prior: for the coefficients, or for some further unknown")
    count = _coefficients(result)
    new = None if prior is None else as_distribution(prior).with_dimension(count)
    scored = scored_draws(result)
    if "log_prior" not in result.data:
        if unknowns or not new:
            raise InputError(RUN_AGAIN)
        return [_from_experiment(result, new, scored)]
    logs = result.data["log_prior"].to_dataset().isel(draw=scored)
    scores = np.asarray(result.data["prior_score/theta"])
    swaps = (
        [Swap(slice(count), new, logs["coefficients"].values, scores[..., :count])] if new else []
    )
    further = list(theta_rows(result))[count:]
    for name, given in unknowns.items():
        at, one = _of_unknown(name, given, further)
        entry = slice(count + at, count + at + 1)
        if any(entry == each.entries for each in swaps):
            raise InputError(f"{further[at]} is given two priors")
        swaps.append(Swap(entry, one, logs["unknowns"].values[..., at], scores[..., entry]))
    return swaps


def priors_from_keys(
    result: Result, folder: Path, overrides: Mapping[str, Any]
) -> tuple[Distribution | None, dict[str, Any]]:
    """Build the new priors from keys such as "prior.sd", and from the names of unknowns."""
    keys = {key: value for key, value in overrides.items() if key.split(".")[0] == "prior"}
    unknowns = {}
    for key in (key for key in overrides if key not in keys):
        try:
            value = build_value(Uncertain.model_validate(overrides[key]))
        except ValidationError as error:
            why = ""
            if isinstance(overrides[key], dict):
                why = f": {explain(error, overrides[key], None, (), Uncertain)}"
            raise InputError(
                f"{key} must be given a prior, such as {{ median = 1, factor = 2 }}{why}. To "
                "change anything but a prior, run again"
            ) from None
        unknowns[ALIASES.get(key) or "_".join(key.split(".")[1:]) or key] = value
    if not keys:
        return None, unknowns
    stored = with_paths_from(_experiment(result).get("prior", {}), folder, "prior")
    if keys.get("prior.kind", stored.get("kind")) != stored.get("kind"):
        stored = {}
    settings = settings_from({"prior": stored}, None, keys)
    if settings.prior.kind is None:
        raise InputError(f"give prior.kind too: one of {', '.join(KIND_KEYS)}, or your own")
    section = resolved_prior(settings.prior, settings.field)
    for key in keys:
        if key != "prior" and key.split(".")[1] not in section.applicable:
            raise InputError(
                f"the prior {section.kind!r} reads only {', '.join(section.applicable[1:])}, and "
                f"not {key}; set prior.kind too"
            )
    return build_prior(section, _coefficients(result)), unknowns


def _of_unknown(name: str, given: Any, further: list[str]) -> tuple[int, Distribution]:
    """Return an unknown's place among the further unknowns, and the new prior of that entry of
    theta.
    """
    if not is_prior(given):
        raise InputError(f"{name} must be given a prior, such as LogNormal(1, 2)")
    if name in further:
        return further.index(name), as_distribution(given).with_dimension(1)
    if f"log_{name}" not in further:
        raise InputError(
            f"the run has no unknown {name!r}. Beyond the coefficients it has "
            f"{', '.join(each.removeprefix('log_') for each in further) or 'none'}; to make a "
            "known value unknown, run again"
        )
    (unknown,) = find_unknowns([(name, given)])
    if not unknown.logarithmic:
        raise InputError(
            f"theta holds the logarithm of {name}, so give it a log-normal prior; or give any "
            f"other to log_{name}"
        )
    return further.index(unknown.label), unknown.prior


def _coefficients(result: Result) -> int:
    if "log_prior" in result.data:
        return len(theta_rows(result)) - result.data["log_prior"].sizes.get("unknown", 0)
    if "field" not in (table := _experiment(result)):
        raise InputError(RUN_AGAIN)
    return table["field"]["dimension"]


def _from_experiment(result: Result, new: Distribution, scored: Indices) -> Swap:
    """Rebuild the old prior from the experiment's text, for a result that does not store
    its terms.
    """
    stored = _experiment(result)["prior"]
    if is_own(stored["kind"]):
        raise InputError(RUN_AGAIN)
    old = build_prior(settings_from({"prior": stored}, None, {}).prior, new.dimension)
    draws = result.draws[:, scored, : new.dimension]
    scores = np.apply_along_axis(old.score, -1, draws)
    return Swap(slice(new.dimension), new, old.log_density(draws), scores)


def _experiment(result: Result) -> dict[str, Any]:
    return tomllib.loads(result.data.attrs["experiment"])
