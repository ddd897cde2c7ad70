"""Draws and scores from CSV and netCDF files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from stein_cf.base import Array, InputError
from stein_cf.io.sources import columns_and_labels
from stein_cf.io.tables import column_name, read_table

MOST_BYTES = 100_000_000  # Of a text file.
MOST_VALUES = 50_000_000  # In a netCDF file's draws, which may be compressed.
PREFIX = "score_"
NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02")


@dataclass(frozen=True)
class DrawsFile:
    """Columns of shape (chains, draws), by name in lower case.

    The `parameters` are those that have a score. `place` words where a chain's draw is stored.
    """

    columns: dict[str, Array]
    parameters: list[str]
    place: Callable[[int, int], str]

    def select(self, names: Sequence[str]) -> xr.Dataset:
        """The named columns, which must be whole."""
        for name in names:
            self.require(name, np.isfinite(self.columns[name]), "missing or not finite")
        return xr.Dataset({name: (("chain", "draw"), self.columns[name]) for name in names})

    def require(self, name: str, valid: np.ndarray, fault: str) -> None:
        """Name the first draw that is not `valid`."""
        if not valid.all():
            raise InputError(f"{self.place(*np.argwhere(~valid)[0])}: {name} is {fault}")


def read_draws(path: Path, integrands: Sequence[str]) -> DrawsFile:
    """Read the parameters, their scores, and the columns named as `integrands`."""
    with path.open("rb") as file:
        reader = _read_netcdf if file.read(4) in NETCDF else _read_csv
    return reader(path, integrands)


def _parameters(path: Path, names: Sequence[str], integrands: Sequence[str]) -> list[str]:
    scored = [name.removeprefix(PREFIX) for name in names if name.startswith(PREFIX)]
    for name in [*scored, *integrands] if scored else []:
        if name not in names:
            known = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
            raise InputError(f"{path}: nothing is named {name!r}; there are {known}")
    return [name for name in names if name in scored]


def _read_csv(path: Path, integrands: Sequence[str]) -> DrawsFile:
    def choose(header: list[str]) -> list[str]:
        if not any(PREFIX + name in header for name in header):
            return []
        found = _parameters(path, header, integrands)
        wanted = {*found, *(PREFIX + name for name in found), *integrands, "chain"}
        return [name for name in dict.fromkeys(header) if name in wanted]

    table = read_table(path, choose, f"NAME and {PREFIX}NAME for each parameter", MOST_BYTES)
    if not table.lines:
        raise InputError(f"{path}: there are no draws under the column names")
    chain = table.columns.get("chain", np.zeros(len(table.lines)))
    if np.isnan(chain).any():
        raise InputError(
            f"{path}, line {table.lines[np.argmax(np.isnan(chain))]}: chain is missing"
        )
    labels, counts = np.unique(chain, return_counts=True)
    if np.ptp(counts):
        raise InputError(
            f"{path}: chain {labels[counts.argmin()]:g} has {counts.min()} draws and chain "
            f"{labels[counts.argmax()]:g} has {counts.max()}; cut them to one length"
        )
    rows = np.argsort(chain, kind="stable").reshape(len(labels), -1)
    return DrawsFile(
        {name: column[rows] for name, column in table.columns.items()},
        _parameters(path, list(table.columns), integrands),
        lambda chain, draw: f"{path}, line {table.lines[rows[chain, draw]]}",
    )


def _read_netcdf(path: Path, integrands: Sequence[str]) -> DrawsFile:
    groups = _load_groups(path)
    columns: dict[str, Array] = {}
    for group in groups.values():
        values, labels = columns_and_labels(str(path), group)
        columns.update(zip(map(column_name, labels), np.moveaxis(values, -1, 0), strict=True))
    if len({column.shape for column in columns.values()}) > 1:
        raise InputError(f"{path}: the groups differ in their numbers of chains or draws")
    if "posterior" in groups and "score" in groups.get("sample_stats", ()):
        names = columns_and_labels(str(path), groups["posterior"])[1]
        scores = np.moveaxis(
            columns_and_labels(str(path), groups["sample_stats"]["score"])[0], -1, 0
        )
        if len(scores) != len(names):
            raise InputError(f"{path}: there are {len(names)} parameters but {len(scores)} scores")
        columns.update(zip((PREFIX + column_name(name) for name in names), scores, strict=True))
    parameters = _parameters(path, list(columns), integrands)
    if not parameters:
        raise InputError(
            f"{path}: found no scores; expected 'score' in the group sample_stats, or "
            f"{PREFIX}NAME for each parameter, with the dimensions 'chain' and 'draw'"
        )
    return DrawsFile(columns, parameters, lambda chain, draw: f"{path}, chain {chain}, draw {draw}")


def _open_tree(path: Path) -> xr.DataTree:
    with path.open("rb") as file:
        if file.read(4) == NETCDF[0]:
            return xr.open_datatree(path, engine="h5netcdf", decode_times=False)
    classic = xr.open_dataset(path, engine="scipy", decode_times=False)  # It has no groups.
    tree = xr.DataTree(classic)
    tree.set_close(classic.close)
    return tree


def _load_groups(path: Path) -> dict[str, xr.Dataset]:
    """The numbers that run over draws, in the root and in ArviZ's two groups."""
    groups = {}
    try:
        with _open_tree(path) as tree:
            for name, node in {"root": tree, **tree.children}.items():
                kept = [
                    key
                    for key, values in node.data_vars.items()
                    if "draw" in values.dims and values.dtype.kind in "fiub"
                ]
                if kept and name in ("root", "posterior", "sample_stats"):
                    groups[name] = node.to_dataset()[kept]
            size = sum(values.size for group in groups.values() for values in group.values())
            if size > MOST_VALUES:
                raise InputError(f"it holds {size:,} values, over the limit of {MOST_VALUES:,}")
            return {
                name: (group if "chain" in group.dims else group.expand_dims("chain")).load()
                for name, group in groups.items()
            }
    except (OSError, ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"{path}: cannot be read as netCDF: {error}") from None
