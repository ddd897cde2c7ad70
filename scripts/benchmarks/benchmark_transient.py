"""The cost of a transient gradient, over that of a steady one on the same nodes.

The site is that of scripts/checks/transient_modflow.py, which gives the ratio to MODFLOW 6. Each
line also gives the gain of the closed forms that `[uniform]` uses, over finite volumes.
The last line gives the gain of Kalman's filter, on a whole run of a pumping test.
"""

import tempfile
import time
import timeit
from pathlib import Path
from unittest.mock import patch

import numpy as np
from oracles.modflow_site import POINTS, site_and_field

import aquifer as aq
from aquifer.config.pumping_test import PumpingOptions, draft_test
from aquifer.darcy.transient.uniform import UniformAquifer


def gradient_times(*solves):
    """Return the least time of each solve with its gradient. They take turns, to share any load."""

    def gradient(solve):
        prediction = solve()
        prediction.pullback(np.ones(len(prediction.values)))

    rounds = [[timeit.timeit(lambda s=s: gradient(s), number=2) for s in solves] for _ in range(15)]
    return np.min(rounds, axis=0)


def compare(count, decades):
    site, field, theta = site_and_field()
    times = np.geomspace(10.0**-decades, 1, count)
    state = aq.TransientState("test", {"well": [(0, -1000)]}, POINTS, times, drawdown=True)
    model = aq.Darcy(site, field, POINTS, states=[state])
    alone = aq.Darcy(site, field, states=[state])
    uniform = UniformAquifer(site, [state], {}, None)
    # The first model's steady part has the same graded nodes as the second model.
    steady, transient, closed = gradient_times(
        lambda: model._steady_part(theta),
        lambda: alone.evaluate(theta),
        lambda: uniform.evaluate(np.array([6.0])),
    )
    print(
        f"{count:5} times over {decades} decades: {transient / steady:4.1f} steady gradients; "
        f"the closed forms are {transient / closed:.0f} times quicker"
    )


def run_time():
    table = Path(__file__).parents[2] / "data/drawdowns.csv"
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "test.toml")
        file.write_text(draft_test(file, str(table), PumpingOptions(rate="600", leaky=True))[0])
        start = time.process_time()
        aq.load(file).run(workers=1)
        return time.process_time() - start


if __name__ == "__main__":
    for count, decades in ((10, 2), (10, 4), (100, 4), (1000, 4)):
        compare(count, decades)
    filtered = run_time()
    with patch("aquifer.inversion.likelihood.in_time.FEWEST_TO_FILTER", np.inf):
        print(f"Without the filter, a run takes {run_time() / filtered:.1f} times as long.")
