"""The table and the figure of error against time, from the records of `benchmark_time.py`.

Each peer is charged for its mesh's bias, and its time is extrapolated to the RMSE that aquifer
really reached, as `helpers/charging.py` explains. The picture shows the errors of the peers' own
short runs, from the exact mean on their mesh, and when they would reach an RMSE of 0.01.
"""

import argparse
import json
from collections import defaultdict
from pathlib import Path

import numpy as np
from helpers.charging import time_to
from matplotlib.figure import Figure
from oracles.problems import reference

TARGET = 0.01
SAMPLERS = ("emcee", "CUQIpy NUTS", "nutpie", "tinyDA")
STYLES = {
    "aquifer": ("#0072B2", "o"),
    "emcee": ("#D55E00", "^"),
    "CUQIpy NUTS": ("#E69F00", "v"),
    "nutpie": ("#CC79A7", "P"),
    "tinyDA": ("#000000", "x"),
    "ES-MDA": ("#9aa3ab", "*"),
    "quadrature": ("#009E73", "D"),
}


def rmse(means, exact):
    return np.sqrt(np.mean((np.array(means) - exact) ** 2))


def peer_looks(runs, exact):
    """Return (seconds, solves, error) at the end of burn-in, and at each later look."""
    return [
        (*np.mean([look[:2] for look in each], axis=0), rmse([look[2] for look in each], exact))
        for each in zip(*runs, strict=True)
    ]


def report_on_aquifer(name, runs, exact, peers_time):
    """Print how one kind of run did, and return its (seconds, RMSE)."""
    each = {key: np.array([run[key] for run in runs]) for key in runs[0] if key != "warnings"}
    seconds, error = each["seconds"].mean(), rmse(each["mean"], exact)
    covered = np.abs(each["mean"] - exact) <= 2 * each["stderr"]
    plain = rmse(each["mc_mean"] + each["correction"], exact)
    print(
        f"  {name}: {seconds:.3g} s, {np.mean(each['solves'] + each['checks']):.0f} solves, RMSE "
        f"{error:.4f} ({plain:.4f} by plain averages); two errors cover {covered.sum()} of "
        f"{covered.size}; {sum(bool(run['warnings']) for run in runs)} of {len(runs)} warn"
    )
    times = sorted((peers_time(peer, error), peer) for peer in SAMPLERS)
    print("    For that RMSE:", ", ".join(f"{peer} {t:.3g} s" for t, peer in times), end=". ")
    print(f"The fastest takes {times[0][0] / seconds:.0f} times as long.")
    return seconds, error


def curves(records, dimension):
    """Return each method's measured (seconds, RMSE), and each sampler's seconds to the target."""
    exact, found = reference(dimension), defaultdict(lambda: defaultdict(list))
    for record in records:
        if record["dimension"] == dimension:
            found[record["method"]][record["setting"]].append(record["found"])
    print(
        f"d = {dimension}: the reference is good to {rmse(exact['uncertainty'], 0):.4f}, and the "
        f"peers' mesh is off by {rmse(exact['coarse_mean'], exact['mean']):.4f}"
    )
    looks = {name: peer_looks(*found[name].values(), exact["coarse_mean"]) for name in SAMPLERS}
    [costs] = found["meshes"][None]

    def peers_time(name, error):
        return time_to(error, dimension, looks[name][0], looks[name][-1], costs)[0]

    measured = {name: [look[::2] for look in own[1:]] for name, own in looks.items()}
    measured["aquifer"] = sorted(
        report_on_aquifer(f"{name}, to {target}", runs, exact["mean"], peers_time)
        for name in ("aquifer", "aquifer, typical")
        for target, runs in found[name].items()
    )
    for name in found.keys() & {"quadrature", "ES-MDA"}:
        measured[name] = [
            (np.mean([run[0] for run in runs]), rmse([run[2] for run in runs], exact["mean"]))
            for _, runs in sorted(found[name].items())
        ]
        print(f"  {name}:", ", ".join(f"{e:.4f} in {t:.2g} s" for t, e in measured[name]))
    to_target = {name: peers_time(name, TARGET) for name in SAMPLERS}
    print(f"  For {TARGET}:", ", ".join(f"{name} {t:.3g} s" for name, t in to_target.items()))
    return measured, to_target


def draw(ax, dimension, measured, to_target):
    ax.axhline(TARGET, color="0.6", linewidth=0.8)
    for name, (colour, marker) in STYLES.items():
        if name not in measured:
            continue
        seconds, errors = np.transpose(measured[name])
        style = {"markersize": 6, "linestyle": ""} if name == "aquifer" else {"markersize": 3.5}
        ax.loglog(seconds, errors, marker=marker, color=colour, label=name, **style)
        if name in to_target:
            ax.loglog([seconds[-1], to_target[name]], [errors[-1], TARGET], ":", color=colour)
    prior = "reference problem" if dimension <= 4 else "Karhunen-Loève prior"
    ax.set_title(f"d = {dimension}, {prior}", fontsize=10)


def summarise(file, picture):
    records = [json.loads(line) for line in file.read_text().splitlines()]
    dimensions = sorted({record["dimension"] for record in records})
    figure = Figure(figsize=(10, 6), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True, sharey=True)
    for ax, dimension in zip(axes.flat, dimensions, strict=False):
        draw(ax, dimension, *curves(records, dimension))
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
