import importlib
import os
import subprocess
import sys
import time

import autograd.numpy as anp
import numpy as np
import pytest
from oracles.chance import ERRORS

import aquifer
from aquifer._support.own import load_own
from aquifer._support.workers import parallel_map

pytestmark = pytest.mark.usefixtures("few_fits")
COARSE = {"solver.nodes": 144, "predictions.grid": 8, "predictions.solves": 20}


def positive(theta):
    return anp.sum(anp.log(theta) - theta)


@pytest.mark.parametrize("name", ["channel", "lenses", "sparse"])
@pytest.mark.slow
def test_the_examples_recover_their_truth_and_repeat_from_the_result(name, pytestconfig, tmp_path):
    settings = {**COARSE, "solver.nodes": 324, "sampler.warmup": 100, "sampler.chains": 2}
    settings["sampler.draws"] = 200
    experiment = aquifer.load(pytestconfig.rootpath / f"data/{name}.toml", overrides=settings)
    result = experiment.run()
    for row in result.estimates.values():
        assert abs(row["mean"] - row["truth"]) < ERRORS * row["sd"] < ERRORS * row["prior_sd"]
    result.save(tmp_path / "first")
    aquifer.load_result(tmp_path / "first").save(tmp_path / "second")
    again, theta = aquifer.load(tmp_path / "second/experiment.toml"), result.draws[0, 0]
    assert again.log_density(theta) == experiment.log_density(theta)


def test_an_own_density_on_a_half_line_agrees_with_quadrature(tmp_path):
    settings = {"prior.kind": positive, "prior.bounds": [0, np.inf], "field.dimension": 1}
    experiment = aquifer.load(overrides={**settings, **COARSE, "sampler.draws": 200})
    result = experiment.run(workers=1)
    row = result.estimates["theta_1"]
    miss = row["mean"] - row["correction"] - experiment.quadrature(workers=1).mean[0]
    assert abs(miss) < ERRORS * row["stderr"] < 0.1
    assert (row["prior_mean"], row["prior_sd"]) == pytest.approx((2, np.sqrt(2)), rel=0.2)
    result.save(tmp_path)
    with pytest.raises(aquifer.InputError, match="was given in Python"):
        aquifer.load(tmp_path / "experiment.toml")


def test_a_basis_and_a_map_can_restate_the_default(forward):
    def basis(points):
        return np.cos(2 * np.pi * points)

    for own in (basis, lambda points, theta: anp.dot(basis(points), theta)):
        heads = aquifer.load(overrides={"field.basis": own}).heads([1, 1])
        assert heads == pytest.approx(forward["near"][2, 4:], abs=1e-3)


@pytest.mark.slow
def test_functions_from_a_script_work_in_worker_processes(tmp_path):
    (tmp_path / "script.py").write_text(
        "import os, aquifer\n"
        "from aquifer._support.workers import parallel_map\n"
        "with parallel_map(2, 'aquifer.experiments.experiment') as map_tasks:\n"
        "    while len(set(map_tasks(lambda _: os.getpid(), 'ab'))) < 2: pass\n"
        "from autograd.numpy import cosh, log, tanh\n"
        "experiment = aquifer.load(overrides={\n"
        "    'field.basis': lambda x, t: t[0] * tanh(x[:, 0] - t[1]),\n"
        "    'prior.kind': 'gaussian', 'predictions.grid': 8, 'predictions.solves': 20,\n"
        "    'predictions.functions': [lambda flow: log(cosh(flow.theta))],\n"
        "    'solver.nodes': 100, 'sampler.warmup': 20, 'sampler.draws': 20})\n"
        "one, two = (experiment.run(workers=n) for n in (1, 2))\n"
        "print(one.data.identical(two.data), one.draws.std() > 0)\n"
    )
    assert (
        subprocess.check_output([sys.executable, tmp_path / "script.py"]).split() == [b"True"] * 2
    )


