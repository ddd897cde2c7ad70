"""Draw docs/valley.png from the result of data/valley.toml, whose folder is the argument."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import aquifer
from aquifer import plot

result = aquifer.load_result(sys.argv[1])
figure = Figure(figsize=(11, 6), layout="constrained")
axes, both = figure.subplots(2, 2).ravel(), ["log_kappa_true", "log_kappa_estimate"]
plot.field(result, both[0], like=both, ax=axes[0]).set_title("True field")
plot.field(result, both[1], like=both, ax=axes[1]).set_title("Inferred field")
plot.field(result, "log_kappa_sd", ax=axes[2]).set_title("Its sd")
plot.flow(result, ax=axes[3])
figure.savefig(Path(__file__).parents[2] / "docs/valley.png", dpi=80, bbox_inches="tight")
