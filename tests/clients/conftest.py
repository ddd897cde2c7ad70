"""These tests need the extra `clients`, and run apart from the rest: `bash .ci/run clients`."""

import numpy as np
import pytest
from oracles.chance import ERRORS
from scipy.special import gammaln


@pytest.fixture(scope="session")
def conjugate():
    """Data, and the exact means of a model in which every parameter is constrained.

    The precision has a Gamma(3, 2) prior, and `y` is normal about 0. The shares have a
    Dirichlet(2, 2, 2) prior, and `counts` are multinomial. `below` is uniform on (0, the first
    share), so that its transform depends on another parameter.
    """
    y, counts = np.array([0.3, -1.2, 2.1, 0.8, -0.4, 1.5]), np.array([7, 2, 12])
    shape, rate = 3 + len(y) / 2, 2 + y @ y / 2
    shares = (counts + 2) / (counts + 2).sum()
    exact = {
        "precision": shape / rate,
        "sigma": np.sqrt(rate) * np.exp(gammaln(shape - 0.5) - gammaln(shape)),
        "shares": shares,
        "below": shares[0] / 2,
    }
    return y, counts, exact


@pytest.fixture
def assert_right():
    def check(result, exact, gain=10):
        assert {name.split("[")[0] for name in result.names} == set(exact)
        assert not {"gradient", "stein-identity"} & {each.kind for each in result.warnings}
        for name, mean in exact.items():
            found = result[name]
            assert np.all(np.abs(found.mean - mean) < ERRORS * found.stderr), name
            assert np.all(found.stderr < found.mc_stderr / gain), name

    return check
