"""Draw the paper's third figure: the RMSE of theta_1's mean against m, for the groundwater problem.

The upper row is `aquifer run --example paper`, which follows the paper throughout. The lower row is
the demo, with aquifer's own modes, solver and sampler. Each row is a study, kept in a folder beside
the picture. Every estimator has the same 2 m draws, and the paper's fits on the first m of them.
"""

import pandas as pd
from helpers.cube import arguments
from matplotlib.figure import Figure

import aquifer
from aquifer.config.examples import example_file

ESTIMATORS = [
    {"name": "Monte Carlo", "method": "mc"},
    {"name": "the paper's, plateau", "method": "split", "constant": 1, "boundary": "plateau"},
    {"name": "the paper's, product", "method": "split", "constant": 1},
    {"name": "auto"},
]
STYLES = ["ko-", "C1s-", "C4x:", "C0^-"]
# For each row: its experiment file, its changes to that file, its chains, and its values of m.
ROWS = {
    "the paper's method": (example_file("paper"), {}, 2, (125, 250, 500, 1000)),
    "the demo": (None, {"solver.nodes": 625}, 1, (50, 100, 200, 400)),
}
KEYS = ["field.dimension", "estimator"]


def run_row(name, folder, replicates, quick):
    """Run one row's study, and return the errors and the rate of convergence for theta_1."""
    file, settings, chains, halves = ROWS[name]
    if quick:
        settings, halves, replicates = settings | {"solver.nodes": 225}, (25, 50), 3
    grid = {
        "field.dimension": [1] if quick else [1, 2, 3, 4],
        "sampler.draws": [2 * m // chains for m in halves],
    }
    study = {"grid": grid, "estimators": ESTIMATORS, "replicates": replicates}
    study |= {"tolerance": 1e-5, "reference_draws": 5000}
    settings = settings | {"sampler.chains": chains, "study": study}
    found = aquifer.run_study(file, out=folder, overrides=settings, workers=1 if quick else None)
    print(*found.warnings, sep="\n")
    errors, rates = (each[each["quantity"] == "theta_1"] for each in (found.errors, found.rates))
    errors = errors.assign(row=name, m=errors["sampler.draws"] * chains // 2)
    return errors.merge(rates[[*KEYS, "rate", "rate_error"]], on=KEYS)


def plot(errors, file):
    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.subplots(2, 4, subplot_kw={"xscale": "log", "yscale": "log"})
    styles = {each["name"]: style for each, style in zip(ESTIMATORS, STYLES, strict=True)}
    for (row, d, name), line in errors.groupby(["row", *KEYS], sort=False):
        ax = axes[list(ROWS).index(row), d - 1]
        ax.errorbar(line["m"], line["rmse"], line["rmse_error"], fmt=styles[name], label=name, ms=4)
        ax.set_title(f"{row}, d = {d}", fontsize=10)
        ax.set_xticks(line["m"], map(str, line["m"]))
        ax.set_xticks([], minor=True)
    figure.supxlabel("m, half the draws", fontsize=10)
    figure.supylabel(r"RMSE of the mean of $\theta_1$", fontsize=10)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(file, dpi=100)


def main(out, replicates, quick):
    names = list(ROWS)[1:] if quick else list(ROWS)
    folders = [out.with_suffix("") / name.split()[-1] for name in names]
    errors = pd.concat(
        run_row(*each, replicates, quick) for each in zip(names, folders, strict=True)
    )
    plot(errors, out)
    table = errors[errors["m"] == errors.groupby("row")["m"].transform("max")]
    shown = ["row", *KEYS, "rmse", "reference_error", "coverage", "rate", "rate_error"]
    print(table[shown].to_string(index=False))
    return table


if __name__ == "__main__":
    main(**vars(arguments(__doc__, "paper_groundwater", 16)))
