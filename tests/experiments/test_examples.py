import runpy
import shutil

import numpy as np
import pytest
from oracles.chance import ERRORS
from typer.testing import CliRunner

import aquifer
from aquifer.cli import app

SHORTER = "aq.PlainMala(warmup=60), chains=2, draws=60, predictions=aq.Predictions(solves=0)"


@pytest.mark.slow
def test_the_valley_covers_its_truth_and_its_result_stands_alone(pytestconfig, tmp_path, no_images):
    source = shutil.copytree(
        pytestconfig.rootpath / "data", tmp_path / "data", ignore=shutil.ignore_patterns("snake*")
    )
    small = {"solver.nodes": 150, "field.dimension": 5, "predictions.grid": 20}
    small |= {"sampler.chains": 2, "sampler.warmup": 60, "sampler.draws": 150}
    options = [f"--set={key}={value}" for key, value in small.items()]
    line = ["run", str(source / "valley.toml"), "--out", str(tmp_path), "--verbose", *options]
    printed = CliRunner().invoke(app, line, catch_exceptions=False).output
    assert all(
        text in printed for text in ("discharge of river", "head at wetland", "Water balance")
    )

    result = aquifer.load_result(tmp_path)
    maps = result.data["maps"].to_dataset()
    assert np.isnan(
        maps["head_estimate"].sel(x=501900, y=4801900, method="nearest")
    )  # The outcrop.
    misses = np.abs(maps["log_kappa_estimate"] - maps["log_kappa_true"]) / maps["log_kappa_sd"]
    assert (
        misses.max() < 1 + ERRORS and (maps["log_kappa_sd"] < maps["log_kappa_prior_sd"] / 3).any()
    )
    for row in result.predictions["function"]["lift"], result.predictions["unknown"]["recharge"]:
        assert abs(row["mean"] - row["truth"]) < ERRORS * row["sd"]

    shutil.rmtree(source)
    again = aquifer.load(tmp_path / "experiment.toml")
    assert again.log_density(result.draws[1, 7]) == pytest.approx(
        result.data["sample_stats/lp"][1, 7]
    )


def test_the_snake_river_file_loads_on_stand_in_data(pytestconfig, tmp_path):
    (tmp_path / "wells.csv").write_text("x,y,head\n300000,300000,1300\n")
    outline = [[180e3, 200e3], [450e3, 200e3], [450e3, 400e3], [180e3, 400e3]]
    overrides = {"domain.outline": outline, "observations.file": tmp_path / "wells.csv"}
    experiment = aquifer.load(pytestconfig.rootpath / "data/snake_river.toml", overrides=overrides)
    assert {"log_recharge", "margin_head_60", "springs_head_2"} < set(experiment.names)


@pytest.mark.slow
def test_every_example_that_is_written_out_loads_where_it_is_put(
    pytestconfig, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for source in (pytestconfig.rootpath / "data").glob("*.toml"):
        outcome = CliRunner().invoke(app, ["init", "--example", source.stem])
        assert outcome.exit_code == 0, outcome.output
        if "needs field data" not in outcome.output and "aquifer study" not in outcome.output:
            assert aquifer.load(source.name).names == aquifer.load(source).names
    assert CliRunner().invoke(app, ["init", "--example", "paper"]).exit_code == 2
    outcome = CliRunner().invoke(app, ["run", "--example", "papre"])
    assert outcome.exit_code == 2 and "the examples are" in outcome.output


def test_the_paper_s_example_and_its_script_agree(pytestconfig, tmp_path, monkeypatch, no_report):
    small = ["sampler.warmup=60", "sampler.draws=60", "predictions.solves=0", "solver.nodes=100"]
    line = ["run", "--example=paper", f"--out={tmp_path}", *(f"--set={each}" for each in small)]
    assert "split" in CliRunner().invoke(app, line, catch_exceptions=False).output
    stored = aquifer.load_result(tmp_path)

    text = (pytestconfig.rootpath / "scripts/examples/paper_by_hand.py").read_text("utf-8")
    text = text.replace("aq.PlainMala(), chains=2, draws=1000", SHORTER)
    (tmp_path / "short.py").write_text(
        text.replace('"probabilistic"', '"probabilistic", nodes=100')
    )
    by_hand = runpy.run_path(str(tmp_path / "short.py"))
    np.testing.assert_allclose(by_hand["result"].draws, stored.draws, atol=1e-6)
    expected = [row["mean"] - row["correction"] for row in stored.estimates.values()]
    assert by_hand["estimate"].mean == pytest.approx(expected, abs=1e-4)
