"""Other processes, other systems and other Pythons."""

import inspect
import os
import pickle
import subprocess
import sys
from concurrent.futures import Future
from pathlib import Path
from types import SimpleNamespace

import autograd
import numpy as np
import pytest
from autograd.scipy.special import digamma
from distributed import KilledWorker
from scipy.special import polygamma

import aquifer
from aquifer._support.own import Own
from aquifer._support.packing import pack_for_worker
from aquifer.studies import pools
from aquifer.studies.work import Task, TaskOutput

HASHED = """
import abc, dataclasses, functools
from aquifer._support.packing import fingerprint

class Base(abc.ABC):
    def __call__(self, x):
        return x

@dataclasses.dataclass
class Wave(Base):
    number: int
    def __call__(self, x):
        return super().__call__(x) * self.number * self.twice
    @functools.cached_property
    def twice(self):
        return FACTOR

ROCKS = {"sand", "clay", "silt", "peat"}
def rock(name):
    return name in ROCKS or name in {"chalk", "marl", "shale"}

FACTOR = 2
print(fingerprint(Wave(1)), fingerprint(Wave(2)), fingerprint(rock))
FACTOR = 3
ROCKS.add("till")
print(fingerprint(Wave(1)), fingerprint(rock))
"""


def test_a_hash_is_the_same_in_every_process_but_sees_a_change():
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", HASHED], env=os.environ | {"PYTHONHASHSEED": n}
        )
        for n in "12"
    )
    assert first == second and len(set(first.split())) == 5


def test_a_primitive_under_another_name_keeps_its_derivative():
    copy = pickle.loads(pack_for_worker(lambda x: digamma(x)))
    assert autograd.grad(copy)(2.0) == pytest.approx(polygamma(1, 2.0))


def test_a_second_derivative_is_refused_rather_than_zero():
    experiment = aquifer.load(overrides={"solver.nodes": 100})
    for function in (experiment.log_density, experiment.heads):
        with pytest.raises(NotImplementedError, match="only once"):
            autograd.hessian(function)(np.ones(2))


def test_an_annotation_need_not_exist(monkeypatch):
    def field(points, theta, scale=1):
        return points

    def as_in_python_3_14(function, **options):
        raise NameError("name 'Array' is not defined")

    monkeypatch.setattr(inspect, "signature", as_in_python_3_14)
    assert Own("field", field).arguments == 2


def test_a_file_that_is_held_open_leaves_the_old_result_whole(result, tmp_path, monkeypatch):
    result.save(tmp_path)
    for path in tmp_path.iterdir():
        path.write_text("old")
    move = Path.replace

    def as_on_windows(scratch, path):
        if path.name == "observations.csv":
            raise PermissionError(13, "Access is denied")
        return move(scratch, path)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(OSError, match=r"observations\.csv.*close any program"):
        result.save(tmp_path, overwrite=True)
    assert {path.read_text() for path in tmp_path.iterdir()} == {"old"}


def test_only_the_task_that_kills_workers_is_blamed(tmp_path, monkeypatch):
    """As in Dask, every task that is out with the killer fails."""
    out = {}

    def submit(function, payload):
        out[future := Future()] = pickle.loads(payload).chain
        return future

    def wait(busy, *options):
        for future, chain in out.items():
            if "killer" in out.values():
                future.set_exception(KilledWorker(chain, None, 3))
            else:
                future.set_result(TaskOutput({chain: {}}, {}))
        done = SimpleNamespace(done=list(out))
        out.clear()
        return done

    monkeypatch.setattr(pools, "wait", wait)
    executor = SimpleNamespace(submit=submit, shutdown=dict)
    client = SimpleNamespace(get_executor=lambda pure: executor, nthreads=lambda: [1])
    tasks = [Task("", name, [SimpleNamespace(name=name)], False) for name in ("a", "killer", "b")]
    done = pools.on_cluster(iter(tasks), pools.Records(tmp_path), client, lambda *given: None)
    failed = {task.chain: "failure" in outcome.records[task.chain] for task, outcome in done}
    assert failed == {"a": False, "killer": True, "b": False}
