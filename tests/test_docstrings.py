"""Everything public has a docstring with an example, and every example runs."""

import doctest
import inspect
import typing
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pytest

import aquifer

PUBLIC = {name: getattr(aquifer, name) for name in aquifer.__all__ if name != "plot"}
PUBLIC |= {f"plot.{name}": getattr(aquifer.plot, name) for name in aquifer.plot.__all__}


def run_examples(test):
    report = []
    outcome = doctest.DocTestRunner().run(test, out=report.append, clear_globs=False)
    assert not outcome.failed, "".join(report)


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    """What the package's own docstring defines, and the small objects that it speaks of."""
    start = {"aq": aquifer, "np": np, "Path": Path}
    test = doctest.DocTestParser().get_doctest(aquifer.__doc__, start, "aquifer", None, 0)
    run_examples(test)
    small = {"field.dimension": 1, "solver.nodes": 225, "predictions": {"grid": 8, "solves": 0}}
    small["sampler"] = {"chains": 2, "warmup": 30, "draws": 50}
    toy = aquifer.Posterior(anp.sin, aquifer.Gaussian(), aquifer.GaussianNoise([0.5], sd=1))
    study = {"posterior": toy, "sampler.chains": 2, "study.replicates": 2}
    study["study.grid"] = {"sampler.draws": [30, 60]}
    folder = tmp_path_factory.mktemp("study")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("aquifer.report.page.study_page", lambda study: "")
        found = aquifer.run_study(out=folder, overrides=study)
    site = test.globs["site"]
    tested = aquifer.Site(
        site.polygon, site.boundaries, wells=[aquifer.Well(500, 300, 0)], storativity=0.01
    )
    state = aquifer.TransientState(
        "test", {"well_1": [(0, -900)]}, [(530, 300)], [0.01, 0.1], drawdown=True
    )
    model = aquifer.Darcy(tested, test.globs["field"], states=[state], nodes=64, corrections=0)
    problem = aquifer.Posterior(model, aquifer.Gaussian(), aquifer.GaussianNoise([0.1, 0.4], 0.5))
    draws = np.random.default_rng(0).normal(size=(2, 20, model.dimension))
    wanted = aquifer.Predictions(forecasts=[state], solves=20, grid=8)
    return test.globs | {
        "timed": aquifer.from_draws(problem, draws, predictions=wanted, workers=1),
        "experiment": aquifer.load(overrides=small),
        "study": found,
        "study_folder": folder,
    }


@pytest.mark.slow
def test_every_example_runs(names, tmp_path, monkeypatch, pyplot, no_report, few_fits):
    monkeypatch.chdir(tmp_path)
    failures = []
    for name, thing in PUBLIC.items():
        for test in doctest.DocTestFinder().find(thing, name, globs=names):
            try:
                run_examples(test)
            except AssertionError as error:
                failures.append(str(error))
        pyplot.close("all")
    assert not failures, "\n".join(failures)


def test_everything_public_has_an_example():
    assert not [name for name, thing in PUBLIC.items() if ">>>" not in (thing.__doc__ or "")]


def test_every_argument_is_described():
    for name, thing in PUBLIC.items():
        if "Parameters\n" in thing.__doc__:
            lines = thing.__doc__.partition("Parameters\n")[2].splitlines()
            listed = {word for line in lines if line[4:5].strip() for word in line.split(", ")}
            assert set(inspect.signature(thing).parameters) <= set(map(str.strip, listed)), name


def test_every_type_that_is_returned_can_be_imported():
    def ours(hint):
        if inspect.isclass(hint) and hint.__module__.startswith("aquifer."):
            yield hint
        for each in typing.get_args(hint):
            yield from ours(each)

    functions = [thing for thing in PUBLIC.values() if inspect.isfunction(thing)]
    functions.remove(aquifer.metropolis)  # A kernel only passes its answer on.
    for kind in (aquifer.Experiment, aquifer.Result, aquifer.StudyResult):
        members = (each for name, each in vars(kind).items() if not name.startswith("_"))
        functions += [getattr(each, "fget", each) for each in members]
    functions += [aquifer.Posterior.laplace, aquifer.Posterior.draw_prior, aquifer.Darcy.solve]
    returned = {kind for f in functions for kind in ours(typing.get_type_hints(f)["return"])}
    assert len(returned) > 10 and returned <= set(PUBLIC.values())
