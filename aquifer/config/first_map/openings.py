"""The wells choose which stretches of an outline are open, and which are walls.

On an open stretch the head is unknown, and water crosses as freely as it must. Across a wall there
is only a small unknown inflow, as from a hillside or a side stream. A valley in bedrock is mostly
wall, and its heads then follow its bends, which no map that knows only distances can do.

For each choice we linearise the heads in all the unknowns. They are then Gaussian,

    heads ~ N(their mean, J C J' + noise^2 I),

with C the prior's covariance, and that density is the evidence for the choice. We change one
stretch at a time, for as long as the evidence grows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import shapely

from aquifer.base import Array, InputError, Mask
from aquifer.config.first_map.numbers import NOISE_FACTOR, VARIANCE, FirstModel
from aquifer.darcy.model import Darcy
from aquifer.forward.model import linearise
from aquifer.priors.distributions import Gaussian, LogNormal
from aquifer.priors.geostatistics.karhunen_loeve import KarhunenLoeve
from aquifer.site.boundaries import River
from aquifer.site.site import Site

MOST_CORNERS = 30  # The outline is cut into stretches at up to this many of its sharpest corners.
PILOT_NODES = 700
MOST_SWEEPS, FIELD_STEPS = 3, 5  # These count the laps of the search, and the steps of a fit.
# In the linearised model every stretch leaks, with one of these conductances over the wells'
# spacing.
OPEN_CONDUCTANCE, WALL_CONDUCTANCE = 1e3, 1e-5
# The inflows may move the heads by any of these multiples of their scatter about a plane.
INFLOW_EFFECTS = (0.25, 1.0, 4.0)
RECHARGE_EFFECT = 2.5  # The recharge's sd is such that it moves them by this multiple.
# An aquifer may well have an inlet and an outlet. Each further opening must raise the log evidence
# by this much, or the noise would choose a patchwork.
COST_OF_AN_OPENING = 3.0
# Walls must also cut the error at left-out wells to this share of an open outline's. On a wide
# plain the evidence can favour walls that predict no better, and they make the sampler several
# times slower.
WALLS_ERROR = 0.8


@dataclass(frozen=True)
class Stretch:
    """This is the part of an outline from the distance `start` along it to the distance `end`.

    Its unknown heads or inflows lie at `count` evenly spaced places.
    """

    start: float
    end: float
    is_open: bool
    count: int

    @property
    def knots(self) -> Array:
        """Return the distances of those places. A lone one is in the middle."""
        if self.count == 1:
            return np.array([(self.start + self.end) / 2])
        return np.linspace(self.start, self.end, self.count)


@dataclass(frozen=True)
class Openings:
    """This holds the `stretches` all round an outline, or none if all of it is open.

    It also has the sds of the inflows and the recharge that suit them, their `log_evidence`, their
    mean `error` at a well that is left out, and the coefficients of the `field` that fits the
    wells.
    """

    stretches: list[Stretch]
    inflow_sd: float
    recharge_sd: float
    log_evidence: float
    error: float
    field: Array


def choose_openings(
    model: FirstModel,
    holes: list[Array],
    points: Array,
    heads: Array,
    stated: list[shapely.Geometry],
) -> Openings:
    """Choose the open stretches, unless the user has `stated` where they are."""
    ring = shapely.LinearRing(model.outline)
    cuts = _cuts(ring, model, stated)
    pilot = _Pilot(model, holes, points, heads, cuts)
    middles = ring.interpolate((cuts[:-1] + cuts[1:]) / 2 % ring.length)
    if stated:
        return pilot.fit(np.any([_picked(ring, cuts, middles, each) for each in stated], axis=0))

    # We start from an outline that is all open, and from one that is open only by the lowest well
    # and the highest.
    ends = shapely.points(points[[np.argmin(heads), np.argmax(heads)]])
    at_ends = np.any([_picked(ring, cuts, middles, each) for each in ends], axis=0)
    starts = [np.ones(len(middles), bool), at_ends]
    all_open, *others = (each for start in starts for each in _climb(pilot, start))
    best = max(others, key=_worth)
    is_worthwhile = _worth(best) > _worth(all_open) and best.error < WALLS_ERROR * all_open.error
    return best if is_worthwhile else all_open


def _climb(pilot: "_Pilot", is_open: Mask) -> Iterator[Openings]:
    """Yield a choice, and then better ones, each with the field that fits it.

    Between those fits we hold the field, and try changing a stretch, or a few in a row, at a time.
    """
    count = len(is_open)
    for sweep in range(MOST_SWEEPS + 1):
        best = fitted = pilot.fit(is_open)
        yield fitted
        for width in (4, 2, 1) if sweep < MOST_SWEEPS else ():
            for first in range(0, count, max(width // 2, 1)):
                trial = is_open.copy()
                trial[np.arange(first, first + width) % count] = not is_open[first]
                if trial.any() and _worth(found := pilot.judge(trial, fitted.field)) > _worth(best):
                    best, is_open = found, trial
        if best is fitted:
            return


def _worth(openings: Openings) -> float:
    count = sum(each.is_open for each in openings.stretches)
    return openings.log_evidence - COST_OF_AN_OPENING * max(count - 2, 0)


def _cuts(ring: shapely.LinearRing, model: FirstModel, stated: list[shapely.Geometry]) -> Array:
    """Return the distances along an outline at which it may change, ending a lap after the first.

    Those are its sharpest corners, the ends of what the user stated, and even steps between them.
    """
    polygon = shapely.Polygon(ring)
    tolerance = 0.25 * polygon.area / ring.length
    while len(corners := shapely.get_coordinates(polygon.simplify(tolerance))) > MOST_CORNERS:
        tolerance *= 1.3
    ends = [each.boundary & ring if each.area else each.boundary for each in stated]
    places = shapely.points(np.vstack([corners, shapely.get_coordinates(ends)]))
    arcs = np.unique(shapely.line_locate_point(ring, places) % ring.length)
    arcs = np.append(arcs, arcs[0] + ring.length)
    pieces = [
        np.linspace(start, end, max(round((end - start) / model.edge_step), 1), endpoint=False)
        for start, end in pairwise(arcs)
        if end - start > 1e-3 * ring.length
    ]
    return np.append(np.concatenate(pieces), pieces[0][0] + ring.length)


def _picked(
    ring: shapely.LinearRing, cuts: Array, middles: np.ndarray, shape: shapely.Geometry
) -> Mask:
    """Tell which stretches lie in a polygon, lie beside a line, or are nearest to a point."""
    if isinstance(shape, shapely.Point):
        arc = cuts[0] + (ring.project(shape) - cuts[0]) % ring.length
        return np.arange(len(middles)) == np.searchsorted(cuts[1:-1], arc, "right")
    vertices = shapely.points(shapely.get_coordinates(shape))
    reach = 0 if shape.area else shapely.distance(ring, vertices).max() + 0.05 * shape.length
    is_picked = shapely.dwithin(shape, middles, reach)
    if not is_picked.any():
        x, y = shape.centroid.coords[0]
        raise InputError(f"--open: the shape at ({x:.7g}, {y:.7g}) holds no part of the outline")
    return is_picked


class _Pilot:
    """This is a rough, linearised version of the first model, in which each stretch leaks."""

    def __init__(
        self, model: FirstModel, holes: list[Array], points: Array, heads: Array, cuts: Array
    ) -> None:
        self._model, self._cuts, self._ring = model, cuts, shapely.LinearRing(model.outline)
        self._mean_head = heads.mean()
        self._heads = heads - self._mean_head
        rivers = [
            River(
                between=model.places_at([a, (a + b) / 2, b]),
                head=[Gaussian(0, 1)] * 2,
                conductance=LogNormal(1, 2),
            )
            for a, b in pairwise(cuts)
        ]
        site = Site(model.outline, rivers, holes=holes, recharge=Gaussian(0, 1))
        field = KarhunenLoeve(site, model.modes, lengths=model.length, variance=VARIANCE)
        leaky = Darcy(site, field, points, nodes=PILOT_NODES)
        self._solver = leaky.stand_in(PILOT_NODES, lambda _: np.zeros(leaky.dimension))
        names = np.array(leaky.names)
        self._of_heads, self._of_conductances, self._of_recharge = (
            np.flatnonzero(np.char.find(names, word) >= 0)
            for word in ("_head_", "_conductance", "recharge")
        )

    def fit(self, is_open: Mask) -> Openings:
        """Fit the field by damped Gauss-Newton steps, and judge the choice at that field."""
        field = np.zeros(self._model.modes)
        for _ in range(FIELD_STEPS):
            field = field + 0.6 * (self.judge(is_open, field).field - field)
        return replace(self.judge(is_open, field), field=field)

    def judge(self, is_open: Mask, field: Array) -> Openings:
        """Linearise about a field, and return the evidence with the sds that make it greatest."""
        model, stretches = self._model, self._stretches(is_open)
        conductances = np.where(is_open, OPEN_CONDUCTANCE, WALL_CONDUCTANCE) / model.spacing
        theta, ones = np.zeros(self._solver.dimension), np.ones(self._solver.dimension)
        theta[: model.modes] = field
        theta[self._of_conductances] = np.log(conductances)
        jacobian = linearise(self._solver, theta, ones)[1].T

        # These take the unknown heads, and the unknown inflows, to the leaking stretches' levels.
        knots, of_heads, of_inflows = self._knots(stretches, is_open)
        of_inflows = of_inflows / np.repeat(conductances, 2)[:, None]
        edge_heads = model.plane_at(knots) - self._mean_head
        by_heads, by_inflows = (jacobian[:, self._of_heads] @ m for m in (of_heads, of_inflows))
        by_recharge = jacobian[:, self._of_recharge]
        misfit = self._heads - by_heads @ edge_heads
        recharge_sd = RECHARGE_EFFECT * model.scatter / _effect(by_recharge)
        inflow_sd = model.scatter / _effect(by_inflows) if len(stretches) else 0.0

        # The field acts on the flow that is there, so we first find that flow in this field.
        parts = (model.edge_sd * by_heads, inflow_sd * by_inflows, recharge_sd * by_recharge)
        columns = np.hstack(parts)
        noise = model.noise if field.any() else 0.3 * model.scatter  # A flat field fits loosely.
        covariance = columns @ columns.T + noise**2 * np.eye(len(misfit))
        weights = np.linalg.solve(covariance, misfit)
        theta[self._of_heads] = of_heads @ (edge_heads + model.edge_sd * parts[0].T @ weights)
        theta[self._of_heads] += of_inflows @ (inflow_sd * parts[1].T @ weights)
        theta[self._of_recharge] = recharge_sd * parts[2].T @ weights
        by_field = linearise(self._solver, theta, ones)[1].T[:, : model.modes]

        misfit = misfit + by_field @ field

        found = []
        for effect in INFLOW_EFFECTS if len(stretches) else [0.0]:
            columns = np.hstack([by_field, parts[0], effect * parts[1], parts[2]])
            log_evidence, error, best = _linear_fit(columns, misfit, model)
            field = best[: model.modes]
            found.append(
                Openings(stretches, effect * inflow_sd, recharge_sd, log_evidence, error, field)
            )
        return max(found, key=lambda each: each.log_evidence)

    def _stretches(self, is_open: Mask) -> list[Stretch]:
        """Join neighbouring stretches that are alike."""
        changes = np.flatnonzero(is_open != np.roll(is_open, 1))
        arcs = np.append(self._cuts[changes], self._cuts[changes[:1]] + self._ring.length)
        return [
            Stretch(
                start, end, bool(is_open[first]), round((end - start) / self._model.edge_step + 0.7)
            )
            for first, (start, end) in zip(changes, pairwise(arcs), strict=True)
        ]

    def _knots(self, stretches: list[Stretch], is_open: Mask) -> tuple[Array, Array, Array]:
        """Return the distances of the unknown heads, and the matrices that interpolate those heads,
        and the unknown inflows, to both ends of each leaking stretch.
        """
        ends, lap = np.column_stack([self._cuts[:-1], self._cuts[1:]]), self._ring.length
        if not stretches:
            knots = self._model.edge_knots
            columns = [
                np.interp(ends.ravel(), knots, unit, period=lap) for unit in np.eye(len(knots))
            ]
            return knots, np.transpose(columns), np.zeros((ends.size, 0))
        by_kind: dict[bool, list[Array]] = {True: [], False: []}
        for each in stretches:
            own = ends + lap * (ends.mean(axis=1, keepdims=True) < each.start)
            is_within = np.repeat(own.mean(axis=1) < each.end, 2)
            by_kind[each.is_open] += [
                is_within * np.interp(own.ravel(), each.knots, unit) for unit in np.eye(each.count)
            ]
        knots = np.concatenate([each.knots for each in stretches if each.is_open])
        return knots, np.transpose(by_kind[True]), np.transpose(by_kind[False])


def _effect(columns: Array) -> float:
    """Return the typical change in a head, if each of some unknowns has an sd of 1."""
    return float(np.linalg.norm(columns) / np.sqrt(len(columns))) + 1e-300


def _linear_fit(columns: Array, misfit: Array, model: FirstModel) -> tuple[float, float, Array]:
    """Fit misfit = columns @ u + noise, where u is a standard Gaussian.

    Return the log evidence plus the log of the noise's prior, at the noise that makes that
    greatest; the mean leave-one-out error; and the most probable u.
    """
    if not np.isfinite(columns).all():
        return -np.inf, np.inf, np.zeros(columns.shape[1])
    squares, axes = np.linalg.eigh(columns.T @ columns)
    along = axes.T @ (columns.T @ misfit)
    scores = np.linspace(-8, 6, 29)
    noises = (model.noise * NOISE_FACTOR**scores) ** 2
    variances = np.maximum(squares, 0) + noises[:, None]
    unexplained = misfit @ misfit - np.sum(along**2 / variances, axis=1)
    twice = unexplained / noises + np.log(variances / noises[:, None]).sum(axis=1)
    twice += len(misfit) * np.log(noises) + scores**2
    best = np.argmin(twice)
    u = axes @ (along / variances[best])
    # Without a well, its residual would be larger by the factor 1 / (1 - its leverage).
    leverages = (columns @ axes) ** 2 @ (1 / variances[best])
    error = np.mean(np.abs(misfit - columns @ u) / np.maximum(1 - leverages, 1e-12))
    return float(-twice[best] / 2), float(error), u
