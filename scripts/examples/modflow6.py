"""Calibrate a MODFLOW 6 model through FloPy, and recover a known field of conductivity.

This needs `pip install ".[modflow]"`, and the program mf6 on the path. conda-forge has that as
`modflow6`.

The aquifer is unconfined, and 2 km square. A lake holds its west side, and a river runs down its
east side. It has recharge, and one pumped well. Its log conductivity is a sum of 20 cosines, whose
coefficients are theta. The data are the heads in 30 wells, made from a theta that we then forget.
"""

import argparse
import os
import shutil
import subprocess
import tempfile
import threading
from pathlib import Path

import flopy
import numpy as np

import aquifer as aq

CELLS, WIDTH = 25, 80.0
NOISE = 0.05  # This is the sd of a measured head, in metres.


class Modflow:
    """This takes theta to the heads in the wells, by one run of MODFLOW 6."""

    def __init__(self, root):
        self.root = Path(root)
        waves = sorted(np.ndindex(5, 5), key=lambda wave: np.hypot(*wave))[:20]
        centres = (np.arange(CELLS) + 0.5) / CELLS
        self.basis = np.stack(
            [
                np.outer(np.cos(np.pi * m * centres), np.cos(np.pi * n * centres)) / (2 + m + n)
                for m, n in waves
            ],
            axis=-1,
        )
        self.wells = np.random.default_rng(0).choice(CELLS**2, 30, replace=False)

    def __call__(self, theta):
        # Calls that run side by side must not share files, so each worker has a folder of its own.
        folder = self.root / f"worker-{os.getpid()}-{threading.get_ident()}"
        if not folder.exists():
            self.write_model(folder)
        np.savetxt(folder / "k.txt", 20 * np.exp(self.basis @ theta))
        # If MODFLOW fails to converge, or hangs, the error makes this a failed call.
        subprocess.run(["mf6"], cwd=folder, check=True, capture_output=True, timeout=60)
        with flopy.utils.HeadFile(folder / "valley.hds") as file:
            heads = file.get_data().ravel()[self.wells]
        return np.where(np.abs(heads) < 1e20, heads, np.nan)  # A dry cell has the head -1e30.

    def write_model(self, folder):
        """Write the input files once. A call then changes only the file of conductivities."""
        simulation = flopy.mf6.MFSimulation(sim_ws=folder, exe_name="mf6", verbosity_level=0)
        flopy.mf6.ModflowTdis(simulation)
        flopy.mf6.ModflowIms(simulation, outer_dvclose=1e-7, inner_dvclose=1e-8, outer_maximum=100)
        model = flopy.mf6.ModflowGwf(simulation, modelname="valley")
        flopy.mf6.ModflowGwfdis(
            model, nrow=CELLS, ncol=CELLS, delr=WIDTH, delc=WIDTH, top=60, botm=0
        )
        flopy.mf6.ModflowGwfic(model, strt=38)
        flopy.mf6.ModflowGwfnpf(model, icelltype=1, k={"filename": "k.txt", "data": 20.0})
        rows = range(CELLS)
        flopy.mf6.ModflowGwfchd(model, stress_period_data=[((0, row, 0), 40.0) for row in rows])
        river = [((0, row, CELLS - 1), 35.0, 500.0, 33.0) for row in rows]
        flopy.mf6.ModflowGwfriv(model, stress_period_data=river)
        flopy.mf6.ModflowGwfwel(model, stress_period_data=[((0, 12, 14), -2500.0)])
        flopy.mf6.ModflowGwfrcha(model, recharge=8e-4)
        flopy.mf6.ModflowGwfoc(model, head_filerecord="valley.hds", saverecord=[("HEAD", "LAST")])
        simulation.write_simulation(silent=True)


def make_posterior(root, seed=1):
    """Return the posterior, with data that are made from a draw of the prior."""
    if not shutil.which("mf6"):
        raise SystemExit("The program mf6 is not on the path. conda-forge has it as modflow6.")
    prior, noise = aq.Gaussian(np.zeros(20), 1), aq.GaussianNoise(sd=NOISE)
    return aq.Posterior(Modflow(root), prior, noise, truth="prior", seed=seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--max-solves", type=int, default=1500)
    parser.add_argument("--scheduler", help="the address of a Dask scheduler, to make the calls")
    parser.add_argument("--out", help="a folder for the result and its report")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        result = aq.sample(
            make_posterior(root),
            max_solves=arguments.max_solves,
            client=arguments.scheduler,
            out=arguments.out,
        )
    print(result)
    rows = result.estimates.values()
    inside = sum(row["lower"] <= row["truth"] <= row["upper"] for row in rows)
    print(f"The 90% intervals hold the truth for {inside} of the {len(rows)} unknowns.")
    if arguments.out:
        aq.write_report(result, Path(arguments.out, "report.html"), overwrite=True)


if __name__ == "__main__":
    main()
