"""A run shows and saves its estimates first, and may stop there."""

import json
import subprocess
import sys
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import aquifer as aq
from aquifer._support.news import tell
from aquifer.cli import app
from aquifer.report import progress
from aquifer.report.printing import print_parts
from stein_cf.display import TextTable

pytestmark = pytest.mark.usefixtures("few_fits", "no_report")

LISTS_ITS_IMPORTS = """
import sys
from aquifer.cli import app
app("run --no-report --workers 1 --set sampler.target_error=0.05".split(), standalone_mode=False)
print(*{name.partition(".")[0] for name in sys.modules}, "scipy.stats" in sys.modules)
"""


@pytest.fixture
def call(tmp_path, monkeypatch, quick):
    monkeypatch.chdir(tmp_path)
    small = [f"--set={key}={value}" for key, value in quick.items()]

    def invoke(line):
        words = line.split() + small * line.startswith("run")
        return CliRunner().invoke(app, words, catch_exceptions=False)

    return invoke


def test_a_small_run_needs_none_of_the_slow_libraries(tmp_path):
    command = [sys.executable, "-c", LISTS_ITS_IMPORTS]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    *loaded, has_stats = printed.stdout.splitlines()[-1].split()
    assert "Posterior means" in printed.stdout and "numpy" in loaded and has_stats == "False"
    assert not {"matplotlib", "xarray", "pandas", "numba"} & set(loaded)


@pytest.mark.slow
def test_stopping_early_and_resuming_gives_what_one_command_does(call):
    stopped, whole = call("run --out a --no-report"), call("run --out b")
    assert "aquifer resume a" in stopped.output and not Path("a/report.html").exists()
    assert whole.output.index("Posterior means") < whole.output.index("come next")
    first, expected = aq.load_result("a"), aq.load_result("b")
    assert first.estimates == expected.estimates and not first.predictions
    for name, group in first.data.children.items():
        assert group.to_dataset().identical(expected.data[name].to_dataset()), name
    assert first.data["sample_stats/accepted"].dtype == bool
    np.testing.assert_array_equal(*(each.estimate(method="zv").mean for each in (first, expected)))

    for refused in "report a", "compare a b", "run --out a":
        outcome = call(refused)
        assert outcome.exit_code == 2 and "aquifer resume" in outcome.output, refused
    assert call("resume a").exit_code == 0 and Path("a/report.html").exists()
    assert aq.load_result("a").summary == expected.summary


@pytest.mark.slow
def test_the_estimates_are_on_disk_before_the_predictions_begin(tmp_path, quick):
    def interrupt(stage, done, total):
        if stage == "predictions":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        aq.load(overrides=quick).run(out=tmp_path, progress=interrupt)
    first = aq.load_result(tmp_path)
    assert first.summary["only_estimates"]
    finished = aq.resume(tmp_path)
    assert finished.estimates == first.estimates and "only_estimates" not in finished.summary

    # A whole result stays, while a longer one is being made.
    with pytest.raises(KeyboardInterrupt):
        aq.resume(tmp_path, overrides={"sampler.draws": 90}, progress=interrupt)
    assert aq.load_result(tmp_path).summary == json.loads(json.dumps(finished.summary))


@pytest.mark.parametrize("name", ["maps.csv", "experiment.toml"])
@pytest.mark.slow
def test_leave_to_overwrite_ends_with_the_command(call, name):
    call("run --out a --no-report --overwrite")
    Path("a", name).write_text("my own work")
    assert "is in the way" in call("resume a").output
    assert Path("a", name).read_text() == "my own work"


@pytest.mark.slow
def test_a_site_with_many_unknowns_gets_a_rough_map_that_changes_nothing(call, monkeypatch):
    line = "run --set solver.kind=finite-volume --out"
    assert "rough map" not in call(f"{line} a").output
    monkeypatch.setattr("aquifer.cli.sampling.FEWEST_TO_SKETCH", 1)
    assert "rough_map.png" in call(f"{line} b").output
    assert Path("b/checkpoint/rough_map.png").read_bytes().startswith(b"\x89PNG")
    np.testing.assert_array_equal(aq.load_result("a").draws, aq.load_result("b").draws)


def test_a_log_gets_the_progress_the_time_left_and_the_news(monkeypatch, capsys):
    monkeypatch.setattr(progress, "monotonic", lambda: now)
    now, steps = 0.0, count(0, 10)
    with progress.progress_bars() as show:
        for now in 0.0, 6.0, 12.0, 18.0:  # noqa: B007 (the clock above reads it)
            show("sampling", next(steps), 100)
        tell("The chains [b]go on.")
    lines = capsys.readouterr().err.splitlines()
    assert lines == [
        "[0:12] sampling: 20%, about 48 s left in this stage",
        "[0:18] The chains [b]go on.",
    ]


def test_a_narrow_terminal_cuts_no_digit(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "80")
    row = ["log_river_conductance", "-7.72308 ± 0.00014", "-7.72299 ± 0.00028", "-7.7226 ± 0.00987"]
    titles = ["", "default (auto)", "paper's estimator (split)", "Monte Carlo"]
    print_parts([TextTable("Means", titles, [row])], [], [])
    assert set(" ".join(row).split()) <= set(capsys.readouterr().out.split())
