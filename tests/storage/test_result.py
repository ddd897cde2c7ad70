import json
from dataclasses import dataclass

import autograd
import numpy as np
import pytest
import xarray as xr

import aquifer
import stein_cf
from aquifer._support.packing import fingerprint


@pytest.mark.parametrize("kind", ["mala", "emcee"])
@pytest.mark.slow
def test_draws_depend_on_the_seed_but_not_on_the_workers(quick, reference, kind, helper):
    settings = {
        **quick,
        "sampler.kind": kind,
        "observations.file": reference / "observations_d2.csv",
    }
    one, two, other = (
        aquifer.load(overrides={**settings, "seed": seed}).run(workers=workers)
        for seed, workers in ((1, 1), (1, 2), (2, 1))
    )
    assert one.data.identical(two.data) and one.summary == two.summary
    assert not np.array_equal(one.draws, other.draws)


def test_scores_and_maps_belong_to_the_draws(result, quick):
    score = autograd.grad(aquifer.load(overrides=quick).log_density)(result.draws[1, 17])
    assert result.scores[1, 17] == pytest.approx(score)
    corner = result.data["maps"].to_dataset().sel(x=0, y=0.5)  # log kappa = theta_1 - theta_2
    values = result.draws @ [1, -1]
    assert float(corner["log_kappa_mean"]) == pytest.approx(values.mean())
    assert float(corner["log_kappa_sd"]) == pytest.approx(values.std())


def test_a_saved_result_opens_whole(result, tmp_path):
    result.save(tmp_path)
    again = aquifer.load_result(tmp_path)
    assert again.summary == result.summary and again.data.identical(result.data)
    with xr.open_dataset(tmp_path / "posterior.nc", group="posterior", engine="h5netcdf") as group:
        assert group["theta"].dims == ("chain", "draw", "coefficient")


def test_a_saved_experiment_repeats_the_run_without_its_inputs(quick, reference, tmp_path):
    source = tmp_path / "heads.csv"
    source.write_bytes((reference / "observations_d2.csv").read_bytes())
    first = aquifer.load(overrides={**quick, "observations.file": source}).run(workers=1)
    first.save(tmp_path / "out")
    source.unlink()
    again = aquifer.load(tmp_path / "out/experiment.toml").run(workers=1)
    np.testing.assert_array_equal(again.draws, first.draws)


def test_a_reader_never_mixes_two_results(result, reference, tmp_path):
    result.save(tmp_path)
    (tmp_path / "summary.json").write_bytes((reference / "format_1/summary.json").read_bytes())
    assert aquifer.load_result(tmp_path).summary == result.summary


def test_stored_draws_are_estimated_again_within_their_own_bounds(result, reference):
    rows, again = list(result.estimates.values()), result.estimate(method="split")
    raw = stein_cf.estimate(None, result.draws, result.scores, bounds=(-10, 10), method="split")
    assert again.mean == pytest.approx(raw.mean + [row["correction"] for row in rows])
    assert np.all(again.stderr > raw.stderr) and again.names == tuple(result.estimates)
    flows = result.estimate("discharge", method="mc")
    expected = [
        row["mc_mean"] + row["correction"] for row in result.predictions["discharge"].values()
    ]
    assert flows.mean == pytest.approx(expected)

    folder = reference / "format_1_site"
    support = aquifer.load(folder / "experiment.toml").posterior.joint_prior.support
    np.testing.assert_array_equal(aquifer.load_result(folder).bounds, support)


def test_the_hash_of_the_inputs_sees_contents_and_not_places(quick, reference, tmp_path):
    def digest(name, text, **more):
        (tmp_path / name).write_text(text)
        return aquifer.load(
            overrides={**quick, "observations.file": tmp_path / name, **more}
        )._origin.inputs_hash

    heads = (reference / "observations_d2.csv").read_text()
    first = digest("a.csv", heads)
    assert first == digest("b.csv", heads, **{"field.dimension": 2, "prior.kind": "uniform"})
    assert first != digest("a.csv", heads + "0.5,0.5,0.5\n")
    assert first != digest("a.csv", heads, seed=2)
    chosen, fixed = (aquifer.load(overrides=each) for each in ({}, {"solver.nodes": 1225}))
    assert chosen._origin.inputs_hash != fixed._origin.inputs_hash


def test_the_provenance_names_the_libraries_that_compute(result):
    assert all(name in str(result.summary["provenance"]) for name in ("numba", "shapely", "scipy"))


def test_a_function_s_hash_sees_its_code_and_values_but_not_its_line():
    def scaled(by):
        return lambda x: by * x

    def moved(by):
        return lambda x: by * x

    first, second = scaled(2), moved(2)
    second.__qualname__ = first.__qualname__
    assert fingerprint(first) == fingerprint(second) != fingerprint(scaled(3))
    assert fingerprint(lambda x: x + 1) != fingerprint(lambda x: x - 1)


def test_a_callable_object_is_hashed_by_what_it_holds(quick):
    @dataclass
    class Ramp:
        slopes: dict

        def __call__(self, points):
            return self.slopes[0, 0] * points[:, :1]

    first, second = (
        aquifer.load(overrides={**quick, "field.basis": Ramp({(0, 0): n})}) for n in (1, 2)
    )
    assert first._origin.inputs_hash != second._origin.inputs_hash


def test_format_1_still_opens(reference, tmp_path, unshifted, no_images):
    stored = aquifer.load_result(reference / "format_1")
    assert stored.draws.shape == stored.scores.shape == (2, 20, 2)
    assert stored.estimates["theta_2"]["mc_mean"] == pytest.approx(stored.draws[..., 1].mean())
    experiment = aquifer.load(reference / "format_1/experiment.toml")
    assert experiment.observed == pytest.approx(stored.data["observed_data/head"].values, abs=1e-4)
    aquifer.write_report(stored, tmp_path / "report.html")


def test_format_1_with_a_site_and_predictions_still_opens(
    reference, tmp_path, unshifted, no_images
):
    stored = aquifer.load_result(reference / "format_1_site")
    heads = stored.data["predictions/head"].values
    assert stored.predictions["head"]["spring"]["mc_mean"] == pytest.approx(heads.mean())
    experiment = aquifer.load(reference / "format_1_site/experiment.toml")
    assert experiment.names == list(stored.estimates)
    assert experiment.observed == pytest.approx(stored.data["observed_data/head"].values, abs=1e-4)
    stored.save(tmp_path)
    assert aquifer.load_result(tmp_path).data.identical(stored.data)
    aquifer.write_report(stored, tmp_path / "report.html")


def test_nothing_is_replaced_unasked_or_by_a_failed_write(result, tmp_path, monkeypatch):
    (tmp_path / "summary.json").write_text("mine")
    with pytest.raises(aquifer.InputError, match="already exists"):
        result.save(tmp_path)

    def full(*arguments, **options):
        raise OSError("no space left")

    monkeypatch.setattr(type(tmp_path), "write_bytes", full)
    with pytest.raises(OSError, match="no space"):
        result.save(tmp_path, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_damaged_and_newer_results_are_refused(result, tmp_path):
    result.save(tmp_path)
    (tmp_path / "posterior.nc").write_bytes(b"half a file")
    with pytest.raises(aquifer.InputError, match=r"posterior\.nc: missing, damaged"):
        aquifer.load_result(tmp_path)
    (tmp_path / "summary.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(aquifer.InputError, match="upgrade"):
        aquifer.load_result(tmp_path)
