import json

import emcee
import numpy as np
import pytest
import xarray as xr
from oracles.chance import ERRORS
from typer.testing import CliRunner

from stein_cf import estimate
from stein_cf.cli import app
from stein_cf.io import netcdf

X = np.abs(np.random.default_rng(0).normal(size=(2, 60, 2)))
EXPECTED = estimate(X, X, -X, bounds=(0, np.inf))


def dataset(**columns):
    return xr.Dataset({name: (("chain", "draw"), values) for name, values in columns.items()})


def tree():
    axes = ("chain", "draw", "index")
    groups = {"posterior": {"a": (axes, X)}, "sample_stats": {"score": (axes, -X)}}
    return xr.DataTree.from_dict({name: xr.Dataset(group) for name, group in groups.items()})


def table():
    """With the chains interleaved, and the scores in another order than the parameters."""
    return [["Chain", "A", "b", "score_b", "Score A", "note", "total"]] + [
        [str(cell) for cell in (chain, a, b, -b, -a, "text", a + b)]
        for draw in X.swapaxes(0, 1)
        for chain, (a, b) in enumerate(draw)
    ]


def write(path, rows):
    path.write_text("\n".join(map(",".join, rows)))
    return path


def command(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def means(*arguments):
    outcome = command(*arguments, "--json")
    assert outcome.exit_code == 0, outcome.output
    return {name: row["mean"] for name, row in json.loads(outcome.stdout)["estimates"].items()}


def test_arviz_objects_bring_their_names_and_scores():
    result = estimate(None, tree(), bounds=(0, np.inf))
    assert result.names == ("a[0]", "a[1]")
    assert result.mean == pytest.approx(EXPECTED.mean)


def test_datasets_are_matched_by_name():
    x, score = dataset(a=X[..., 0], b=X[..., 1]), dataset(b=-X[..., 1], a=-X[..., 0])
    assert estimate(None, x, score, bounds=(0, np.inf)).mean == pytest.approx(EXPECTED.mean)


def test_an_emcee_sampler_with_functions():
    sampler = emcee.EnsembleSampler(8, 2, lambda x: -x @ x / 2)
    rng = np.random.default_rng(1)
    start, state = rng.normal(size=(8, 2)), np.random.RandomState(rng.integers(2**32)).get_state()
    sampler.run_mcmc(emcee.State(start, random_state=state), 200)
    result = estimate(lambda x: np.cos(x[0]), sampler, lambda x: -x, discard=50)
    assert result.mc_mean == pytest.approx(np.cos(sampler.get_chain(discard=50)[..., 0]).mean())
    assert abs(result.mean - np.exp(-0.5)) < ERRORS * result.stderr < result.mc_stderr


def test_the_command_reads_tables_as_people_save_them(tmp_path):
    clean = write(tmp_path / "clean.csv", table())
    text = "Übersicht\r\n\r\n" + clean.read_text().replace(",", ";").replace(".", ",")
    (tmp_path / "saved.csv").write_text(text, encoding="utf-16")
    for path in (clean, tmp_path / "saved.csv"):
        found = means(path, "--bounds", "a=0,inf", "--bounds", "B=0,inf")
        assert found == pytest.approx(dict(zip("ab", EXPECTED.mean, strict=True)))
    total = estimate(X.sum(axis=-1), X, -X, bounds=(0, np.inf)).mean
    assert means(clean, "--bounds", "0,inf", "--f", "Total") == pytest.approx({"total": total})
    assert "Monte Carlo" in command(clean, "--bounds", "0,inf").stdout


def test_each_file_adds_its_chains_which_may_differ_in_length(tmp_path):
    header, *rows = table()
    first = write(tmp_path / "first.csv", [["# stan_version_major = 2"], header, *rows[:99]])
    second = write(tmp_path / "second.csv", [[*header, "lp__"], *([*r, "0"] for r in rows[99:])])
    x = [X[0, :50], X[1, :49], X[0, 50:], X[1, 49:]]
    expected = estimate(None, x, [-chain for chain in x], bounds=(0, np.inf)).mean
    assert [*means(first, second, "--bounds", "0,inf").values()] == pytest.approx(expected)
    assert set(means(second, "--method", "mc")) == {"a", "b"}
    other = write(tmp_path / "other.csv", [["c", "score_c"], ["1", "2"]])
    assert "do not both have a, b, c" in command(first, other).stderr


def test_the_command_takes_weights_and_says_what_kind_each_warning_is(tmp_path):
    path = write(tmp_path / "draws.csv", table())
    found = json.loads(command(path, "--log-weights", "Total", "--method=mc", "--json").stdout)
    weights = np.exp(X.sum(axis=-1))
    assert found["estimates"]["a"]["mean"] == pytest.approx(np.average(X[..., 0], weights=weights))
    found = json.loads(command(path, "--json").stdout)  # The bounds are left out.
    assert found["warning_kinds"][0] in ("stein-identity", "missed-region")
    assert "`bounds`" in found["warnings"][0]


def test_a_stored_run_brings_its_bounds_and_its_log_density(result, tmp_path):
    result.save(tmp_path)
    expected = estimate(None, result.draws, result.scores, bounds=result.bounds, method="zv").mean
    assert estimate(None, result.data, method="zv").mean == pytest.approx(expected)
    assert [*means(tmp_path / "posterior.nc", "--method=zv").values()] == pytest.approx(expected)
    slipped = estimate(None, result.data, result.scores + 0.1, method="zv")
    assert "gradient" in {each.kind for each in slipped.warnings}


def test_the_command_reads_netcdf(tmp_path):
    tree().to_netcdf(tmp_path / "tree.nc", engine="h5netcdf")
    flat = dataset(a=X[..., 0], b=X[..., 1], score_a=-X[..., 0], score_b=-X[..., 1])
    flat.to_netcdf(tmp_path / "flat.nc", engine="scipy")
    for name, bounds in (("tree.nc", "a=0,inf"), ("flat.nc", "0,inf")):
        assert [*means(tmp_path / name, "--bounds", bounds).values()] == pytest.approx(
            EXPECTED.mean
        )


@pytest.mark.parametrize(
    ("cell", "text", "options", "message"),
    [
        ((5, 1), "", (), "line 6: a is missing"),
        ((5, 3), "oops", (), "line 6: score_b is 'oops'"),
        ((5, 2), "-1", ("--bounds", "0,inf"), "line 6: b is outside the bounds"),
        ((0, 2), "c", (), "nothing is named 'b'"),
        ((5, 5), "", ("--f", "sum"), "nothing is named 'sum'"),
        ((5, 5), "", ("--bounds", "c=0,1"), "the parameters are a, b"),
        ((5, 5), "", ("--bounds", "1"), "expected lower,upper"),
        ((5, 5), "", ("--method", "best"), "method must be one of"),
    ],
)
def test_the_command_names_the_cause_and_the_place(tmp_path, cell, text, options, message):
    rows = table()
    rows[cell[0]][cell[1]] = text
    outcome = command(write(tmp_path / "draws.csv", rows), *options)
    assert outcome.exit_code == 2 and message in outcome.stderr


def test_missing_damaged_and_oversized_files_are_refused(tmp_path, monkeypatch):
    path = tmp_path / "draws.nc"
    assert "No such file" in command(path).stderr
    tree().to_netcdf(path, engine="h5netcdf")
    monkeypatch.setattr(netcdf, "MOST_NETCDF_VALUES", 100)
    assert "over the limit" in command(path).stderr
    path.write_bytes(path.read_bytes()[:500])
    assert "cannot be read as netCDF" in command(path).stderr


def test_a_group_of_a_tree_may_be_the_score():
    x = np.random.default_rng(0).normal(3, size=(2, 100))
    groups = {"posterior": x, "gradients": 3 - x}
    tree = xr.DataTree.from_dict(
        {k: xr.Dataset({"a": (("chain", "draw"), v)}) for k, v in groups.items()}
    )
    assert estimate(None, tree, tree["gradients"]).mean == pytest.approx(3)


def test_a_mask_is_never_dropped():
    x = np.random.default_rng(0).normal(size=(50, 1))
    f = np.ma.masked_equal(np.r_[x[:3, 0], -9999, x[4:, 0]], -9999)
    for arguments in ((f, x, -x), (x, f[:, None], -x), ([f, f], [x, x], [-x, -x])):
        with pytest.raises(ValueError, match=r"\[3.*is masked"):
            estimate(*arguments)
    assert estimate(np.ma.array(x), x, -x).mean == pytest.approx(0, abs=1e-6)
