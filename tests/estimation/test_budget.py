from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from oracles.chance import ERRORS
from oracles.problems import load, reference

from aquifer.estimation import findings, sampling, target_error
from aquifer.estimation.discretisation.budget import reweighting
from aquifer.sampling import chains
from stein_cf import Caveat

pytestmark = pytest.mark.usefixtures("unassessed")

BARE = {"predictions.solves": 0, "predictions.grid": 8, "solver.nodes": 225}


def run(dimension, **sampler):
    nodes = {"solver.nodes": sampler.pop("nodes")} if "nodes" in sampler else {}
    return load(dimension, **BARE | nodes, sampler=sampler).run(workers=1)


def column(result, key):
    return np.array([row[key] for row in result.estimates.values()])


@given(st.integers(0, 1000), st.sampled_from([0.01, 0.3, 3.0, 30.0]))
def test_tilting_a_gaussian_moves_it_by_the_closed_form(seed, slope):
    x = 2 * np.random.default_rng(seed).normal(size=(4, 2000, 1))
    change = slope * x[..., 0] + 7
    weights = reweighting(change, change, 0.25, 0.0)
    budget = weights.budget(x)
    assert budget.shift == pytest.approx(-4 * slope, rel=0.3)
    assert budget.remainder == pytest.approx(np.abs(budget.shift) / 4)
    assert weights.enough_effective == (slope < 1)
    assert budget.correction == (-budget.shift if weights.enough_effective else 0)
    assert budget.error(corrected=False) > np.abs(budget.shift)


@pytest.mark.parametrize(("nodes", "remark"), [(144, "does not resolve"), (400, "will not help")])
@pytest.mark.slow
def test_the_shift_is_that_of_quadrature_and_the_correction_removes_it(nodes, remark):
    exact, experiment = reference(1)["mean"], load(1, **BARE | {"solver.nodes": nodes})
    shift = experiment.quadrature(tolerance=1e-4, workers=1).mean - exact
    result = run(1, nodes=nodes, draws=500)
    assert column(result, "solver_shift") == pytest.approx(shift, rel=0.6)
    miss = np.abs(column(result, "mean") - exact)
    assert miss < 0.6 * np.abs(shift) and miss < ERRORS * column(result, "stderr")
    parts = column(result, "sampling_error"), column(result, "solver_error")
    assert column(result, "stderr") == pytest.approx(np.hypot(*parts))
    assert remark in " ".join(result.warnings + result.summary["notes"])


# The shift found is 0.85 to 0.95 of the real one for d = 4, but "real" has the sampling error too.
@pytest.mark.parametrize(("dimension", "nodes", "least"), [(2, 144, 0.4), (4, 225, 0.5)])
@pytest.mark.slow
def test_too_coarse_a_solver_warns_and_its_shift_is_right(dimension, nodes, least):
    result = run(dimension, nodes=nodes, draws=400)
    real = column(result, "mean") - column(result, "correction") - reference(dimension)["mean"]
    assert abs(real[0]) > 3 * column(result, "sampling_error")[0]
    assert least < column(result, "solver_shift")[0] / real[0] < 2
    assert "Raise solver.nodes" in " ".join(result.warnings)


@pytest.mark.parametrize(("dimension", "nodes", "target"), [(1, 400, 3e-3), (2, 64, 0.02)])
def test_the_target_is_reached_whatever_the_first_solver(dimension, nodes, target):
    result = run(dimension, nodes=nodes, target_error=target)
    errors, solver = column(result, "stderr"), result.summary["solver"]
    assert result.summary["target"] == {"error": target, "met": True} and errors.max() < target
    assert np.all(np.abs(column(result, "mean") - reference(dimension)["mean"]) < ERRORS * errors)
    assert solver["nodes"] > nodes or len(solver["checks"]) > 1
    assert not result.warnings


@pytest.mark.parametrize("kind", ["mala", "emcee"])
@pytest.mark.slow
def test_a_budget_that_ends_is_reported(kind):
    result = run(2, kind=kind, warmup=40, target_error=1e-5, max_solves=2000)
    assert not result.summary["target"]["met"] and result.draws.shape[1] > 80
    assert "Raise sampler.max_solves" in " ".join(result.warnings)
    assert result.summary["diagnostics"]["solves"] < 2100


@pytest.mark.slow
def test_one_lucky_error_bar_does_not_end_the_run(monkeypatch):
    lengths, honest = [], sampling.best_estimate

    def lucky(found, *arguments):
        lengths.append(found.draws.shape[1])
        error = 0.05 * (80 / lengths[-1]) ** 0.7 if len(lengths) != 2 else 1e-6
        return replace(honest(found, *arguments), stderr=np.full(2, error))

    monkeypatch.setattr(sampling, "best_estimate", lucky)
    for module in sampling, target_error:  # The surrogate must not help.
        monkeypatch.setattr(module, "use_surrogate", lambda same: same, raising=False)
    result = run(1, target_error=0.012)  # Four times the first draws cannot honestly meet it.
    assert len(lengths) > 2 and 0.003 < column(result, "sampling_error") < 0.012


@pytest.mark.slow
def test_thinned_outputs_give_the_same_shift(monkeypatch):
    settings = {**BARE, "predictions.solves": 100, "sampler.draws": 301}
    whole = load(1, **settings).run(workers=1)
    monkeypatch.setattr(chains, "MOST_OUTPUTS", 36 * 4 * 100)
    thinned = load(1, **settings).run(workers=1)
    assert np.array_equal(whole.draws, thinned.draws)
    assert not np.any(thinned.data["predictions/draw"] % 4)
    shifts = [column(each, "solver_shift") for each in (whole, thinned)]
    assert shifts[0] != shifts[1] and shifts[1] == pytest.approx(shifts[0], rel=0.6)


def test_a_heavy_tail_in_only_a_variance_is_put_in_a_run_s_own_words():
    of_variance = Caveat("...", "heavy-tails", ["the variance of theta_2"])
    assert "long tail in theta_2. The variance" in findings._for_a_run(of_variance)
    of_mean = Caveat("The mean too.", "heavy-tails", ["theta_2", "the variance of theta_2"])
    assert findings._for_a_run(of_mean) == "The mean too."
