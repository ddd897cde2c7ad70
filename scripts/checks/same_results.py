"""Check that a change to the code has changed no result.

Run it once on the earlier checkout, and once on the new one, with the same folder:

    PYTHONPATH=EARLIER python scripts/checks/same_results.py FOLDER
    python scripts/checks/same_results.py FOLDER

The first call stores fourteen short and varied runs. The second repeats them, and lists every
number, text and hash that differs. Use one machine for both, because rounding differs between
processors. Each call takes about two minutes.
"""

import argparse
from pathlib import Path

import autograd.numpy as anp
import numpy as np

import aquifer as aq

DATA = Path(__file__).parents[2] / "data"
SHORT = {"sampler.draws": 60, "sampler.warmup": 60, "predictions.solves": 40}
FILES = {
    "demo": (None, {"predictions.solves": 40, "sampler.draws": 300}),
    "target": (None, {"predictions.solves": 40, "sampler.target_error": 0.01}),
    "probabilistic": (
        None,
        SHORT | {"solver.kind": "probabilistic", "solver.nodes": 144, "sampler.kind": "plain-mala"},
    ),
    "valley": ("valley.toml", SHORT | {"field.dimension": 8}),
    "geostatistical": ("geostatistical.toml", SHORT | {"field.dimension": 16}),
    "hierarchical": ("hierarchical.toml", SHORT | {"field.dimension": 8, "solver.nodes": 400}),
    "tomography": ("tomography.toml", SHORT | {"field.dimension": 10, "solver.nodes": 400}),
    "facies": ("facies.toml", SHORT | {"solver.nodes": 400, "sampler.kind": "mala"}),
    "student": (
        "wells.toml",
        SHORT
        | {"observations.likelihood": "student-t", "sampler.kind": "nuts", "sampler.chains": 2}
        | {"solver.nodes": 225, "predictions.folds": 2},
    ),
}
OUTLINE = [(0, 0), (1000, 0), (1000, 600), (0, 600)]
PLACES = [(150, 100), (300, 450), (650, 150), (850, 400)]
TIMES = np.linspace(0.5, 4, 6)


def decay(theta):
    return theta[0] * anp.exp(-theta[1] * TIMES)


def black_box(theta):
    return float(theta[0]) * np.exp(-float(theta[1]) * TIMES)


def every_kind_of_data():
    """Return a posterior with heads, a discharge, a permeability and a pumping test."""
    lakes = [
        aq.FixedHead(edges=[3], head=aq.Gaussian(20, 1)),
        aq.FixedHead(edges=[1], head=aq.Gaussian(16, 1), name="east"),
    ]
    wells = [aq.Well(500, 300, rate=-200, name="bore")]
    site = aq.Site(OUTLINE, lakes, wells=wells, recharge=aq.LogNormal(1e-3, 1.5))
    model = aq.Darcy(
        site,
        aq.KarhunenLoeve(site, dimension=7, mean=6),
        PLACES,
        discharges=["east"],
        permeabilities=[(400, 200)],
        states=[aq.SteadyState("test", {"bore": -900}, PLACES[1:3], drawdown=True)],
        nodes=400,
    )
    sds = aq.LogNormal(0.05, 1.5), 50, 0.3, 0.02
    noises = [aq.GaussianNoise(sd=sd) for sd in sds]
    return aq.Posterior(model, aq.Gaussian(0, 1), noises, truth="prior")


def water_table():
    """Return a posterior for unconfined flow, with a drain inside the site."""
    boundaries = [
        aq.FixedHead(edges=[3], head=20),
        aq.Drain(line=[(700, 50), (700, 550)], head=19, conductance=2),
    ]
    site = aq.Site(OUTLINE, boundaries, recharge=1e-3, bottom=0)
    model = aq.Darcy(site, aq.KarhunenLoeve(site, dimension=9, mean=3), PLACES, nodes=300)
    return aq.Posterior(model, aq.Gaussian(0, 1), aq.GaussianNoise(sd=0.05), truth="prior")


def runs():
    """Yield each run's name and its result."""
    for name, (file, overrides) in FILES.items():
        yield name, aq.load(file and DATA / file, overrides=overrides).run(workers=1)
    short = {"draws": 60, "workers": 1}
    wanted = aq.Predictions({"farm": (800, 300)}, solves=40)
    for posterior in (every_kind_of_data, water_table):
        sampler = aq.Hmc(warmup=60)
        yield posterior.__name__, aq.sample(posterior(), sampler, predictions=wanted, **short)
    for model, sampler in ((decay, "mala"), (black_box, "pcn"), (black_box, "emcee")):
        noise = aq.GaussianNoise(sd=0.03)
        posterior = aq.Posterior(model, aq.Uniform([0, 0], [5, 2]), noise, truth=[2, 0.5])
        yield f"own_{sampler}", aq.sample(posterior, sampler, **short)


def leaves(value, path=""):
    """Yield the path and the value of everything inside nested dictionaries."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from leaves(inner, f"{path}/{key}")
    else:
        yield path, value


def contents(folder):
    """Return all that a stored result holds, by name."""
    result = aq.load_result(folder)
    found = dict(leaves(result.summary, "summary"))
    for node in result.data.subtree:
        found |= {f"{node.path}/{name}": each.values for name, each in node.variables.items()}
    texts = [*folder.glob("*.csv"), *folder.glob("*.toml")]
    return found | {path.name: path.read_text("utf-8") for path in texts}


def differences(before, after):
    """Return the names of the things in one stored result that are not so in a later one."""
    old, new = contents(before), contents(after)
    names = []
    for name, value in sorted(old.items()):
        try:
            if np.asarray(value).dtype == float:
                np.testing.assert_allclose(new.get(name, np.inf), value, rtol=1e-9, atol=1e-12)
            else:
                np.testing.assert_equal(new.get(name), value)
        except (AssertionError, TypeError):
            names.append(name)
    return names


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for name, result in runs():
        before, after = folder / "before" / name, folder / "after" / name
        if not before.exists():
            result.save(before)
            print(f"{name}: stored", flush=True)
            continue
        result.save(after, overwrite=True)
        changed = differences(before, after)
        old, new = aq.load_result(before).draws, result.draws
        gap = np.abs(new - old).max() if new.shape == old.shape else np.inf
        draws = f"draws that differ by {gap:.0e}" if gap else "the same draws"
        print(f"{name}: {draws}; {len(changed)} things differ", *changed[:8], flush=True)
