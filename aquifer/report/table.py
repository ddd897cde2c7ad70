"""This makes the tables of estimates, as text that the terminal and the page share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aquifer.estimation.moments import EMULATOR
from aquifer.forward.theta import is_coefficient
from aquifer.storage.result import Means, Result, theta_rows
from stein_cf.display import TextTable
from stein_cf.result import Estimate, to_two_digits, with_error

MOST_NAMED = 6
CLEAR_GAIN = 1.3  # Standard errors are too rough for a smaller ratio to mean anything.
NO_GAIN = "(no gain)"
# For each of stein_cf's methods, this has the title of its column and its name in a sentence.
METHOD_NAMES = {
    "auto": ("default (auto)", "the default control functional (auto)"),
    "split": ("paper's estimator (split)", "the paper's estimator (split)"),
    "mc": ("Monte Carlo", "plain Monte Carlo"),
    EMULATOR: ("with the emulator", "the emulator as a control variate"),
}
BUDGET_COLUMNS = {
    "sampling_error": ("sampling error", "#.2g"),
    "solver_error": ("solver error", "#.2g"),
    "solver_shift": ("solver shift", "+#.2g"),
    "correction": ("correction", "+#.2g"),
}
SAMPLER_NAMES = {
    "mala": "MALA",
    "hmc": "Hamiltonian Monte Carlo",
    "plain-mala": "plain MALA",
    "nuts": "NUTS",
    "pcn": "pCN",
    "emcee": "emcee",
    "smc": "sequential Monte Carlo",
    "ensemble-smoother": "an ensemble smoother, which is approximate",
    "delayed-acceptance": "the one for costly models",
    "given": "your own, whose draws were given to from_draws",
}
SOLVER_NAMES = {
    "rbf-fd": "RBF-FD collocation",
    "finite-volume": "finite volumes on Voronoi cells",
    "probabilistic": "probabilistic collocation",
    "own": "your own, which was checked against its finer version",
}
BUDGET_NOTE = (
    "The solver shift is how far discretisation moved each mean, and the correction is what was "
    "added to the control functional's to undo that. The solver error is what may be left."
)
DRAWS_NOTE = (
    "The MAP estimate is the posterior's highest point. R-hat compares the chains with each other, "
    "and should be below 1.05. The ESS, or effective sample size, is the number of independent "
    "draws that they are worth."
)
DRAWS_COLUMNS = {
    "prior_sd": ("prior sd", "#.3g"),
    "sd": ("sd", "#.3g"),
    "map": ("MAP", "#.5g"),
    "truth": ("truth", ".5g"),
    "rhat": ("R-hat", ".3f"),
    "ess": ("ESS", ".0f"),
}


def headline_unknowns(names: list[str], count: int) -> list[int]:
    """Pick `count` entries of theta to show.

    Up to half are further unknowns, and the rest come first.
    """
    first = sum(map(is_coefficient, names))
    further = min(len(names) - first, max(count // 2, count - first))
    return [*range(min(first, count - further)), *range(first, first + further)]


def means_table(result: Result) -> TextTable:
    """Tabulate the means, with a row for each unknown and a column for each estimator."""
    return _comparison(
        "Posterior means, each ± one standard error", theta_rows(result), _estimators(result)
    )


def detail_tables(result: Result) -> list[TextTable]:
    """Tabulate any error budget, the variances, and the diagnostics of the draws."""
    budget = (
        [_numbers("Error budget of the means", result, BUDGET_COLUMNS)]
        if has_budget(result)
        else []
    )
    return [
        *budget,
        _comparison("Posterior variances", result.variances, _estimators(result)),
        _numbers("Draws", result, DRAWS_COLUMNS),
    ]


def estimator_name(result: Result) -> str:
    """Name the estimator that gave the means of the unknowns, for use in a sentence."""
    return _names_of(result.summary["method"])[1]


def _method_of(result: Result) -> str:
    """Return the method that was asked for; or with no scores, the one that could be used."""
    return result.summary["estimator"]["method"] if has_scores(result) else result.summary["method"]


def _names_of(method: str) -> tuple[str, str]:
    return METHOD_NAMES.get(
        method, (f"control functional ({method})", f"the control functional {method}")
    )


def gain_note(result: Result) -> list[str]:
    """Say how the errors in the `means_table` compare, for the median unknown."""
    method = _method_of(result)
    keys = ("stderr", "mc_stderr", "split_stderr")
    errors = np.array([[row[key] for key in keys] for row in theta_rows(result).values()], float)
    errors = errors[np.all(errors[:, :2] > 0, axis=1)]
    if method == "mc" or not len(errors):
        return []
    gain, papers_gain = np.median(errors[:, [1]] / np.maximum(errors[:, [0, 2]], 1e-300), axis=0)
    typically = "typically " if len(errors) > 1 else ""
    text = f"From the same draws, the error of {_names_of(method)[1]} is {typically}{_versus(gain)}"
    if gain > CLEAR_GAIN:
        times = to_two_digits(gain**2)
        text += f". To match it, Monte Carlo would need {times} times the solves or more"
    if np.isfinite(papers_gain) and method != "split":
        text += f". The error of the paper's estimator is {typically}{_versus(papers_gain)}"
    return [f"{text}."]


def _versus(gain: float) -> str:
    if gain > CLEAR_GAIN:
        return f"{to_two_digits(gain)} times smaller than Monte Carlo's"
    if gain < 1 / CLEAR_GAIN:
        return f"{to_two_digits(1 / gain)} times larger than Monte Carlo's"
    return "about the same as Monte Carlo's"


def field_note(result: Result) -> list[str]:
    """Describe the maps of log-permeability in a sentence."""
    if not has_site(result):
        return []
    mean, sd = (np.asarray(result.data[f"maps/log_kappa_{part}"]) for part in ("mean", "sd"))
    return [
        f"The field's posterior mean runs from {np.nanmin(mean):.3g} to {np.nanmax(mean):.3g} in "
        f"log kappa, and its sd reaches {np.nanmax(sd):.2g}. The report has the maps."
    ]


def _estimators(result: Result) -> dict[str, str]:
    """Return the title of each estimator's column, under the prefix of its keys in a row."""
    method = _method_of(result)
    titles = {} if method == "mc" else {"": _names_of(method)[0]}
    if has_scores(result) and method != "split":
        titles["split_"] = METHOD_NAMES["split"][0]
    return titles | {"mc_": METHOD_NAMES["mc"][0]}


