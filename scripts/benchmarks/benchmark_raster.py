"""Time the loading of a small site whose recharge is a compressed raster of a billion cells.

Each load has a process of its own, so that its peak memory can be measured. The baseline is the
same site with a raster that covers only the site. The large file takes about a minute to write.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

SIDE, PIXEL, TILE = 31_744, 30.0, 512  # That is 1.008 billion cells, over 950 by 950 km.
CORNER = (3_500_000.0, 3_500_000.0)
SITE = """
domain.outline = [[{x}, {y}], [{right}, {y}], [{right}, {top}], [{x}, {top}]]
domain.crs = {crs}
boundary = [{{ edges = [3], head = 20 }}]
sources.recharge = "{raster}"
observations.file = "wells.csv"
"""
# Each has the south-west corner of a site of 5 by 4 km, and its coordinate system.
PLACES = {"in its own system": (4e6, 3e6, 3035), "warped to UTM": (680e3, 5548e3, 32631)}
LOAD = """
import resource, time
start = time.perf_counter()
import aquifer
total = aquifer.load("site.toml").site.recharge_totals[0]
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000, total)
"""


def write_raster(path, first, side):
    """Write `side` by `side` cells, from the row and column `first`. Every tile has one pattern."""
    tile = 1e-4 * np.random.default_rng(0).integers(1, 20, (TILE // 8, TILE // 8))
    tile = np.kron(tile, np.ones((8, 8))).astype("float32")
    place = rasterio.Affine(
        PIXEL, 0, CORNER[0] + PIXEL * first, 0, -PIXEL, CORNER[1] - PIXEL * first
    )
    options = {
        "tiled": True,
        "blockxsize": TILE,
        "blockysize": TILE,
        "compress": "deflate",
        "zlevel": 1,
    }
    shape = {"width": side, "height": side, "count": 1, "dtype": "float32", "BIGTIFF": "YES"}
    with rasterio.open(path, "w", "GTiff", crs=3035, transform=place, **shape, **options) as file:
        for top in range(0, side, TILE):
            file.write(np.tile(tile, side // TILE), 1, window=Window(0, top, side, TILE))


def measure(folder, x, y, crs, raster):
    """Return the least seconds and megabytes of three loads, and the total recharge."""
    site = SITE.format(x=x, y=y, right=x + 5000, top=y + 4000, crs=crs, raster=raster)
    Path(folder, "site.toml").write_text(site)
    Path(folder, "wells.csv").write_text(f"x,y,head\n{x + 2000},{y + 2000},21\n")
    runs = [
        subprocess.run([sys.executable, "-c", LOAD], cwd=folder, capture_output=True, check=True)
        for _ in range(3)
    ]
    return np.min([list(map(float, each.stdout.split())) for each in runs], axis=0)


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        write_raster(f"{folder}/large.tif", 0, SIDE)
        write_raster(f"{folder}/small.tif", 31 * TILE, 3 * TILE)
        print(f"{SIDE**2:,} cells in {Path(folder, 'large.tif').stat().st_size / 1e6:.0f} MB")
        for name, place in PLACES.items():
            large, small = (
                measure(folder, *place, raster) for raster in ("large.tif", "small.tif")
            )
            print(
                f"{name}: {large[0]:.1f} s and {large[1]:.0f} MB, with the imports. That is "
                f"{large[0] / small[0]:.2f} and {large[1] / small[1]:.2f} times the small "
                f"raster's, and the totals differ by {abs(large[2] / small[2] - 1):.0e}."
            )


if __name__ == "__main__":
    main()
