"""Sites with lines, areas, sharp zones or a water table, whose flow is known.

Each is a function of a `Move`, which turns and shifts the site and must change nothing.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.integrate import quad
from scipy.special import i0, i1, k0

import aquifer as aq
from oracles.fem_inner import square_flow
from oracles.site_cases import SQUARE, rolling

STRIP = SQUARE * [1000, 400]
CIRCLE = np.exp(2j * np.pi * np.arange(720) / 720).view(float).reshape(-1, 2)


@dataclass(frozen=True)
class Move:
    angle: float = 0.0
    shift: complex = 0j

    def __call__(self, points):
        z = np.asarray(points, float) @ [1, 1j] * np.exp(1j * self.angle) + self.shift
        return np.stack([z.real, z.imag], axis=-1)

    def back(self, points):
        z = (points @ [1, 1j] - self.shift) * np.exp(-1j * self.angle)
        return z.real, z.imag


TURNED = Move(0.63, 6e5 + 5e6j)


@dataclass(frozen=True)
class Known:
    """`truth` takes x and y, before the move, to the heads there and the first discharges."""

    site: aq.Site
    log_kappa: object
    truth: object
    move: Move

    def errors(self, count=1000, **options):
        """The worst head's, over their range; a discharge's and the balance's, over the flow."""
        corners = np.reshape(self.site.polygon.bounds, (2, 2))
        points = np.random.default_rng(0).uniform(*corners, (count, 2))
        points = points[shapely.contains_xy(self.site.polygon, *points.T)]
        points = np.vstack([points, self.site.well_points])
        solution = aq.solve(self.site, self.log_kappa, points, **options)
        heads, discharges = self.truth(*self.move.back(points))
        inflow, outflow = (sum(t[side] for t in solution.balance) for side in ("inflow", "outflow"))
        found = list(solution.discharges.values())[: len(discharges)]
        return {
            "heads": np.abs(solution.heads - heads).max() / np.ptp(heads),
            "discharges": np.abs(np.subtract(found, discharges)).max() / inflow,
            "balance": abs(inflow - outflow) / inflow,
            "nodes": len(solution.nodes),
        }


def ends(west, east):
    return [aq.FixedHead(edges=[3], head=west), aq.FixedHead(edges=[1], head=east)]


def dupuit_recharge(move, west=12.0, east=5.0):
    def truth(x, y):
        squared = west**2 + (east**2 - west**2) * x / 1000 + 2e-3 / 8 * x * (1000 - x)
        through = 8 * (west**2 - east**2) / 2000
        return 100 + np.sqrt(squared), [400 * (1 - through), 400 * (1 + through)]

    site = aq.Site(move(STRIP), ends(100 + west, 100 + east), recharge=2e-3, bottom=100)
    return Known(site, np.log(8), truth, move)


def dupuit_well(move):
    def truth(x, y):
        r = np.maximum(np.hypot(x, y), 0.2)
        return np.sqrt(20**2 + 1200 / (np.pi * 10) * np.log(r / 500)), [-1200]

    wells = [aq.Well(*move((0, 0)), -1200, radius=0.2)]
    lake = [aq.FixedHead(edges="all", head=20)]
    site = aq.Site(move(500 * CIRCLE), lake, wells=wells, bottom=0, porosity=0.25)
    return Known(site, np.log(10), truth, move)


def travel_time_errors(move, radii, **options):
    """To Dupuit's well. The water within a radius must be pumped before that from there arrives."""
    known = dupuit_well(move)

    def volume(r):
        return 2 * np.pi * r * 0.25 * known.truth(r, 0)[0]

    exact = [quad(volume, 0, radius)[0] / 1200 for radius in radii]
    starts = move(np.transpose(radii * [np.cos(radii), np.sin(radii)]))
    return aq.solve(known.site, known.log_kappa, **options).travel_time(starts) / exact - 1


def partly_confined(move):
    """Girinskii's potential is linear along the strip, under the top and clear of it."""

    def truth(x, y):
        potential = np.interp(x, [0, 1000], [10 * 16 - 50, 4**2 / 2])
        heads = np.where(potential > 50, (potential + 50) / 10, np.sqrt(2 * potential))
        return heads, [-400 * 3 * 0.102]

    return Known(aq.Site(move(STRIP), ends(16, 4), bottom=0, top=10), np.log(3), truth, move)


def river_across(move):
    """At x = 370 the river takes what comes from both sides: the head has a kink."""
    left, right = 500 / 370, 500 / 630
    level = (left * 20 + right * 18 + 3 * 15 + 1e-3 * 500) / (left + right + 3)

    def truth(x, y):
        mounds = 1e-3 / 1000 * np.where(x < 370, x * (370 - x), (x - 370) * (1000 - x))
        return np.interp(x, [0, 370, 1000], [20, level, 18]) + mounds, [400 * 3 * (level - 15)]

    river = aq.River(line=move([(370, -50), (370, 400)]), head=15, conductance=3)
    site = aq.Site(move(STRIP), [river, *ends(20, 18)], recharge=1e-3)
    return Known(site, np.log(500), truth, move)


def barrier(move, width=25.0, across=400.0, recharge=0.0):
    """Of 1/40 of the strip's length, and 1000 times as tight. The flux is q + recharge x."""
    edges, kappa = np.array([0, 430, 430 + width, 1000]), np.array([500, 0.5, 500])

    def fall(x, q):
        within = np.clip(x[:, None], edges[:-1], edges[1:])
        return (q * (within - edges[:-1]) + recharge * (within**2 - edges[:-1] ** 2) / 2) @ (
            1 / kappa
        )

    def truth(x, y):
        none, unit = (fall(edges[-1:], q)[0] for q in (0, 1))
        q = (10 - none) / (unit - none)
        return 20 - fall(x, q), [-across * q]

    wall = move(SQUARE * [width, across] + [430, 0])
    site = aq.Site(
        move(SQUARE * [1000, across]), ends(20, 10), recharge=recharge, porosity=0.2, thickness=10
    )
    field = aq.Property([np.log(0.5)], zones=[wall], elsewhere=np.log(500))
    return Known(site, field, truth, move)


