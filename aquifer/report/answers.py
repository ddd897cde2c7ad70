"""This puts the answer to each kind of question about a run into words and tables."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from aquifer.decisions.answer import Answer
from aquifer.decisions.safe_yield import SafeYield
from aquifer.decisions.scenario import Scenario
from aquifer.decisions.sobol import SobolIndices
from aquifer.decisions.worth import DataWorth
from aquifer.forward.chances import chance_in_words, chance_text
from aquifer.report.assumptions import assumptions, in_a_sentence
from aquifer.report.brief import (
    UNITS,
    Brief,
    fit_sentences,
    prediction_sentences,
    spelt_out,
    with_space,
)
from aquifer.report.flow_tables import (
    PREDICTION_WORDING,
    coordinate_texts,
    label_of_prediction,
    table_of_predictions,
)
from aquifer.storage.rasters import unit_of
from stein_cf.display import TextTable
from stein_cf.result import with_error

MOST_RANKED = 10
NEGLIGIBLE = 0.01  # A well is not missed if the sd grows by less than this share without it.
MEASURED = {"head": "water level", "log_kappa": "permeability", "drawdown": "test's drawdown"}

Account = tuple[Brief, list[TextTable]]


def account_of(answer: Answer) -> Account:
    """Return an answer's brief, and its tables."""
    units = {} if answer.site is None else answer.site.attrs
    kinds: dict[type, Any] = {
        Scenario: _of_scenario,
        SafeYield: _of_safe_yield,
        DataWorth: _of_worth,
        SobolIndices: _of_indices,
    }
    brief, tables = kinds[type(answer)](answer, units)
    of_run = [*assumptions(answer._run), *fit_sentences(answer._run)] if answer._run else []
    return replace(brief, assumptions=brief.assumptions + of_run), [t for t in tables if t.rows]


def _of_scenario(found: Scenario, units: Any) -> Account:
    change, unit, changes = found._change, with_space(unit_of("flow", units)), []
    if change:
        changes = [
            f"{name} {'pumps' if rate < 0 else 'injects'} {abs(rate):.4g}{unit}"
            if rate
            else f"{name} stops"
            for name, rate in change.rates.items()
        ]
        if (factor := change.after.recharge_factor) != 1:
            changes.append(f"the recharge is {100 * factor:.4g}% of today's")
        elif change.changes_recharge:
            changes.append(f"the recharge is {change.after.recharge}")
    question = (
        f"What happens if {in_a_sentence(changes, 6)}?"
        if changes
        else "What else does the run predict?"
    )
    answer = prediction_sentences(found.predictions, found._level, units)
    if found.maps is not None and "drawdown" in found.maps:
        fall = float(np.nanmedian(found.maps["drawdown"]))
        answer.append(
            f"Over half of the site the water {'falls' if fall > 0 else 'rises'} by {abs(fall):.2g}"
            f"{with_space(unit_of('head', units))} or more."
        )
    sureness = [
        "Each interval shows how much the data leave uncertain. For a chance, it shows the error "
        "in computing that chance."
    ]
    steady = [
        "The water has had time to settle after the change, and the boundaries stay as they are."
    ]
    shown = {
        k: v for k, v in found.predictions.items() if k not in ("log_kappa", "source", "unknown")
    }
    table = table_of_predictions("Predictions", shown, found._level)
    title = "A scenario" if change else "Further predictions"
    return Brief(title, question, answer, sureness, steady * bool(change)), [table]


