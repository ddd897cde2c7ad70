import numpy as np
import pytest
from stein_thinning.kernel import make_imq
from stein_thinning.stein import ksd
from stein_thinning.thinning import thin as their_thin

from stein_cf import discrepancy, thin


@pytest.mark.parametrize("dimension", [1, 3, 20])
def test_the_same_draws_are_chosen_and_have_the_same_discrepancy(dimension):
    x = np.random.default_rng(dimension).standard_t(6, size=(800, dimension)) + 0.2
    score = -7 * x / (6 + x**2)
    assert np.array_equal(thin(x, score, 50, bandwidth=1), their_thin(x, score, 50, False))
    sd = x.std(axis=0)
    assert np.array_equal(thin(x, score, 50), their_thin(x / sd, score * sd, 50, False, "med"))
    kernel = make_imq(x, "id")
    theirs = ksd(lambda i, j: kernel(x[i], x[j], score[i], score[j]), 200)[-1]
    assert discrepancy(x[:200], score[:200]) == pytest.approx(theirs, rel=1e-10)
