"""The cache of compiled loops may be lost, damaged or out of date, and no answer may change."""

import importlib.util
import os
import runpy
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from aquifer.flow.compiling import cache

LOOP = "from aquifer.flow.compiling import compiled\n@compiled\ndef double(x):\n    return 2 * x\n"
SOLVES = """import aquifer, numpy
from aquifer._support.solves.expected import expecting
lakes = aquifer.FixedHead(edges=[0, 2], head=[0, 1])
site = aquifer.Site([(0, 0), (1, 0), (1, 1), (0, 1)], [lakes])
for kind in "collocation", "finite-volume":
    model = aquifer.Darcy(site, aquifer.Fourier(site, 2), nodes=64, solver=kind)
    with expecting(solves=10**9):
        print(*model.predict([0.5, 1.0])[1](numpy.arange(36.0)))
print(*model.stand_in(64, None).evaluate(numpy.ones((3, 2))).values[1, :2])
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Return a function that imports one small loop anew, as another process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "loop.py").write_text(LOOP)

    def load():
        spec = importlib.util.spec_from_file_location("loop", tmp_path / "loop.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "loop", module)
        spec.loader.exec_module(module)
        return module.double

    return load


def is_from_cache(loop, x=1.5):
    assert loop(x) == 2 * x
    return bool(loop.machine_code.stats.cache_hits)


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:300], lambda b: b[:-99] + b[-98:]])
def test_a_damaged_file_is_compiled_again_and_mended(damage, fresh, tmp_path):
    assert not is_from_cache(fresh()) and is_from_cache(fresh())
    [file] = tmp_path.rglob("*.compiled")
    file.write_bytes(damage(file.read_bytes()))
    assert not is_from_cache(fresh()) and is_from_cache(fresh())


def test_a_failed_write_only_costs_time(fresh, monkeypatch):
    def full(*arguments):
        raise OSError("No space left on device")

    monkeypatch.setattr(cache, "write_bytes", full)
    assert not is_from_cache(fresh()) and not is_from_cache(fresh())


def test_two_first_runs_at_once_keep_both_their_versions(fresh):
    one, other = fresh(), fresh()
    assert not is_from_cache(one, 1.5) and not is_from_cache(other, 3)
    assert is_from_cache(fresh(), 1.5) and is_from_cache(fresh(), 3)


def test_a_change_in_the_lanes_puts_the_cache_out_of_date(fresh, monkeypatch):
    def edited(path, read=Path.read_bytes):
        return read(path) + b"# An edit." * (path.name == "lanes.py")

    assert not is_from_cache(fresh())
    monkeypatch.setattr(Path, "read_bytes", edited)
    assert not is_from_cache(fresh()) and is_from_cache(fresh())


def test_with_compiling_switched_off_the_answers_are_the_same(tmp_path, capsys):
    (tmp_path / "solve.py").write_text(SOLVES)
    command, environment = [sys.executable, tmp_path / "solve.py"], {"NUMBA_DISABLE_JIT": "1"}
    plain = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert "run as plain Python" in plain.stderr and plain.returncode == 0, plain.stderr
    runpy.run_path(str(tmp_path / "solve.py"))
    expected = list(map(float, capsys.readouterr().out.split()))
    assert list(map(float, plain.stdout.split())) == pytest.approx(expected) and len(expected) == 6
