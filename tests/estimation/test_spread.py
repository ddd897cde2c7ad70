import numpy as np
from oracles.chance import ERRORS
from scipy import stats

import aquifer as aq
from aquifer.estimation.discretisation.budget import Budget
from aquifer.estimation.summaries import Sampled, summarise
from aquifer.estimation.unsolved import AllDraws


def test_a_run_gives_its_sds_and_intervals_with_small_and_honest_errors():
    """The posterior is N(1, 1/2)."""
    posterior = aq.Posterior(lambda theta: theta, aq.Gaussian(0, 1), aq.GaussianNoise([2.0], sd=1))
    row = next(iter(aq.sample(posterior, draws=200, workers=1).estimates.values()))
    exact = stats.norm(1, np.sqrt(0.5))
    lower, upper = exact.interval(0.9)
    for key, value in {"sd": exact.std(), "lower": lower, "upper": upper}.items():
        assert abs(row[key] - value) < ERRORS * row[f"{key}_stderr"] + 1e-9
        assert row[f"{key}_stderr"] < row["mc_stderr"] / 5


def test_named_predictions_get_the_same():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4, 150, 2))
    values, none = np.exp(x / 2), np.zeros(2)
    budget = Budget(none, none, none, none, none)
    blocks = [Sampled(values, budget), Sampled(values, budget, is_named=True)]
    plain, named = summarise(blocks, AllDraws(x, -x, x), (none - np.inf, none + np.inf), 0.9)
    exact = stats.lognorm(0.5)
    lower, upper = exact.interval(0.9)
    assert np.allclose(plain["upper"], np.quantile(values, 0.95, axis=(0, 1)))
    for key, value in {"sd": exact.std(), "lower": lower, "upper": upper}.items():
        assert np.all(np.abs(named[key] - value) < ERRORS * named[f"{key}_stderr"])
        assert np.all(named[f"{key}_stderr"] < named["mc_stderr"] / 2)
