import errno
import shutil
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from check_resume import interrupted
from typer.testing import CliRunner

import aquifer
from aquifer.cli import app
from aquifer.cli.guards import advise_on_failure
from aquifer.estimation.sampling import Sampling
from aquifer.sampling.diagnostics import Diagnostics
from aquifer.storage.manifest import read_manifest

pytestmark = pytest.mark.usefixtures("few_fits")


@pytest.fixture
def settings(quick, reference, tmp_path):
    shutil.copy(reference / "observations_d2.csv", tmp_path / "heads.csv")
    return {**quick, "observations.file": tmp_path / "heads.csv", "predictions.solves": 0}


def cut_short(settings, folder):
    """Run until some draws are in hand."""

    def press_ctrl_c(stage, done, total):
        if stage == "sampling" and done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        aquifer.load(overrides=settings).run(out=folder, workers=1, progress=press_ctrl_c)
    return folder


def assert_same(result, settings):
    whole = aquifer.load(overrides=settings).run(workers=1)
    assert result.summary == whole.summary and result.data.identical(whole.data)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_real_signals_change_no_bit(tmp_path):
    settings = {"solver.nodes": 100, "predictions.solves": 0, "sampler.draws": 1200}
    settings |= {"sampler.chains": 2, "sampler.kind": "plain-mala"}
    stops = interrupted(settings, tmp_path, ["SIGKILL", "SIGINT"], 0.15, workers=1)
    assert [stop.status for stop in stops] == [-9, 130], [stop.errors for stop in stops]
    assert "aquifer resume" in stops[1].errors and "Traceback" not in stops[1].errors
    assert_same(aquifer.resume(tmp_path, workers=1), settings)


def test_ctrl_c_waits_until_the_piece_in_hand_is_stored(settings, tmp_path, monkeypatch):
    def press_ctrl_c_and_save(*arguments, save=np.savez):
        signal.raise_signal(signal.SIGINT)
        save(*arguments)

    folder = cut_short(settings, tmp_path / "run")
    shutil.rmtree(folder / "checkpoint/chains")
    monkeypatch.setattr(np, "savez", press_ctrl_c_and_save)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        outcome = CliRunner().invoke(app, ["resume", str(folder), "--workers=1"])
    finally:
        signal.signal(signal.SIGINT, handler)
    assert outcome.exit_code == 130 and "aquifer resume" in outcome.stderr
    assert len(list(folder.glob("checkpoint/chains/*.npz"))) == 1


def test_an_error_that_ctrl_c_causes_is_the_interruption():
    with pytest.raises(typer.Exit) as caught, advise_on_failure("Go on."):
        try:
            raise KeyboardInterrupt
        finally:
            raise ValueError("a clean-up that fails")
    assert caught.value.exit_code == 130


@pytest.mark.parametrize("more", [{}, {"sampler.target_error": 0.05, "solver.nodes": 100}])
@pytest.mark.slow
def test_a_moved_run_resumes_without_its_inputs(settings, more, tmp_path):
    cut_short(settings | more, tmp_path / "run").rename(tmp_path / "moved")
    with pytest.raises(aquifer.InputError, match="has not finished"):
        aquifer.load_result(tmp_path / "moved")
    (tmp_path / "heads.csv").rename(tmp_path / "away.csv")
    aquifer.resume(tmp_path / "moved", workers=1)
    (tmp_path / "away.csv").rename(tmp_path / "heads.csv")
    assert_same(aquifer.load_result(tmp_path / "moved"), settings | more)


@pytest.mark.slow
def test_lengthening_gives_the_longer_run_and_can_aim_at_a_target(settings, tmp_path):
    folder, settings = tmp_path / "run", settings | {"solver.nodes": 625}
    aquifer.load(overrides=settings).run(out=folder, workers=1)
    longer = aquifer.resume(folder, overrides={"sampler.draws": 130}, workers=1)
    assert_same(longer, settings | {"sampler.draws": 130})
    with pytest.raises(aquifer.InputError, match="has 130 already"):
        aquifer.resume(folder, overrides={"sampler.draws": 100})
    target = max(row["stderr"] for row in longer.estimates.values())
    solves = longer.summary["diagnostics"]["solves"]
    aimed = aquifer.resume(folder, overrides={"sampler.target_error": target}, workers=1)
    assert aimed.summary["target"]["met"] and aimed.summary["diagnostics"]["solves"] > solves
    np.testing.assert_array_equal(aimed.draws[:, :130], longer.draws)


@pytest.mark.slow
def test_a_run_under_older_rules_keeps_draws_beyond_its_target(settings, tmp_path, monkeypatch):
    monkeypatch.setattr(Diagnostics, "mixed", True)
    monkeypatch.setattr(Sampling, "is_too_coarse", lambda *_: False)
    first = aquifer.load(overrides=settings | {"sampler.draws": 130}).run(out=tmp_path, workers=1)
    manifest = read_manifest(tmp_path)
    manifest.settings["sampler"] |= {"draws": 80, "target_error": 10.0}
    for revision, draws in (manifest.revision, 80), (0, 130):
        replace(manifest, saved={}, revision=revision, overwrite=True).write(tmp_path)
        resumed = aquifer.resume(tmp_path, workers=1)
        np.testing.assert_array_equal(resumed.draws, first.draws[:, :draws])


