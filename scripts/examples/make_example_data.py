"""Write data/wells.csv: noisy heads at scattered wells, from the finite-element baseline."""

from pathlib import Path

import numpy as np
from oracles.fem_baseline import FemBaseline

rng = np.random.default_rng(7)
wells = rng.uniform(0.05, 0.95, (25, 2)).round(3)
sd = rng.choice([0.01, 0.03], len(wells))
heads = rng.normal(FemBaseline(96, 3, wells).heads(np.array([0.8, -0.5, 1.2])), sd)
path = Path(__file__).parents[2] / "data/wells.csv"
np.savetxt(path, np.c_[wells, heads, sd], "%.4g", ",", header="x,y,head,sd", comments="")
