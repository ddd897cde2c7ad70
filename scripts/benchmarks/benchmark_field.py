"""Real problems: a whole default run of aquifer, beside the peers on the same model.

PROBLEM is "valley"; or "snake-river" or "aristoff-bangerth", with the FOLDER of its data. Every
peer gets aquifer's solver on the nodes that the run chose, starts at one of its draws, and has
two processes. The table gives the worst effective sample size, in a second of sampling and in a
second of the whole; and how far the typical mean lies from aquifer's, in posterior sds.

`--fine` checks the run's means against a solver on so many nodes, both graded as the run's are and
evenly spaced.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from aristoff_bangerth import posterior_from
from arviz_stats.base import array_stats
from helpers.peers import Trace, ensemble_mean, run_nutpie, run_tinyda
from joblib import Parallel, cpu_count, delayed
from oracles.problems import ROOT, Stopwatch
from scipy.special import softmax
from threadpoolctl import threadpool_limits

import aquifer as aq
from aquifer.estimation.discretisation.choice import choose_nodes
from aquifer.forward.model import predict_or_nan
from aquifer.sampling.chains import Job
from aquifer.sampling.checkpoint import Checkpoint
from aquifer.storage.folders import PieceFolder

MEMBERS = 1000
ROUGH_NODES = 200  # Of tinyDA's coarse mesh.


class OurPosterior:
    """What a peer needs of a problem. ES-MDA and tinyDA take the noise as Gaussian, and known."""

    boxed = False

    def __init__(self, posterior, draws):
        self.solves = 0
        self._posterior, self._target, self._draws = posterior, posterior.target, draws
        self.observed = posterior.observed
        self.noise = posterior.joint_likelihood.scales(np.median(draws, axis=0))
        self.log_prior = posterior.joint_prior.log_density
        self.prior_draws = posterior.joint_prior.draw
        is_darcy = isinstance(posterior.model, aq.Darcy)
        self._rough = posterior.model.rough(ROUGH_NODES) if is_darcy else None

    def predictions(self, theta, model=None):
        self.solves += 1
        with np.errstate(all="ignore"):
            return predict_or_nan(model or self._posterior.forward, theta)

    def rough_predictions(self, theta):
        return self.predictions(theta, self._rough)

    def covariance_at(self, theta):
        return np.cov(self._draws.T)

    def value_and_score(self, theta):
        self.solves += 1
        state = self._target.state(theta)
        return (state.log_density, state.score) if state else (-np.inf, 0 * theta)


def default_run(given, folder):
    """The result; the posterior that was sampled; and the seconds of sampling, and of it all."""
    watch = Stopwatch()
    if given.problem == "aristoff-bangerth":
        posterior = posterior_from(given.folder)
        result = aq.sample(posterior, out=folder, progress=watch, seed=given.seed)
    else:
        settings = {"sampler.seed": given.seed}
        if given.problem == "snake-river":
            settings["domain.outline"] = given.folder / "outline.csv"
            settings["observations.file"] = given.folder / "wells.csv"
        name = given.problem.replace("-", "_")
        experiment = aq.load(ROOT / f"data/{name}.toml", overrides=settings)
        result = experiment.run(out=folder, progress=watch)
        posterior = experiment.posterior
    aq.write_report(result, folder / "report.html")
    whole = time.perf_counter() - watch.start
    if isinstance(posterior.model, aq.Darcy):  # The checkpoint holds the nodes.
        rng = np.random.default_rng(0)
        memo = Checkpoint(PieceFolder(folder / "checkpoint/chains"), "nodes", rng)
        posterior = posterior.with_model(choose_nodes(posterior, 0, Job(rng, map, memo=memo)).model)
    return result, posterior, watch.sampling, whole


def log_densities(posterior, draws):
    with threadpool_limits(1):
        return list(map(posterior.target.value, draws))


def print_solver_error(result, posterior, nodes, count=500):
    """The draws are reweighted by real solves, so the run's own emulators play no part."""
    model = posterior.model
    draws = result.draws.reshape(-1, posterior.dimension)
    chosen = np.linspace(0, len(draws) - 1, count).astype(int)
    draws, own = draws[chosen], result.data["sample_stats/lp"].values.ravel()[chosen]
    departures = (draws - draws.mean(axis=0)) / draws.std(axis=0)
    corrections = np.array([row["correction"] / row["sd"] for row in result.estimates.values()])
    graded = model.on_nodes(nodes)
    even = graded.placement.model_with(replace(graded.discretisation, grading=None))
    for name, fine in (("graded", graded), ("even", even)):
        parts = np.array_split(draws, cpu_count())
        finer = Parallel(-1)(delayed(log_densities)(posterior.with_model(fine), p) for p in parts)
        changes = np.concatenate(finer) - own
        weights = softmax(changes)
        errors = np.abs(weights @ departures - corrections)
        noise = np.sqrt(np.sum((weights - 1 / count) ** 2))
        print(
            f"  against {nodes} {name} nodes: the log density differs by {changes.std():.2f}; a "
            f"typical mean by {np.median(errors):.3f} sd, and the worst by {errors.max():.3f}, "
            f"each with a noise of {noise:.3f}",
            flush=True,
        )


