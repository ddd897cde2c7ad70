"""Each of the course's projects has a brief, data that follow from a seed, and a hidden truth."""

import json
from typing import Any, NamedTuple

import numpy as np
from scipy.special import exp1

from aquifer._support.seeds import Stream, generator
from aquifer.base import Array
from aquifer.darcy.known_field import solve
from aquifer.priors.geostatistics.karhunen_loeve import KarhunenLoeve
from aquifer.site.boundaries import FixedHead
from aquifer.site.site import Site
from aquifer.site.wells import Well
from stein_cf.io import table_text

OUTLINE = [(0, 0), (2000, 0), (2000, 1200), (0, 1200)]
WETLAND, NOISE, NODES = (500, 1000), 0.04, 2500
THE_SITE = f"""The aquifer is confined, and spans 2000 m from west to east and 1200 m from south to
north. A river holds the head at 50 m along the south edge, and no water crosses the others. The
recharge is 0.0008 m/d. The file `data.csv` has the measured heads, each with an error of sd
{NOISE} m. A wetland lies at {WETLAND}."""

GEOLOGISTS = f"""# Project 1: three geologists

{THE_SITE} A well at (1200, 700) pumps 900 m3/d.

All three geologists expect a transmissivity within a factor of two of 250 m2/d.

- The first expects a buried channel that runs north through the pump. It is about 700 m wide, and
  several times as permeable as the rest.
- The second expects a fault along x = 1000, with other ground on each side.
- The third expects the ground to grow steadily tighter away from the river.

1. Write each account as a prior, and show what it predicts before you use the data.
2. Sample each posterior, and show that the runs can be trusted.
3. Which account do the data support? Does that depend on the widths of your priors?
4. Give the head under the wetland, with a 90% interval that allows for your doubt between them.
"""
PUMPING_TEST = """# Project 2: a pumping test

A well pumped 600 m3/d from a confined aquifer for two days. The file `data.csv` has the drawdowns
in two observation wells, with their places. The pumped well is at (0, 0). Each well's readings
scatter by 3 mm, and share an offset of about 1 cm. The map shows a river and a fault nearby, but
either may fail to reach the aquifer.

1. Plot the drawdown, and its slope, against the logarithm of the time. What do you suspect?
2. Fit a model with no boundary, one with a river, and one with a wall. Which do the data support?
3. Give the transmissivity, the storativity and any boundary's distance, with 90% intervals.
4. How would your intervals have differed if you had taken the errors as independent?
"""
WELL_FIELD = f"""# Project 3: a new well field

{THE_SITE} Nothing is pumped today. The transmissivity is about 250 m2/d. Its logarithm has an sd of
about 0.6, and varies over about 700 m.

The town plans two wells of radius 0.3 m, at (900, 600) and (1600, 700). The head under the wetland
must not fall by more than 0.8 m, and that in each well must stay above 46 m.

1. Sample the posterior. Show that your answer does not depend on the number of modes.
2. Find the safe yield for a risk of 10%, and the best shares. Which limit decides it?
3. What is the risk at half of that rate?
4. You may drill one more observation well, or measure the permeability at one place to 20%. Which
   would you choose, and where? Write the town a report of two pages.
"""


class Project(NamedTuple):
    brief: str
    titles: tuple[str, ...]
    rows: Array
    truth: dict[str, Any]


def project_files(seed: int, *, with_truths: bool) -> dict[str, str]:
    """Return the text of each project's brief and data, by the file's name."""
    makers = {
        "1_geologists": _geologists,
        "2_pumping_test": _pumping_test,
        "3_well_field": _well_field,
    }
    streams = generator(seed, Stream.DATA).spawn(len(makers))
    files, truths = {}, {}
    for (name, make), rng in zip(makers.items(), streams, strict=True):
        project = make(rng)
        files[f"projects/{name}/README.md"] = project.brief
        files[f"projects/{name}/data.csv"] = table_text(project.titles, project.rows.tolist())
        truths[name] = project.truth
    if with_truths:
        files["solutions/projects.json"] = json.dumps(truths, indent=2) + "\n"
    return files


