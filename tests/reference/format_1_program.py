"""A user's program, written against the first release. It uses all that its Python page offered.

Every later release must run it unchanged, so never edit it. It writes in the working directory.
"""

import inspect
from pathlib import Path

import autograd
import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import aquifer
import aquifer.plot
import stein_cf
from aquifer import Experiment, InputError, Result, SolveError, StudyResult

SMALL = {"solver.nodes": 225, "predictions.grid": 10, "predictions.solves": 40}
SMALL |= {"sampler.chains": 2, "sampler.warmup": 40, "sampler.draws": 100}


def takes(function, positional, named=""):
    parameters = inspect.signature(function).parameters
    assert list(parameters)[: len(positional.split())] == positional.split(), function
    assert set(named.split()) <= set(parameters), function


takes(aquifer.load, "path", "overrides")
takes(aquifer.load_result, "folder")
takes(aquifer.resume, "folder", "overrides use_copies workers progress")
takes(aquifer.run_study, "path", "out overrides workers client progress")
takes(aquifer.load_study, "folder")
takes(aquifer.write_report, "result path", "overwrite estimates")
assert issubclass(InputError, ValueError) and issubclass(SolveError, ArithmeticError)


# An experiment, from a file and overrides, with functions of the user's own.
def drop(solution):
    assert len(solution.theta) == 3 and set(solution.unknowns) == {"recharge"}
    assert np.isfinite(solution.log_kappa([0.5, 0.5]) + solution.discharge("south"))
    upper, lower = solution.head([[0.5, 0.9], [0.5, 0.1]])
    return upper - lower


Path("site.toml").write_text(
    'boundary = [{ name = "south", edges = [0], head = 0 }]\n'
    "sources.recharge = { median = 2, factor = 1.5 }\n"
    'predictions.points = [{ name = "spring", x = 0.3, y = 0.8 }]\n'
)
own = {
    "field.basis": lambda points: np.cos(np.pi * points),
    "prior.kind": lambda theta: -anp.sum(theta**2) / 2,
    "predictions.functions": [drop],
}
site = aquifer.load("site.toml", overrides=SMALL | own)
assert isinstance(site, Experiment)
assert site.dimension == 3 and site.names == ["theta_1", "theta_2", "log_recharge"]
assert site.points.shape == (36, 2) and site.observed.shape == (36,)

# With kappa = 1 and a recharge of 2, the head is y (2 - y).
flat, y = [0, 0, np.log(2)], site.points[:, 1]
assert np.allclose(site.heads(flat), y * (2 - y), atol=1e-3)
assert np.allclose(autograd.jacobian(site.heads)(np.array(flat))[:, 2], site.heads(flat))
value, gradient = autograd.value_and_grad(site.log_density)(np.array(flat))
assert value == site.log_density(flat) and gradient.shape == (3,)

solution = site.solve(flat)
assert np.array_equal(solution.points, site.points) and solution.nodes.shape[1] == 2
assert np.allclose(solution.heads, site.heads(flat)) and solution.covariance is None
assert solution.error < 1e-3 and np.isclose(solution.discharges["south"], 2)
assert solution.balance[0]["name"] == "recharge" and np.isclose(solution.balance[0]["inflow"], 2)
assert {"log_kappa", "head"} <= set(solution.maps) and not solution.notes + solution.warnings
assert site.solve().heads.shape == (36,)

drawn = site.draw_prior(count=8)
assert drawn.theta.shape == (8, 3) and drawn.heads.shape == (8, 36) and 0 <= drawn.covered <= 1
assert drawn.variance_kept is None and "log_kappa" in drawn.maps and len(drawn.warnings) < 3

stages = set()
found = site.run(out="site", workers=1, progress=lambda stage, done, total: stages.add(stage))
assert {"warm-up", "sampling", "estimates", "predictions"} <= stages
assert set(found.predictions) == {"head", "log_kappa", "discharge", "source", "unknown", "function"}
assert (
    found.predictions["function"]["drop"]["lower"] < found.predictions["function"]["drop"]["upper"]
)
assert found.estimate("head", method="zv").names == ("spring",)
longer = aquifer.resume("site", overrides=own | {"sampler.draws": 110}, use_copies=False, workers=1)
assert np.array_equal(longer.draws[:, :100], found.draws)

