"""The solver on general sites: its accuracy, and how its cost grows with the nodes."""

import argparse
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import autograd
import numpy as np
from helpers.memory import peak_megabytes
from oracles.site_cases import CASES, errors
from threadpoolctl import threadpool_limits

import aquifer

DATA = Path(__file__).parents[2] / "data"


def accuracy():
    print(f"{'':28} head     discharge  balance  change on moving the site")
    for name, case in CASES.items():
        here, there = (case.load(*move).solve([1]) for move in ((), (2.2, 750, (6e5, 5e6))))
        change = np.abs(here.heads - there.heads).max() / np.ptp(here.heads)
        head, discharge, balance = errors(here, *case.truth())
        print(f"{name:28} {head:.1e}  {discharge:.1e}    {balance:.0e}    {change:.0e}", flush=True)


def cost(nodes, heads_file):
    """In a new process: seconds to set up, seconds for a gradient, and the MB that they added."""
    settings = {"observations": {"file": heads_file}, "predictions": {}, "solver.nodes": nodes}
    with threadpool_limits(1):
        experiment = aquifer.load(DATA / "valley.toml", overrides=settings)
        theta = np.r_[np.ones(16), 6, -7.5, 0.7]
        gradient = autograd.value_and_grad(experiment.log_density)
        before = peak_megabytes()
        seconds = []
        for _ in range(21):
            start = time.perf_counter()
            gradient(theta)
            seconds.append(time.perf_counter() - start)
    return seconds[0], min(seconds[1:]), peak_megabytes() - before


def scaling():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "heads.csv")
        path.write_text("x,y,head\n503000,4801000,101\n")
        found = {}
        for nodes in (2000, 20_000) * 3:
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                measured = pool.submit(cost, nodes, path).result()
            found[nodes] = np.minimum(found.get(nodes, np.inf), measured)
    print("nodes   set-up, s  value and gradient, s  memory, MB")
    for name, row in (*found.items(), ("ratio", found[20_000] / found[2000])):
        print(f"{name:<7} {row[0]:<10.3g} {row[1]:<22.3g} {row[2]:.3g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["accuracy", "scaling"])
    {"accuracy": accuracy, "scaling": scaling}[parser.parse_args().part]()