def _site(*wells: Well) -> Site:
    return Site(OUTLINE, [FixedHead(edges=[0], head=50)], wells=wells, recharge=8e-4)


def _survey(
    site: Site, log_kappa: Any, count: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """Return rows of x, y and a measured head, and the true head under the wetland."""
    places = rng.uniform((100, 100), (1900, 1100), (count, 2)).round()
    flow = solve(site, log_kappa, nodes=NODES)
    heads = rng.normal(flow.head(places), NOISE).round(3)
    return np.column_stack([places, heads]), float(flow.head(WETLAND))


def _geologists(rng: np.random.Generator) -> Project:
    shapes = {
        "channel": lambda p: np.exp(-(((p[:, 0] - 1200) / 400) ** 2)) - 0.3,
        "fault": lambda p: np.tanh((p[:, 0] - 1000) / 100) / 2,
        "tighter away from the river": lambda p: 0.5 - p[:, 1] / 1200,
    }
    account = str(rng.choice(list(shapes)))
    level, size = rng.normal(np.log(250), 0.3), rng.uniform(0.8, 1.6)
    site = _site(Well(1200, 700, -900))
    rows, head = _survey(site, lambda points: level + size * shapes[account](points), 14, rng)
    return Project(GEOLOGISTS, ("x", "y", "head"), rows, {"account": account, "wetland": head})


def _pumping_test(rng: np.random.Generator) -> Project:
    """Make the data by Theis's formula. A boundary acts as an image of the well beyond it."""
    transmissivity, storativity = np.exp(rng.normal(np.log([300, 4e-4]), 0.4))
    signs = {"none": 0, "river": -1, "wall": 1}
    kind, distance, angle = (
        str(rng.choice(list(signs))),
        rng.uniform(200, 500),
        rng.uniform(0, 2 * np.pi),
    )
    image, times = (
        2 * distance * np.array([np.cos(angle), np.sin(angle)]),
        np.geomspace(0.002, 2, 30).round(5),
    )

    def theis(r: float) -> Array:
        return (
            600
            / (4 * np.pi * transmissivity)
            * exp1(r**2 * storativity / (4 * transmissivity * times))
        )

    rows = []
    for place in np.array([(rng.integers(20, 40), 0), (0, rng.integers(70, 110))]):
        drawdowns = theis(np.hypot(*place)) + signs[kind] * theis(np.hypot(*(place - image)))
        measured = rng.normal(drawdowns + rng.normal(0, 0.01), 0.003).round(4)
        rows.append(np.column_stack([np.tile(place, (len(times), 1)), times, measured]))
    truth = {"transmissivity": transmissivity, "storativity": storativity, "boundary": kind}
    truth |= {"distance": distance} if signs[kind] else {}
    return Project(
        PUMPING_TEST, ("x (m)", "y (m)", "time (d)", "drawdown (m)"), np.vstack(rows), truth
    )


def _well_field(rng: np.random.Generator) -> Project:
    field = KarhunenLoeve(_site(), 40, lengths=700, variance=0.36, mean=np.log(250))
    theta = rng.standard_normal(field.dimension)

    def log_kappa(points: Array) -> Array:
        return field.log_kappa(points, theta)

    rows, _ = _survey(_site(), log_kappa, 8, rng)
    places = {"wetland": WETLAND, "west": (900, 600), "east": (1600, 700)}
    heads = solve(_site(), log_kappa, places, nodes=NODES).heads
    truth = {"heads": dict(zip(places, heads.tolist(), strict=True))}
    for name in ("west", "east"):
        pumped = solve(
            _site(Well(*places[name], -1000, radius=0.3)), log_kappa, places, nodes=NODES
        )
        falls = ((heads - pumped.heads) / 1000).tolist()
        truth[f"drawdowns for a unit rate at {name}"] = dict(zip(places, falls, strict=True))
    return Project(WELL_FIELD, ("x", "y", "head"), rows, truth)