def test_changed_inputs_are_refused(settings, tmp_path):
    folder, heads = cut_short(settings, tmp_path / "run"), tmp_path / "heads.csv"
    with pytest.raises(aquifer.InputError, match="cannot change seed"):
        aquifer.resume(folder, overrides={"seed": 2})
    with pytest.raises(aquifer.InputError, match="unfinished run"):
        aquifer.load(overrides=settings).run(out=folder)
    heads.write_text((before := heads.read_text()) + "0.5,0.5,0.5\n")
    with pytest.raises(aquifer.InputError, match=r"heads\.csv has changed"):
        aquifer.resume(folder)
    result = aquifer.resume(folder, use_copies=True, workers=1)
    heads.write_text(before)
    assert_same(result, settings)
    (folder / "experiment.toml").write_text("seed = 3")
    with pytest.raises(aquifer.InputError, match=r"experiment\.toml has changed"):
        aquifer.resume(folder, overrides={"sampler.draws": 100})


def test_a_function_must_be_given_again_and_be_the_same(settings, tmp_path):
    def basis(size):
        return {"field.basis": lambda points: size * np.cos(2 * np.pi * points)}

    folder = cut_short(settings | basis(1), tmp_path / "run")
    with pytest.raises(aquifer.InputError, match="pass it again"):
        aquifer.resume(folder)
    with pytest.raises(aquifer.InputError, match="posterior has changed"):
        aquifer.resume(folder, overrides=basis(2))
    assert aquifer.resume(folder, overrides=basis(1), workers=1).draws.shape == (3, 80, 2)


def test_a_truncated_checkpoint_is_named_and_the_rest_is_kept(settings, tmp_path):
    folder = cut_short(settings, tmp_path / "run")
    pieces = {path: path.read_bytes() for path in folder.glob("checkpoint/chains/*")}
    damaged = folder / "checkpoint/chains/225-step-0.npz"
    damaged.write_bytes(pieces.pop(damaged)[:500])
    with pytest.raises(aquifer.InputError, match=r"225-step-0\.npz is damaged"):
        aquifer.resume(folder, workers=1)
    assert pieces and all(path.read_bytes() == data for path, data in pieces.items())
    assert_same(aquifer.resume(folder, workers=1), settings)
    (folder / "checkpoint/run.json").write_text("{")
    with pytest.raises(aquifer.InputError, match=r"run\.json is damaged"):
        aquifer.resume(folder)


@pytest.mark.parametrize("name", ["survey.npz", "posterior.nc"])
def test_a_full_disk_is_named_and_the_run_goes_on_afterwards(settings, name, tmp_path, monkeypatch):
    def write_half(path, data, write=Path.write_bytes):
        if not path.name.endswith(name):
            return write(path, data)
        write(path, data[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", write_half)
        with pytest.raises(OSError, match=f"cannot write .*{name}: No space"):
            aquifer.load(overrides=settings).run(out=tmp_path / "run", workers=1)
    assert not list(tmp_path.rglob(f"*{name}")) and not list(tmp_path.rglob("summary.json"))
    assert_same(aquifer.resume(tmp_path / "run", workers=1), settings)


def test_a_second_writer_is_refused_and_a_stranger_s_file_is_kept(settings, result, tmp_path):
    folder, experiment = tmp_path / "run", aquifer.load(overrides=settings)

    def meddle(stage, done, total):
        if stage == "predictions" and not done:
            for other in (aquifer.resume, result.save, lambda at: experiment.run(out=at)):
                with pytest.raises(aquifer.InputError, match="in use by another"):
                    other(folder)
            (folder / "summary.json").write_text("theirs")

    with pytest.raises(aquifer.InputError, match=r"summary\.json is in the way"):
        experiment.run(out=folder, workers=1, progress=meddle)
    assert (folder / "summary.json").rename(tmp_path / "theirs").read_text() == "theirs"
    assert_same(aquifer.resume(folder, workers=1), settings)


def test_a_run_that_began_on_an_open_ring_goes_on_with_it(tmp_path):
    """The first release had no key `closed`, and left every ring open."""
    ring = {"edges": "all", "head": {"mean": 1, "sd": 1, "count": 3}, "closed": False}
    small = {"solver.nodes": 100, "predictions.solves": 0, "predictions.grid": 8}
    small["sampler"] = {"kind": "plain-mala", "chains": 1, "warmup": 20, "draws": 20}
    small["observations.file"] = pd.DataFrame({"x": [0.2, 0.7], "y": [0.1, 0.5], "head": [0.5, 2]})
    experiment = aquifer.load(overrides=small | {"boundary": [ring]})
    first = experiment.run(out=tmp_path, workers=1)
    manifest = read_manifest(tmp_path)
    del manifest.settings["boundary"][0]["closed"]
    replace(manifest, method=None).write(tmp_path)
    longer = aquifer.resume(tmp_path, overrides={"sampler.draws": 40}, workers=1)
    assert np.array_equal(longer.draws[:, :20], first.draws)
    stored = float(longer.data["sample_stats/lp"][0, -1])
    assert experiment.log_density(longer.draws[0, -1]) == pytest.approx(stored)
