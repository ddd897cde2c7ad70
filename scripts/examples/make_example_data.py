"""Write two imaginary tables into data/.

wells.csv has noisy heads at scattered wells, from the finite-element baseline. drawdowns.csv has a
pumping test at 600 m3/d in a leaky aquifer, with T = 300 m2/d, S = 4e-4 and a resistance of 400 d.
"""

from pathlib import Path

import numpy as np
from oracles.fem_baseline import FemBaseline
from oracles.well_functions import hantush

rng = np.random.default_rng(7)
wells = rng.uniform(0.05, 0.95, (25, 2)).round(3)
sd = rng.choice([0.01, 0.03], len(wells))
heads = rng.normal(FemBaseline(96, 3, wells).heads(np.array([0.8, -0.5, 1.2])), sd)
path = Path(__file__).parents[2] / "data/wells.csv"
np.savetxt(path, np.c_[wells, heads, sd], "%.4g", ",", header="x,y,head,sd", comments="")

minutes, lines = np.array([1, 2, 3, 5, 8, 12, 20, 30, 45, 70, 100, 150, 240, 360, 480]), []
for r in (20, 50, 110):
    offset, scatter = rng.normal(0, 0.01), rng.normal(0, 0.003, len(minutes))
    drawdowns = 600 * hantush(r, minutes / 1440, 300, 4e-4, 400) + offset + scatter
    lines += [f"P{r},{r},{t},{s:.3f}\n" for t, s in zip(minutes, drawdowns, strict=True)]
titles = "well,distance (m),time (min),drawdown (m)\n"
path.with_name("drawdowns.csv").write_text(titles + "".join(lines))
