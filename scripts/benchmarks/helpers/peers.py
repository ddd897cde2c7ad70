"""The peers, each set up as its own manual advises.

A problem is a `FemPosterior`, or an `OurPosterior` for a peer that is given aquifer's own model. A
chain starts at `start`, which is in the thick of the posterior, and runs until the problem has made
so many solves. The libraries are imported on use, since a whole command needs only one.
"""

import os
import time
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
from oracles.problems import BOUND, FemPosterior
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit, softmax

os.environ["TQDM_DISABLE"] = "1"

BURN_IN = 0.15  # The share of the solves, for a sampler with no warm-up of its own.
NUTPIE_TUNING = 400  # Draws. Its usual number for a diagonal metric; twice that costs it time here.
SUBCHAIN = 10  # Coarse steps of tinyDA for each fine one, as in its examples.
ASSIMILATIONS = 5  # ES-MDA's default.


@dataclass
class Trace:
    """The draws that are kept, each with the seconds and the solves up to it."""

    problem: object
    start: float = field(default_factory=time.perf_counter)
    rows: list = field(default_factory=list)

    def add(self, draw):
        self.rows.append((time.perf_counter() - self.start, self.problem.solves, np.array(draw)))

    def follow(self, steps, solves):
        for draw in steps:
            if self.problem.solves >= BURN_IN * solves:
                self.add(draw)
            if self.problem.solves >= solves and len(self.rows) > 1:
                return

    @property
    def draws(self):
        return np.array([draw for *_, draw in self.rows])


def run_emcee(trace, start, rng, solves):
    import emcee

    problem = trace.problem
    walkers = max(16, 2 * len(start) + 2)
    sampler = emcee.EnsembleSampler(walkers, len(start), problem.value)
    sampler.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    ball = start + rng.normal(0, 0.1, (walkers, len(start)))
    states = sampler.sample(ball, iterations=None, store=False)
    trace.follow((state.coords.mean(axis=0) for state in states), solves)


def run_cuqipy(trace, start, rng, solves):
    import cuqi

    latest = {}

    def evaluated(theta):  # CUQIpy asks for the value and the gradient apart; one solve gives both.
        if (key := theta.tobytes()) not in latest:
            latest.clear()
            latest[key] = trace.problem.value_and_score(np.array(theta, float))
        return latest[key]

    def steps():
        while True:
            sampler.step()
            yield sampler.current_point

    target = cuqi.distribution.UserDefinedDistribution(
        len(start), lambda x: evaluated(x)[0], lambda x: evaluated(x)[1], name="theta"
    )
    np.random.seed(rng.integers(2**32))  # noqa: NPY002 (CUQIpy uses the global generator)
    sampler = cuqi.sampler.NUTS(target, initial_point=start + rng.normal(0, 0.1, len(start)))
    sampler.warmup(100)
    trace.follow(steps(), solves)


