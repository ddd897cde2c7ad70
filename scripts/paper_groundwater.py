"""The paper's third figure: the RMSE of theta_1's mean against m, for the groundwater problem.

It is a study, kept in a folder beside the picture. Each estimator has the same 2 m draws of one
chain of the paper's MALA. The paper's estimator fits on the first m, and averages over the rest.
"""

from matplotlib.figure import Figure
from paper_cube import arguments

import aquifer

STYLES = {"Monte Carlo": "ko-", "the paper's": "C1s--", "auto": "C0^-"}


def main(out, replicates, quick):
    halves = (25, 50) if quick else (50, 100, 200, 400, 800)
    study = {
        "replicates": 3 if quick else replicates,
        "estimators": [
            {"name": "Monte Carlo", "method": "mc"},
            {"name": "the paper's", "method": "split", "constant": 1},
            "auto",
        ],
        "grid": {
            "field.dimension": [1] if quick else [1, 2, 3, 4],
            "sampler.draws": [2 * m for m in halves],
        },
        "tolerance": 1e-6,
        "reference_draws": 10_000,
    }
    settings = {
        "sampler.kind": "plain-mala",
        "sampler.chains": 1,
        "solver.nodes": 225 if quick else 625,
    }
    found = aquifer.run_study(
        out=out.with_suffix(""),
        overrides={**settings, "study": study},
        workers=1 if quick else None,
    )
    errors, rates = (each[each["quantity"] == "theta_1"] for each in (found.errors, found.rates))

    figure = Figure(figsize=(11, 3.4), layout="constrained")
    axes = figure.subplots(1, 4, sharex=True, subplot_kw={"xscale": "log", "yscale": "log"})
    for (d, name), rows in errors.groupby(["field.dimension", "estimator"], sort=False):
        ax = axes[d - 1]
        ax.errorbar(halves, rows["rmse"], rows["rmse_error"], fmt=STYLES[name], label=name, ms=4)
        ax.set(title=f"d = {d}", xlabel="m")
        ax.set_xticks(halves, map(str, halves))
        ax.set_xticks([], minor=True)
    axes[0].set_ylabel(r"RMSE of the mean of $\theta_1$")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(out, dpi=100)
    longest = errors[errors["draws"] == 2 * halves[-1]]
    table = longest.merge(rates, on=["field.dimension", "estimator"])
    shown = [
        "field.dimension",
        "estimator",
        "rmse",
        "reference_error",
        "coverage",
        "rate",
        "rate_error",
    ]
    print(table[shown].to_string(index=False), *found.warnings, sep="\n")
    return table


if __name__ == "__main__":
    main(**vars(arguments(__doc__, "paper_groundwater", 20)))
