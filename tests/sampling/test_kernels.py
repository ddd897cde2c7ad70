from dataclasses import replace

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from oracles.chance import RARE
from scipy import stats

from aquifer.sampling.adaptation import matched_factor
from aquifer.sampling.kernels.jumping import JumpingKernel
from aquifer.sampling.kernels.kernel import Tuning
from aquifer.sampling.kernels.mala import MalaKernel, PlainMalaKernel
from aquifer.sampling.kernels.nuts import NutsKernel
from aquifer.sampling.kernels.pcn import PcnKernel
from aquifer.sampling.laplace import approximate, check_gaussian
from aquifer.sampling.surrogate.delayed_acceptance import Proposal, ScreenedKernel
from aquifer.sampling.surrogate.emulator import fit_emulator, frame_of
from aquifer.sampling.surrogate.mixture import Mixture
from aquifer.sampling.target import Evaluation, Target, autograd_density
from aquifer.sampling.unbounded import Unbounded

ONE = np.ones(1)


def gamma_density(x):
    value = 2 * np.log(x[0]) - x[0]
    return Evaluation(value, np.array([value]), lambda: 2 / x - 1)


GAMMA = Target(gamma_density, 0 * ONE, np.inf * ONE, None)
FREE = Unbounded(GAMMA, 3 * ONE)
POOR = Mixture(np.array([0.3, 0.7]), np.array([[0.0], [5.0]]), np.array([[[0.5]], [[2.0]]]))
SITES = np.array([[0.5], [2], [4], [9]])
WRONG = fit_emulator(SITES, np.array([[0.0], [-2], [1], [-4]]), frame_of(SITES), 1)
TWO_PARTS = Mixture(np.array([0.3, 0.7]), np.array([[-1.0], [2.0]]), np.array([[[0.5]], [[1.0]]]))
UNSCORED = Unbounded(
    replace(GAMMA, evaluate=lambda x: gamma_density(x)._replace(score=lambda: np.empty(0))), 3 * ONE
)
KERNELS = {
    "plain": (PlainMalaKernel(), GAMMA, 3.0, 1),
    "mala": (MalaKernel(), FREE, 1.0, 2),
    "nuts": (NutsKernel(), FREE, 1.2, 1),
    "pcn": (PcnKernel(ONE), GAMMA, 1.0, 3),
    "screened": (ScreenedKernel(MalaKernel(), Proposal(POOR, WRONG, (0, 2)), 0.8), FREE, 1.0, 1),
    "jumping": (JumpingKernel(TWO_PARTS, 0.3), UNSCORED, 0.8, 1),
}


@pytest.mark.parametrize("name", KERNELS)
def test_long_steps_keep_exact_draws_exact(name):
    (kernel, target, size, factor), rng, ends = KERNELS[name], np.random.default_rng(1), []
    starts = rng.gamma(3, size=(3000, 1))
    for start in starts:
        state = target.state(start if target is GAMMA else target.coordinates(start))
        for _ in range(4):
            state, _ = kernel.step(rng, state, target, Tuning(size, factor * np.eye(1)))
        ends.append((state.original or state).position[0])
    assert np.mean(~np.isclose(ends, starts[:, 0])) > 0.6
    assert stats.kstest(ends, stats.gamma(3).cdf).pvalue > RARE


@given(st.integers(0, 1000))
def test_the_map_that_removes_bounds_has_the_right_inverse_volume_and_score(seed):
    lower, upper = np.array([[-1, 2, -np.inf, -np.inf], [3, np.inf, 1, np.inf]])
    target = Target(autograd_density(lambda x: -x @ x / 2), lower, upper, None)
    free, u = Unbounded(target, np.arange(1.0, 5)), np.random.default_rng(seed).normal(0, 2, 4)
    state = free.state(u)
    pairs = [(free.state(u + step), free.state(u - step)) for step in 1e-5 * np.eye(4)]
    jacobian = [(a.original.position - b.original.position) / 2e-5 for a, b in pairs]
    volume = state.log_density - state.original.log_density
    assert volume == pytest.approx(np.log(np.linalg.det(jacobian)), abs=1e-6)
    slopes = [(a.log_density - b.log_density) / 2e-5 for a, b in pairs]
    assert state.score == pytest.approx(slopes, abs=1e-5)
    assert free.coordinates(state.original.position) == pytest.approx(u)


def test_scores_give_a_gaussians_covariance_from_draws_that_do_not_follow_it():
    covariance = np.array([[4, 1.0], [1, 0.5]])
    draws = np.random.default_rng(0).random((2, 5, 2))
    factor = matched_factor(np.eye(2), draws, -draws @ np.linalg.inv(covariance))
    np.testing.assert_allclose(factor @ factor.T, covariance, rtol=0.03)


@pytest.mark.parametrize(
    ("log_density", "mode", "sd", "warning"),
    [
        (lambda x: -((x[0] - 2) ** 2) / 0.02, 2, 0.1, None),
        (lambda x: anp.log(x[0]) / 2 - x[0], 0.5, np.sqrt(0.5), "not Gaussian"),
        (lambda x: -((x[0] + 1) ** 2) / 2, 0, 1, "on a bound"),
    ],
)
def test_laplace_matches_closed_forms_and_knows_its_limits(log_density, mode, sd, warning):
    target = Target(
        autograd_density(log_density), 0 * ONE, 9 * ONE, lambda rng, n: rng.uniform(0, 9, (n, 1))
    )
    rng = np.random.default_rng(0)
    laplace = check_gaussian(approximate(target, rng, lambda *a: list(map(*a))), target, rng)
    assert (laplace.mode[0], laplace.sd[0]) == pytest.approx((mode, sd), abs=1e-3)
    assert warning in laplace.warnings[0] if warning else not laplace.warnings
