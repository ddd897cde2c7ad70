"""Dictionaries, pytrees and BlackJAX's states. tests/clients has the real libraries."""

from collections import namedtuple

import numpy as np
import pytest

from stein_cf import estimate

State = namedtuple("State", "position logdensity logdensity_grad")
Info = namedtuple("Info", "is_divergent")
X = np.random.default_rng(0).normal(size=(3, 40, 4))
NAMES = ("mu", "group.beta[0]", "group.beta[1]", "group.scales.0")


def nest(x):
    return {"mu": x[..., 0], "group": {"beta": x[..., 1:3], "scales": (x[..., 3],)}}


def state(x):
    return State(nest(x), -np.sum(x**2, axis=-1) / 2, nest(-x))


def same(result, x):
    expected = estimate(None, x, -x, method="cf")
    return np.allclose([result.mean, result.stderr], [expected.mean, expected.stderr], atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "x"),
    [
        ((nest(X), dict(reversed(nest(-X).items()))), X),
        ((nest(X[0]), nest(-X[0])), X[0]),
        ((list(map(nest, X)), -X), X),
        ((state(X),), X),
        (([state(draw) for draw in X[0]],), X[0]),
    ],
    ids=["chains", "one chain", "a list of chains", "states", "a list of steps"],
)
def test_a_nest_reads_as_the_array_does(arguments, x):
    result = estimate(None, *arguments, method="cf")
    assert result.names == NAMES and same(result, x)


def test_states_of_unequal_chains_and_their_infos():
    result = estimate(None, [state(X[0]), state(X[1, :25])], method="cf")
    assert result.mc_mean == pytest.approx(np.r_[X[0], X[1, :25]].mean(axis=0))
    warnings = estimate(None, (state(X), Info(X[..., 0] == X[1, 7, 0])), method="mc").warnings
    assert "divergences" in {each.kind for each in warnings}


def test_functions_get_one_draw_as_a_nest_and_may_return_one():
    def natural(draw):
        return {"sigma": np.exp(draw["group"]["scales"][0]), "beta": 2 * draw["group"]["beta"]}

    def score(draw):
        return nest(-np.r_[draw["mu"], draw["group"]["beta"], draw["group"]["scales"]])

    result = estimate(natural, nest(X), score, method="zv")
    assert result.names == ("sigma", "beta[0]", "beta[1]")
    assert result["sigma"].mc_mean == pytest.approx(np.exp(X[..., 3]).mean())
    assert result["beta"].mean == pytest.approx([0, 0], abs=1e-9)
    assert isinstance(result["beta[1]"].stderr, float)
    with pytest.raises(KeyError, match="there are sigma"):
        result["tau"]


def test_a_lone_vector_is_one_chain_and_swapped_chains_are_noticed():
    assert estimate(None, {"v": X[0]}, {"v": -X[0]}, method="mc").names[-1] == "v[3]"
    swapped = np.random.default_rng(1).normal(size=(2, 300, 4))
    x, score = (dict(zip("ab", each, strict=True)) for each in (swapped, -swapped))
    assert estimate(None, x, score, method="mc").warnings[0].kind == "axes"


@pytest.mark.parametrize(
    ("x", "score", "message"),
    [
        ({"a": X[0, :, 0]}, {"b": X[0, :, 0]}, "no entry for a"),
        ({"a": X[0, :, 0], "b": X[0, :9, 0]}, X[0], r"b in x must have shape \(40,\)"),
        ({"a": np.where(X[0, :, 0] == X[0, 5, 0], np.inf, 1)}, X[0], r"draw \[5\]: a is inf"),
        ({"a": 1.0}, {"a": 1.0}, "runs over the draws"),
        ([{"a": X[0]}, {"b": X[0]}], X, "the same variables"),
        (State(nest(X), X[..., 0], None), None, "score is needed"),
    ],
)
def test_unusable_nests_are_named(x, score, message):
    with pytest.raises(ValueError, match=message):
        estimate(None, x, score)
