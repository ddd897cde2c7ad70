"""Write draws from groundwater posteriors, and far finer means, for benchmark_stein.py.

The files are laid out as those of make_posteriors.py, and also hold the `bounds`. Each seed makes
new data for d = 2, 3 and 4: an odd one from the demo's truth, and an even one from a random truth.
Each set of data gets two files. In one, a repeat is a chain of 1000 draws by plain MALA, which
often sticks on these long, curved posteriors. In the other, it is 4 x 250 draws by the default
sampler. With --demo, the repeats are whole runs of the demo. The solver is coarse, for speed.
"""

import argparse
from pathlib import Path

import numpy as np
from helpers.importance import mean_and_error, proposal_points
from scipy.special import softmax

import aquifer as aq

BOUND = 10
COARSE = {"solver.nodes": 121}


def mala(target, x, rng, warmup=200, draws=1000):
    """Run a chain from each row of x. Their one step size is tuned to an acceptance of 57%."""
    now, size, path = target.batch(x), 0.5, []
    value, score = now.log_density, now.score
    for step in range(warmup + draws):
        noise = rng.normal(size=x.shape)
        push = noise + size * score / 2
        y = x + size * push
        new = target.batch(y)
        back = push + size * new.score / 2
        ratio = new.log_density - value + np.sum(noise**2 - back**2, axis=1) / 2
        moves = (np.log(rng.random(len(x))) < ratio) & np.all(np.abs(y) < BOUND, axis=1)
        value = np.where(moves, new.log_density, value)
        x, score = np.where(moves[:, None], y, x), np.where(moves[:, None], new.score, score)
        if step < warmup:
            size *= np.exp((moves.mean() - 0.574) / np.sqrt(step + 1))
        path.append((x, score))
    return np.transpose(path[warmup:], (1, 2, 0, 3))[:, :, None]


def inversion(dimension, seed, repeats):
    """Yield each sampler's name, and its draws and scores with the finer means."""
    rng = np.random.default_rng([seed, dimension])
    truth = 1.0 if seed % 2 else rng.uniform(-1, 3, dimension).tolist()
    keys = {"seed": seed, "field.dimension": dimension, "observations.truth": truth}
    keys |= {"sampler.draws": 250 * repeats, "predictions.solves": 0}
    experiment = aq.load(overrides=COARSE | keys)
    run, target = experiment.run(workers=1), experiment.posterior.target
    draws = run.draws.reshape(-1, dimension)
    points, proposal = proposal_points(draws, BOUND, 256, rng)
    flat = points.reshape(-1, dimension)
    values = [target.value(each) if target.contains(each) else -np.inf for each in flat]
    finer = mean_and_error(points, softmax(values - proposal))
    yield "plain", *mala(target, rng.choice(draws, repeats), rng), *finer
    yield "default", *(np.array(np.hsplit(a, repeats)) for a in (run.draws, run.scores)), *finer


def demo(repeats):
    exact = aq.load(overrides=COARSE).posterior.quadrature(tolerance=1e-6, workers=1)
    runs = [aq.load(overrides=COARSE | {"sampler.seed": n}).run(workers=1) for n in range(repeats)]
    x, score = np.array([(run.draws, run.scores) for run in runs]).swapaxes(0, 1)
    return x, score, exact.mean, np.full(2, exact.error)


def save(path, x, score, mean, uncertainty):
    bounds = [-BOUND, BOUND]
    np.savez(path, f=x, x=x, score=score, mean=mean, uncertainty=uncertainty, bounds=bounds)
    finer = np.min(x.mean(axis=(1, 2)).std(axis=0) / uncertainty)
    print(f"{path.name}: the means are {finer:.0f} times finer than Monte Carlo's", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="*", default=[])
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("--demo", action="store_true")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    if arguments.demo:
        save(arguments.folder / "demo", *demo(arguments.repeats))
    for seed in arguments.seeds:
        for dimension in (2, 3, 4):
            for sampler, *found in inversion(dimension, seed, arguments.repeats):
                save(arguments.folder / f"d{dimension}_{sampler}_{seed}", *found)
