import numpy as np
import pytest
from oracles.chance import ERRORS

import aquifer as aq

HEADS = "x,y,head\n0.3,0.3,0.4\n0.6,0.7,0.45\n"
LN2 = np.log(2)


@pytest.fixture
def load(tmp_path):
    def load(table, **more):
        (tmp_path / "heads.csv").write_text(HEADS)
        (tmp_path / "tests.csv").write_text(table, encoding="utf-8")
        files = {"file": tmp_path / "heads.csv", "permeabilities": tmp_path / "tests.csv"}
        return aq.load(overrides={"observations": files, "solver.nodes": 100, **more})

    return load


@pytest.mark.parametrize(
    "table",
    [
        "x,y,kappa,factor\n0.2,0.5,100,2",
        "Tests of 2020\nTest;Easting;Northing;T (m²/day);Error factor\nA;0,2;0,5;100;2",
        f"x,y,T_m2_s,sd\n0.2,0.5,{100 / 86400},{100 / 86400 * np.sqrt(np.expm1(LN2**2))}",
        f"x,y,Transmissivity (gpd/ft),log_sd\n0.2,0.5,8051.96,{LN2}",
        f"x,y,T,sd (%)\n0.2,0.5,100,{100 * np.sqrt(np.expm1(LN2**2))}",
        f"x,y,ln(T),sd\n0.2,0.5,{np.log(100)},{LN2}",
        f"x,y,log10_T,sd\n0.2,0.5,2,{np.log10(2)}",
    ],
)
def test_every_usual_form_reads_the_same(load, table):
    noise = load(table, units={"length": "m", "time": "d"}).likelihood[-1]
    assert (noise.observed[0], noise.sd[0]) == pytest.approx((np.log(100), LN2), rel=1e-5)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("x,y,log T,sd\n0.2,0.5,2,1", "does not say its base"),
        ("x,y,K (m/d),factor\n0.2,0.5,2,2", "conductivity"),
        ("x,y,kappa\n0.2,0.5,2", "line 2: give one error"),
        ("x,y,kappa,factor\n0.2,0.5,2,2\n0.3,0.5,,2", "line 3: give one value"),
        ("x,y,kappa,factor\n0.2,0.5,-2,2", "must be positive"),
        ("x,y,kappa,factor\n0.2,0.5,2,0.3", "more than 1"),
        ("x,y,kappa,factor\n7,0.5,2,2", "line 2.*outside"),
    ],
)
def test_a_slip_is_named_with_its_place(load, table, words):
    with pytest.raises(aq.InputError, match=words):
        load(table)


def test_an_sd_that_was_meant_for_the_logarithm_is_doubted(load):
    assert "log_sd" in repr(load("x,y,kappa,sd\n0.2,0.5,500,0.3"))


def test_they_fix_the_scale_that_heads_cannot_and_are_stored(load, quick, tmp_path, no_images):
    """The heads know nothing of the mean, and the one mode is 0 at the tests. So it is Gaussian."""
    table = "name,x,y,log_kappa,sd\n<A>,0.25,0.5,3.0,0.3\nB,0.75,0.2,3.4,0.6"
    field = {"dimension": 1, "mean": {"mean": 0, "sd": 3}}
    experiment = load(table, field=field, **quick)
    result = experiment.run(out=tmp_path / "run")
    row = result.estimates["mean_log_kappa"]
    exact = (3.0 / 0.3**2 + 3.4 / 0.6**2) / (1 / 0.3**2 + 1 / 0.6**2 + 1 / 3**2)
    assert abs(row["mean"] - exact) < ERRORS * row["stderr"] + 1e-4 < 0.05
    assert result.data["log_likelihood/log_kappa"].shape == (3, 80, 2)
    aq.write_report(result, tmp_path / "page.html")
    assert "log kappa at &lt;A&gt;" in (tmp_path / "page.html").read_text("utf-8")
    (tmp_path / "tests.csv").unlink()
    again = aq.load(tmp_path / "run/experiment.toml")
    assert again.log_density([1, 2]) == pytest.approx(experiment.log_density([1, 2]))


def test_the_probabilistic_solver_adds_its_error_to_the_heads_alone(load):
    table = "x,y,log_kappa,sd\n0.5,0.5,0.4,0.3"
    both = load(table, **{"solver.kind": "probabilistic"}).posterior
    model = aq.Darcy(
        both.model.site, both.model.field, both.model.points, nodes=100, solver="probabilistic"
    )
    theta = np.array([0.3, -0.2])
    heads = aq.Posterior(model, both.prior, both.likelihood[0]).evaluate(theta)
    z = (0.4 + theta.sum()) / 0.3  # Both modes are -1 at the centre.
    found = both.evaluate(theta)
    gain = -(z**2) / 2 - np.log(0.3 * np.sqrt(2 * np.pi))
    assert found.log_density - heads.log_density == pytest.approx(gain)
    assert found.score() - heads.score() == pytest.approx([-z / 0.3] * 2)
