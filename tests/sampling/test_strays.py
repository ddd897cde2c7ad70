"""Chains that start on a lesser peak are moved in warm-up, and those on an equal one are not."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from aquifer._support.workers import in_turn
from aquifer.sampling.chains import Job
from aquifer.sampling.checkpoint import Checkpoint
from aquifer.sampling.hamiltonian.strays import find_strays
from aquifer.sampling.samplers.trajectories import Hmc
from aquifer.sampling.target import Batch, Evaluation, Target

CENTRES = np.array([[0.0, 0, 0], [40, 0, 0]])


@dataclass
class TwoPeaks:
    """The second peak is `lower` in log density. This is also its own stand-in."""

    lower: float
    allows_outliers: bool = True
    width = 8

    def __call__(self, points):
        offsets = points[:, None] - CENTRES
        logs = -np.sum(offsets**2, axis=2) / 2 - [0, self.lower]
        score = -np.einsum("np,npd->nd", softmax(logs, axis=1), offsets)
        return Batch(logsumexp(logs, axis=1), points[:, :1], score, points)

    def coordinates(self, points):
        return points

    def guess(self, rng):
        return rng.choice(CENTRES) + rng.normal(size=3), np.eye(3)

    def fit(self, points, map_tasks, earlier):
        return {"solves": 0, "error": 0.0}

    def cheaper(self, correction, coordinates):
        return 10

    def flatten(self, points, covariances):
        return None, covariances

    def density(self, correction, coordinates):
        return self

    def run(self, pieces, draws=10):
        def evaluate(x):
            found = self(x[None])
            return Evaluation(found.log_density[0], x[:1], lambda: found.score[0])

        bounds = np.full((2, 3), np.inf) * [[-1], [1]]
        target = Target(
            evaluate, *bounds, lambda r, n: r.normal(0, 30, (n, 3)), coarse=lambda: self
        )
        rng = np.random.default_rng(0)
        job = Job(rng, in_turn, memo=Checkpoint(pieces, "hmc", rng))
        return Hmc(warmup=240).warm_up(target, 16, job)(draws)


def test_chains_on_a_lesser_peak_are_moved_with_a_note_and_the_run_resumes_alike():
    TwoPeaks(12).run(pieces := {}, draws=3)
    resumed, whole = TwoPeaks(12).run(pieces), TwoPeaks(12).run({})
    assert whole.draws[..., 0].max() < 20 and "lesser peak" in whole.notes[0]
    assert len(np.unique(whole.draws[:, -1, 0])) == 16
    np.testing.assert_array_equal(resumed.draws, whole.draws)
    assert resumed.notes == whole.notes


@pytest.mark.parametrize("peaks", [TwoPeaks(0), TwoPeaks(12, allows_outliers=False)])
def test_a_peak_that_may_matter_keeps_its_chains_for_rhat_to_see(peaks):
    chains = peaks.run({})
    assert 0 < np.mean(chains.draws[..., 0] > 20) < 1 and not chains.notes


def test_chains_on_one_peak_are_never_strays():
    rng = np.random.default_rng(0)
    for _ in range(50):
        draws = rng.normal(size=(16, 12, 200))
        assert not find_strays(draws, -np.sum(draws**2, axis=2) / 2)[0].any()
