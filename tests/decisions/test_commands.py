"""Each question has a command, which works on a stored run and writes maps for a GIS."""

import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
import rasterio
from typer.testing import CliRunner

import aquifer as aq
from aquifer.cli import app
from aquifer.report.brief import run_brief

pytestmark = pytest.mark.slow

SMALL = {"field.dimension": 3, "solver.nodes": 150, "domain.crs": "EPSG:32612"}
SMALL |= {"sampler": {"chains": 2, "warmup": 40, "draws": 60}}
SMALL |= {"predictions.grid": 10, "predictions.solves": 40, "predictions.rare_solves": 0}
SMALL |= {"predictions.below": {"wetland": 104.5, "head map": 102}}


@pytest.fixture(scope="module")
def fresh(pytestconfig):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("aquifer.darcy.model.FINE_NODES", 400)
        yield aq.load(pytestconfig.rootpath / "data/valley.toml", overrides=SMALL).run()


@pytest.fixture
def command(fresh, tmp_path, monkeypatch, no_images, few_fits):
    fresh.save(tmp_path / "run")
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0):
        outcome = CliRunner().invoke(app, list(arguments), catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        return " ".join(outcome.output.split())

    return invoke


def test_a_stored_run_answers_as_the_fresh_one_does_wherever_it_is_moved(fresh, command, tmp_path):
    shutil.move("run", "moved")
    printed = command("scenario", "moved", "--well", "=<b>=502000,4801300,-800", "--out", "new")
    assert "What happens if =<b> pumps 800 m³/d?" in printed
    table = pd.read_csv("new/predictions.csv").set_index(["quantity", "name"])
    direct = aq.scenario(fresh, wells=[aq.Well(502000, 4801300, -800)]).predictions["drawdown"]
    assert table["mean"]["drawdown", "wetland"] == pytest.approx(direct["wetland"]["mean"])
    assert "<b>" not in (tmp_path / "new/report.html").read_text("utf-8")
    assert ",=<b>" not in (tmp_path / "new/predictions.csv").read_text("utf-8")
    with (
        rasterio.open("new/drawdown.tif") as raster,
        rasterio.open("moved/probability_1.tif") as own,
    ):
        assert raster.crs == own.crs == "EPSG:32612" and np.nanmin(raster.read(1)) > 0
        assert 0 <= np.nanmin(own.read(1)) < np.nanmax(own.read(1)) <= 1
    assert "already exists" in command("scenario", "moved", "--out", "new", status=2)
    assert "holds a run" in command("scenario", "moved", "--out", "moved", "--overwrite", status=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "phrase", "files"),
    [
        (
            "safe-yield run --well town --well new=502000,4801300 --below town=90 --below new=90",
            "The safe yield is",
            ["risk.csv", "drawdown.tif"],
        ),
        (
            "worth run barn --point barn=504000,4801200",
            "The best place is",
            ["ranking.csv", "narrowing.tif"],
        ),
        (
            "worth run lift --measure log_kappa --sd 0.1",
            "new permeability",
            ["best.csv", "maps.nc"],
        ),
        ("worth run town --measure drawdown --rate town=-2500", "test's drawdown", ["dropped.csv"]),
        (
            "sobol run wetland --solves 300 --group rain=recharge --group "
            "rock=theta,mean_log_kappa",
            "rock",
            ["indices.csv", "explained.tif"],
        ),
    ],
)
def test_a_command_answers_and_writes_its_files(command, tmp_path, arguments, phrase, files):
    assert phrase in command(*arguments.split(), "--out", "answer")
    assert all((tmp_path / "answer" / name).stat().st_size > 50 for name in [*files, "report.html"])


def test_candidates_come_from_a_file_as_people_save_it(command, tmp_path):
    text = "Places to drill\nName;Easting;Northing\nnear;502810,5;4802790\nfar;505000;4801000\n"
    (tmp_path / "places.csv").write_text(text, "utf-16")
    assert "best place is near" in command(
        "worth", "run", "wetland", "--candidates", "places.csv", "--sd", "0.001"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("scenario run --well new=1,2", "expected NAME=X,Y,RATE"),
        ("scenario run --below wetland", "expected NAME=NUMBER"),
        ("scenario run --rate town=lots", "expected numbers"),
        ("safe-yield run --well tonw", "no well named 'tonw'"),
        ("worth nowhere wetland", "cannot be read"),
    ],
)
def test_a_slip_gets_a_plain_error(command, arguments, message):
    assert message in command(*arguments.split(), status=2)


def test_a_posterior_that_was_an_object_must_be_given_again(tmp_path, unassessed, few_fits):
    posterior = aq.Posterior(lambda t: t, aq.Gaussian([0, 0], 1), aq.GaussianNoise([2, 0], 1))
    result = aq.from_draws(posterior, np.random.default_rng(0).normal([1, 0], 0.5**0.5, (2, 99, 2)))
    result.save(tmp_path)
    for bare in (aq.load_result(tmp_path), pickle.loads(pickle.dumps(result))):
        with pytest.raises(aq.InputError, match="pass it again"):
            aq.sobol(bare, "theta_1")
    again = aq.load_result(tmp_path, overrides={"posterior": posterior})
    assert aq.sobol(again, "theta_1", solves=400).table["posterior"].iloc[0] == pytest.approx(1)
    other = aq.Posterior(lambda t: 9 * t, aq.Gaussian([0, 0], 1), aq.GaussianNoise([2, 0], 1))
    changed = aq.load_result(tmp_path, overrides={"posterior": other})
    assert "does not fit the draws" in " ".join(aq.sobol(changed, "theta_1", solves=400).warnings)


def test_the_report_leads_with_a_brief_and_folds_the_rest(fresh, tmp_path, no_images):
    aq.write_report(fresh, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    lead = page.partition("<details")[0]
    order = [
        "The question",
        "The answer",
        "chance that wetland is below 104.5 is",
        "How sure",
        "What was assumed",
    ]
    assert (
        sorted(order, key=lead.index) == order and "theta_" not in lead.partition("The question")[2]
    )
    titles = [text.partition('"')[0] for text in page.split('alt="')[1:]]
    assert len(titles) == len(set(titles))


def test_a_map_has_names_a_scale_and_its_system(fresh, pyplot):
    ax = aq.plot.flow(fresh)
    texts = " ".join(each.get_text() for each in ax.texts)
    assert all(word in texts for word in ("wetland", "town", "P3", "1 km", "north", "EPSG:32612"))
    assert ax.get_xlabel() == "x (m)"


def test_a_well_that_fits_badly_is_named(fresh):
    data = fresh.data.copy(deep=True)
    data["observed_data/head"].values[6] += 50
    assert "value: P7 (+" in " ".join(run_brief(aq.Result(fresh.summary, data, {})).sureness)


def test_flows_with_no_scale_are_not_shown(tmp_path, no_images, few_fits, unassessed):
    lakes = [aq.FixedHead(edges=[3], head=20), aq.FixedHead(edges=[1], head=16)]
    site = aq.Site([(0, 0), (900, 0), (900, 600), (0, 600)], lakes)
    model = aq.Darcy(site, aq.KarhunenLoeve(site, 2), [(300, 300)], nodes=100)
    posterior = aq.Posterior(model, aq.Gaussian(0, 1), aq.GaussianNoise([18.7], 5))
    draws = np.random.default_rng(0).normal(size=(2, 30, 2))
    result = aq.from_draws(posterior, draws, predictions=aq.Predictions(grid=8))
    aq.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "mean nothing" in page and "ratios only" in page
    assert "Water balance" not in page and "discharge of" not in page
