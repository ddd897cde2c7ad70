"""Precise data hold the posterior to a thin, bent sheet. A shear flattens it.

Along a valley, the data fix the fall in head far better than they fix any one unknown. That fall is
a curved function of the field and the inflows. So a straight step soon leaves the sheet on which it
is right, and a trajectory needs hundreds of tiny steps.

The sheet is thin along the leading eigenvectors of J' W J, where J is the Jacobian and W has the
noise's precisions. Write a point as (a, b), with a along those axes and b along the rest. Let the
sheet lie at a = g(b). Then we give the sampler the coordinates

    z = (a - g(b), b),

in which the sheet is the plane through the centre. To find g, we start on that plane, and take a
few Gauss-Newton steps along the thin axes, with the centre's Jacobian and the coarsest model.

Whatever g is, this map keeps volumes, and is undone by adding g(b) again. So the density of z is
that of theta, and a poor g costs time but not correctness.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aquifer._support.adjoint import Pullback
from aquifer.base import Array

# An axis is thin if the data determine it this many times better than the prior does.
THIN = 10
# Each Gauss-Newton step adds a coarse solve to every gradient. So we take only as many as bring g
# within this many of the sheet's own thicknesses of it.
NEAR_ENOUGH, MOST_NEWTON_STEPS = 2.0, 8
# If no number of steps does so, the best must leave less than this share of the bend.
WORTHWHILE_BEND = 0.2
# Where the predictions are r times as sensitive as at the centre, a step that goes a share w of the
# way leaves 1 - w r of the distance. Where kappa is low, r may be 2 or 3, and full steps would
# swing ever wider. So the last step is full, and each earlier one has this share of the next.
SHORTENING = 0.7

# This takes thetas as rows to the coarse model's predictions, with their pullback.
Predict = Callable[[Array], tuple[Array, Pullback]]


class BentSheet(NamedTuple):
    """This describes the sheet in plain data, which a checkpoint can hold.

    The thin coordinates are a = (theta - `centre`) @ `into`, and a moves theta by a @ `axes`. A
    Gauss-Newton step changes them by `levels` - predictions @ `gains`, and g takes so many `steps`.
    """

    centre: Array
    into: Array
    axes: Array
    gains: Array
    levels: Array
    steps: int


@dataclass(frozen=True)
class Shear:
    """This is the map that flattens a `sheet`, with the model that finds it."""

    sheet: BentSheet
    predict: Predict

    def offsets(self, points: Array) -> tuple[Array, Pullback]:
        """Return g for (n, d) points, with its pullback. It is the same for theta as for its z."""
        sheet = self.sheet
        on_plane = self._on_plane(points)
        g, pullbacks = np.zeros((len(points), len(sheet.axes))), []
        shares = SHORTENING ** np.arange(sheet.steps)[::-1]
        for share in shares:
            predicted, pullback = self.predict(on_plane + g @ sheet.axes)
            g = g + share * _or_zero(sheet.levels - predicted @ sheet.gains)
            pullbacks.append(pullback)

        def back(d_g: Array) -> Array:
            d_on_plane = np.zeros(points.shape)
            for share, pullback in zip(shares[::-1], pullbacks[::-1], strict=True):
                d_start = -share * _or_zero(pullback(d_g @ sheet.gains.T))
                d_on_plane, d_g = d_on_plane + d_start, d_g + d_start @ sheet.axes.T
            return d_on_plane - d_on_plane @ sheet.axes.T @ sheet.into.T

        return g, back

    def misses(self, points: Array) -> Array:
        """Return how far g is from the sheet for each point, which is one more full step."""
        sheet = self.sheet
        reached = self._on_plane(points) + self.offsets(points)[0] @ sheet.axes
        return sheet.levels - self.predict(reached)[0] @ sheet.gains

    def thetas(self, z: Array) -> tuple[Array, Pullback]:
        """Return theta for each z, and the pullback from a gradient in theta to one in z."""
        g, back = self.offsets(z)
        axes = self.sheet.axes
        return z + g @ axes, lambda d_theta: d_theta + back(d_theta @ axes.T)

    def coordinates(self, thetas: Array) -> Array:
        return thetas - self.offsets(thetas)[0] @ self.sheet.axes

    def carried(self, thetas: Array, covariances: Array) -> Array:
        """Turn the covariances of small Gaussians round these thetas into those of z."""
        g, back = self.offsets(thetas)
        slopes = np.stack([back(np.tile(unit, (len(g), 1))) for unit in np.eye(g.shape[1])], 1)
        jacobians = np.eye(thetas.shape[1]) - self.sheet.axes.T @ slopes
        return jacobians @ covariances @ jacobians.transpose(0, 2, 1)

    def _on_plane(self, points: Array) -> Array:
        return points - (points - self.sheet.centre) @ self.sheet.into @ self.sheet.axes


def find_sheet(
    predict: Predict, batches: list[Array], units: Array, jacobian: Array, weighted: Array
) -> BentSheet | None:
    """Find the sheet from a few `batches` of points on it. Return None if it is flat enough.

    The (m, d) `units` are a step of one prior sd in each unknown that may be shifted. In those
    units, the (m, n) `jacobian` is J' at the points' centre, and `weighted` is J' W.
    """
    information, vectors = np.linalg.eigh(weighted @ jacobian.T)
    is_thin = information > THIN**2
    if not is_thin.any():
        return None
    information, vectors = information[is_thin], vectors[:, is_thin]
    gains = weighted.T @ vectors / information
    levels = np.vstack([predict(each)[0] for each in batches]).mean(axis=0) @ gains
    centre, into = np.vstack(batches).mean(axis=0), np.linalg.pinv(units) @ vectors
    sheet = BentSheet(centre, into, vectors.T @ units, gains, levels, steps=0)

    # The bend is the scatter of the misses, in units of the sheet's thickness. Along each axis,
    # that thickness is 1 / sqrt(information).
    bends = []
    for steps in range(MOST_NEWTON_STEPS + 1):
        shear = Shear(sheet._replace(steps=steps), predict)
        misses = np.vstack([shear.misses(each) for each in batches]) * np.sqrt(information)
        bends.append(np.nan_to_num(np.linalg.norm(misses.std(axis=0)), nan=np.inf))
        if bends[-1] < NEAR_ENOUGH:
            return shear.sheet if steps else None
    is_worthwhile = min(bends) < WORTHWHILE_BEND * bends[0]
    return sheet._replace(steps=int(np.argmin(bends))) if is_worthwhile else None


def _or_zero(values: Array) -> Array:
    """Replace what a failed solve gave by 0, so that its point stays as it is."""
    return np.where(np.isfinite(values), values, 0)