def peer_chain(run, posterior, draws, solves, seed):
    with threadpool_limits(1):
        posterior.build()
        trace = Trace(OurPosterior(posterior, draws))
        run(trace, draws[-seed].copy(), np.random.default_rng(seed), solves)
    return list(trace.rows)


def print_row(name, draws, sampling, whole, result):
    ess = array_stats.ess(draws, chain_axis=0, draw_axis=1).min()
    print(
        f"{name:8} worst ESS {ess:5.0f}; {sampling:6.0f} s sampling, {whole:6.0f} s in all; "
        f"{ess / sampling:.3g} and {ess / whole:.3g} a second; {miss(draws.mean((0, 1)), result)}",
        flush=True,
    )


def miss(means, result):
    ours, sd = np.transpose([(row["mean"], row["sd"]) for row in result.estimates.values()])
    gaps = np.abs(means - ours) / sd
    return f"means off by {np.median(gaps):.2f} sd, and at worst {gaps.max():.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", choices=["valley", "snake-river", "aristoff-bangerth"])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--solves", type=int, default=20_000, help="for each chain of a peer")
    parser.add_argument("--fine", type=int, metavar="NODES")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        result, posterior, sampling, whole = default_run(given, Path(folder))
    print_row("aquifer", result.draws, sampling, whole, result)
    print(f"  on {result.summary['solver']}, with the warnings {result.warnings}")
    print(f"  its evidence: {result.evidence}", flush=True)
    if given.fine:
        print_solver_error(result, posterior, given.fine)

    draws = result.draws.reshape(-1, posterior.dimension)
    # tinyDA needs two meshes, and Gaussian noise.
    peers = {"nutpie": run_nutpie} | ({"tinyDA": run_tinyda} if given.problem == "valley" else {})
    for name, run in peers.items():
        chains = Parallel(2)(
            delayed(peer_chain)(run, posterior, draws, given.solves, seed) for seed in (1, 2)
        )
        length = min(map(len, chains))
        first, last = (np.mean([rows[at][0] for rows in chains]) for at in (0, length - 1))
        kept = np.array([[draw for *_, draw in rows[:length]] for rows in chains])
        print_row(name, kept, last - first, last, result)

    start = time.perf_counter()
    with threadpool_limits(1):
        means = ensemble_mean(OurPosterior(posterior, draws), MEMBERS, np.random.default_rng(1))
    seconds = time.perf_counter() - start
    print(f"ES-MDA   {MEMBERS} members, {seconds:.0f} s on one core; {miss(means, result)}")


if __name__ == "__main__":
    main()
