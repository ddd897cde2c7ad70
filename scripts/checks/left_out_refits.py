"""Leave-one-out predictions against real refits.

The wells are those with the largest Pareto k, where the approximation is hardest, and some others
at random. Each refit leaves out `--together` of them, chosen far apart, so that none tells much of
another. Differences are in sds of the refit's prediction for a measurement.
"""

import argparse
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy.special import ndtri

import aquifer
from aquifer._support.workers import parallel_map
from aquifer.assessment.folds import held_out
from aquifer.config.settings import parse_override
from aquifer.sampling.chains import Job


def far_apart(points, wells, refits):
    """Deal the wells into groups, each to the group whose nearest member is furthest."""
    groups = [[] for _ in range(refits)]

    def room(group, well):
        gaps = np.linalg.norm(points[group] - points[well], axis=1)
        return len(group) < len(wells) / refits, gaps.min(initial=np.inf)

    for well in wells:
        max(groups, key=lambda group: room(group, well)).append(well)
    return groups


def refit(file, overrides, wells, shape):
    experiment = aquifer.load(file, overrides=overrides)
    posterior = experiment.posterior
    with parallel_map(1) as map_tasks:
        job = Job(np.random.default_rng(wells), map_tasks)
        chains = experiment.sampler.warm_up(posterior.without(wells).target, shape[0], job)(
            shape[1]
        )
    return held_out(posterior, chains, wells, 0.9, mixed=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--refits", type=int, default=6)
    parser.add_argument("--together", type=int, default=1)
    parser.add_argument("--result", type=Path, help="the folder of a run of this experiment")
    parser.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE")
    arguments = parser.parse_args()
    overrides = dict(map(parse_override, arguments.set))
    experiment = aquifer.load(arguments.file, overrides=overrides)
    result = aquifer.load_result(arguments.result) if arguments.result else experiment.run()
    print(result.loo)

    loo = result.data["loo"].to_dataset().to_dataframe()[: len(experiment.points)]
    count = arguments.refits * arguments.together
    order = np.argsort(-loo["pareto_k"].fillna(0).to_numpy())
    others = np.random.default_rng(0).choice(order[count // 2 :], count - count // 2, replace=False)
    groups = far_apart(experiment.points, [*order[: count // 2], *others], arguments.refits)
    task = delayed(refit)
    found = Parallel(-1)(task(arguments.file, overrides, g, result.draws.shape) for g in groups)
    print("well  k     method        flagged  mean    its error  width  elpd    refit's")
    for well, exact in (item for group in found for item in group.items()):
        row = loo.iloc[well]
        width = exact.upper - exact.lower
        sd = width / (2 * ndtri(0.95))
        error = np.hypot(row.stderr, exact.stderr) / sd
        print(
            f"{well:4d}  {row.pareto_k:4.2f}  {row.method:12}  {not row.reliable!s:7}  "
            f"{(row['mean'] - exact.mean) / sd:+5.2f}   {error:4.2f}"
            f"       {(row.upper - row.lower) / width:4.2f}   {row.elpd:6.2f}  {exact.elpd:6.2f} ± "
            f"{exact.elpd_error:.2f}"
        )


if __name__ == "__main__":
    main()