def test_a_function_from_a_file_that_workers_cannot_import_reaches_them(
    tmp_path, monkeypatch, helper
):
    (tmp_path / "loose.py").write_text("def twice(x): return 2 * x\ndef basis(x): return twice(x)")
    monkeypatch.syspath_prepend(tmp_path)
    own = load_own("field.basis", importlib.import_module("loose").basis)
    (tmp_path / "loose.py").unlink()
    with parallel_map(2) as map_tasks:
        for _ in range(100):
            found = map_tasks(lambda x: (os.getpid(), own(x)), [1, 2])
            if found[0][0] != found[1][0]:
                break
            time.sleep(0.05)
    assert found[0][0] != found[1][0] and found[1][1] == 4


def test_an_edited_file_is_run_anew_and_may_import_its_neighbours(tmp_path, quick, helper):
    (tmp_path / "beside.py").write_text("def columns(x, n): return x[:, :n]")
    for count in (1, 2):
        (tmp_path / "p.py").write_text(f"import beside\nb = lambda x: beside.columns(x, {count})")
        experiment = aquifer.load(overrides={**quick, "field.basis": f"{tmp_path}/p.py:b"})
        assert experiment.dimension == count
    assert experiment.run(workers=2).draws.shape[-1] == 2


@pytest.mark.parametrize(
    ("key", "code", "message"),
    [
        (
            "prior.kind",
            "f = lambda t: -numpy.sum(numpy.array(t, float) ** 2)",
            "import autograd.numpy",
        ),
        ("prior.kind", "f = lambda t: -math.cosh(t[0] - 1)", "import autograd.numpy"),
        ("prior.kind", "f = lambda t: -t[:1] ** 2", r"shape \(1,\). Wrap"),
        ("prior.kind", "f = lambda t: -np.linalg.norm(t)", "sqrt or norm at 0"),
        ("prior.kind", "f = lambda t: np.sum(np.log(t) - t)", "inside its support"),
        ("prior.kind", "f = lambda t: None", "real numbers"),
        ("prior.kind", "f = lambda t: t[2]", "line 3.*field.dimension"),
        ("prior.kind", "g = lambda t: 0", "no function 'f'; it defines g"),
        ("prior.kind", "f = (", "SyntaxError.*line 3"),
        ("prior.kind", "raise SystemExit(1)", "could not be loaded"),
        ("field.basis", "f = lambda x: x.T", "column_stack"),
        ("field.basis", "f = lambda x: np.log(x)", r"-inf at \(0, 0\)"),
        ("field.basis", "f = lambda x: x - x.mean()", "same values at every call"),
        ("field.basis", "f = lambda x, t: x * t", "n values of log kappa"),
    ],
)
def test_the_usual_slips_are_explained(tmp_path, key, code, message):
    (tmp_path / "p.py").write_text(f"import math, numpy\nimport autograd.numpy as np\n{code}")
    bounds = {"prior.bounds": [0, 1]} if key == "field.basis" else {}
    with pytest.raises(aquifer.InputError, match=message):
        aquifer.load(overrides={key: f"{tmp_path}/p.py:f", **bounds})


def test_failures_after_loading_are_explained():
    def fragile(theta):
        return -anp.sum(theta**2) if theta[0] < 1 else {}["missing"]

    for density, message in ((fragile, r"at theta = \[.*KeyError"), (anp.sum, "finite integral")):
        with pytest.raises(aquifer.InputError, match=message):
            aquifer.load(overrides={**COARSE, "prior.kind": density}).run(workers=1)


def test_a_coefficient_that_heads_cannot_see_is_named(quick, tmp_path, no_images):
    def basis(points):
        return np.column_stack([np.cos(2 * np.pi * points[:, 0]), np.ones(len(points))])

    settings = {"field.basis": basis, "prior.kind": "gaussian", "sampler.draws": 400}
    result = aquifer.load(overrides={**quick, **settings}).run(workers=1)
    aquifer.write_report(result, tmp_path / "report.html")
    assert "do not inform theta_2:" in (tmp_path / "report.html").read_text(encoding="utf-8")
