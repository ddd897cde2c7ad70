"""Sites whose flow is known, from a closed form or from finite elements.

A case gives experiment settings, points, the true heads there and the true discharges. Each can be
turned, scaled and moved, which must change neither.
"""

from dataclasses import dataclass

import numpy as np
import shapely

import aquifer
from oracles.fem_site import fem_flow

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])


@dataclass(frozen=True)
class Case:
    """`boundaries` are [[boundary]] tables that name edges; a well is (x, y, rate)."""

    outline: np.ndarray
    boundaries: list
    log_kappa: object
    holes: tuple = ()
    recharge: float = 0.0
    wells: tuple = ()
    head: object = None
    discharges: tuple = ()

    @property
    def points(self):
        polygon = shapely.Polygon(self.outline, self.holes)
        points = np.random.default_rng(0).uniform(*np.reshape(polygon.bounds, (2, 2)), (300, 2))
        return points[shapely.contains_xy(polygon, *points.T)]

    def truth(self, cells=40):
        if self.head:
            return self.head(*self.points.T), np.array(self.discharges)
        lines = [self._line(each) for each in self.boundaries]
        return fem_flow(
            self.outline,
            self.holes,
            lines,
            self.log_kappa,
            self.points,
            self.recharge,
            self.wells,
            cells,
        )

    def load(self, angle=0.0, scale=1.0, shift=(0, 0), **more):
        """The experiment, for which theta = 1 is the field. Its data are never used."""
        turn = scale * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])

        def moved(points):
            return np.asarray(points) @ turn + shift

        def basis(points):
            return self.log_kappa(*((points - shift) @ np.linalg.inv(turn)).T)[:, None]

        per_length = ("flux", "conductance")
        wells = [(*moved(well[:2]), well[2]) for well in self.wells]
        settings = {
            "domain": {"outline": moved(self.outline), "holes": list(map(moved, self.holes))},
            "boundary": [
                {key: value / scale if key in per_length else value for key, value in each.items()}
                for each in self.boundaries
            ],
            "sources.recharge": self.recharge / scale**2,
            "sources.wells": [{"x": x, "y": y, "rate": rate} for x, y, rate in wells],
            "field.basis": basis,
            "observations.points": moved(self.points),
        }
        return aquifer.load(overrides=settings | more)

    def _line(self, boundary):
        """A boundary on one edge, as `fem_flow` takes it."""
        (edge,) = boundary["edges"]
        start, end = np.roll(self.outline, -edge, axis=0)[:2]
        kind = "flux" if "flux" in boundary else "river" if "conductance" in boundary else "head"
        first, last = np.broadcast_to(boundary.get("head", boundary.get("flux")), 2)

        def value(x, y):
            share = np.hypot(x - start[0], y - start[1]) / np.linalg.norm(end - start)
            return first + share * (last - first)

        return shapely.LineString([start, end]), kind, value, boundary.get("conductance", 0)


def uniform(x, y):
    return 0 * x + 0.7


def rolling(x, y):
    return np.sin(5 * x + 1) * np.cos(4 * y) + x


def manufactured():
    """With u + i v = exp(1.5 z), w = arctan(u - 2) solves it for kappa = (1 + (u - 2)^2) g(v)."""

    def head(x, y):
        return np.arctan(np.exp(1.5 * x) * np.cos(1.5 * y) - 2)

    def log_kappa(x, y):
        f = np.exp(1.5 * (x + 1j * y))
        return np.log1p((f.real - 2) ** 2) + np.log(1.5 + np.cos(2 * f.imag))

    # The flux is -g(v) grad u, so the stream function is the integral of g.
    v = np.exp(1.5 * (SQUARE @ [1, 1j])).imag
    stream = 1.5 * v + np.sin(2 * v) / 2
    along = np.linspace(SQUARE, np.roll(SQUARE, -1, axis=0), 300)
    edges = [{"edges": [n], "head": head(*along[:, n].T)} for n in range(4)]
    return Case(SQUARE, edges, log_kappa, head=head, discharges=stream - np.roll(stream, -1))


def thiem():
    angles = np.linspace(0, 2 * np.pi, 720, endpoint=False)
    return Case(
        np.c_[np.cos(angles), np.sin(angles)],
        [{"edges": "all", "head": 5.0}],
        uniform,
        wells=[(0, 0, -3.0)],
        head=lambda x, y: 5 + 3 * np.log(np.hypot(x, y)) / (2 * np.pi * np.exp(0.7)),
        discharges=[-3.0],
    )


def recharge():
    return Case(
        SQUARE * [3, 1],
        [{"edges": [1], "head": 0.0}, {"edges": [3], "head": 0.0}],
        uniform,
        recharge=2.0,
        head=lambda x, y: x * (3 - x) / np.exp(0.7),
        discharges=[3.0, 3.0],
    )


L_SHAPE = np.array([[0, 0], [1, 0], [1, 0.5], [0.5, 0.5], [0.5, 1], [0, 1]])
NOTCHED = np.array([[0, 0], [0.5, 0], [0.5, 0.7], [0.502, 0.7], [0.502, 0], *SQUARE[1:]])
CASES = {
    "manufactured": manufactured(),
    "Thiem's well": thiem(),
    "recharge": recharge(),
    "L shape": Case(L_SHAPE, [{"edges": [1], "head": 1.0}, {"edges": [4], "head": 0.0}], rolling),
    "L, head to the inner corner": Case(
        L_SHAPE, [{"edges": [2], "head": 1.0}, {"edges": [5], "head": 0.0}], rolling
    ),
    "hole, river, flux, well": Case(
        SQUARE,
        [
            {"edges": [0], "head": [0.0, 1.0]},
            {"edges": [1], "flux": 0.5},
            {"edges": [2], "head": [2.0, 1.0], "conductance": 5.0},
        ],
        rolling,
        holes=[0.3 * SQUARE + [0.3, 0.4]],
        recharge=1.0,
        wells=[(0.8, 0.3, -1.0)],
    ),
    "thin notch": Case(
        NOTCHED, [{"edges": [0], "head": 1.0}, {"edges": [4], "head": 0.0}], rolling
    ),
}


def errors(solution, heads, discharges):
    """Of the heads, over their range; of the discharges and the balance, over the throughflow."""
    inflow, outflow = (
        sum(term[side] for term in solution.balance) for side in ("inflow", "outflow")
    )
    return (
        np.abs(solution.heads - heads).max() / np.ptp(heads),
        np.abs(list(solution.discharges.values()) - discharges).max() / inflow,
        abs(inflow - outflow) / inflow,
    )
