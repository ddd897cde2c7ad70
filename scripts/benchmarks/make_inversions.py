"""Write draws from groundwater posteriors, and far finer means, for benchmark_stein.py.

The files are laid out as those of make_posteriors.py, and also hold the `bounds`. Each seed makes
new data for d = 2, 3 and 4: an odd one from the demo's truth, and an even one from a random truth.
Each repeat is one chain of 1000 draws by plain MALA, which often sticks on these long, curved
posteriors. With --demo, the repeats are whole runs of the demo instead. The solver is coarse, to
save time.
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
    rng = np.random.default_rng([seed, dimension])
    truth = 1.0 if seed % 2 else rng.uniform(-1, 3, dimension).tolist()
    keys = {"seed": seed, "field.dimension": dimension, "observations.truth": truth}
    experiment = aq.load(overrides=COARSE | keys | {"sampler.draws": 400})
    draws = experiment.run(workers=1).draws.reshape(-1, dimension)
    target = experiment.posterior.target
    for count in (64, 512 if dimension == 4 else 256):  # The first round improves the proposal.
        points, proposal = proposal_points(draws, BOUND, count, rng)
        flat = points.reshape(-1, dimension)
        weights = softmax(np.array(list(map(target.value, flat))) - proposal)
        draws = rng.choice(flat, 3000, p=np.sqrt(weights) / np.sqrt(weights).sum())
    x, score = mala(target, rng.choice(flat, repeats, p=weights), rng)
    return x, score, *mean_and_error(points, weights)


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
    parser.add_argument("--repeats", type=int, default=12)
    parser.add_argument("--demo", action="store_true")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    if arguments.demo:
        save(arguments.folder / "demo", *demo(arguments.repeats))
    for seed in arguments.seeds:
        for dimension in (2, 3, 4):
            found = inversion(dimension, seed, arguments.repeats)
            save(arguments.folder / f"d{dimension}_seed_{seed}", *found)
