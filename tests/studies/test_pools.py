import os
import shutil

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import aquifer

# Off the main process, the first call ends the process that it is in, as a crash would.
BASIS = """
import os, pathlib, beside

def basis(x):
    if os.getpid() != {main}:
        try:
            pathlib.Path({fuse!r}).unlink()
            os._exit(1)
        except FileNotFoundError:
            pass
    return beside.wave(x)
"""
STUDY = """
observations.file = "heads.csv"
[study]
replicates = 2
tolerance = 0.01
grid = { field.basis = ["fourier", "own.py:basis"], sampler.draws = [20, 40] }
"""


@pytest.mark.slow
def test_the_table_is_the_same_anywhere_though_a_worker_dies(tiny, reference, tmp_path, no_report):
    inputs, fuse = tmp_path / "inputs", tmp_path / "fuse"
    inputs.mkdir()
    shutil.copy(reference / "observations_d1.csv", inputs / "heads.csv")
    (inputs / "own.py").write_text(BASIS.format(main=os.getpid(), fuse=str(fuse)))
    (inputs / "beside.py").write_text("import numpy\nwave = lambda x: numpy.sin(3 * x[:, :1])")
    (inputs / "s.toml").write_text(STUDY)

    def run(name, **options):
        return aquifer.run_study(inputs / "s.toml", out=tmp_path / name, overrides=tiny, **options)

    serial = run("serial", workers=1)
    assert serial.table["error"].notna().all()
    fuse.touch()
    local = run("local", workers=2)
    assert not fuse.exists()

    def take_the_files_away(stage, done, total):
        shutil.rmtree(inputs, ignore_errors=True)

    fuse.touch()
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        remote = run("remote", client=cluster.scheduler_address, progress=take_the_files_away)
        with Client(cluster) as client:
            own = tiny | {"field.basis": lambda x: x[:, :1], "sampler.draws": 20}
            given = aquifer.run_study(out=tmp_path / "given", overrides=own, client=client)
    assert not fuse.exists() and given.summary["failed_runs"] == 0
    assert len(list(tmp_path.glob("remote/chains/*/*-start.npz"))) == 4
    for other in (local, remote):
        pd.testing.assert_frame_equal(other.table, serial.table, check_exact=True)
