"""What ten times the wells, the nodes or the readings cost, in time and in memory.

Each case is a whole call of `aquifer.sample`, with its predictions and evidence, in a new process
with one core. The draws are as many at both sizes. The memory is what the run adds to the peak of a
process that has already made a small run, and so has loaded every library. This needs Linux.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from helpers.memory import peak_megabytes

import aquifer as aq

OUTLINE = [(0, 0), (3000, 0), (3000, 1200), (1800, 2000), (0, 2000)]
SMALLER = {"observation wells": 200, "pumped wells": 10, "nodes": 2000, "readings": 200}
USUAL = {"observation wells": 40, "pumped wells": 1, "nodes": 2000, "readings": 0}


def posterior_with(sizes):
    """Return a site beside a river, with 16 unknowns. Any readings are of a pumping test."""
    rng = np.random.default_rng(0)

    def places(count):
        return rng.uniform((100, 100), (2900, 1150), (count, 2))

    pumps = places(sizes["pumped wells"])
    wells = [aq.Well(*at, rate=-1000 / len(pumps), name=f"w{k}") for k, at in enumerate(pumps)]
    river = aq.FixedHead(edges=[0], head=20)
    site = aq.Site(OUTLINE, [river], wells=wells, recharge=5e-4, storativity=1e-3)
    field = aq.KarhunenLoeve(site, 16, lengths=1000, mean=6)
    points, states = places(sizes["observation wells"]), []
    if sizes["readings"]:
        near, times = pumps[0] + 50 * np.eye(2), np.geomspace(0.01, 1, sizes["readings"] // 2)
        states = [aq.TransientState("test", {"w0": [(0, -2000)]}, near, times, drawdown=True)]
        points = ()
    model = aq.Darcy(site, field, points, states=states, nodes=sizes["nodes"])
    return aq.Posterior(model, aq.Gaussian(), aq.GaussianNoise(sd=0.1), truth="prior", seed=1)


def cost(sizes):
    """Return the seconds of processor time, and the megabytes, that one run takes."""
    aq.sample(posterior_with(USUAL | {"nodes": 300}), draws=50, workers=1)
    before, start = peak_megabytes(), time.process_time()
    aq.sample(posterior_with(sizes), chains=8, draws=100, workers=1)
    return time.process_time() - start, peak_megabytes() - before, peak_megabytes()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SMALLER, default=list(SMALLER))
    for name in parser.parse_args().only:
        counts = SMALLER[name], 10 * SMALLER[name]
        with ProcessPoolExecutor(2, get_context("spawn"), max_tasks_per_child=1) as pool:
            small, large = np.array(list(pool.map(cost, [USUAL | {name: n} for n in counts])))
        print(
            f"{counts[0]} and {counts[1]} {name}: {small[0]:.1f} and {large[0]:.1f} s, a ratio of "
            f"{large[0] / small[0]:.1f}; {small[1]:.0f} and {large[1]:.0f} MB more, a ratio of "
            f"{large[1] / small[1]:.1f}; the whole processes' ratio is {large[2] / small[2]:.1f}",
            flush=True,
        )
