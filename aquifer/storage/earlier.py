"""Everything that keeps the work of earlier releases opening is in this file.

Each function takes what a release stored, and gives it in the form that today's code expects. No
other module knows how the formats have changed. Nothing here changes a stored result on disk.

    a result          `upgrade_result` adds the groups and intervals that were not stored then
    settings          `first_release_changes` and `todays_settings` allow for the defaults then
    a checkpoint      `carry_over` extracts its finished draws, which today's sampler goes on from
    a study           `began_in_first_release` recognises one that has no mark
    a hash            `is_hashed` leaves out the attributes that objects have gained since
"""

from __future__ import annotations

import io
import json
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from aquifer._support.lazy import xr
from aquifer.sampling.chains import Steps, join_steps
from aquifer.sampling.checkpoint import REVISION, DamagedPieceError, carried_name, pack, unpack
from aquifer.storage.folders import PieceFolder
from aquifer.storage.observations import spelling_of, stored_observations

# An object's hash leaves these attributes out while they have these values.
LATER_ATTRIBUTES: dict[str, Any] = {
    "area": None,
    "bed": None,
    "between": None,
    "casing": 0.0,
    "closed": None,
    "extra_shifts": 0,
    "focus": (),
    "forecasts": (),
    "loss": 0.0,
    "skin": 0.0,
    "crs": None,
    "doublings": 8,
    "grading": None,
    "kriging": False,
    "line": None,
    "notes": [],
    "rare_solves": 20_000,
    "sign": 1.0,
    "thresholds": (),
    "unit": None,
    "units": {},
}


def is_hashed(name: str, value: Any) -> bool:
    """Tell whether an attribute counts in a hash, so that stored studies still know their cells."""
    if name == "differences":  # These follow from the rest.
        return False
    return not (name in LATER_ATTRIBUTES and value == LATER_ATTRIBUTES[name])


def upgrade_result(summary: dict[str, Any], data: xr.DataTree) -> None:
    """Add to a result that has just been read whatever its release did not store."""
    summary.setdefault("estimator", {"method": "auto"})
    if "level" not in summary:
        summary["level"] = 0.9
        ends = np.quantile(data["posterior/theta"], [0.05, 0.95], axis=(0, 1)).T.tolist()
        for row, (lower, upper) in zip(summary["estimates"].values(), ends, strict=True):
            row |= {"lower": lower, "upper": upper}
    for row in summary.get("predictions", {}).get("capture", {}).values():
        row.setdefault("is_probability", 1.0)
    if "bounds" not in data:
        data["bounds"] = _bounds_from_experiment(data)
    table = stored_observations(data)
    for kind in ("discharge", "log_kappa"):
        rows, spelling = table["kind"] == kind, spelling_of(kind)
        if not rows.any() or spelling.fit in data or not summary.get("predictions"):
            continue
        if kind == "discharge":
            means = [summary["predictions"][kind][name]["mean"] for name in table["name"][rows]]
        elif "loo" in data:
            means = np.asarray(data["loo/fitted"])[rows].tolist()
        else:
            continue
        columns = {"mean": np.array(means, float), "noise": table["sd"][rows]}
        data[spelling.fit] = xr.Dataset({k: (spelling.axis, v) for k, v in columns.items()})


def _bounds_from_experiment(data: xr.DataTree) -> xr.Dataset:
    """Find theta's bounds, which the first release stored only in the experiment's text."""
    table = tomllib.loads(data.attrs["experiment"])
    unbounded = (-np.inf, np.inf)
    further = [each.get("bounds", unbounded) for each in _values(table) if isinstance(each, dict)]
    names = np.asarray(data["posterior/coefficient"])
    count = len(names) - len(further)
    of_coefficients = [np.full(count, side) for side in table["prior"].get("bounds", unbounded)]
    lower, upper = np.hstack([of_coefficients, np.reshape(further, (-1, 2)).T])
    columns = {"lower": ("coefficient", lower), "upper": ("coefficient", upper)}
    return xr.Dataset(columns, {"coefficient": names})


def _values(table: dict[str, Any]) -> Iterator[Any]:
    """Yield every key of the first release that may hold a prior, in the order of theta."""
    sources = table.get("sources", {})
    yield table["field"].get("mean")
    yield sources.get("recharge")
    for boundary in table.get("boundary", []):
        given = boundary.get("head", boundary.get("flux"))
        if isinstance(given, dict):
            given = [given] * given.get("count", 1)
        yield from given if isinstance(given, list) else [given]
        yield boundary.get("conductance")
    yield from (well["rate"] for well in sources.get("wells", []))
    yield table["observations"].get("noise")
    yield table["observations"].get("degrees")


