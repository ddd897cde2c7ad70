"""`compare` says which of several priors the data support, and gives their average."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from aquifer._support.arguments import as_list, check_label
from aquifer.assessment.left_out import total_and_error
from aquifer.base import Array, InputError
from aquifer.comparison.averaging import mixed_maps, mixture, stacking_weights
from aquifer.comparison.entry import Entry, entry_of
from aquifer.comparison.verdict import verdict
from aquifer.storage.result import Stored, as_result
from stein_cf.arguments import check_choice
from stein_cf.base import listed
from stein_cf.display import Displayed, TextTable
from stein_cf.result import with_error

MOST_COMPARED = 50
AVERAGE = "(average)"
WEIGHT_COLUMNS = {"evidence": "probability", "stacking": "stacking_weight"}
VALIDATIONS = {"loo": "Leave-one-out", "kfold": "K-fold cross-validation"}
DOUBTED = "The run itself gave warnings. Read those first."
NOT_VALIDATED = "There is no cross-validation, so it has no elpd and no stacking weight."
AVERAGED_COLUMNS = ("quantity", "prior", "mean", "stderr", "sd", "lower", "upper")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Displayed):
    """A comparison sets several runs on the same data side by side.

    `compare` makes these, and so does a study.

    Attributes
    ----------
    table
        A row for each run: "log_evidence", "log_bayes_factor", "elpd" and "elpd_difference", each
        with its error, as in "elpd_stderr"; and "probability", "stacking_weight" and "coverage".
        Factors and differences are from the best.
    predictions
        A row for each quantity that they all have, under each prior and then "(average)".
    maps
        The mean and sd of log kappa, by the same names.
    weights, validation
        The average rests on "evidence" or "stacking". The elpd, which is the expected log
        predictive density of left-out data, comes from "loo" or "kfold".
    verdict, warnings
        What the table says, in words; and reasons to doubt that.

    Examples
    --------
    >>> aq.compare({"a": result, "b": result}).table["probability"].tolist()
    [0.5, 0.5]
    """

    table: pd.DataFrame
    predictions: pd.DataFrame
    maps: dict[str, xr.Dataset]
    weights: str
    validation: str
    verdict: str
    warnings: list[str]
    _entries: dict[str, Entry]
    _sites: dict[str, xr.Dataset]

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.verdict}"

    def _repr_html_(self) -> str:
        return super()._repr_html_() + TextTable("", [], [[self.verdict]]).html()

    def _table(self) -> TextTable:
        def relative(row: Any, key: str) -> str:
            return "best" if row[key] == 0 else with_error(row[key], row[f"{key}_stderr"])

        rows = [
            [
                str(name),
                relative(row, "log_bayes_factor"),
                percent(row["probability"]),
                relative(row, "elpd_difference"),
                percent(row["stacking_weight"]),
            ]
            for name, row in self.table.iterrows()
        ]
        titles = ["", "log Bayes factor", "probability", "elpd difference", "stacking"]
        return TextTable("Priors compared", titles, rows)


def compare(
    runs: Mapping[str, Stored] | Sequence[Stored], *, weights: str | None = None
) -> Comparison:
    """Compare runs on the same data, by their evidence and by cross-validation. Nothing is solved.

    Parameters
    ----------
    runs
        Results, or their folders: in a list, or in a dictionary by name. They may differ in
        anything but the data: the prior, the field, the site or the noise.
    weights
        For the average: ``"evidence"``, the posterior probabilities if all were equally likely
        beforehand; or ``"stacking"``. By default the first, unless some evidence is in doubt.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If their data differ.

    Examples
    --------
    >>> noise = aq.GaussianNoise([2.0, 2.4], sd=1)
    >>> priors = {"narrow": aq.Gaussian([0, 0], 0.5), "wide": aq.Gaussian([0, 0], 2)}
    >>> posteriors = {name: aq.Posterior(lambda t: t, p, noise) for name, p in priors.items()}
    >>> runs = {name: aq.sample(each, draws=100) for name, each in posteriors.items()}
    >>> aq.compare(runs).table["probability"].idxmax()
    'wide'
    """
    if weights is not None:
        check_choice("weights", weights, WEIGHT_COLUMNS)
    results = {name: as_result(run) for name, run in _by_name(runs).items()}
    for name, result in results.items():
        if "evidence" not in result.summary:
            raise InputError(
                f"{name} is from an earlier release, which gave no evidence. Run it again; or to "
                f"keep its draws: aquifer resume DIR --set sampler.draws={result.draws.shape[1]}"
            )
    entries = {name: entry_of(result) for name, result in results.items()}
    (first, own), *others = entries.items()
    for name, entry in others:
        if difference := own.difference_from(entry):
            raise InputError(
                f"{first} and {name} are not on the same data: {difference}. Synthetic data change "
                "with the seed, the field and the truth. To share them, set observations.file to "
                "one run's observations.csv"
            )
    groups = {
        key: {name: r.data[key].to_dataset() for name, r in results.items() if key in r.data}
        for key in ("maps", "site")
    }
    return compare_entries(entries, groups["maps"], groups["site"], weights)


def compare_entries(
    entries: dict[str, Entry],
    maps: dict[str, xr.Dataset],
    sites: dict[str, xr.Dataset],
    weights: str | None = None,
) -> Comparison:
    """Compare runs that are known to be on the same data.

    Some may have `maps`, and `sites` for them.
    """
    folds = {each.validations.get("kfold", {}).get("folds") for each in entries.values()}
    validation = "kfold" if len(folds) == 1 and None not in folds else "loo"
    table = pd.DataFrame(
        _by_evidence(list(entries.values())) | _by_elpd(list(entries.values()), validation),
        pd.Index(list(entries), name="prior"),
    )
    if weights is None:
        doubtful = any(each.evidence["warnings"] for each in entries.values())
        stackable = table["stacking_weight"].notna().all()
        weights = "stacking" if doubtful and stackable else "evidence"
    shares = table[WEIGHT_COLUMNS[weights]].fillna(0).to_numpy()
    errors = table["log_evidence_stderr"].fillna(0).to_numpy() * (weights == "evidence")
    shown = {name: each[["log_kappa_mean", "log_kappa_sd"]] for name, each in maps.items()}
    of_kappa = _kappa_warnings(entries)
    can_mix = len(maps) == len(entries) and not of_kappa
    mixed = mixed_maps(list(maps.values()), shares) if can_mix else None
    if mixed is not None and shares.any():
        shown[AVERAGE] = mixed
    warnings = _warnings(entries, validation)
    return Comparison(
        table=table,
        predictions=_predictions(entries, shares, errors, with_kappa=not of_kappa),
        maps=shown,
        weights=weights,
        validation=validation,
        verdict=verdict(table, VALIDATIONS[validation], in_doubt=bool(warnings)),
        warnings=warnings + of_kappa,
        _entries=entries,
        _sites=sites,
    )


def _by_name(runs: Any) -> dict[str, Stored]:
    """Name each run. A folder is called by its own name, or by its whole path if two
    share a name.
    """
    if isinstance(runs, Mapping):
        given, names = list(runs.values()), list(map(str, runs))
        for name in names:
            check_label("each name", name)
    else:
        given = as_list("runs", runs, MOST_COMPARED)
        paths = [Path(each) if isinstance(each, str | PathLike) else None for each in given]
        names = [path.resolve().name if path else f"run {n}" for n, path in enumerate(paths, 1)]
        if len(set(names)) < len(names):
            names = [str(path or name) for path, name in zip(paths, names, strict=True)]
    if len(set(names)) < len(names):
        raise InputError(f"{max(names, key=names.count)} is given twice")
    if not 2 <= len(given) <= MOST_COMPARED:
        raise InputError(f"give from 2 to {MOST_COMPARED} runs to compare, not {len(given)}")
    return dict(zip(names, given, strict=True))


def _by_evidence(entries: list[Entry]) -> dict[str, Array]:
    """Return the columns on the evidence.

    A run with no evidence takes no probability from the others.
    """
    logs, errors = (
        np.array([each.evidence[key] for each in entries], float)
        for key in ("log_evidence", "stderr")
    )
    known = np.isfinite(logs)
    best = np.argmax(np.where(known, logs, -np.inf))
    probabilities = np.full(len(logs), np.nan)
    if known.any():
        probabilities[known] = softmax(logs[known])
    return {
        "log_evidence": logs,
        "log_evidence_stderr": errors,
        "log_bayes_factor": logs - logs[best],
        "log_bayes_factor_stderr": np.hypot(errors, errors[best]) * (np.arange(len(logs)) != best),
        "probability": probabilities,
    }


def _by_elpd(entries: list[Entry], validation: str) -> dict[str, Array]:
    """Return the columns on cross-validation.

    Two priors find the same wells hard, so a difference has a smaller error than either sum.
    """
    found = [each.validations.get(validation, {}) for each in entries]
    missing = np.full(len(entries[0].observed), np.nan)
    terms = np.array([each.get("terms", missing) for each in found])
    elpd, stderr, sampling, coverage = (
        np.array([each.get(key) for each in found], float)
        for key in ("elpd", "stderr", "sampling_error", "coverage")
    )
    known = np.isfinite(elpd)
    best = np.argmax(np.where(known, elpd, -np.inf))
    differences, errors = np.transpose([total_and_error(each - terms[best]) for each in terms])
    stacking = np.full(len(entries), np.nan)
    if known.any():
        stacking[known] = stacking_weights(terms[known])
    others = np.arange(len(entries)) != best
    return {
        "elpd": elpd,
        "elpd_stderr": stderr,
        "elpd_difference": differences,
        "elpd_difference_stderr": others * np.hypot(errors, np.hypot(sampling, sampling[best])),
        "stacking_weight": stacking,
        "coverage": coverage,
    }


def _predictions(
    entries: dict[str, Entry], shares: Array, errors: Array, *, with_kappa: bool
) -> pd.DataFrame:
    """Tabulate the predictions that vary, and that every run has for the same place and level."""
    first = next(iter(entries.values()))
    records = []
    for name, own in first.predictions.items():
        if "log_kappa" in name and not with_kappa:
            continue
        rows = [each.predictions[name] for each in entries.values() if name in each.predictions]
        keys = ("x", "y", "below", "above")
        shared = [row for row in rows if all(row.get(key) == own.get(key) for key in keys)]
        if len(shared) < len(entries) or all(r["sd"] <= 1e-9 * abs(r["mean"]) for r in rows):
            continue
        mixes = dict(zip(entries, np.eye(len(entries)), strict=True))
        for prior, mix in (mixes | {AVERAGE: shares} if shares.any() else mixes).items():
            records.append(
                {"quantity": name, "prior": prior, **mixture(rows, mix, errors, first.level)}
            )
    return pd.DataFrame(records, columns=list(AVERAGED_COLUMNS))


def _warnings(entries: dict[str, Entry], validation: str) -> list[str]:
    """Return each warning once, after the names of the runs that gave it."""
    givers: dict[str, list[str]] = {}
    for name, entry in entries.items():
        texts = [*entry.evidence["warnings"]]
        texts += entry.validations.get(validation, {"warnings": [NOT_VALIDATED]})["warnings"]
        for text in [*texts, DOUBTED] if entry.doubted else texts:
            givers.setdefault(text, []).append(name)
    return [f"{listed(names)}: {text}" for text, names in givers.items()]


def _kappa_warnings(entries: dict[str, Entry]) -> list[str]:
    """Warn if kappa is one quantity in some of the runs, and another in the rest."""
    confined, unconfined = (
        [name for name, entry in entries.items() if entry.is_unconfined is kind]
        for kind in (False, True)
    )
    if not (confined and unconfined):
        return []
    return [
        f"Kappa is a transmissivity in {listed(confined)}, where the flow is confined, but a "
        f"conductivity in {listed(unconfined)}. The two differ by the saturated thickness, so one "
        "field.mean is a different prior in each, and their kappas are not averaged. Their heads, "
        "flows and evidence can be compared."
    ]


def percent(value: float) -> str:
    return "n/a" if np.isnan(value) else f"{value:.0%}"
