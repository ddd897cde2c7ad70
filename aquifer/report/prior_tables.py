"""This puts what a run says of its prior, and a comparison of several, into tables and
sentences.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from aquifer.comparison.compare import AVERAGE, VALIDATIONS, Comparison, percent
from aquifer.comparison.reweight import Reweighted
from aquifer.forward.theta import is_coefficient
from aquifer.report.flow_tables import (
    MOST_RESIDUALS,
    PREDICTION_WORDING,
    is_given,
    label_of_prediction,
    round_to,
)
from aquifer.report.table import has_site
from aquifer.storage.observations import stored_observations
from aquifer.storage.result import Result
from stein_cf.base import listed
from stein_cf.display import TextTable
from stein_cf.result import with_error

LEFT_OUT_METHODS = {"psis": "PSIS", "gauss-newton": "Gauss-Newton"}
LABELS = {"discharge": "discharge of {}", "log_kappa": "log kappa at {}"}
AVERAGED_BY = {"evidence": "their probabilities", "stacking": "their stacking weights"}


def assessment_notes(result: Result) -> list[str]:
    """Return a sentence on the evidence, and one on each cross-validation."""
    notes = []
    if (value := result.evidence.get("log_evidence")) is not None:
        text = with_error(value, result.evidence["stderr"])
        notes.append(f"The log evidence (how probable this prior made the data) is {text}.")
    for key, name in VALIDATIONS.items():
        if (found := result.summary.get(key, {})).get("elpd") is not None:
            notes.append(
                f"{name} gives an elpd (the sum of the log densities that it predicts for the "
                f"left-out data) of {with_error(found['elpd'], found['stderr'])}, and its "
                f"{100 * result.summary['level']:g}% intervals cover {found['coverage']:.0%} of "
                "the observations."
            )
    return notes


def assessment_warnings(result: Result) -> list[str]:
    """Return the warnings that bear on choosing a prior, and not on the run's estimates."""
    parts = (result.summary.get(key, {}) for key in ("evidence", *VALIDATIONS))
    return [text for part in parts for text in part.get("warnings", [])]


def sensitivity_note(result: Result) -> list[str]:
    if not (rows := list(_sensitivities(result))):
        return []
    if names := [name for name, row in rows if row["sensitive"]]:
        return [f"Sensitive to the prior: {listed(names)}."]
    if all(row["pull"] == 0 for _, row in rows):
        return []  # A flat prior is the same at any power.
    return ["No answer is found to be sensitive to the prior."]


def sensitivity_table(result: Result) -> TextTable:
    rows = [
        [
            name,
            _share(row["share"], row["share_stderr"]),
            with_error(row["pull"], row["pull_stderr"]),
            "sensitive" if row["sensitive"] else "",
        ]
        for name, row in _sensitivities(result)
    ]
    titles = ["", "prior's share (%)", "pull (sds)", ""]
    shown = rows[:MOST_RESIDUALS] if sensitivity_note(result) else []
    return TextTable("Sensitivity to the prior", titles, shown)


def _share(share: float, stderr: float) -> str:
    """Put the prior's share of the precision into words, or as a percentage from 0 to 100.

    For a Gaussian posterior, the slope that we estimate is such a share. The estimate can stray
    beyond that range by chance, and the slope itself can if the posterior is far from Gaussian.
    """
    if share - 2 * stderr > 1:
        return "all, and not Gaussian"
    if share + 2 * stderr < 0:
        return "none, and not Gaussian"
    if stderr > 0.25:
        return "too noisy to tell"
    return with_error(100 * float(np.clip(share, 0, 1)), 100 * stderr)


