import pytest
from calibrate import ranks
from oracles.chance import RARE
from scipy.stats import kstest


@pytest.mark.slow
def test_the_truth_ranks_uniformly_among_the_draws():
    """So few repeats catch only a gross fault, such as ignoring the data. The script makes more."""
    overrides = {"solver.nodes": 121, "prior.bounds": [-2, 2], "observations.noise": 0.05}
    overrides["sampler"] = {"chains": 1, "warmup": 30, "draws": 40}
    overrides["predictions"] = {"grid": 8, "solves": 0}
    found = [ranks(seed, overrides) for seed in range(14)]
    assert kstest(found, "uniform").pvalue.min() > RARE
