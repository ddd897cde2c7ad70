"""One field from three of Lauswiesen's pumping tests predicts the fourth's observation wells.

Give the folder that holds lauswiesen.csv and lauswiesen_wells.csv (C. Leven, 2020, University of
Tübingen). The rival is Theis's uniform aquifer, fitted to the same three tests by least squares.
The pumped wells' own readings are left out of both, since they hold a loss in the well.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from oracles.well_functions import theis
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist

import aquifer as aq

SITE = """
[units]
length = "m"
time = "s"

[domain]
outline = [[-140, -175], [260, -175], [260, 225], [-140, 225]]

[[boundary]]
edges = "all"
head = 0

[field]
basis = "pilot-points"
points = [PILOTS]
lengths = 15
mean = { mean = -4, sd = 1 }

[prior]
kind = "gaussian"
covariance = [COVARIANCE]

[flow]
storativity = { median = 0.05, factor = 3 }

[predictions]
solves = 0

[solver]
nodes = 800

[sampler]
chains = 4
warmup = 100
draws = 160
"""


# Each test alone fits Theis's curve to about 5 mm.
NOISE = "noise = 0.003\ndrift = { sd = 0.003, memory = 2 }\noffset = 0.003"
PILOTS = [[x, y] for x in range(40, 81, 10) for y in range(10, 41, 10)]
COVARIANCE = 0.5 * np.exp(-cdist(PILOTS, PILOTS) / 15)
SECONDS = (30, 6000)  # The readings between these times are used.


def read_tests(folder):
    """Return the readings of the observation wells, with their places; and the table of wells."""
    wells = pd.read_csv(folder / "lauswiesen_wells.csv", index_col="well")
    rows = pd.read_csv(folder / "lauswiesen.csv").join(wells[["x", "y"]], on="well")
    pumped = wells.loc[rows["pumped well"], ["x", "y"]].to_numpy()
    rows["r"] = np.hypot(*(rows[["x", "y"]].to_numpy() - pumped).T)
    return rows[(rows["r"] > 0) & rows["time (s)"].between(*SECONDS)], wells


def write_experiment(known, wells, folder):
    """Write a table for each of the `known` tests, and return the file that reads them."""
    listed = [
        f'{{ name = "{w.Index}", x = {w.x}, y = {w.y}, rate = 0 }}' for w in wells.itertuples()
    ]
    site = SITE.replace("[PILOTS]", str(PILOTS)).replace("[COVARIANCE]", str(COVARIANCE.tolist()))
    lines = [site, f"[sources]\nwells = [{', '.join(listed)}]"]
    for name, rows in known.groupby("pumped well"):
        table = rows[["well", "x", "y", "time (s)", "drawdown (m)"]]
        table.to_csv(folder / f"{name}.csv", index=False)
        lines += ["[[transient]]", f'name = "{name}"', f'file = "{name}.csv"', NOISE]
        lines.append(f"schedules = {{ {name} = [[0, {-rows['rate (m3/s)'].iloc[0]}]] }}")
    (folder / "site.toml").write_text("\n".join(lines))
    return folder / "site.toml"


def by_the_field(file, wanted):
    """Invert the tests in the file, and return the drawdowns predicted for the `wanted` rows."""
    experiment = aq.load(file)
    found = experiment.run()
    for warning in found.warnings:
        print("Warning:", warning)
    thetas = found.draws[:, ::8].reshape(-1, len(experiment.names))
    by_well = [rows for _, rows in wanted.groupby("well", sort=False)]
    fourth = aq.TransientState(
        "fourth",
        {wanted["pumped well"].iloc[0]: [(0, -wanted["rate (m3/s)"].iloc[0])]},
        [rows[["x", "y"]].iloc[0].tolist() for rows in by_well],
        [rows["time (s)"].tolist() for rows in by_well],
        drawdown=True,
    )
    model = aq.Darcy(experiment.site, experiment.field, states=[fourth])
    return np.mean([model(theta) for theta in thetas], axis=0)


def by_theis(known, wanted):
    def drawdowns(logs, rows):
        r, times, rate = rows[["r", "time (s)", "rate (m3/s)"]].to_numpy().T
        return rate * theis(r, times, *np.exp(logs))

    fit = least_squares(lambda logs: drawdowns(logs, known) - known["drawdown (m)"], [-4, -3])
    return drawdowns(fit.x, wanted)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--left-out", nargs="*", default=["B2", "B3", "B4", "B5"])
    arguments = parser.parse_args()
    tests, wells = read_tests(arguments.folder)
    for name in arguments.left_out:
        known, wanted = tests[tests["pumped well"] != name], tests[tests["pumped well"] == name]
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            predicted = by_the_field(write_experiment(known, wells, Path(folder)), wanted)
        field, uniform = (
            1000 * np.sqrt(np.mean((each - wanted["drawdown (m)"]) ** 2))
            for each in (predicted, by_theis(known, wanted))
        )
        print(
            f"{name} left out: the field misses by {field:.1f} mm, and the uniform aquifer by "
            f"{uniform:.1f} mm. The run took {time.perf_counter() - start:.0f} s.",
            flush=True,
        )
