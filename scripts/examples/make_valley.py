"""Write the outline and the observation wells of data/valley.toml. The place is imaginary."""

import json
from pathlib import Path

import numpy as np
import shapely
from scipy.stats import qmc

DATA = Path(__file__).parents[2] / "data"
ORIGIN = np.array([500_000, 4_800_000])

x = np.linspace(0, 6000, 25)
river = np.c_[x, 300 + 250 * np.sin(x / 650)]
hills = np.c_[x, 2700 + 900 * np.sin(np.pi * x / 6000) - 1100 * np.exp(-(((x - 4100) / 450) ** 2))]
turn = np.linspace(0, 2 * np.pi, 12, endpoint=False)
outcrop = np.c_[1900 + 420 * np.cos(turn), 1900 + 260 * np.sin(turn) + 120 * np.cos(turn)]
valley = shapely.Polygon((np.r_[river, hills[::-1]] + ORIGIN).round(), [(outcrop + ORIGIN).round()])
(DATA / "valley.geojson").write_text(json.dumps(shapely.geometry.mapping(valley)) + "\n")

points = (ORIGIN + qmc.Halton(2, scramble=False).random(100) * [6000, 3600]).round().astype(int)
points = points[shapely.contains_xy(valley.buffer(-80), *points.T)][:40]
rows = [f"P{number},{east},{north}\n" for number, (east, north) in enumerate(points, start=1)]
(DATA / "valley_wells.csv").write_text("well,easting,northing\n" + "".join(rows))
