"""This says in plain sentences what a run assumed, so that a client can dispute any of it."""

import tomllib
from collections.abc import Sequence
from typing import Any

import numpy as np

from aquifer.darcy.transient.uniform import UNTESTED
from aquifer.report.table import has_site
from aquifer.storage.observations import stored_observations
from aquifer.storage.rasters import kappa_word, site_attributes, unit_of
from aquifer.storage.result import Result, theta_rows
from stein_cf.result import to_two_digits

BOUNDARY_WORDS = {
    "head": "The head is given along",
    "river": "Water leaks to or from",
    "drain": "Water is drained by",
    "leakage": "Water leaks through",
    "flux": "The inflow is given across",
}
DATA_WORDS = {
    "head": "water level",
    "discharge": "discharge",
    "log_kappa": "measured permeability",
    "reading": "reading in a test",
    "outflow": "discharge in a test",
}


def in_a_sentence(items: Sequence[str], most: int) -> str:
    """Join a list with commas and a last "and". Items beyond the `most` are only counted."""
    *first, last = items if len(items) <= most else [*items[:most], f"{len(items) - most} more"]
    return f"{', '.join(first)} and {last}" if first else last


def assumptions(result: Result) -> list[str]:
    experiment = tomllib.loads(result.data.attrs["experiment"])
    sentences = []
    if "site" in result.data:
        sentences += _of_site(result) + _of_sources(result, experiment)
        sentences += _of_field(result, experiment)
    elif "uniform" in experiment:
        leaky = " under a leaky layer" * ("resistance" in experiment["uniform"])
        edge = "one straight boundary" if "boundary" in experiment["uniform"] else "no edge"
        sentences.append(f"The aquifer is one uniform layer{leaky}, with {edge}.")
        sentences += [UNTESTED] * (UNTESTED in result.summary.get("notes", []))
    elif not has_site(result):
        sentences.append("The model is your own, and is taken to be right.")
    sentences.append(_of_data(result))
    if "truth" in next(iter(theta_rows(result).values())):
        sentences.append("The true values are known, so this is a test of the method.")
    return sentences


def _of_site(result: Result) -> list[str]:
    site = result.data["site"].to_dataset()
    layer = "with a water table" if site.attrs.get("flow") == "unconfined" else "which is confined"
    is_timed = np.isfinite(stored_observations(result.data)["time"]).any()
    steady = "Apart from the tests, the flow is steady" if is_timed else "The flow is steady"
    sentences = [f"{steady}. It is horizontal, in one layer, {layer}."]
    kinds, names = site["kind"].values, site["boundary"].values
    edges = [
        f"{words} {in_a_sentence(names[kinds == kind].tolist(), 5)}."
        for kind, words in BOUNDARY_WORDS.items()
        if kind in kinds
    ]
    edges += ["No water crosses the rest of the outline."] * bool(np.any(site["owner"] < 0))
    return [*sentences, " ".join(edges)]


def _of_sources(result: Result, experiment: dict[str, Any]) -> list[str]:
    stated, sources = site_attributes(result.data), experiment.get("sources", {})
    rates = dict(result.predictions.get("source", {}))
    rates.pop("recharge", None)
    pumped = [f"{name} ({-row['mean']:.4g})" for name, row in rates.items() if row["mean"] < 0]
    unit = f", in {unit}" if (unit := unit_of("flow", stated)) else ""
    sentences = [f"Today these wells pump{unit}: {in_a_sentence(pumped, 8)}."] if pumped else []
    if recharge := sources.get("recharge"):
        sentences.append(f"The recharge is {_value(recharge, unit_of('conductivity', stated))}.")
    elif "posterior" not in experiment:
        sentences.append("There is no recharge.")
    return sentences


def _of_field(result: Result, experiment: dict[str, Any]) -> list[str]:
    stated, field = site_attributes(result.data), experiment.get("field", {})
    word, sd = kappa_word(stated), np.nanmedian(result.data["maps/log_kappa_prior_sd"])
    text = f"Before the data, the {word} was taken to be uncertain by a factor of about "
    text += f"{np.exp(min(sd, 100)):.2g} (one sd)"
    mean = field.get("mean")
    if isinstance(mean := mean.get("mean") if isinstance(mean, dict) else mean, float) and mean:
        typical = to_two_digits(np.exp(min(mean, 100)))
        text += f", round {typical} {unit_of(word, stated) or ''}".rstrip()
    if isinstance(lengths := field.get("lengths"), float):
        text += f", and to vary over about {lengths:,.6g} {stated.get('length_unit', '')}".rstrip()
    return [f"{text}. Finer detail than the field's own is left out."]


def _of_data(result: Result) -> str:
    kinds = stored_observations(result.data)["kind"].tolist()
    counts = [
        _counted(kinds.count(kind), DATA_WORDS.get(kind, "observation"))
        for kind in dict.fromkeys(kinds)
    ]
    text = f"The data are {in_a_sentence(counts, 6)}."
    if "fit" in result.data:
        unit = unit_of("head", site_attributes(result.data)) or ""
        noise = f"{np.median(result.data['fit/noise']):.2g} {unit}".rstrip()
        text += f" A typical {'water level' if 'head' in kinds else 'one'} errs by {noise}."
    return text


def _counted(count: int, noun: str) -> str:
    first, space, rest = noun.partition(" in ")
    plural = first[:-1] + "ies" if first.endswith("y") else first + "s"
    return f"{count:,} {first if count == 1 else plural}{space}{rest}"


def _value(given: Any, unit: str | None) -> str:
    """Put a number, or the table of its prior, into words."""
    unit = f" {unit}" if unit else ""
    if isinstance(given, int | float):
        return f"{given:.4g}{unit}"
    if isinstance(given, dict) and "median" in given:
        within = f"a factor of {given['factor']:g} of {given['median']:.3g}"
        return f"unknown, and was expected within {within}{unit}"
    if isinstance(given, dict) and "sd" in given:
        return f"unknown, and was expected within {given['sd']:.3g} of {given['mean']:.3g}{unit}"
    if isinstance(given, dict) and "bounds" in given:
        return f"unknown, between {given['bounds'][0]:.3g} and {given['bounds'][1]:.3g}{unit}"
    return "a map that varies from place to place"
