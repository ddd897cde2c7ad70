"""CmdStan's files, laid out as version 2.37 writes them, for a normal and an exponential."""

import json

import numpy as np
import pytest
from oracles.chance import ERRORS
from typer.testing import CliRunner

from stein_cf import estimate
from stein_cf.cli import app

HEADER = """# stan_version_major = 2
# method = sample (Default)
#   sample
#     num_warmup = 21
#     save_warmup = {save}
#     thin = 2
# data
#   file = data.json
# output
#   file = elsewhere/fit.csv
#   diagnostic_file = elsewhere/gradients.csv
lp__,accept_stat__,divergent__,{names}
"""
FOOTER = "# \n#  Elapsed Time: 0.034 seconds (Warm-up)\n#                0.049 seconds (Sampling)\n"
EXACT = {"Mu[1]": 1, "Mu[2]": -2, "mu": 1, "twice": 2}


def write_chain(folder, number, count, warmup=0, divergent=0, offset=0):
    """With 11 rows of warm-up, far out, if they are saved."""
    rng = np.random.default_rng(number)
    z = rng.normal(size=(count + warmup, 2))
    z[:warmup] += 50
    rate = rng.exponential(size=len(z))
    first = np.c_[np.log(rate) - rate - np.sum(z**2, 1) / 2, np.ones(len(z)), np.zeros(len(z))]
    first[:, 0] += offset
    first[len(z) - divergent :, 2] = 1
    mu, names = z + np.array([1, -2]), ["Mu.1", "Mu.2", "mu"]
    files = {
        "fit": ([*names, "twice"], np.c_[first, mu, rate, 2 * rate]),
        "gradients": (
            [prefix + name for prefix in ("", "p_", "g_") for name in names],
            np.c_[first, mu, np.log(rate), z[::-1], rate, z, rate - 1],
        ),
    }
    for stem, (names, table) in files.items():
        rows = [",".join(f"{value:.8g}" for value in row) + "\n" for row in table]
        if stem == "fit":
            rows.insert(warmup, "# Adaptation terminated\n# 0.9, 1.1, 1.6\n")
        header = HEADER.format(save="true" if warmup else "false (Default)", names=",".join(names))
        (folder / f"{stem}_{number}.csv").write_text(header + "".join(rows) + FOOTER)
    return folder / f"gradients_{number}.csv"


@pytest.fixture
def files(tmp_path):
    return [write_chain(tmp_path, 1, 120), write_chain(tmp_path, 2, 90, warmup=11)]


def test_the_natural_means_come_from_the_outputs_beside_the_diagnostics(files):
    result = estimate(None, files)
    assert result.names == tuple(EXACT) and result.method == "auto"
    assert np.all(np.abs(result.mean - [*EXACT.values()]) < ERRORS * result.stderr + 1e-7)
    assert np.all(result.stderr < result.mc_stderr / 100)
    square = estimate(lambda draw: draw["mu"] ** 2, files)
    assert abs(square.mean - 2) < ERRORS * square.stderr


def test_the_command_takes_outputs_under_any_name_in_any_order_and_as_saved(files, tmp_path):
    expected = estimate(None, files)
    for number, name in ((1, "z.csv"), (2, "a.csv")):
        text = (path := tmp_path / f"fit_{number}.csv").read_text()
        (tmp_path / name).write_text(text, encoding="utf-16", newline="\r\n")
        path.unlink()
    files[1].write_text(files[1].read_text().replace(",g_", ",G_"), newline="\r")
    arguments = [*map(str, sorted(tmp_path.glob("*.csv"))), "--f", "mu", "--f", "Mu", "--json"]
    found = json.loads(CliRunner().invoke(app, arguments).stdout)["estimates"]
    assert list(found) == ["mu", "Mu[1]", "Mu[2]"]
    assert found["mu"]["mc_mean"] == pytest.approx(expected["mu"].mc_mean)


def test_without_the_output_the_means_are_said_to_be_unconstrained(tmp_path):
    path = write_chain(tmp_path, 1, 200, divergent=2)
    (tmp_path / "fit_1.csv").unlink()
    result = estimate(None, str(path))
    assert {"unconstrained", "divergences"} <= {each.kind for each in result.warnings}
    assert abs(result["mu"].mean + np.euler_gamma) < ERRORS * result["mu"].stderr


def test_faults_are_named(files, tmp_path):
    def refusal(*arguments):
        outcome = CliRunner().invoke(app, list(map(str, arguments)))
        assert outcome.exit_code == 2
        return outcome.stderr

    assert "has no gradients" in refusal(tmp_path / "fit_1.csv")
    assert "given twice" in refusal(files[0], files[0])
    assert "leave out bounds" in refusal(*files, "--bounds", "0,inf")
    assert "nothing is named 'tau'" in refusal(*files, "--f", "tau")
    (tmp_path / "fit_2.csv").unlink()
    assert "gradients_2.csv: found no output" in refusal(*files)
    files[1].write_text(files[1].read_text().removesuffix(FOOTER)[:-30])
    assert "line 113: g_" in refusal(files[1])


@pytest.mark.parametrize("offset", [-1e6, -1e12])
def test_chains_are_paired_however_large_lp_is(tmp_path, offset):
    """With eight digits, the second offset leaves lp__ the same at every draw."""
    files = [write_chain(tmp_path, number, 100, offset=offset) for number in (1, 2, 3)]
    assert estimate(None, files).mean == pytest.approx([*EXACT.values()], abs=0.01)


def test_the_settings_may_list_a_file_for_each_chain(files, tmp_path):
    expected = estimate(None, files, method="mc").mean
    for path, name in zip(files, ("east.csv", "west.txt"), strict=True):
        path.write_text(path.read_text().replace("elsewhere/fit.csv", "a/east.csv,b/west.txt"))
        path.with_name(path.name.replace("gradients", "fit")).rename(tmp_path / name)
    assert estimate(None, tmp_path.glob("gradients*"), method="mc").mean == pytest.approx(expected)


def test_an_infinite_quantity_is_left_out_with_a_warning(files, tmp_path):
    lines = (path := tmp_path / "fit_1.csv").read_text().split("\n")
    for at, text in ((20, "inf"), (21, "-inf"), (22, "nan"), (23, "+inf")):
        lines[at] = lines[at].rpartition(",")[0] + "," + text
    path.write_text("\n".join(lines))
    result = estimate(None, files)
    assert result.names == ("Mu[1]", "Mu[2]", "mu")
    assert "twice" in {each.kind: each for each in result.warnings}["not-finite"]
