"""Draw docs/field.png from the result of data/wells.toml."""

from pathlib import Path

import aquifer
from aquifer.report.figures import draw_field, draw_flow, map_figure

ROOT = Path(__file__).parents[1]

experiment = aquifer.load(ROOT / "data/wells.toml")
maps = experiment.run().data["maps"].to_dataset()
figure, axes = map_figure(3)
draw_field(axes[0], maps["log_kappa_true"], "True field", like=[maps["log_kappa_mean"]])
draw_field(axes[1], maps["log_kappa_mean"], "Inferred field", like=[maps["log_kappa_true"]])
draw_flow(axes[2], maps["head"], experiment.points, "Heads, flow lines and wells")
figure.savefig(ROOT / "docs/field.png", dpi=80)
