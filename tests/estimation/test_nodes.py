"""Nodes that are chosen from the noise, and runs that go on with them."""

import json
import shutil
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pytest

import aquifer as aq
from aquifer._support.workers import in_turn
from aquifer.estimation.discretisation.choice import _fit, choose_nodes
from aquifer.sampling.chains import Job
from aquifer.sampling.checkpoint import Checkpoint
from aquifer.storage.manifest import read_manifest

pytestmark = pytest.mark.usefixtures("unassessed")

POINTS = [(480, 40), (520, 30), (300, 300), (800, 500)]


def lake_beside_a_weak_river(noise, **solver):
    """Where the lake ends, the head has an infinite gradient, and two wells are near."""
    outline = [(0, 0), (500, 0), (1000, 0), (1000, 600), (0, 600)]
    river = aq.River(edges=[1, 2], head=30, conductance=0.3)
    site = aq.Site(outline, [aq.FixedHead(edges=[0], head=20), river], recharge=0.003)
    model = aq.Darcy(site, aq.Field(site, lambda at: at[:, :1] / 1000, mean=5), POINTS, **solver)
    return aq.Posterior(model, aq.Gaussian(), aq.GaussianNoise(model([0.0]), noise))


def chosen(posterior, pieces):
    rng = np.random.default_rng(0)
    job = Job(rng, in_turn, memo=Checkpoint(pieces, "nodes", rng))
    return choose_nodes(posterior, 2200, job).model


@pytest.mark.slow
def test_precise_data_get_nodes_that_beat_more_even_ones_and_the_choice_is_kept():
    posterior, pieces = lake_beside_a_weak_river(0.003), {}
    usual, model = posterior.model, chosen(posterior, pieces)
    assert usual.nodes < model.nodes < 3000

    limit, even = model.on_nodes(8000)([0.0]), usual.on_nodes(4900)([0.0])
    assert np.abs(model([0.0]) - limit).max() < 0.7 * np.abs(even - limit).max()

    again = chosen(posterior, pieces)
    assert again is not model and np.array_equal(again([0.0]), model([0.0]))


def test_only_open_nodes_are_chosen_and_only_within_the_budget():
    def most(**settings):
        return aq.load(overrides=settings)._plan.most_nodes

    assert most() > 4900 and most(**{"solver.nodes": 1225}) is None
    assert most(**{"sampler.kind": "nuts"}) < 2450


MANY = {
    "field": {"basis": "cosine", "dimension": 9},
    "observations.file": Path(__file__).parents[1] / "reference/observations_d4.csv",
    "observations.noise": 1.0,
    "predictions.grid": 8,
    "solver.nodes": 100,
    "predictions.solves": 0,
    "sampler": {"warmup": 20, "draws": 20, "chains": 2},
}


@pytest.mark.slow
def test_a_run_that_records_no_sampler_goes_on_with_mala(tmp_path):
    first = aq.load(overrides=MANY | {"sampler.kind": "mala"}).run(out=tmp_path)
    manifest = read_manifest(tmp_path)
    del manifest.settings["sampler"]["kind"], vars(manifest)["chooses_nodes"]
    manifest.write(tmp_path)
    assert "chooses_nodes" not in json.loads((tmp_path / "checkpoint/run.json").read_text())
    longer = aq.resume(tmp_path, overrides={"sampler.draws": 30})
    np.testing.assert_array_equal(longer.draws[:, :20], first.draws)


@pytest.mark.slow
def test_a_default_run_of_many_unknowns_is_lengthened_as_if_it_had_been_longer(tmp_path):
    aq.load(overrides=MANY).run(out=tmp_path)
    longer = aq.resume(tmp_path, overrides={"sampler.draws": 30})
    whole = aq.load(overrides=MANY | {"sampler.draws": 30}).run()
    assert longer.summary["sampler"]["kind"] == "hmc" and longer.summary == whole.summary


@pytest.mark.slow
def test_an_earlier_study_keeps_mala(tmp_path, no_report):
    def run(name, **more):
        settings = MANY | {"study.replicates": 1} | more
        return aq.run_study(out=tmp_path / name, overrides=settings, workers=1)

    (tmp_path / "old/records").mkdir(parents=True)
    (tmp_path / "old/records/a.json").write_text('{"format_version": 1, "estimates": {}}')
    run("old")
    assert list((tmp_path / "old").rglob("*-scales.npz"))  # Only MALA's warm-up makes it.
    assert run("old", **{"sampler.kind": "mala"}).summary["new_runs"] == 0
    shutil.rmtree(tmp_path / "old")
    run("old")
    assert list((tmp_path / "old").rglob("*-fits.npz"))


def test_the_forecast_shift_is_that_of_a_linear_posterior_however_precise_the_data():
    rng = np.random.default_rng(0)
    matrix, error = rng.normal(size=(3, 5)), 1e-4 * rng.normal(size=3)
    noise = aq.GaussianNoise(np.zeros(3), 1e-4)
    posterior = aq.Posterior(lambda theta: anp.dot(matrix, theta), aq.Gaussian(np.zeros(5)), noise)
    # The guess's own covariance is wrong, and must not be used.
    _, to_shift = _fit(posterior, lambda rng: (np.zeros(5), np.eye(5)), rng)
    covariance = np.linalg.inv(np.eye(5) + matrix.T @ matrix / 1e-8)
    exact = covariance @ matrix.T @ error / 1e-8 / np.sqrt(np.diag(covariance))
    assert np.linalg.norm(to_shift @ error - exact) < 0.3 * np.linalg.norm(exact)
