"""The paper's third figure: the RMSE of theta_1's mean against m, for the groundwater problem.

It is a study, kept in a folder beside the picture. Each estimator has the same 2 m draws of one
chain: of the paper's MALA, and of ours. The paper's estimator fits on the first m, with each of
the paper's two boundary functions.
"""

from matplotlib.figure import Figure
from paper_cube import arguments

import aquifer

SAMPLERS = ["plain-mala", "mala"]
ESTIMATORS = [
    {"name": "Monte Carlo", "method": "mc"},
    {"name": "the paper's, product", "method": "split", "constant": 1},
    {"name": "the paper's, plateau", "method": "split", "constant": 1, "boundary": "plateau"},
    {"name": "auto"},
]
STYLES = {
    "Monte Carlo": "ko-",
    "the paper's, product": "C1s-",
    "the paper's, plateau": "C4x:",
    "auto": "C0^-",
}
KEYS = ["sampler.kind", "field.dimension", "estimator"]


def plot(errors, halves, file):
    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.subplots(
        2, 4, sharex=True, sharey="col", subplot_kw={"xscale": "log", "yscale": "log"}
    )
    for (kind, d, name), rows in errors.groupby(KEYS, sort=False):
        ax = axes[SAMPLERS.index(kind), d - 1]
        ax.errorbar(halves, rows["rmse"], rows["rmse_error"], fmt=STYLES[name], label=name, ms=4)
        ax.set_title(f"{kind}, d = {d}", fontsize=10)
        ax.set_xticks(halves, map(str, halves))
        ax.set_xticks([], minor=True)
    figure.supxlabel("m, half the draws", fontsize=10)
    figure.supylabel(r"RMSE of the mean of $\theta_1$", fontsize=10)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(file, dpi=100)


def main(out, replicates, quick):
    halves = (25, 50) if quick else (50, 100, 200, 400)
    grid = {
        "sampler.kind": SAMPLERS[:1] if quick else SAMPLERS,
        "field.dimension": [1] if quick else [1, 2, 3, 4],
        "sampler.draws": [2 * m for m in halves],
    }
    study = {"grid": grid, "estimators": ESTIMATORS, "replicates": 3 if quick else replicates}
    study |= {"tolerance": 1e-6, "reference_draws": 5000}
    settings = {"sampler.chains": 1, "solver.nodes": 225 if quick else 625, "study": study}
    found = aquifer.run_study(
        out=out.with_suffix(""), overrides=settings, workers=1 if quick else None
    )
    errors, rates = (each[each["quantity"] == "theta_1"] for each in (found.errors, found.rates))
    plot(errors, halves, out)
    table = errors[errors["draws"] == 2 * halves[-1]].merge(rates, on=KEYS)
    shown = table[[*KEYS, "rmse", "reference_error", "coverage", "rate", "rate_error"]]
    print(shown.to_string(index=False), *found.warnings, sep="\n")
    return table


if __name__ == "__main__":
    main(**vars(arguments(__doc__, "paper_groundwater", 16)))
