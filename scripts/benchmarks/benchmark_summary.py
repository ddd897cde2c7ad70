"""The table and the figure of error against time, from the records of `benchmark_time.py`.

A peer's error is taken against the exact mean on its own mesh, so it is not charged for that mesh's
bias. Its time to the target is extrapolated, with the error falling as the root of the time after
burn-in; so is that of our own sampler with plain averages.
"""

import argparse
import json
from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from oracles.problems import reference

TARGET = 0.01
SAMPLERS = ("emcee", "CUQIpy NUTS", "nutpie", "tinyDA")
PLAIN = "our sampler, plain averages"
STYLES = {
    "aquifer": ("#0072B2", "o"),
    PLAIN: ("#56B4E9", "s"),
    "emcee": ("#D55E00", "^"),
    "CUQIpy NUTS": ("#E69F00", "v"),
    "nutpie": ("#CC79A7", "P"),
    "tinyDA": ("#000000", "x"),
    "ES-MDA": ("#9aa3ab", "*"),
    "quadrature": ("#009E73", "D"),
}


def rmse(means, exact):
    return np.sqrt(np.mean((np.array(means) - exact) ** 2))


def extrapolated(start, end):
    """From (seconds, solves) when sampling began and (seconds, solves, error) when it ended."""
    return (*(np.array(start) + np.subtract(end[:2], start) * (end[2] / TARGET) ** 2), TARGET)


def peer_curve(runs, exact):
    looks = [
        (*np.mean([look[:2] for look in each], axis=0), rmse([look[2] for look in each], exact))
        for each in zip(*runs, strict=True)
    ]
    return looks[1:], extrapolated(looks[0][:2], looks[-1])


def own_curves(settings, exact):
    """The curves of aquifer and of plain averages, each with its point at the target."""
    best, plain = [], []
    for target, runs in sorted(settings.items(), reverse=True):
        each = {key: np.array([run[key] for run in runs]) for key in runs[0] if key != "warnings"}
        mean = {key: values.mean() for key, values in each.items()}
        cost = mean["seconds"], mean["solves"] + mean["checks"]
        best.append((*cost, rmse(each["mean"], exact)))
        plain.append((*cost, rmse(each["mc_mean"] + each["correction"], exact)))
        print(
            f"  target_error {target}: {cost[0]:.3g} s ({mean['whole']:.3g} s with predictions), "
            f"{cost[1]:.0f} solves, RMSE {best[-1][2]:.4f}, two errors cover "
            f"{np.mean(np.abs(each['mean'] - exact) <= 2 * each['stderr']):.0%}, "
            f"{sum(bool(run['warnings']) for run in runs)} of {len(runs)} warn"
        )
    before = cost[0] - mean["sampling"], cost[1] - mean["draws"]
    return {"aquifer": (best, first_good(best)), PLAIN: (plain, extrapolated(before, plain[-1]))}


def first_good(curve):
    """The cheapest point from which on the target is met."""
    return next((p for n, p in enumerate(curve) if all(q[2] <= TARGET for q in curve[n:])), None)


def curves(records, dimension):
    """For each method, its measured (seconds, solves, RMSE), and the point at the target."""
    exact, found = reference(dimension), defaultdict(lambda: defaultdict(list))
    for record in records:
        if record["dimension"] == dimension:
            found[record["method"]][record["setting"]].append(record["found"])
    print(
        f"d = {dimension}: the reference is good to {rmse(exact['uncertainty'], 0):.4f}, and the "
        f"peers' mesh is off by {rmse(exact['coarse_mean'], exact['mean']):.4f}"
    )
    result = own_curves(found.pop("aquifer"), exact["mean"])
    if rules := found.pop("quadrature", None):
        points = [
            (*runs[0][:2], rmse(runs[0][2], exact["mean"])) for _, runs in sorted(rules.items())
        ]
        result["quadrature"] = points, first_good(points)
    if ensembles := found.pop("ES-MDA", None):
        points = [
            (
                *np.mean([run[:2] for run in runs], 0),
                rmse([run[2] for run in runs], exact["coarse_mean"]),
            )
            for _, runs in sorted(ensembles.items())
        ]
        print(f"  ES-MDA's largest ensemble has an RMSE of {points[-1][2]:.3f}")
        result["ES-MDA"] = points, first_good(points)
    for name, settings in sorted(found.items()):
        result[name] = peer_curve(*settings.values(), exact["coarse_mean"])
    return result


def draw(ax, dimension, found):
    ax.axhline(TARGET, color="0.6", linewidth=0.8)
    for name, (points, target) in found.items():
        (colour, marker), (seconds, _, errors) = STYLES[name], np.transpose(points)
        size = 6 if name == "aquifer" else 3.5
        ax.loglog(seconds, errors, marker=marker, markersize=size, color=colour, label=name)
        if target and target not in points:
            ax.loglog([seconds[-1], target[0]], [errors[-1], TARGET], ":", color=colour)
    prior = "reference problem" if dimension <= 4 else "Karhunen-Loève prior"
    ax.set_title(f"d = {dimension}, {prior}", fontsize=10)


def summarise(file, picture):
    records = [json.loads(line) for line in file.read_text().splitlines()]
    dimensions = sorted({record["dimension"] for record in records})
    figure = Figure(figsize=(10, 6), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True, sharey=True)
    for ax, dimension in zip(axes.flat, dimensions, strict=False):
        found = curves(records, dimension)
        draw(ax, dimension, found)
        for name, (points, target) in found.items():
            how = "measured" if target in points else "extrapolated"
            cost = target and f"{target[0]:9.3g} s {target[1]:12,.0f} solves, {how}"
            print(f"  {name:28}{cost or 'did not reach the target'}")
        if own := found["aquifer"][1]:
            peer, name = min((found[name][1][0], name) for name in SAMPLERS)
            print(
                f"  The fastest peer, {name}, takes {peer / found['aquifer'][0][-1][0]:.0f} times "
                f"as long as a target of {TARGET}, and {peer / own[0]:.0f} times the loosest."
            )
    axes[0, 0].set(xlim=(0.05, 6e4), ylim=(5e-4, 2))
    figure.supxlabel("seconds on one core (dotted: extrapolated)", fontsize=10)
    figure.supylabel("RMSE of the posterior means", fontsize=10)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("picture", type=Path)
    summarise(**vars(parser.parse_args()))