def further_table(estimates: Mapping[str, Estimate]) -> TextTable:
    """Tabulate means that were estimated again, with a column for each estimate."""
    columns = [map(with_error, each.mean, each.stderr) for each in estimates.values()]
    rows = zip(next(iter(estimates.values())).names, *columns, strict=True)
    return TextTable("Means by other estimators", ["", *estimates], list(map(list, rows)))


def further_warnings(estimates: Mapping[str, Estimate]) -> list[str]:
    return [f"{name}: {text}" for name, each in estimates.items() for text in each.warnings]


def has_budget(result: Result) -> bool:
    return bool(result.summary.get("solver"))


def has_site(result: Result) -> bool:
    """Tell whether the model was Darcy flow on a site, and not the user's own."""
    return "maps" in result.data


def has_scores(result: Result) -> bool:
    return result._has_scores


def methods_note(result: Result) -> list[str]:
    """Say which sampler and which solver ran, if the result records that."""
    sampler = result.summary.get("sampler")
    if not sampler:
        return []
    kind = sampler["kind"]
    text = f"The sampler was {SAMPLER_NAMES.get(kind, f'your own, {kind}')}"
    if share := sampler["delayed_acceptance"]:
        cheap = {"hmc": "a coarse solver", "mala": "a surrogate"}.get(kind, "an emulator")
        text += f", with {share:.0%} of its steps by delayed acceptance on {cheap}"
    if solver := result.summary["solver"]:
        text += f". The solver was {SOLVER_NAMES[solver['method']]}"
    return [f"{text}."]


def target_note(result: Result) -> list[str]:
    target = result.summary.get("target")
    if target and target["met"]:
        at, unit = target.get("target_for"), " of its sd" * ("target_unit" in target)
        whose = {None: "Every mean's error", "typical": "The typical mean's error"}
        subject = whose.get(at, f"The error of the mean of {at}")
        return [f"{subject} is below {target['error']:g}{unit}, the target."]
    return []


def prior_notes(result: Result) -> list[str]:
    """Say how much of the field the basis keeps, and which unknowns the data do not inform."""
    notes = variance_note(result.summary["prior"]["variance_kept"])
    if names := result.summary["prior"]["uninformed"]:
        few = len(names) <= MOST_NAMED
        listed = ", ".join(names) if few else _ranges(names, list(theta_rows(result)))
        notes.append(f"The data do not inform {listed}: there the posterior repeats the prior.")
    return notes


def variance_note(kept: float | None) -> list[str]:
    return [] if kept is None else [f"The basis keeps {kept:.1%} of the field's prior variance."]


def _ranges(names: list[str], every: list[str]) -> str:
    """List some of the names, with each run of successive ones cut to its ends."""
    places = np.flatnonzero(np.isin(every, names))
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    return ", ".join(
        f"{every[run[0]]} to {every[run[-1]]}" if len(run) > 1 else every[run[0]] for run in runs
    )


def _numbers(caption: str, result: Result, columns: dict[str, tuple[str, str]]) -> TextTable:
    """Tabulate those of the `columns` that the result has.

    Each comes with its title and its format.
    """
    keys = [key for key in columns if key in next(iter(theta_rows(result).values()))]
    rows = [
        [name, *("n/a" if row[key] is None else format(row[key], columns[key][1]) for key in keys)]
        for name, row in theta_rows(result).items()
    ]
    return TextTable(caption, ["", *(columns[key][0] for key in keys)], rows)


def _comparison(caption: str, estimates: Means, columns: dict[str, str]) -> TextTable:
    """Tabulate estimators side by side. `columns` has each one's title, under the prefix of its
    keys.
    """
    rows = [[name, *(_cell(row, key) for key in columns)] for name, row in estimates.items()]
    return TextTable(caption, ["", *columns.values()], rows)


def _cell(row: dict[str, Any], prefix: str) -> str:
    mean = row[prefix + "mean"]
    text = with_error(mean, row[prefix + "stderr"])
    fell_back = not prefix and mean == row["mc_mean"] + (row.get("correction") or 0)
    return f"{text} {NO_GAIN}" if fell_back else text
