"""This reads the draws in a netCDF file, such as ArviZ and `aquifer` write."""

from pathlib import Path
from typing import TYPE_CHECKING

from stein_cf.base import Array, InputError
from stein_cf.draws import Bounds
from stein_cf.io.columns import as_columns
from stein_cf.io.libraries import has_own_density, layout_of_dataset, stored_bounds
from stein_cf.io.tables.header import distinct_names

if TYPE_CHECKING:
    import xarray as xr

# This limit counts values and not bytes, since the draws may be compressed.
MOST_NETCDF_VALUES = 50_000_000
NETCDF_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02")


def is_netcdf(path: Path) -> bool:
    return _signature(path) in NETCDF_SIGNATURES


def read_columns(path: Path, prefix: str) -> tuple[dict[str, Array], tuple[int, ...], Bounds]:
    """Return the columns by name with the chains end to end, (chains, draws), and any stored
    bounds.

    ArviZ's `score` becomes a column for each parameter, under its name with the `prefix`.
    """
    groups, bounds = _load_groups(path)
    layouts = [layout_of_dataset(group) for group in groups.values()]
    if any(layout != layouts[0] for layout in layouts):
        raise InputError(f"{path}: the groups differ in their numbers of chains or draws")

    def named(data: "xr.Dataset | xr.DataArray") -> dict[str, Array]:
        found = as_columns(str(path), data, layouts[0])
        return dict(zip(found.names, found.values.T, strict=True))

    # A parameter prevails over a statistic of the same name.
    order = sorted(groups, key=lambda name: name != "posterior")
    stored: dict[str, Array] = {}
    for group in order:
        stored |= {name: each for name, each in named(groups[group]).items() if name not in stored}
    columns = dict(zip(distinct_names(list(stored), prefix), stored.values(), strict=True))
    if "posterior" in groups and "score" in groups.get("sample_stats", ()):
        names = list(columns)[: len(named(groups["posterior"]))]
        scores = list(named(groups["sample_stats"]["score"]).values())
        if len(scores) != len(names):
            raise InputError(f"{path}: there are {len(names)} parameters but {len(scores)} scores")
        columns.update(zip((prefix + name for name in names), scores, strict=True))
        if "lp" in columns and "lp" not in names and has_own_density(groups["posterior"]):
            columns["log_density"] = columns["lp"]
    return columns, layouts[0].axes if layouts else (0, 0), bounds


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def _open_tree(path: Path) -> "xr.DataTree":
    import xarray as xr

    if _signature(path) == NETCDF_SIGNATURES[0]:
        return xr.open_datatree(path, engine="h5netcdf", decode_times=False)
    # The classic format has no groups.
    classic = xr.open_dataset(path, engine="scipy", decode_times=False)
    tree = xr.DataTree(classic)
    tree.set_close(classic.close)
    return tree


def _load_groups(path: Path) -> tuple[dict[str, "xr.Dataset"], Bounds]:
    """Load the numbers that run over draws, from the root and from ArviZ's two groups."""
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
            if size > MOST_NETCDF_VALUES:
                raise InputError(
                    f"it holds {size:,} values, over the limit of {MOST_NETCDF_VALUES:,}"
                )
            loaded = {
                name: (group if "chain" in group.dims else group.expand_dims("chain")).load()
                for name, group in groups.items()
            }
            return loaded, stored_bounds(tree)
    except (OSError, ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"{path}: cannot be read as netCDF: {error}") from None
