"""A report opens with a brief: the question, the answer, how sure it is, and what was assumed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aquifer.forward.chances import chance_in_words
from aquifer.report.assumptions import assumptions, in_a_sentence
from aquifer.report.flow_tables import (
    has_sound_flows,
    is_given,
    label_of_prediction,
    lacks_scale,
    round_to,
)
from aquifer.report.headline import aquifer_table, opening_sentences
from aquifer.report.table import has_site
from aquifer.site.grid import is_unit_square
from aquifer.storage.observations import stored_fits
from aquifer.storage.rasters import kappa_word, site_attributes, unit_of
from aquifer.storage.result import Result
from stein_cf.result import to_two_digits

MOST_SENTENCES = 5  # The answer puts this many predictions into words. A table has them all.
BAD_FIT = 3  # We name the wells that the model misses by more than this many times their noise.
UNITS = {
    "head": "head",
    "drawdown": "head",
    "discharge": "flow",
    "depletion": "flow",
    "travel_time": "time",
}
ASKED = ("probability", "drawdown", "head", "depletion", "travel_time", "capture", "function")


@dataclass(frozen=True)
class Brief:
    """Each part but the `title` and the `question` is a list of sentences."""

    title: str
    question: str
    answer: list[str]
    sureness: list[str]
    assumptions: list[str] = field(default_factory=list)


def is_field_site(result: Result) -> bool:
    """Tell whether the run is of a place, whose maps matter more than its coefficients do."""
    return has_site(result) and not is_unit_square(result.data["maps"].to_dataset())


def run_brief(result: Result) -> Brief:
    site, level = site_attributes(result.data), result.summary["level"]
    asked = {
        k: v for k, v in result.predictions.items() if k != "travel_time" or not lacks_scale(result)
    }
    answer = prediction_sentences(asked, level, site)
    labels = [
        label_of_prediction(kind, name, row)
        for kind in ASKED
        for name, row in asked.get(kind, {}).items()
    ]
    if is_field_site(result) and not aquifer_table(result).rows:
        question = f"What are the water levels and the {kappa_word(site)} across the site"
        answer += _of_maps(result, site, level)
    else:
        subject = "the aquifer" if aquifer_table(result).rows else "the unknowns"
        question = f"What do the data say about {subject}"
        answer += opening_sentences(result)
    question += f"? In particular, what is the {in_a_sentence(labels, 3)}?" if labels else "?"
    sureness = [*_of_spread(result, site), *fit_sentences(result)]
    return Brief("Inversion report", question, answer, sureness, assumptions(result))


def prediction_sentences(
    predictions: Mapping[str, Any], level: float, site: Mapping[str, str]
) -> list[str]:
    """Put the first few predictions into words, with any probabilities first."""
    sentences = []
    for kind in ASKED:
        for name, row in predictions.get(kind, {}).items():
            if row["mean"] is not None and not is_given(kind, row):
                sentences.append(_sentence(kind, name, row, level, site))
    return sentences[:MOST_SENTENCES]


def _sentence(kind: str, name: str, row: Any, level: float, site: Mapping[str, str]) -> str:
    label = label_of_prediction(kind, name, row)
    if row.get("is_probability"):
        subject = f"chance of {label}" if kind == "function" else label
        return f"The {subject} is {chance_in_words(row)}."
    unit = with_space(unit_of(UNITS.get(kind, ""), site))
    width = row["upper"] - row["lower"]
    scale = width if width > 1e-9 * abs(row["mean"]) else 0.01 * abs(row["mean"])
    mean, lower, upper = (spelt_out(row[key], scale) for key in ("mean", "lower", "upper"))
    if lower == upper:
        return f"The {label} is {mean}{unit}."
    interval = f"{lower} to {upper} with probability {100 * level:g}%"
    return f"The {label} is about {mean}{unit}, and is {interval}."


def spelt_out(value: float, scale: float) -> str:
    """Round a value to the second digit of the `scale`, and write a large one in full."""
    if scale < 100 or abs(value) > 1e12:
        return round_to(value, scale)
    return f"{round(value, 1 - int(np.log10(scale))):,.0f}"


def with_space(unit: str | None) -> str:
    return f" {unit}" if unit else ""


def _of_maps(result: Result, site: Mapping[str, str], level: float) -> list[str]:
    maps, word = result.data["maps"].to_dataset(), kappa_word(site)
    head = maps.get("head_estimate", maps["head"]).values
    lowest, highest = (
        round_to(end, np.ptp(head[np.isfinite(head)]) / 10)
        for end in np.nanquantile(head, [0.002, 0.998])
    )
    sentences = [f"The water stands from {lowest} to {highest}{with_space(unit_of('head', site))}."]
    low, high = np.exp(np.clip(np.nanquantile(maps["log_kappa_mean"], [0.05, 0.95]), -300, 300))
    if lacks_scale(result):
        sentences.append(
            f"The {word} varies by a factor of about {high / low:.2g}, but its size is unknown."
        )
    else:
        ends = f"{to_two_digits(low)} to {to_two_digits(high)}{with_space(unit_of(word, site))}"
        sentences.append(
            f"Over nine tenths of the site, the best estimate of the {word} is {ends}."
        )
    flows = [
        item
        for item in result.predictions.get("discharge", {}).items()
        if not is_given("discharge", item[1])
    ]
    if flows and has_sound_flows(result):
        name, row = max(flows, key=lambda item: item[1]["mean"])
        sentences.append(_sentence("discharge", name, row, level, site))
    return sentences


def _of_spread(result: Result, site: Mapping[str, str]) -> list[str]:
    if not is_field_site(result):
        return []
    maps, sentences = result.data["maps"].to_dataset(), []
    if "head_sd" in maps and np.nanmax(maps["head_sd"]) > 0:
        usual, worst = np.nanquantile(maps["head_sd"], [0.5, 0.99])
        unit = with_space(unit_of("head", site))
        sentences.append(
            f"The mapped water level is uncertain by about {usual:.2g}{unit} (one sd), and by "
            f"{worst:.2g}{unit} where it is least known."
        )
    if not lacks_scale(result):
        after, before = (
            np.exp(min(np.nanmedian(maps[f"log_kappa_{key}"]), 100)) for key in ("sd", "prior_sd")
        )
        sentences.append(
            f"The {kappa_word(site)} is typically uncertain by a factor of {after:.3g}. Without "
            f"the data, that factor was {before:.3g}."
        )
    return sentences


def fit_sentences(result: Result) -> list[str]:
    """Say how well the model fits the wells, and name those that it misses."""
    fits = stored_fits(result.data)
    if (fit := fits.get("head") or fits.get("reading") or fits.get("value")) is None:
        return []
    unit = with_space(unit_of("head", site_attributes(result.data)))
    misses = fit["observed"] - fit["mean"]
    text = f"The model misses a typical observation by {np.median(np.abs(misses)):.2g}{unit}."
    if result.loo.get("coverage") is not None:
        text += (
            f" When each is left out and predicted from the rest, {result.loo['coverage']:.0%} "
            f"fall in their {100 * result.summary['level']:g}% intervals."
        )
    bad: dict[str, float] = {}
    for at in np.argsort(-np.abs(misses) / fit["noise"]):
        if abs(misses[at]) > BAD_FIT * fit["noise"][at]:
            bad.setdefault(
                "observation " * (fit["kind"][at] == "value") + fit["name"][at], misses[at]
            )
    if not bad:
        return [f"{text} None is missed by over {BAD_FIT} times its noise."]
    named = [f"{name} ({miss:+.3g}{unit})" for name, miss in bad.items()]
    return [
        text,
        f"These fit badly, with the measured minus the modelled value: {in_a_sentence(named, 8)}. "
        "Check their records, and do not rely on the model close to them.",
    ]
