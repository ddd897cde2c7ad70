"""This is one heterogeneous site with a river, for our solver and for MODFLOW 6 through FloPy.

A well pumps for a day and then rests for a day. The river rises by 0.2 m after half a day. The
readings are the drawdowns at four points, and the river's depletion.
"""

import subprocess
import time
from itertools import pairwise

import numpy as np

import aquifer as aq

SIDE, STORATIVITY, RATE, CONDUCTANCE = 2000.0, 1e-3, 1000.0, 5.0
WELL, RIVER_X = np.array([900.0, 1000.0]), 1200.0
POINTS = np.array([(950.0, 1000.0), (800.0, 1100.0), (1100.0, 850.0), (1400.0, 1000.0)])
CHANGES = np.array([0, 0.5, 1])
RATES, STAGES = (-RATE, -RATE, 0), (0, 0.2, 0.2)
TIMES = np.r_[0.01, 0.03, 0.1, 0.3, 0.5, 0.55, 0.7, 1, 1.02, 1.1, 1.4, 2]


def site_and_field():
    """Return the site, a field of 20 modes with a variance of 1, and its true coefficients."""
    river = aq.River(
        line=[(RIVER_X, 0), (RIVER_X, SIDE)], head=0, conductance=CONDUCTANCE, name="river"
    )
    square = SIDE * np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    well = aq.Well(*WELL, 0, name="well")
    site = aq.Site(square, [river], wells=[well], storativity=STORATIVITY)
    field = aq.KarhunenLoeve(site, dimension=20, lengths=400, variance=1, mean=np.log(400))
    return site, field, np.random.default_rng(0).normal(size=20)


def our_model(times=TIMES):
    site, field, theta = site_and_field()
    schedules = {"well": np.c_[CHANGES, RATES], "river": np.c_[CHANGES, STAGES]}
    state = aq.TransientState("test", schedules, POINTS, times, drawdown=True, discharges=["river"])
    return aq.Darcy(site, field, states=[state]), theta


def graded_centres(places, finest, growth):
    """Return the centres of cells along a side. One is at each of the `places`, where they are
    `finest`, and their width increases by `growth` times the distance from there.
    """
    fine = np.linspace(0, SIDE, 20_001)
    widths = finest + growth * np.abs(fine[:, None] - places).min(axis=1)
    count = np.cumsum(np.gradient(fine) / widths)
    marks = np.interp(np.r_[0, places, SIDE], fine, count)
    parts = [np.linspace(a, b, round(b - a) + 1)[:-1] for a, b in pairwise(marks)]
    return np.interp(np.concatenate(parts)[1:], count, fine)


def run_modflow(folder, finest, growth, steps):
    """Return the readings, as (5, times), and the seconds that the program mf6 took.

    It takes this many `steps` from each of the TIMES to the next.
    """
    import flopy
    from scipy.interpolate import RegularGridInterpolator

    _, field, theta = site_and_field()
    along = (np.array([WELL[0], RIVER_X]), WELL[1:])
    centres = [graded_centres(places, finest, growth) for places in along]
    edges = [np.r_[0, (each[1:] + each[:-1]) / 2, SIDE] for each in centres]
    x, y = ((each[1:] + each[:-1]) / 2 for each in edges)
    dx, dy = map(np.diff, edges)  # We let the rows run north, which only mirrors the model.
    cells = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    kappa = np.exp(field.log_kappa(cells, theta)).reshape(len(y), len(x))
    well = (0, np.abs(y - WELL[1]).argmin(), np.abs(x - WELL[0]).argmin())
    column = np.abs(x - RIVER_X).argmin()
    starts = np.r_[0, TIMES[:-1]]
    stages, rates = (
        np.take(v, np.searchsorted(CHANGES, starts, "right") - 1) for v in (STAGES, RATES)
    )

    simulation = flopy.mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    periods = [(length, steps, 3 ** (1 / steps)) for length in TIMES - starts]
    flopy.mf6.ModflowTdis(simulation, nper=len(TIMES), perioddata=periods)
    flopy.mf6.ModflowIms(simulation, outer_dvclose=1e-5, inner_dvclose=1e-6, inner_maximum=500)
    model = flopy.mf6.ModflowGwf(simulation, modelname="site")
    flopy.mf6.ModflowGwfdis(model, nrow=len(y), ncol=len(x), delr=dx, delc=dy, top=-99, botm=-100)
    flopy.mf6.ModflowGwfic(model, strt=0)
    flopy.mf6.ModflowGwfnpf(model, k=kappa[None])
    flopy.mf6.ModflowGwfsto(model, ss=STORATIVITY, transient={0: True})
    flopy.mf6.ModflowGwfwel(model, stress_period_data={n: [(well, q)] for n, q in enumerate(rates)})
    river = {
        n: [((0, row, column), stage, CONDUCTANCE * width) for row, width in enumerate(dy)]
        for n, stage in enumerate(stages)
    }
    flopy.mf6.ModflowGwfghb(model, stress_period_data=river)
    flopy.mf6.ModflowGwfoc(model, head_filerecord="site.hds", saverecord=[("HEAD", "LAST")])
    simulation.write_simulation()
    start = time.perf_counter()
    subprocess.run(["mf6"], cwd=folder, check=True, capture_output=True)
    seconds = time.perf_counter() - start

    with flopy.utils.HeadFile(f"{folder}/site.hds") as file:
        heads = file.get_alldata()[:, 0]
    drawdowns = -RegularGridInterpolator((y, x), heads.transpose(1, 2, 0))(POINTS[:, ::-1])
    depletion = CONDUCTANCE * (stages[:, None] - heads[:, :, column]) @ dy
    return np.vstack([drawdowns, depletion]), seconds


def misfits(found, right):
    """Return the errors of the drawdowns and of the depletion, as shares of their largest."""
    found = found.reshape(right.shape)
    return [np.abs(found - right)[own].max() / np.abs(right[own]).max() for own in (slice(-1), -1)]
