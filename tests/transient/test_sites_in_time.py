"""Transient states on a site: how they meet the steady ones, and when they warn or refuse."""

import warnings

import numpy as np
import pytest

import aquifer as aq

BOX = [(0, 0), (600, 0), (600, 400), (0, 400)]
POINTS = [(330, 200), (200, 120)]
WEST = aq.FixedHead(edges=[3], head=20, name="west")


def model_of(states, boundaries=(WEST,), mean=5, **options):
    wells = [aq.Well(300, 200, -40, name="well")]
    site = aq.Site(BOX, boundaries, wells=wells, **({"storativity": 1e-3} | options))
    return aq.Darcy(
        site, aq.Field(site, lambda p: np.sin(p / 200), mean=mean), states=states, nodes=400
    )


def test_a_transient_state_starts_from_one_steady_state_and_ends_at_another():
    test = aq.TransientState("test", {"well": [(1, -300)]}, POINTS, [0.5, 1.5, 200])
    steady = [aq.SteadyState(f"{rate}", {"well": rate}, POINTS) for rate in (-40, -300)]
    heads = model_of([test, *steady], recharge=1e-3)([0.4, -0.3])
    in_time, (before, after) = heads[:6].reshape(2, 3), heads[6:].reshape(2, 2)
    assert in_time[:, 0] == pytest.approx(before, abs=1e-9)
    assert in_time[:, 2] == pytest.approx(after, abs=2e-3 * np.max(before - after))


def test_the_river_gives_all_the_water_in_the_end():
    river = aq.River(line=[(450, 0), (430, 400)], head=19, conductance=2, name="river")
    schedules = {"well": [(0, -340)]}
    test = aq.TransientState("test", schedules, None, [300], drawdown=True, discharges=["river"])
    assert model_of([test], [river])([0.4, -0.3]) == pytest.approx(300, rel=1e-3)


@pytest.mark.parametrize(("rate", "is_linear"), [(-60, True), (-900, False)])
def test_a_water_table_warns_if_it_falls_too_far_to_be_linearised(rate, is_linear):
    test = aq.TransientState("test", {"well": [(0, rate)]}, POINTS, [1e4], drawdown=True)
    full = aq.SteadyState("full", {"well": rate}, POINTS, drawdown=True)
    model = model_of([test, full], mean=2, bottom=0, storativity=0.1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        linear, right = model([0, 0]).reshape(2, 2)
    assert (np.abs(linear - right).max() < 0.05 * right.max()) == is_linear
    assert any("linearised" in str(each.message) for each in caught) != is_linear


@pytest.mark.parametrize(
    ("schedules", "options", "message"),
    [
        ({"wel": [(0, -1)]}, {}, "well"),
        ({"well": [(1, -1), (0, 0)]}, {}, "time"),
        ({"well": [(0, np.nan)]}, {}, "well"),
        ({"well": [(0, -1)]}, {"storativity": None}, "storativity"),
        ({"well": [(0, -1)]}, {"storativity": -1}, "storativity"),
        ({"well": [(0, -1)]}, {"anisotropy": (0, 30)}, "ratio"),
    ],
)
def test_a_mistake_is_named(schedules, options, message):
    with pytest.raises(aq.InputError, match=message):
        model_of([aq.TransientState("test", schedules, POINTS, [2])], **options)


@pytest.mark.slow
def test_the_example_forecasts_its_truth_and_is_stored_whole(pytestconfig, tmp_path, pyplot):
    small = {"sampler.draws": 60, "sampler.warmup": 60, "predictions.solves": 40}
    experiment = aq.load(
        pytestconfig.rootpath / "data/pumping.toml", overrides=small | {"solver.nodes": 150}
    )
    experiment.run().save(tmp_path / "run")
    result = aq.load_result(tmp_path / "run")
    for row in result.predictions["forecast"].values():
        assert abs(row["mean"] - row["truth"]) < 6 * row["sd"] + 2e-3 * abs(row["truth"])
    deepest = result.data["maps/forecast_1"].to_series().idxmax()
    assert np.hypot(*np.subtract(deepest, 1000)) < 80
    assert aq.plot.forecast(result, quantity="depletion").get_xlabel() == "time (d)"
    again = aq.load(tmp_path / "run/experiment.toml").posterior
    assert again.log_density(result.draws[0, 0]) == pytest.approx(
        experiment.log_density(result.draws[0, 0])
    )
