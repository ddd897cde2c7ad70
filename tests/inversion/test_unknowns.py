"""Further unknowns and predictions, on a strip whose posterior is known in closed form."""

import csv

import autograd
import numpy as np
import pytest
import xarray as xr
from oracles.chance import ERRORS
from scipy import stats

import aquifer

X = np.array([0.2, 0.5, 0.9, 1.3, 1.7])
HEADS = np.array([1.2, 1.5, 1.55, 1.2, 0.55])
NAMES = ["=1+1", "<b>$x_$</b>", "007", "Süd, alt", "e"]


def design(x):
    """For kappa = 1 the head is linear in the recharge and in the head at x = 0."""
    return np.column_stack([x * (2 - x) / 2, 1 - x / 2])


@pytest.fixture(scope="module")
def strip(tmp_path_factory):
    path = tmp_path_factory.mktemp("strip") / "heads.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(
            [["x", "y", "head", "well"], *zip(X, X / 2, HEADS, NAMES, strict=True)]
        )
    return {
        "domain.outline": [[0, 0], [2, 0], [2, 1], [0, 1]],
        "boundary": [
            {"name": "west", "edges": [3], "head": {"mean": 1, "sd": 0.5}},
            {"name": "east", "edges": [1], "head": 0},
        ],
        "sources.recharge": {"mean": 1, "sd": 1},
        "field.dimension": 1,
        "prior": {"kind": "gaussian", "sd": 1e-6},
        "observations.file": path,
        "observations.fluxes": [{"boundary": "east", "discharge": 2.4, "sd": 0.2}],
        "solver.nodes": 100,
    }


def mound(solution):
    return solution.head([[1, 0.5], [0, 0.5]]) - solution.unknowns["west_head"]


@pytest.fixture(scope="module")
def found(strip):
    predictions = {"points": [{"name": "@mid", "x": 1, "y": 0.3}], "functions": [mound], "grid": 9}
    sampler = {"warmup": 100, "draws": 400, "chains": 2}
    return aquifer.load(overrides={**strip, "predictions": predictions, "sampler": sampler}).run(
        workers=1
    )


@pytest.fixture(scope="module")
def exact():
    """The posterior mean and sd of a linear function of (recharge, west head)."""
    rows = np.vstack([design(X) / 0.1, np.array([1, 0.5]) / 0.2, np.diag([1, 2])])
    covariance = np.linalg.inv(rows.T @ rows)
    mean = covariance @ rows.T @ np.r_[HEADS / 0.1, 2.4 / 0.2, 1, 2]
    return lambda weights: (
        weights @ mean,
        np.sqrt(np.sum(weights @ covariance * weights, axis=-1)),
    )


def test_estimates_and_predictions_match_the_closed_form(found, exact):
    assert not found.warnings
    rows = [
        (found.estimates["recharge"], [1, 0]),
        (found.estimates["west_head"], [0, 1]),
        (found.predictions["head"]["@mid"], [0.5, 0.5]),
        (found.predictions["discharge"]["west"], [1, -0.5]),
        (found.predictions["source"]["recharge"], [2, 0]),
        (found.predictions["function"]["mound[0]"], [0.5, -0.5]),
    ]
    for row, weights in rows:
        mean, sd = exact(np.array(weights))
        assert abs(row["mean"] - mean) < ERRORS * row["stderr"] + 1e-5 < row["mc_stderr"] / 2
        assert [row["lower"], row["upper"]] == pytest.approx(
            mean + 1.645 * sd * np.array([-1, 1]), abs=0.6 * sd
        )


def test_maps_and_the_balance_match_the_closed_form(found, exact):
    maps = found.data["maps"].to_dataset().isel(y=2)
    mean, sd = exact(design(maps["x"].values))
    assert maps["head_estimate"].values == pytest.approx(mean, abs=3e-4)
    assert maps["head_estimate"].values != pytest.approx(maps["head_mean"].values, abs=1e-6)
    assert (maps["head_upper"] - maps["head_lower"]).values == pytest.approx(
        3.29 * sd, rel=0.25, abs=1e-3
    )
    terms = {term["name"]: term["inflow"] - term["outflow"] for term in found.summary["balance"]}
    assert list(terms.values()) == pytest.approx(
        exact(np.array([[2, 0], [-1, 0.5], [-1, -0.5]]))[0], abs=0.06
    )