def first_release_changes(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return the overrides under which these settings mean what they did in the first release.

    That release ran four chains. It took finite volumes even on a rectangle, if the noise or the
    field's mean was unknown, or the likelihood was Student's t. And where unknown values went all
    round the outline, it did not join the last to the first.
    """
    data, changes = table.get("observations", {}), dict[str, Any]()
    if not table.get("sampler", {}).get("chains"):
        changes["sampler.chains"] = 4
    uncertain = dict in (type(data.get("noise")), type(table.get("field", {}).get("mean")))
    is_usual = table.get("solver", {}).get("kind", "collocation") == "collocation"
    if is_usual and (uncertain or data.get("likelihood") == "student-t"):
        changes["solver.kind"] = "finite-volume"
    for number, boundary in enumerate(table.get("boundary", []), start=1):
        given = next((boundary[k] for k in ("head", "flux") if boundary.get(k) is not None), None)
        first = given[0] if isinstance(given, list) else given
        if isinstance(first, dict) and boundary.get("closed") is None:
            changes[f"boundary.{number}.closed"] = False
    return changes


def todays_settings(table: dict[str, Any], revision: int) -> dict[str, Any]:
    """Drop a `max_solves` that was only the default, from a checkpoint in which it was no limit."""
    sampler = table.get("sampler", {})
    if revision > 3 or sampler.get("max_solves") != 200_000:
        return table
    return table | {"sampler": {k: v for k, v in sampler.items() if k != "max_solves"}}


def began_in_first_release(records: Path) -> bool:
    """Tell whether a folder that has no mark holds a study's records, by what is in them."""
    for path in records.glob("*.json"):
        try:
            if {"format_version", "estimates"} <= json.loads(path.read_bytes()).keys():
                return True
        except (OSError, ValueError, AttributeError):
            continue
    # A study that was stopped before its first record has only chains.
    return any(records.parent.glob("chains/1-*/*-start.npz"))


def carry_over(earlier: PieceFolder, today: PieceFolder, nodes: int | None = None) -> int | None:
    """Copy the finished draws of an earlier checkpoint into one piece of a new checkpoint.

    The earlier pieces hold the inner state of that release's sampler, which today's cannot take up.
    So today's sampler warms up afresh, and its draws follow the finished ones. Those are the draws
    on these `nodes`, or by default on the finest solver that the run had reached.

    Return the nodes of the draws that were carried over, or None if there were no draws.
    """
    pieces = earlier.every()
    if choice := pieces.get("nodes-choice.npz"):  # The draws belong to these graded nodes.
        today["nodes-choice.npz"] = choice
    carried = [unpack(pieces[n]) for n in map(carried_name, range(REVISION)) if n in pieces]
    sizes = [int(size) for name in pieces if (size := name.partition("-")[0]).isdigit()]
    nodes = nodes or max([*sizes, *(each["nodes"] for each in carried)], default=None)
    parts = [each["steps"] for each in carried if each["nodes"] == nodes]
    taken = 0
    while steps := _steps_in(pieces.get(f"{nodes}-step-{taken}.npz")):
        taken += steps["position"].shape[1]
        if "outputs" in steps:  # The steps of warm-up have none.
            parts.append({"coarse": np.zeros(steps["accepted"].shape, int)} | steps)
    if not parts:
        return None
    today[carried_name(REVISION)] = pack({"nodes": nodes, "steps": join_steps(parts)})
    return nodes


def check_pieces(earlier: PieceFolder) -> None:
    """Raise `DamagedPieceError` if a piece cannot be read, for the draws after it are lost."""
    for name, piece in earlier.every().items():
        try:
            with np.load(io.BytesIO(piece), allow_pickle=False) as archive:
                dict(archive)
        except Exception as error:  # A damaged archive can raise almost anything.
            raise DamagedPieceError(name, str(error)) from None


def _steps_in(piece: bytes | None) -> Steps:
    """Read only the arrays of steps from a piece. One that is missing or damaged has none."""
    try:
        with np.load(io.BytesIO(piece or b""), allow_pickle=False) as archive:
            outcome = json.loads(archive["arr_0"].tobytes())[0]["tuple"][1]["dict"]
            return {name: archive[f"arr_{item['array']}"] for name, item in outcome.items()}
    except Exception:  # A damaged archive can raise almost anything.
        return {}


def is_same_posterior(before: float, now: float) -> bool:
    """Compare the log density at one theta with what an earlier release's solver gave there.

    The solvers differ a little, but a misread table or a changed function makes a large difference.
    """
    return bool(np.isclose(now, before, rtol=0.1, atol=1.0))