def _of_safe_yield(found: SafeYield, units: Any) -> Account:
    unit, (there, tables) = with_space(unit_of("flow", units)), _of_scenario(found.scenario, units)
    limits = found.scenario.predictions["probability"]
    labels = {
        name: label_of_prediction("probability", name, row).removeprefix("chance that ")
        for name, row in limits.items()
    }
    question = (
        f"How much may {in_a_sentence(list(found.rates), 6)} pump, if there is to be no more than "
        f"a {chance_text(found.risk)} chance that {' or '.join(list(labels.values())[:6])}?"
    )
    scale = max(found.stderr, 1e-3 * found.total)
    answer = [f"The safe yield is {spelt_out(found.total, 10 * scale)}{unit}."]
    if len(found.rates) > 1:
        shares = [
            f"{name} takes {spelt_out(-rate, 10 * scale)}" for name, rate in found.rates.items()
        ]
        answer.append(f"Of that, {in_a_sentence(shares, 8)}.")
    deciding = max(limits, key=lambda name: limits[name]["mean"])
    if len(limits) > 1:
        answer.append(
            f"The likeliest breach is that {labels[deciding]}, at "
            f"{chance_in_words(limits[deciding])}."
        )
    sureness = [
        f"The error in computing the yield is {found.stderr:.2g}{unit}. What the data leave "
        "uncertain is already in the risk, and more data may well raise the yield."
    ]
    rows = [
        [spelt_out(row.total, 10 * scale), with_error(100 * row.risk, 100 * row.stderr)]
        for row in found.curve[:: len(found.curve) // 10 + 1].itertuples()
    ]
    curve = TextTable("The risk at other rates", [f"total{unit}", "risk (%)"], rows)
    return Brief("The safe yield", question, answer, sureness, there.assumptions), [curve, *tables]


def _named(quantity: Any) -> str:
    return PREDICTION_WORDING.get(quantity.kind, "{}").format(quantity.name or quantity.kind)


def _of_worth(found: DataWorth, units: Any) -> Account:
    name, unit = (
        _named(found._quantity),
        with_space(unit_of(UNITS.get(found._quantity.kind, ""), units)),
    )
    assert found.site is not None
    extent, first, last = found.site[["x", "y"]], found.best.iloc[0], found.best.iloc[-1]
    x, y = coordinate_texts(found.best[["x", "y"]].to_numpy(), extent)[0]
    answer = [
        f"The best place is {first['name']}, at ({x}, {y}). It should narrow the sd from "
        f"{found.sd_before:.3g} to {first['sd_after']:.3g}{unit}, which is by "
        f"{first['narrowing']:.0%}."
    ]
    if len(found.best) > 1:
        answer.append(
            f"The best {len(found.best)} together should narrow it by {last['narrowing']:.0%}."
        )
        if pdist(found.best[["x", "y"]]).min() < 0.03 * np.ptp(extent["x"].values):
            answer.append(
                "Some of them are neighbours, so one more precise measurement there may do as well."
            )
    idle = found.dropped["name"][found.dropped["widening"] < NEGLIGIBLE].tolist()
    if len(found.dropped):
        answer.append(
            f"Of today's {len(found.dropped)} wells, {len(idle)} could each be dropped with a loss "
            f"under {NEGLIGIBLE:.0%}, though not all at once. The one that matters most is "
            f"{found.dropped['name'].iloc[-1]}."
        )
    sureness = [
        f"These are averages over what the measurement might show, and the best is computed to "
        f"{first['stderr']:.1g}{unit}. A Gaussian approximation gives "
        f"{first['linear_sd_after']:.3g} for it."
    ]

    def table(caption: str, frame: Any, keys: tuple[str, str]) -> TextTable:
        places = coordinate_texts(frame[["x", "y"]].to_numpy(), extent)
        rows = [
            [row["name"], *place, f"{row[keys[0]]:.3g}", f"{row[keys[1]]:.1%}"]
            for place, (_, row) in zip(places, frame.iterrows(), strict=True)
        ]
        return TextTable(caption, ["", "x", "y", *(key.replace("_", " ") for key in keys)], rows)

    tables = [
        table(
            "The best places together, each beside those above it",
            found.best,
            ("sd_after", "narrowing"),
        ),
        table("The best places, each alone", _spread_out(found), ("sd_after", "narrowing")),
        table(
            "Today's wells, the most missed first", found.dropped[::-1], ("sd_without", "widening")
        ),
    ]
    question = f"Where would a new {MEASURED[found._measure]} tell most about the {name}?"
    noise = [f"Each new measurement has its own Gaussian error, with an sd of {found._noise:.2g}."]
    return Brief("Where to measure next", question, answer, sureness, noise), tables


def _spread_out(found: DataWorth) -> Any:
    """Return the top of the ranking. On a grid, we pass over the neighbours of a better place."""
    if found.maps is None:
        return found.ranking[:MOST_RANKED]
    places, kept = found.ranking[["x", "y"]].to_numpy(), [0]
    apart = 0.06 * np.ptp(places, axis=0).max()
    for at, place in enumerate(places):
        if len(kept) < MOST_RANKED and np.hypot(*(places[kept] - place).T).min() > apart:
            kept.append(at)
    return found.ranking.iloc[kept]


def _of_indices(found: SobolIndices, units: Any) -> Account:
    table, first = found.table, found.table["total"].idxmax()
    answer = [
        f"Under the prior, {first} matters most. Alone it explains {table['first'][first]:.0%} of "
        f"the variance, and it has a part in {table['total'][first]:.0%}."
    ]
    sureness = [
        "Each ± is one standard error. A total above the first order shows that groups act "
        "together."
    ]
    if "posterior" in table:
        now = table["posterior"].idxmax()
        answer.append(
            f"After the data, knowing {now} would remove most: {table['posterior'][now]:.0%} of "
            "what is left."
        )
        sureness.append(
            "The data tie the groups together, so their shares of the posterior need not add to 1."
        )
    question = f"Which unknowns matter most for the {_named(found._quantity)}?"
    return Brief("What matters most", question, answer, sureness), [found._table()]
