import csv
import gc
import json
import os
import time
from functools import lru_cache
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import aquifer
from aquifer._support.workers import parallel_map
from aquifer.experiments.run import Run
from aquifer.flow import choice
from stein_cf.fits import candidates

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")

if os.environ.get("AQUIFER_SEED_SHIFT") and np.random.default_rng.__module__.startswith("numpy"):
    seeds = Path(__file__).parent / "seeds"
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(seeds), os.getenv("PYTHONPATH")]))
    spec = spec_from_file_location("sitecustomize", seeds / "sitecustomize.py")
    spec.loader.exec_module(module_from_spec(spec))


def pytest_collection_finish():
    """The collector would go over all that the libraries have loaded, again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def unshifted(monkeypatch):
    """For stored experiments, whose synthetic data must come again from their own seeds."""
    monkeypatch.delenv("AQUIFER_SEED_SHIFT", raising=False)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def one_core():
    """The tests already fill the cores. Those that are about several workers ask for them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("aquifer._support.workers.cpu_count", lambda: 1)
        yield


@pytest.fixture(scope="session", autouse=True)
def more_solvers_kept():
    """The tests go back and forth between more resolutions than a user does."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("_collocation", "_volumes"):
            patch.setattr(choice, name, lru_cache(32)(getattr(choice, name).__wrapped__))
        yield


@pytest.fixture(scope="session", autouse=True)
def shorter_prior_chains():
    """A user's own prior is sampled once, for starts and pictures. Fewer draws do for those."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("aquifer.priors.density.OWN_DRAWS", 300)
        yield


@pytest.fixture
def unassessed(monkeypatch):
    """Runs with no evidence and no leave-one-out, for tests that are about something else."""
    monkeypatch.setitem(Run.execute.__kwdefaults__, "assessed", False)


@pytest.fixture
def few_fits(monkeypatch):
    """`auto` blends fewer and smaller fits, for tests that are not about its accuracy."""
    monkeypatch.setattr(candidates, "SMALL", 40)
    monkeypatch.setattr(candidates, "SEMI_EXACT", candidates.SEMI_EXACT[2:3])


@pytest.fixture
def no_images(monkeypatch):
    """Whole pages, whose figures are made but not turned into pixels."""
    for page in ("page", "study_page", "comparison_page", "answer_page"):
        monkeypatch.setattr(f"aquifer.report.{page}.embed", lambda picture: "data:,")


@pytest.fixture
def no_report(monkeypatch):
    """Blank pages. Drawing takes longer than a quick run does, and has tests of its own."""
    for page in ("_run_page", "study_page", "comparison_page"):
        monkeypatch.setattr(f"aquifer.report.page.{page}", lambda *given: "<p>Made by aquifer </p>")


@pytest.fixture
def pyplot():
    """With its figures closed afterwards, and its style put back."""
    from matplotlib import pyplot

    with pyplot.rc_context():
        yield pyplot
    pyplot.close("all")


@pytest.fixture
def helper():
    """A second process that has started. Without one, a short run would do all its own work."""
    with parallel_map(2, "aquifer.experiments.experiment") as map_tasks:
        for _ in range(600):
            if len(set(map_tasks(lambda _: os.getpid(), range(2)))) == 2:
                return
            time.sleep(0.1)
    raise AssertionError("no helper started")


@pytest.fixture(scope="session")
def reference():
    return Path(__file__).parent / "reference"


@pytest.fixture(scope="session")
def zvcv(reference):
    values = json.loads((reference / "zvcv_values.json").read_text())
    return {key: np.array(value) for key, value in values.items()}


@pytest.fixture(scope="session")
def forward(reference):
    """For each region, rows of four coefficients and then 36 finite-element heads."""
    rows = list(csv.reader((reference / "forward_heads.csv").read_text().splitlines()))
    return {
        region: np.array([row[2:] for row in rows if row[0] == region], dtype=float)
        for region in ("near", "box")
    }


@pytest.fixture(scope="session")
def quick():
    """Overrides for a run that takes a second or two."""
    sampler = {"sampler.warmup": 60, "sampler.draws": 80, "sampler.chains": 3}
    return {"solver.nodes": 225, "predictions.grid": 13, "predictions.solves": 60, **sampler}


@pytest.fixture(scope="session")
def result(quick):
    return aquifer.load(overrides=quick).run(workers=1)
