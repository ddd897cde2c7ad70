"""A target may be for the typical unknown, for one by name, for a prediction, or in sds."""

import logging

import numpy as np
import pytest
from oracles.chance import ERRORS

import aquifer as aq

pytestmark = pytest.mark.usefixtures("unassessed")

SDS = np.array([0.1, 0.1, 0.1, 2.0])


def cube(theta):
    return theta[3] ** 3


def run(**options):
    """The posterior is N(0, SDS^2). With plain averages, a target needs many draws."""
    posterior = aq.Posterior(
        lambda theta: theta, aq.Gaussian(np.zeros(4), 1000), aq.GaussianNoise(np.zeros(4), SDS)
    )
    return aq.sample(posterior, "hmc", estimator="mc", workers=1, **options)


def errors_of(result):
    return np.array([row["stderr"] for row in result.estimates.values()])


@pytest.mark.slow
def test_a_narrower_aim_is_met_with_fewer_draws(caplog):
    caplog.set_level(logging.INFO, "aquifer")
    every, typical, one = (
        run(target_error=0.03, target_for=at) for at in ("all", "typical", "theta_1")
    )
    assert errors_of(every).max() < 0.03
    assert np.sqrt(np.mean(errors_of(typical) ** 2)) < 0.03
    assert errors_of(one)[0] < 0.03 < errors_of(one)[3]
    assert every.draws.size > typical.draws.size >= one.draws.size
    assert typical.summary["target"] == {"error": 0.03, "met": True, "target_for": "typical"}
    assert "times what the target allows, so each chain goes on" in caplog.text


def test_a_share_of_the_sd_holds_for_a_narrow_unknown_too():
    result = run(target_error=0.025, target_unit="sd")
    assert np.all(errors_of(result) < 1.15 * 0.025 * SDS)


@pytest.mark.slow
def test_a_prediction_gets_the_draws_that_it_needs():
    wanted = aq.Predictions(functions=[lambda theta: np.abs(theta[3])], solves=40)
    result = run(target_error=0.01, target_for="function_1", predictions=wanted)
    row = result.predictions["function"]["function_1"]
    assert row["stderr"] < 0.01 and result.summary["target"]["met"]
    assert abs(row["mean"] - 2 * np.sqrt(2 / np.pi)) < 1.5 * ERRORS * row["stderr"]


@pytest.mark.slow
def test_a_target_out_of_reach_names_the_prediction():
    wanted = aq.Predictions(functions=[lambda theta: np.sin(40 * theta[3])])
    result = run(target_error=1e-4, target_for="function_1", predictions=wanted, max_solves=8000)
    assert not result.summary["target"]["met"]
    assert any("see the error of function_1" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target_for": "cub", "predictions": aq.Predictions(functions=[cube])}, "mean 'cube'"),
        ({"target_for": "cube", "predictions": aq.Predictions(solves=0)}, "solves must be above 0"),
        ({"target_unit": "metres"}, "target_unit"),
    ],
)
def test_a_wrong_aim_is_refused_before_any_draw(options, message):
    with pytest.raises(aq.InputError, match=message):
        run(target_error=0.1, progress=lambda *given: pytest.fail("it sampled"), **options)


@pytest.mark.slow
def test_a_head_on_a_site_is_aimed_at_through_a_file(quick):
    keys = {"target_error": 0.05, "target_unit": "sd", "target_for": "farm"}
    settings = quick | {f"sampler.{key}": value for key, value in keys.items()}
    settings["predictions.points"] = [{"name": "farm", "x": 0.3, "y": 0.3}]
    settings["solver.nodes"] = 400
    result = aq.load(overrides=settings).run()
    row = result.predictions["head"]["farm"]
    assert row["stderr"] < 0.05 * row["sd"] and result.summary["target"]["met"]
    assert 'target_for = "farm"' in result.data.attrs["experiment"]
