"""A file that aquifer did not write is never replaced or deleted, whatever its name is."""

import pytest

import aquifer as aq

pytestmark = pytest.mark.usefixtures("few_fits", "no_report", "unassessed")

SMALL = {
    "solver.nodes": 100,
    "field.dimension": 1,
    "predictions.solves": 0,
    "predictions.grid": 8,
    "sampler": {"kind": "plain-mala", "chains": 1, "warmup": 20, "draws": 20},
}


def put(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_text(f"My own {name}.")
    return lambda: all((folder / name).read_text() == f"My own {name}." for name in names)


@pytest.mark.parametrize("name", ["table.csv", "errors.csv", "report.html", "study.nc"])
def test_a_folder_called_records_does_not_make_a_study(name, tmp_path):
    are_kept = put(tmp_path, "records/drilling.txt", "records/log.json", name)
    with pytest.raises(aq.InputError, match="not a study's"):
        aq.run_study(out=tmp_path, overrides=SMALL | {"study.replicates": 1}, workers=1)
    assert are_kept()


def test_going_on_with_a_run_deletes_only_what_it_wrote(tmp_path):
    experiment = aq.load(overrides=SMALL)
    experiment.run(out=tmp_path, workers=1)
    are_kept = put(tmp_path, "kfold.csv", "log10_conductivity.tif")
    assert aq.resume(tmp_path, overrides={"sampler.draws": 30}).draws.shape[1] == 30 and are_kept()
    assert experiment.run(out=tmp_path, workers=1, overwrite=True).draws.shape[1] == 20
    assert are_kept()
