"""Lines, areas, sharp zones and a water table, against closed forms and finite elements.

With the folders of the Freyberg valley and of the Aristoff-Bangerth benchmark, those too.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from oracles import inner_cases, inner_models
from oracles.fem_inner import block_flow
from oracles.site_cases import SQUARE

import aquifer as aq

RIVER_GAIN = 0.0427  # By MODFLOW's budget.


def cases():
    print(f"{'':24} {'heads':>8} {'turned':>8} {'discharges':>10} {'balance':>8} {'nodes':>6}")
    finer = {
        name: lambda move, make=make: make(move, cells=40)
        for name, make in inner_cases.BY_ELEMENTS.items()
    }
    for name, make in (inner_cases.CLOSED_FORMS | finer).items():
        here, turned = (make(move).errors() for move in (inner_cases.Move(), inner_cases.TURNED))
        flow, balance = (max(here[key], turned[key]) for key in ("discharges", "balance"))
        print(
            f"{name:24} {here['heads']:8.0e} {turned['heads']:8.0e} {flow:10.0e} {balance:8.0e} "
            f"{here['nodes']:6}"
        )
    radii = np.array([3, 15, 30, 100, 250, 480])
    errors = inner_cases.travel_time_errors(inner_cases.TURNED, radii)
    print("travel times to the well, from", radii, "m:", *(f"{each:+.2%}" for each in errors))


def gradients():
    for name, make in inner_models.MODELS.items():
        model = make().on_nodes(1225)
        errors = [inner_models.gradient_error(model, np.random.default_rng(n)) for n in range(3)]
        print(f"gradient, {name:24} {max(errors):.0e}")


def blocks(folder):
    points = pd.read_csv(folder / "heads.csv")[["x", "y"]].to_numpy()
    true = np.ones(64)
    true[[9, 10, 17, 18]], true[[45, 46, 53, 54]] = 0.1, 10
    fields = {"true": true, "check": pd.read_csv(folder / "check_kappa.csv")["kappa"].to_numpy()}
    site = aq.Site(SQUARE, [aq.FixedHead(edges="all", head=0)], recharge=10)
    zones = [np.add(SQUARE, [column, row]) / 8 for row in range(8) for column in range(8)]
    model = aq.Darcy(site, aq.Zones(site, zones, transition=0), points)
    for name, kappa in fields.items():
        rough, exact = (block_flow(kappa.reshape(8, 8), 10, points, layers) for layers in (6, 8))
        ours, theirs = (
            np.linalg.norm(each - exact) / np.linalg.norm(exact)
            for each in (model(np.log(kappa)), rough)
        )
        print(
            f"{name} blocks, {len(model.solver.nodes)} nodes: {ours:.2%}. "
            f"Two fewer layers move the elements by {theirs:.3%}"
        )


def freyberg(folder, smooth):
    """The example's own file, at the valley's known values: on its cells, or its map's outline."""
    cells = pd.read_csv(folder / "cells.csv")
    files = {
        "domain.cells": "cells.csv",
        "flow.bottom": "cells.csv",
        "field.mean.file": "cells.csv",
        "boundary.river.line": "river.csv",
        "sources.wells": "wells.csv",
    }
    overrides = {key: folder / name for key, name in files.items()} | {"sources.recharge": 1.6e-9}
    if smooth:
        overrides["domain"] = {"outline": folder / "gis/bedrock_outcrop_hole.shp"}
    model = aq.load(
        Path(__file__).parents[2] / "data/freyberg.toml", overrides=overrides
    ).posterior.model
    solution = model.solve(np.zeros(model.dimension))
    places = cells[["x", "y"]].to_numpy(float)
    inside = model.site.contains(places)
    misses = solution.head(places[inside]) - cells["modflow_head"][inside]
    gain = solution.discharges["river"]
    print(
        f"Freyberg, {'outline' if smooth else 'cells'}, {len(solution.nodes)} nodes, "
        f"at {inside.sum()} places: "
        f"{np.sqrt(np.mean(misses**2)):.2f} m rms; the river gains {gain:.4f}, "
        f"{gain / RIVER_GAIN - 1:+.1%}",
        *solution.warnings,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--freyberg", type=Path)
    parser.add_argument("--blocks", type=Path)
    given = parser.parse_args()
    if given.freyberg:
        freyberg(given.freyberg, smooth=False)
        freyberg(given.freyberg, smooth=True)
    if given.blocks:
        blocks(given.blocks)
    cases()
    gradients()
