"""Draw docs/field.png from the result of data/wells.toml."""

from pathlib import Path

from matplotlib.figure import Figure

import aquifer
from aquifer import plot

ROOT = Path(__file__).parents[2]

result = aquifer.load(ROOT / "data/wells.toml").run()
figure = Figure(figsize=(15.6, 4.2), layout="constrained")
axes, both = figure.subplots(1, 3), ["log_kappa_true", "log_kappa_mean"]
plot.field(result, both[0], like=both, ax=axes[0]).set_title("True field")
plot.field(result, both[1], like=both, ax=axes[1]).set_title("Inferred field")
plot.flow(result, ax=axes[2])
figure.savefig(ROOT / "docs/field.png", dpi=80)
