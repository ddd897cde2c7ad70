"""This reads draws and scores from files: tables, netCDF, and CmdStan's."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from stein_cf.base import Array, Caveat, InputError, entries, listed
from stein_cf.draws import Bounds
from stein_cf.io import netcdf, stan
from stein_cf.io.columns import Layout
from stein_cf.io.source import Source
from stein_cf.io.tables.header import column_name, distinct_names
from stein_cf.io.tables.reader import read_table

MOST_TEXT_BYTES = 100_000_000  # This limit is for a text file.
PREFIX = "score_"
OPTIONAL = ("chain", "log_density", "diverging")  # A table may also have these columns.


def read_draws(files: Iterable[str | PathLike], further: Sequence[str] = ()) -> Source:
    """Return the chains of all the files, which must also hold the `further` quantities."""
    paths = [Path(file) for file in files]
    resolved = [path.resolve() for path in paths]
    for path, whole in zip(paths, resolved, strict=True):
        if resolved.count(whole) > 1:
            raise InputError(f"{path} is given twice")
    if not netcdf.is_netcdf(paths[0]) and stan.wrote(paths[0]):
        by_path = stan.read_chains(paths, MOST_TEXT_BYTES)
        for path, source in by_path.items():
            by_path[path] = replace(source, further=_chosen(path, source.natural, further))
    else:
        by_path = {
            path: (_read_netcdf if netcdf.is_netcdf(path) else _read_table)(path, further)
            for path in paths
        }
    return _concatenate(by_path)


def entries_named(name: str, names: Sequence[str]) -> list[int]:
    """Find a name as the user wrote it, or failing that as a file's columns are named."""
    spellings = (name, name.casefold(), column_name(name))
    return next(filter(None, (entries(each, names) for each in spellings)), [])


def _read_table(path: Path, further: Sequence[str]) -> Source:
    def choose(header: list[str]) -> list[str]:
        if not any(PREFIX + name in header for name in header):
            return []
        found = _parameters(path, header)
        asked = _chosen(path, dict.fromkeys(header), further)
        wanted = {*found, *(PREFIX + name for name in found), *asked, *OPTIONAL}
        return [name for name in dict.fromkeys(header) if name in wanted]

    expected = f"NAME and {PREFIX}NAME for each parameter"
    naming = partial(distinct_names, prefix=PREFIX)
    table = read_table(path, choose, expected, MOST_TEXT_BYTES, naming=naming, may_be_infinite=True)
    if not table.lines:
        raise InputError(f"{path}: there are no draws under the column names")
    chain = table.columns.get("chain", np.zeros(len(table.lines)))
    if np.isnan(chain).any():
        raise InputError(
            f"{path}, line {table.lines[np.argmax(np.isnan(chain))]}: chain is missing"
        )
    rows = np.argsort(chain, kind="stable")
    lengths = np.unique(chain, return_counts=True)[1].tolist()
    layout = Layout((len(rows),), lengths, lambda row: f"{path}, line {table.lines[rows[row]]}")
    columns = {name: column[rows] for name, column in table.columns.items()}
    caveats = tuple(Caveat(doubt, "table") for doubt in table.doubts)
    return replace(_source(path, columns, layout, further), caveats=caveats)


def _read_netcdf(path: Path, further: Sequence[str]) -> Source:
    columns, (chains, draws), bounds = netcdf.read_columns(path, PREFIX)
    if not _parameters(path, list(columns)):
        raise InputError(
            f"{path}: found no scores; expected 'score' in the group sample_stats, or "
            f"{PREFIX}NAME for each parameter, with the dimensions 'chain' and 'draw'"
        )

    def place(row: int) -> str:
        return f"{path}, chain {row // draws}, draw {row % draws}"

    layout = Layout((chains * draws,), [draws] * chains, place)
    return _source(path, columns, layout, further, bounds)


def _source(
    path: Path,
    columns: dict[str, Array],
    layout: Layout,
    further: Sequence[str],
    bounds: Bounds = None,
) -> Source:
    parameters = _parameters(path, list(columns))
    return Source(
        layout=layout,
        x={name: columns[name] for name in parameters},
        score={PREFIX + name: columns[PREFIX + name] for name in parameters},
        log_density=columns.get("log_density"),
        diverging=columns.get("diverging"),
        further=_chosen(path, columns, further),
        bounds=bounds,
    )


def _parameters(path: Path, names: Sequence[str]) -> list[str]:
    """Return the names of the columns that have a score."""
    scored = [name.removeprefix(PREFIX) for name in names if name.startswith(PREFIX)]
    _chosen(path, dict.fromkeys(names), scored)
    return [name for name in names if name in scored]


def _chosen(path: Path, columns: dict[str, Any], wanted: Sequence[str]) -> dict[str, Any]:
    names = list(columns)
    chosen = []
    for name in wanted:
        if not (found := entries_named(name, names)):
            raise InputError(f"{path}: nothing is named {name!r}; there are {listed(names, 20)}")
        chosen += [names[at] for at in found]
    return {name: columns[name] for name in chosen}


def _concatenate(by_path: dict[Path, Source]) -> Source:
    """Join the files' chains end to end."""
    (first_path, first), *others = by_path.items()
    for path, source in others:
        for part in ("x", "natural", "further"):
            ours, theirs = (set(getattr(each, part) or ()) for each in (first, source))
            if ours != theirs:
                differing = listed(sorted(ours ^ theirs))
                raise InputError(f"{first_path} and {path} do not both have {differing}")
        if not np.array_equal(np.array(first.bounds), np.array(source.bounds)):
            raise InputError(f"{first_path} and {path} do not have the same bounds")
    sources = list(by_path.values())
    starts = np.cumsum([0] + [source.layout.axes[0] for source in sources])

    def place(row: int) -> str:
        at = int(np.searchsorted(starts, row, side="right")) - 1
        in_file = sources[at].layout.place
        assert in_file is not None
        return in_file(row - starts[at])

    def joined(part: str) -> Any:
        each = [getattr(source, part) for source in sources]
        if any(one is None for one in each):
            return None
        if isinstance(each[0], dict):
            return {name: np.concatenate([one[name] for one in each]) for name in each[0]}
        return np.concatenate(each)

    lengths = [length for source in sources for length in source.layout.lengths]
    return Source(
        layout=Layout((int(starts[-1]),), lengths, place),
        x=joined("x"),
        score=joined("score"),
        log_density=joined("log_density"),
        natural=joined("natural"),
        diverging=joined("diverging"),
        further=joined("further"),
        bounds=first.bounds,
        caveats=tuple(dict.fromkeys(each for source in sources for each in source.caveats)),
    )