# The reference problem.
experiment = aquifer.load(overrides=SMALL | {"field.dimension": 1})
assert experiment.log_density([11]) == -np.inf
laplace, exact = experiment.laplace(workers=1), experiment.quadrature(tolerance=1e-3, workers=1)
assert abs(autograd.grad(experiment.log_density)(laplace.mode)[0]) < 1e-2 and laplace.solves > 0
assert np.isclose(laplace.log_density, experiment.log_density(laplace.mode))
assert np.allclose(laplace.sd**2, laplace.covariance) and len(laplace.warnings) < 3
assert exact.error <= 1e-3 and exact.sd[0] > 0 and not exact.warnings

result = experiment.run(workers=1)
assert isinstance(result, Result) and isinstance(result.data, xr.DataTree)
assert result.draws.shape == result.scores.shape == (2, 100, 1)
assert abs(result.estimates["theta_1"]["mean"] - exact.mean[0]) < exact.sd[0] / 2
assert result.variances["theta_1"]["mean"] > 0 and result.warnings == result.summary["warnings"]
again = result.estimate(method="zv", order=3)
assert isinstance(again, stein_cf.Estimate)
assert stein_cf.estimate(None, result.draws, result.scores, bounds=(-10, 10)).mean.shape == (1,)
result.save("saved")
result.save("saved", overwrite=True)
assert aquifer.load_result("saved").summary == result.summary
aquifer.write_report(result, "saved/report.html", overwrite=True, estimates={"cubic": again})
assert "cubic" in Path("saved/report.html").read_text("utf-8")
try:
    result.save("saved")
    raise AssertionError("a result was replaced unasked")
except InputError:
    pass

rough = aquifer.load(overrides={"solver.kind": "probabilistic", "solver.nodes": 100}).solve([1, 1])
assert rough.covariance.shape == (36, 36)

# A study.
grid = {"study.grid": {"sampler.draws": [20, 40]}, "study.replicates": 2, "study.tolerance": 0.01}
settings = {"solver.nodes": 100, "field.dimension": 1, "sampler.chains": 2, "sampler.warmup": 30}
study = aquifer.run_study(out="study", overrides=settings | grid, workers=1, client=None)
stored = aquifer.load_study("study")
assert isinstance(study, StudyResult) and stored.summary["runs"] == 4
assert all(isinstance(each, pd.DataFrame) for each in (stored.table, stored.errors, stored.rates))
assert list(stored.maps) == ["the experiment"] and stored.warnings == study.warnings
assert all("<table>" in each._repr_html_() for each in (experiment, result, study))

# The pictures.
plot = aquifer.plot
pictures = [
    lambda ax: plot.field(found, "log_kappa_sd", like=["log_kappa_prior_sd"], ax=ax),
    lambda ax: plot.field(source=drawn, name=None, draw=1, ax=ax),
    lambda ax: plot.field(stored.maps["the experiment"], ax=ax),
    lambda ax: plot.flow(source=solution, draw=0, ax=ax),
    lambda ax: plot.nodes(solution=solution, ax=ax),
    lambda ax: plot.balance(source=found, ax=ax),
    lambda ax: plot.fit(result=found, ax=ax),
    lambda ax: plot.residuals(result=found, ax=ax),
    lambda ax: plot.trace(result=found, name="log_recharge", ax=ax),
    lambda ax: plot.marginal(result=found, name="theta_2", prior=False, ax=ax),
    lambda ax: plot.pair(result=found, first="theta_1", second="theta_2", ax=ax),
    lambda ax: plot.narrowing(result=found, ax=ax),
    lambda ax: plot.prior_heads(draws=drawn, ax=ax),
    lambda ax: plot.intervals(study=stored, quantity="theta_1", ax=ax),
    lambda ax: plot.errors(study=stored, ax=ax),
    lambda ax: plot.convergence(study=stored, cell=None, ax=ax),
]
for picture in pictures:
    figure, axes = plt.subplots()
    assert picture(axes) is axes and axes.has_data()
    plt.close(figure)
assert plot.trace(result).has_data()
print("The program ran to its end.")
