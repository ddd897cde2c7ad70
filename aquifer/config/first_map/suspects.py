"""This finds the wells that a first map should leave out, before they can set its prior.

One mistyped head would make the heads' scatter huge, and every width of the prior with it. Two
screens at one place, in different aquifers, cannot both be fitted by a model that has one.
"""

import numpy as np
from scipy.spatial import KDTree

from aquifer.assessment.kriging import FEWEST_KRIGED, fit_kriging
from aquifer.base import Array, Mask
from aquifer.config.readers.observations import MeasuredHeads

# A well is looked at if it misses a robust plane by this many times the typical miss. It is wild if
# it also misses the map of the other wells by this many times what they do.
OFF_THE_PLANE, WILD = 5.0, 10.0
LARGEST_SHARE = 0.2  # No more than this share of the wells can be wild.
# A well is stray if it is this many times as far from the middle as three in four wells are.
STRAY_DISTANCE = 8
THINNEST = 0.03  # Wells lie on a line if their spread across it is under this share of that along.
LEFT_OUT = (
    "so the first map leaves it out. Mend it if it is a slip; or if it is right, take it out of "
    "observations.exclude."
)
KEPT = (
    "but none is near enough to contradict it, so the first map keeps it. If it is a slip, mend it "
    "and do this again."
)


def find_suspects(measured: MeasuredHeads) -> tuple[list[str], list[str]]:
    """Return the names of the wells to leave out, and a warning for each reason."""
    points, heads, names = (
        measured.wells.coordinates,
        measured.heads,
        np.array(measured.wells.names),
    )
    is_out, warnings = _other_screens(measured), []
    if is_out.any():
        how = "shallowest screen" if np.isfinite(measured.screens[is_out]).all() else "best fit"
        warnings.append(
            f"The first map keeps the {how} of each such nest, and leaves out "
            f"{', '.join(names[is_out])}. To map the other aquifer, change observations.exclude."
        )
    kept = np.flatnonzero(~is_out)
    remoteness = _remoteness(points[kept])
    for at, (expected, misses) in _wild_heads(points[kept], heads[kept]).items():
        # The error of interpolating a smooth surface grows as the square of the distance. So a
        # remote well, as in a side valley, may miss by more, and it is all we know of its place.
        is_out[kept[at]] = misses > WILD * max(remoteness[at], 1) ** 2
        warnings.append(
            f"{names[kept[at]]} has a head of {heads[kept[at]]:.6g}, where the other wells suggest "
            f"{expected:.4g}, {LEFT_OUT if is_out[kept[at]] else KEPT}"
        )
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    if distances.max() > STRAY_DISTANCE * np.quantile(distances, 0.75):
        warnings.append(
            f"{names[np.argmax(distances)]} lies far from the other wells, so the map is coarse "
            "where they are. Check its x and y, or leave it out; then do this again."
        )
    return names[is_out].tolist(), warnings


def lie_on_a_line(points: Array) -> bool:
    along, across = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(across < THINNEST * along)


def _other_screens(measured: MeasuredHeads) -> Mask:
    """Mark all but one well of each nest: the shallowest, or else the nearest to the plane."""
    misses = np.abs(_off_the_plane(measured.wells.coordinates, measured.heads))
    is_out = np.zeros(len(misses), bool)
    for nest in measured.nests:
        depths = np.abs(measured.screens[nest])
        ranks = depths if np.ptp(depths) > 0 else misses[nest]
        is_out[np.delete(nest, np.argmin(ranks))] = True
    return is_out


def _remoteness(points: Array) -> Array:
    """Return each well's distance to the next, over that within which most have three others."""
    distances, _ = KDTree(points).query(points, 4)
    return distances[:, 1] / (np.median(distances[:, 3]) + 1e-9 * np.ptp(points))


def _wild_heads(points: Array, heads: Array) -> dict[int, tuple[float, float]]:
    """Return the wells whose heads the others cannot explain.

    Each comes with the head that they suggest, and with its miss over the typical one.
    The covariance is fitted without any well that is far off the plane. A head that is far off, but
    that a neighbour bears out, is then still predicted well.
    """
    misses = np.abs(_off_the_plane(points, heads))
    limit = max(OFF_THE_PLANE * np.median(misses), np.quantile(misses, 1 - LARGEST_SHARE))
    is_usual = misses <= limit
    if is_usual.all() or len(np.unique(points[is_usual], axis=0)) < FEWEST_KRIGED:
        return {}
    kriging = fit_kriging(points[is_usual], heads[is_usual])
    kept, wild = np.arange(len(heads)), {}
    for _ in range(np.sum(~is_usual)):
        errors, sds = kriging.left_out(points[kept], heads[kept])
        # A wild head spoils its neighbours' predictions too, so we take the worst, and look again.
        worst = np.argmax(np.abs(errors) / sds * ~is_usual[kept])
        floor = max(sds[worst], 0.01 * np.ptp(heads[is_usual]))
        if abs(errors[worst]) < WILD * floor or is_usual[kept[worst]]:
            break
        wild[int(kept[worst])] = float(errors[worst])
        kept = np.delete(kept, worst)
    # If some of the rest miss by nearly as much, the site is rough, and the head may be right.
    typical = np.sqrt(np.mean(kriging.left_out(points[kept], heads[kept])[0] ** 2))
    found = {at: (heads[at] - error, abs(error) / (typical + 1e-100)) for at, error in wild.items()}
    return {at: each for at, each in found.items() if each[1] > WILD}


def _off_the_plane(points: Array, heads: Array) -> Array:
    """Return how far each head is from the plane of least absolute deviations.

    We find that plane by least squares, with each well weighted by one over its last miss.
    """
    centred = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    plane = np.column_stack([np.ones(len(heads)), centred])
    misses = heads - np.median(heads)
    least = 1e-3 * np.median(np.abs(misses)) + 1e-300
    for _ in range(30):
        roots = np.sqrt(least / np.maximum(np.abs(misses), least))
        misses = heads - plane @ np.linalg.lstsq(plane * roots[:, None], heads * roots)[0]
    return misses