def _sensitivities(result: Result) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the sensitivity of the predictions, then the further unknowns, then the
    coefficients.
    """
    found = result.summary.get("sensitivity", {})
    logs = {f"log_{name}" for name in found.get("unknown", ())}
    rows = [
        (label_of_prediction(kind, name, result.predictions[kind][name]), row)
        for kind in PREDICTION_WORDING
        for name, row in found.get(kind, {}).items()
        if not is_given(kind, result.predictions[kind][name])
        and not (kind == "source" and name in found.get("unknown", ()))
    ]
    unknowns = [item for item in found.get("theta", {}).items() if item[0] not in logs]
    rows += sorted(unknowns, key=lambda item: has_site(result) and is_coefficient(item[0]))
    return ((name, row) for name, row in rows if None not in row.values())


def left_out_table(result: Result) -> TextTable:
    """Tabulate leave-one-out, starting with the observations that the fit leans on most."""
    rows = []
    if "loo" in result.data:
        data = stored_observations(result.data)
        loo = {key: each.values for key, each in result.data["loo"].to_dataset().items()}
        for at in np.argsort(-loo["leverage"], kind="stable")[:MOST_RESIDUALS]:
            scale = (loo["upper"][at] - loo["lower"][at]) / 4
            numbers = [data["observed"], loo["fitted"], loo["mean"], loo["lower"], loo["upper"]]
            *means, lower, upper = (round_to(each[at], scale) for each in numbers)
            method = LEFT_OUT_METHODS[loo["method"][at]] + (
                "" if loo["reliable"][at] else ", unreliable"
            )
            k = "" if np.isnan(loo["pareto_k"][at]) else f"{loo['pareto_k'][at]:.2f}"
            label = LABELS.get(data["kind"][at], "{}").format(data["label"][at])
            rows.append(
                [label, f"{loo['leverage'][at]:.2f}", *means, f"{lower} to {upper}", k, method]
            )
    titles = ["", "leverage", "observed", "fitted", "left out", "interval", "Pareto k", "method"]
    return TextTable("The observations that the fit leans on", titles, rows)


def scores_table(comparison: Comparison) -> TextTable:
    """Tabulate each run's own figures, from which the comparison's table takes differences."""
    rows = [
        [
            str(name),
            with_error(row["log_evidence"], row["log_evidence_stderr"]),
            with_error(row["elpd"], row["elpd_stderr"]),
            percent(row["coverage"]),
        ]
        for name, row in comparison.table.iterrows()
    ]
    return TextTable("Each on its own", ["", "log evidence", "elpd", "coverage"], rows)


def averaged_table(comparison: Comparison) -> TextTable:
    frame = comparison.predictions
    rows = frame[frame["prior"] == AVERAGE][:MOST_RESIDUALS].set_index("quantity").iterrows()
    caption = f"Predictions, averaged over the priors by {AVERAGED_BY[comparison.weights]}"
    return TextTable(caption, ["", "mean", "interval"], [[str(n), *_cells(r)] for n, r in rows])


def swapped_table(swapped: Reweighted) -> TextTable:
    """Tabulate the predictions and then the unknowns, under the old prior and the new."""
    before = swapped._before
    pairs = [
        (label_of_prediction(kind, name, row), before.predictions[kind][name], row)
        for kind in PREDICTION_WORDING
        for name, row in swapped.predictions.get(kind, {}).items()
        if not is_given(kind, row)
    ]
    logs = {f"log_{name}" for name in swapped.predictions.get("unknown", ())}
    unknowns = sorted((n for n in swapped.estimates if n not in logs), key=is_coefficient)
    pairs += [(name, before.estimates[name], swapped.estimates[name]) for name in unknowns]
    rows = [[name, _cells(old)[0], *_cells(new)] for name, old, new in pairs]
    return TextTable("Posterior means", ["", "old prior", "new prior", "new interval"], rows)


def _cells(row: Any) -> list[str]:
    scale = min(row["sd"] or np.inf, (row["upper"] or 0) - (row["lower"] or 0))
    ends = (round_to(row.get(key), scale) for key in ("lower", "upper"))
    return [with_error(row["mean"], row["stderr"]), " to ".join(ends)]
