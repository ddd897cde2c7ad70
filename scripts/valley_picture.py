"""Draw docs/valley.png from the result of data/valley.toml, whose folder is the argument."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import aquifer
from aquifer.report.maps import draw_field, draw_flow

data = aquifer.load_result(sys.argv[1]).data
maps, site, wells = (data[name].to_dataset() for name in ("maps", "site", "constant_data"))
truth, mean = maps["log_kappa_true"], maps["log_kappa_estimate"]
figure = Figure(figsize=(11, 6), layout="constrained")
axes = figure.subplots(2, 2).ravel()
draw_field(axes[0], truth, "True field", site, like=[mean])
draw_field(axes[1], mean, "Inferred field", site, like=[truth])
draw_field(axes[2], maps["log_kappa_sd"], "Its sd", site, colours="magma")
draw_flow(axes[3], maps["head_estimate"], np.column_stack([wells["x"], wells["y"]]), site)
figure.savefig(Path(__file__).parents[1] / "docs/valley.png", dpi=80, bbox_inches="tight")