def test_names_stay_text_in_every_export(found, tmp_path, no_images):
    found.save(tmp_path)
    stored = aquifer.load_result(tmp_path)
    assert stored.data.identical(found.data)
    aquifer.write_report(stored, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and all(text in page for text in ("&lt;b&gt;$x_$", "<td>007<", "Süd"))

    def column(name, key):
        return [
            row[key]
            for row in csv.DictReader((tmp_path / name).read_text("utf-8-sig").splitlines())
        ]

    assert (
        column("residuals.csv", "name")
        == column("observations.csv", "name")
        == ["'=1+1", *NAMES[1:]]
    )
    assert column("predictions.csv", "name")[0] == "'@mid"
    with xr.open_dataset(tmp_path / "maps.nc", engine="h5netcdf") as maps:
        assert (
            list(map(float, column("maps.csv", "head_sd")))
            == maps["head_sd"].values.ravel().tolist()
        )


def test_density_and_gradient_with_every_kind_of_unknown(strip, tmp_path):
    path = tmp_path / "heads.csv"
    path.write_text("x,y,head,sd\n0.5,0.5,1,0.3\n1.5,0.2,9,\n")
    river = {"median": 2, "factor": 3}
    overrides = {
        **strip,
        "boundary.east.conductance": river,
        "sources.wells": [{"x": 1, "y": 0.5, "rate": {"bounds": [-2, 0]}}],
        "field.mean": {"mean": 0, "sd": 2, "bounds": [-1, np.inf]},
        "prior": {"bounds": [-1, 1]},
        "observations.file": path,
        "observations.noise": {"median": 0.5, "factor": 2},
        "observations.likelihood": "student-t",
        "observations.degrees": {"bounds": [1, 11]},
    }
    experiment = aquifer.load(overrides=overrides)
    assert experiment.names == [
        *("theta_1", "mean_log_kappa", "recharge", "west_head", "log_east_conductance"),
        *("well_1_rate", "log_noise", "degrees"),
    ]
    theta = np.array([0.3, 0.4, 0.8, 1.1, 0.2, -0.5, -1, 3])
    solution = experiment.solve(theta)
    predicted = [*solution.heads, solution.discharges["east"]]
    scales = [np.hypot(0.3, np.exp(-1)), np.exp(-1), 0.2]
    expected = (
        stats.t.logpdf([1, 9, 2.4], 3, predicted, scales).sum()
        + stats.truncnorm.logpdf(0.4, -0.5, np.inf, 0, 2)
        + stats.norm.logpdf(
            theta[[2, 3, 4, 6]], [1, 1, *np.log([2, 0.5])], [1, 0.5, *np.log([3, 2])]
        ).sum()
        - np.log(2 * 2 * 10)
    )
    value, gradient = autograd.value_and_grad(experiment.log_density)(theta)
    assert value == pytest.approx(expected)
    steps = 1e-5 * np.eye(8)
    differences = [
        (experiment.log_density(theta + h) - experiment.log_density(theta - h)) / 2e-5
        for h in steps
    ]
    assert gradient == pytest.approx(differences, rel=1e-6, abs=1e-7)

    given = {"boundary.east.conductance": np.exp(0.2), "boundary.west.head": 1.1, "field.mean": 0.4}
    given |= {"sources.recharge": 0.8, "sources.wells.1.rate": -0.5}
    assert aquifer.load(overrides=overrides | given).heads([0.3, -1, 3]) == pytest.approx(
        solution.heads
    )


def test_student_t_shrugs_off_an_outlier(strip, tmp_path):
    heads = design(X) @ [2, 1] + [0, 0, 5, 0, 0]
    np.savetxt(tmp_path / "h.csv", np.c_[X, X / 2, heads], header="x y head")
    settings = {**strip, "observations.file": tmp_path / "h.csv", "observations.fluxes": []}
    plain, robust = (
        aquifer.load(overrides={**settings, "observations.likelihood": kind})
        .laplace(workers=1)
        .mode[1]
        for kind in ("gaussian", "student-t")
    )
    assert abs(robust - 2) < 0.1 and abs(plain - 2) > 1


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda solution: solution.head([9, 9]), "outside the domain"),
        (lambda solution: solution.discharge("north"), "no boundary is named 'north'"),
        (lambda solution: "deep", "must return a number"),
        (lambda solution: solution.nothing, "AttributeError.*test_unknowns.py, line"),
    ],
)
def test_a_slip_in_a_function_shows_before_sampling(strip, function, message):
    with pytest.raises(aquifer.InputError, match=message):
        aquifer.load(overrides={**strip, "predictions.functions": [function]})


def test_a_function_that_fails_late_loses_no_draws(strip):
    def fragile(solution):
        return np.sqrt(0.1 - solution.head([1, 0.5]) + 1.4)

    sampler = {"warmup": 20, "draws": 20, "chains": 2}
    predictions = {"functions": [fragile], "grid": 8}
    result = aquifer.load(overrides={**strip, "sampler": sampler, "predictions": predictions}).run(
        workers=1
    )
    assert "fragile is not finite" in " ".join(result.warnings)
    assert "function" not in result.predictions and result.draws.shape == (2, 20, 3)


@pytest.mark.slow
def test_with_precise_data_the_solvers_error_matches_the_real_shift():
    settings = {
        "boundary": [{"edges": [1, 3], "head": 0}],
        "sources.recharge": {"mean": 8, "sd": 1},
        "observations.noise": 2e-4,
        "predictions": {"grid": 8, "solves": 20},
        "sampler": {"warmup": 40, "draws": 200, "chains": 2},
        "solver": {"nodes": 100, "corrections": 0},
    }
    result = aquifer.load(overrides=settings).run(workers=1)
    row = result.estimates["recharge"]
    assert abs(row["mean"] - 8) > 4 * row["sd"] and "Raise solver.nodes" in " ".join(
        result.warnings
    )
    assert row["solver_shift"] == pytest.approx(row["mean"] - 8, rel=0.3)
    assert row["correction"] == 0 and abs(row["mean"] - 8) < 1.5 * row["stderr"]
