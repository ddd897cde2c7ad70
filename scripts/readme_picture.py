"""Draw docs/field.png from the result of data/wells.toml."""

from pathlib import Path

import aquifer
from aquifer.report.maps import draw_field, draw_flow, map_figure

ROOT = Path(__file__).parents[1]

experiment = aquifer.load(ROOT / "data/wells.toml")
data = experiment.run().data
maps, site = data["maps"].to_dataset(), data["site"].to_dataset()
truth, mean = maps["log_kappa_true"], maps["log_kappa_mean"]
figure, axes = map_figure(maps, 3)
draw_field(axes[0], truth, "True field", site, like=[mean])
draw_field(axes[1], mean, "Inferred field", site, like=[truth])
draw_flow(axes[2], maps["head"], experiment.points, site)
figure.savefig(ROOT / "docs/field.png", dpi=80)
