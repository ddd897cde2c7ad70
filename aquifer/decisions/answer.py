"""Every answer to a question about a run has tables, maps and warnings, and is saved alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr

from aquifer._support.files import check_writable, netcdf_bytes, write_together
from aquifer.base import InputError
from aquifer.site.dataset import site_dataset, with_marks
from aquifer.site.points import Points
from aquifer.site.site import Site
from aquifer.storage.exports import frame_bytes, map_text
from aquifer.storage.formats import MAP_TABLE, MAPS, SUMMARY
from aquifer.storage.rasters import cf_maps, geotiffs
from aquifer.storage.result import Result
from stein_cf.display import Displayed


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Answer(Displayed):
    """This holds the `maps` on their `site`, if there are any, and the `warnings`."""

    maps: xr.Dataset | None
    site: xr.Dataset | None
    warnings: list[str]
    _run: Result | None

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the tables as CSV files, and the maps as netCDF, as CSV and as GeoTIFFs.

        Raises `InputError` if one of those files exists, unless `overwrite` is true.
        """
        refuse_a_runs_folder(Path(folder))
        files = {f"{name}.csv": frame_bytes(frame) for name, frame in self._frames().items()}
        if self.maps is not None and self.site is not None:
            files[MAPS] = netcdf_bytes(cf_maps(self.maps, self.site.attrs))
            files[MAP_TABLE] = map_text(self.maps).encode()
            files |= geotiffs(self.maps, self.site.attrs)
        contents = {Path(folder) / name: data for name, data in files.items()}
        check_writable(contents, overwrite=overwrite)
        write_together(contents)

    def _frames(self) -> dict[str, pd.DataFrame]:
        """Return each table, by the name of its file."""
        raise NotImplementedError


def refuse_a_runs_folder(folder: Path) -> None:
    if (folder / SUMMARY).exists():
        raise InputError(
            f"{folder} holds a run, whose own maps have the same names; choose another folder"
        )


def drawn_site(site: Site, points: Points) -> xr.Dataset:
    return with_marks(site_dataset(site), points.names, points.coordinates)


def described(maps: xr.Dataset, meanings: Mapping[str, tuple[str, str | None]]) -> xr.Dataset:
    """Give each map its title and any unit, as the CF conventions name them."""
    for name, (title, unit) in meanings.items():
        maps[name].attrs = {"long_name": title} | ({"units": unit} if unit else {})
    return maps