def inclusion(move, contrast=100.0, radius=200.0):
    """A disc in a uniform flow. The edges have the heads of an endless plane."""
    dipole = (1 - contrast) / (1 + contrast)

    def head(x, y):
        return -x / 100 * (1 + dipole * radius**2 / np.maximum(x**2 + y**2, radius**2))

    corners = 1000 * SQUARE - 500
    along = np.linspace(corners, np.roll(corners, -1, axis=0), 300)
    edges = [aq.FixedHead(edges=[n], head=head(*along[:, n].T)) for n in range(4)]
    field = aq.Property([np.log(contrast)], zones=[move(radius * CIRCLE)], elsewhere=0)
    return Known(aq.Site(move(corners), edges), field, lambda x, y: (head(x, y), [0]), move)


def de_glee(move, leakage_factor=150.0):
    """A well under a leaky layer. On a disc with a fixed head, I0 joins de Glee's K0."""
    far = 1000 / leakage_factor

    def truth(x, y):
        r = np.maximum(np.hypot(x, y), 0.2) / leakage_factor
        heads = 10 - 900 / (2 * np.pi * 200) * (k0(r) - k0(far) / i0(far) * i0(r))
        return heads, [-900 * (1 - 1 / i0(far))]

    above = aq.River(area="all", head=10, conductance=200 / leakage_factor**2)
    wells = [aq.Well(*move((0, 0)), -900, radius=0.2)]
    site = aq.Site(move(1000 * CIRCLE), [above, aq.FixedHead(edges="all", head=10)], wells=wells)
    return Known(site, np.log(200), truth, move)


def lake(move, conductance=None):
    """A round lake in a round island under recharge: of fixed head, or with a leaky floor."""
    inflow = 1e-3 * np.pi * (1000**2 - 300**2)
    spread = conductance and np.sqrt(400 / conductance)

    def truth(x, y):
        r = np.hypot(x, y)
        out = np.maximum(r, 300)
        heads = 5 + 1e-3 / 1600 * (2e6 * np.log(out / 300) - out**2 + 300**2)
        if conductance:
            scale = inflow * spread / (2 * np.pi * 300 * 400 * i1(300 / spread))
            heads += 1e-3 / conductance + scale * i0(np.minimum(r, 300) / spread)
        return heads, [1e-3 * np.pi * 1000**2]

    where = {"area": move(300 * CIRCLE), "head": 5}
    water = aq.River(conductance=conductance, **where) if conductance else aq.FixedHead(**where)
    return Known(aq.Site(move(1000 * CIRCLE), [water], recharge=1e-3), np.log(400), truth, move)


def by_elements(move, boundaries, lines, recharge, bottom=None, cells=20):
    def transmissivity(x, y, head):
        return np.exp(rolling(x, y)) * (head - bottom(x, y) if bottom else 1)

    def truth(x, y):
        return square_flow(transmissivity, 1.0, recharge, lines, np.c_[x, y], cells)

    x, y = np.meshgrid(*[np.linspace(-0.1, 1.1, 200)] * 2)
    levels = bottom and aq.Property((*np.moveaxis(move(np.dstack([x, y])), -1, 0), bottom(x, y)))
    west = aq.FixedHead(edges=[3], head=1.0)
    site = aq.Site(move(SQUARE), [*boundaries, west], recharge=recharge, bottom=levels)
    return Known(site, lambda points: rolling(*move.back(points)), truth, move)


def bent_river(move, beds=None, **options):
    course = [(1, 0.9), (0.7, 0.6), (0.7, 0.3), (0.35, 0.3)]
    river = aq.River(line=move(course), head=[2.2, 0.2], bed=beds, conductance=12)
    return by_elements(move, [river], [(course, [2.2, 0.2], beds, 12)], 1.0, **options)


def dry_drain(move, conductance=40.0, **options):
    """It rises towards its far end, out of the water."""
    course, levels = [(0.4, 0.2), (0.8, 0.2), (0.8, 0.85)], [0.9, 1.5]
    drain = aq.Drain(line=move(course), head=levels, conductance=conductance)
    return by_elements(move, [drain], [(course, levels, levels, conductance)], 2.0, **options)


def sloping_bottom(move, **options):
    def bottom(x, y):
        return 0.7 * x + 0.15 * np.sin(4 * y)

    return by_elements(move, [], [], 0.6, bottom, **options)


CLOSED_FORMS = {
    "Dupuit, with recharge": dupuit_recharge,
    "Dupuit, with a well": dupuit_well,
    "partly confined": partly_confined,
    "river across a strip": river_across,
    "barrier": barrier,
    "barrier, with recharge": lambda move: barrier(move, across=1000, recharge=1e-3),
    "circular inclusion": inclusion,
    "tight inclusion": lambda move: inclusion(move, contrast=0.01),
    "de Glee's well": de_glee,
    "lake": lake,
    "leaky lake": lambda move: lake(move, conductance=0.01),
}
BY_ELEMENTS = {
    "bent river": bent_river,
    "bent river, perched": lambda move, **options: bent_river(move, [2.1, 0.0], **options),
    "drain, partly dry": dry_drain,
    "sloping bottom": sloping_bottom,
}