def run_nutpie(trace, start, rng, solves, tuning=NUTPIE_TUNING):
    """With its low-rank metric. A box is taken to the whole space by logits, as PyMC would."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    problem, drawn = trace.problem, []

    def theta_of(u):
        return BOUND * (2 * expit(u) - 1) if problem.boxed else u

    def log_density(u):
        value, score = problem.value_and_score(theta_of(u))
        if problem.boxed:
            value += np.sum(log_expit(u) + log_expit(-u))
            score = score * 2 * BOUND * expit(u) * expit(-u) + 1 - 2 * expit(u)
        return float(value), np.ascontiguousarray(score, float)

    def keep(u):  # It is called once for each draw.
        drawn.append(None)
        if len(drawn) > tuning:
            trace.add(theta_of(u))
        return {"u": np.array(u)}

    first = logit((start / BOUND + 1) / 2) if problem.boxed else start
    model = from_pyfunc(
        len(start),
        lambda: log_density,
        lambda *seeds: keep,
        [np.dtype(float)],
        [start.shape],
        ["u"],
        make_initial_point_fn=lambda seed: first + rng.normal(0, 1e-3, len(start)),
    )
    sampler = nutpie.sample(
        model,
        chains=1,
        tune=tuning,
        draws=max(solves, tuning),
        seed=int(rng.integers(2**32)),
        low_rank_modified_mass_matrix=True,
        progress_bar=False,
        blocking=False,
    )
    # However long its warm-up takes, it then gets half the solves.
    while len(trace.rows) < 2 or problem.solves < max(solves, trace.rows[0][1] + solves / 2):
        time.sleep(0.05)
    sampler.cancel()


def run_tinyda(trace, start, rng, solves):
    """Delayed acceptance on two meshes, with adaptive Metropolis and the adaptive error model."""
    import tinyDA

    problem = trace.problem
    prior = SimpleNamespace(logpdf=problem.log_prior)
    noise = np.diag(problem.noise**2)
    coarse, fine = (
        tinyDA.BlackBoxLinkFactory(model, prior, likelihood(problem.observed, noise))
        for model, likelihood in (
            (problem.rough_predictions, tinyDA.AdaptiveGaussianLogLike),
            (problem.predictions, tinyDA.GaussianLogLike),
        )
    )
    first = min(1, 2.4**2 / len(start)) * problem.covariance_at(start)
    proposal = tinyDA.AdaptiveMetropolis(first, t0=max(100, len(start) ** 2), adaptive=True)
    np.random.seed(rng.integers(2**32))  # noqa: NPY002 (so does tinyDA)
    chain = tinyDA.DAChain(coarse, fine, proposal, SUBCHAIN, start, "state-independent")

    def steps():
        while True:
            chain.sample(10, progressbar=False)
            yield np.mean([link.parameters for link in chain.chain_fine[-10:]], axis=0)
            # It copies these at every step, and needs only their ends. That would slow it unfairly.
            for history in (chain.accepted_coarse, chain.is_coarse):
                del history[:-200]

    trace.follow(steps(), solves)


CHAINS = {"emcee": run_emcee, "CUQIpy NUTS": run_cuqipy, "nutpie": run_nutpie, "tinyDA": run_tinyda}


def ensemble_mean(problem, members, rng):
    """ES-MDA's. It is exact only for a linear model, so more members take it down to a floor."""
    from iterative_ensemble_smoother import ESMDA

    smoother = ESMDA(problem.noise**2, problem.observed, alpha=ASSIMILATIONS, seed=rng)
    ensemble = problem.prior_draws(rng, members)
    for _ in range(smoother.num_assimilations()):
        predicted = np.array(list(map(problem.predictions, ensemble)))
        solved = np.isfinite(predicted).all(axis=1)
        smoother.prepare_assimilation(Y=predicted[solved].T)
        ensemble = smoother.assimilate_batch(X=ensemble[solved].T).T
        if problem.boxed:
            ensemble = np.clip(ensemble, -BOUND, BOUND)
    return ensemble.mean(axis=0)


def run_peer(name, dimension, seed, solves):
    """The seconds, solves and mean: at the end of burn-in, and after growing shares of the rest."""
    began = time.perf_counter()
    trace = Trace(problem := FemPosterior(dimension), began)
    rng = np.random.default_rng([seed, dimension])

    def loss(theta):
        return [-each for each in problem.value_and_score(theta)]

    box = [(-BOUND, BOUND)] * dimension
    mode = minimize(loss, np.full(dimension, float(problem.boxed)), jac=True, bounds=box).x
    CHAINS[name](trace, mode, rng, solves)
    rows, draws = list(trace.rows), trace.draws
    ends = [int(share * (len(rows) - 1)) for share in (0, 1 / 8, 1 / 4, 1 / 2, 1)]
    return [(*rows[end][:2], draws[: end + 1].mean(axis=0).tolist()) for end in ends]


def run_esmda(dimension, seed, members):
    """Its seconds, solves and mean."""
    start, problem = time.perf_counter(), FemPosterior(dimension)
    mean = ensemble_mean(problem, members, np.random.default_rng([seed, dimension]))
    return time.perf_counter() - start, problem.solves, mean.tolist()


def run_quadrature(dimension, order):
    """A Gauss-Legendre product rule over the box: its seconds, solves and mean."""
    start, posterior = time.perf_counter(), FemPosterior(dimension)
    roots, weights = np.polynomial.legendre.leggauss(order)
    index = np.indices([order] * dimension).reshape(dimension, -1).T
    points = BOUND * roots[index]
    shares = softmax(list(map(posterior.value, points)) + np.log(weights[index]).sum(axis=1))
    return time.perf_counter() - start, posterior.solves, (shares @ points).tolist()
