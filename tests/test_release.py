"""The two promises: released programs keep working, and what a release stored keeps opening."""

import runpy
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import aquifer

pytestmark = pytest.mark.usefixtures("unshifted")


@pytest.mark.slow
def test_the_released_program_runs_unchanged(
    reference, tmp_path, monkeypatch, pyplot, capsys, no_images
):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(reference / "format_1_program.py"), run_name="__main__")
    assert "ran to its end" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["surrogate", "target", "student_t", "site", "emcee", "hmc"])
@pytest.mark.slow
def test_an_interrupted_run_loses_no_finished_draw(name, reference, tmp_path):
    folder = shutil.copytree(reference / "format_1_interrupted" / name, tmp_path / name)
    finished = np.load(folder / "finished_draws.npy")
    result = aquifer.resume(folder, workers=1)
    assert result.draws.shape[1] > finished.shape[1]
    np.testing.assert_array_equal(result.draws[:, : finished.shape[1]], finished)
    assert "today's sampler and solver" in " ".join(result.summary["notes"])

    # The old draws and the new belong to one posterior: that of the stored experiment.
    experiment = aquifer.load(folder / "experiment.toml")
    for draw in (0, -1):
        stored = float(result.data["sample_stats/lp"][0, draw])
        assert experiment.log_density(result.draws[0, draw]) == pytest.approx(stored, abs=1e-7)


def test_a_damaged_piece_of_an_earlier_release_is_named_and_the_rest_is_kept(reference, tmp_path):
    folder = shutil.copytree(reference / "format_1_interrupted/emcee", tmp_path / "run")
    (folder / "checkpoint/chains/100-step-30.npz").write_bytes(b"PK cut short")
    with pytest.raises(aquifer.InputError, match=r"100-step-30.npz is damaged"):
        aquifer.resume(folder, workers=1)
    assert len(list(folder.rglob("chains-of-revision-*/100-*"))) == 4
    assert np.isfinite(aquifer.resume(folder, workers=1).draws).all()


@pytest.mark.slow
def test_a_stored_study_redoes_no_cell_and_goes_on_from_its_chains(reference, tmp_path, no_report):
    folder = shutil.copytree(reference / "format_1_whole_study", tmp_path / "copy")
    file, out = folder / "study.toml", folder / "study"
    stored = aquifer.load_study(out)
    work = {path: path.read_bytes() for path in [*out.glob("records/*"), *out.rglob("*.npz")]}
    again = aquifer.run_study(file, out=out, workers=1)
    assert again.summary["new_runs"] == 0
    pd.testing.assert_frame_equal(again.table, stored.table)
    assert "estimates of an earlier release" in again.summary["notes"][-1]

    longer = aquifer.run_study(file, out=out, overrides={"sampler.draws": 35}, workers=1)
    assert (longer.summary["new_runs"], longer.summary["failed_runs"]) == (3, 0)
    assert all(path.read_bytes() == data for path, data in work.items())
    assert len(list(out.rglob("before-revision-*.npz"))) == 3  # Each cell keeps its finished draws.
    assert not any("earlier release" in note for note in longer.summary["notes"])


def test_a_result_with_a_gauged_river_opens_whole_and_is_reported(reference, tmp_path, no_images):
    stored = aquifer.load_result(reference / "format_1_gauged")
    with xr.open_datatree(reference / "format_1_gauged/posterior.nc") as written:
        for name, group in written.children.items():
            xr.testing.assert_equal(stored.data[name].to_dataset(), group.to_dataset())
    assert stored.data["discharge_fit/noise"].values == pytest.approx([100])
    aquifer.write_report(stored, tmp_path / "report.html")
    assert "river" in (tmp_path / "report.html").read_text("utf-8")
