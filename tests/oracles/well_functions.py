"""The classical solutions for wells, which owe nothing to the package."""

import numpy as np
from scipy.integrate import quad
from scipy.special import erfc, erfcx, exp1, kv


def theis(r, t, transmissivity, storativity):
    """Return the drawdown for a unit rate, which is 0 before the time 0 (Theis, 1935)."""
    u = r**2 * storativity / (4 * transmissivity * np.maximum(t, 1e-100))
    return exp1(u) / (4 * np.pi * transmissivity)


def hantush(r, times, transmissivity, storativity, resistance):
    """Hantush and Jacob (1955), by quadrature in the logarithm of their variable."""
    b = r**2 / (4 * transmissivity * resistance)
    starts = np.log(r**2 * storativity / (4 * transmissivity * np.asarray(times)))
    each = [quad(lambda z: np.exp(-np.exp(z) - b * np.exp(-z)), at, 7, limit=200) for at in starts]
    return np.array(each)[:, 0] / (4 * np.pi * transmissivity)


def talbot(transform, times, count=24):
    """Invert a Laplace transform on Talbot's contour (Abate and Valko, 2004)."""
    angle = np.pi * np.arange(1, count) / count
    path = np.r_[1, angle * (1 / np.tan(angle) + 1j)]
    weights = np.r_[0.5, 1 + 1j * (angle + (angle / np.tan(angle) - 1) / np.tan(angle))]
    r = 2 * count / (5 * np.asarray(times)[:, None])
    return np.sum(r * weights * np.exp(0.4 * count * path) * transform(r * path), 1).real / count


def with_casing(r, times, transmissivity, storativity, radius, casing, skin=0.0, slug=False):
    """Papadopulos and Cooper (1967), with the skin of Agarwal and others (1970), for a unit rate.

    For a `slug`, it is the rise after a unit one (Cooper, Bredehoeft and Papadopulos, 1967).
    """

    def transform(p):
        q, area = np.sqrt(p * storativity / transmissivity), np.pi * casing**2
        flow = 2 * np.pi * transmissivity * q * radius * kv(1, q * radius)
        in_bore = kv(0, q * radius) + skin * flow / (2 * np.pi * transmissivity)
        there = in_bore if r <= radius else kv(0, q * r)
        return there / (flow + p * area * in_bore) * (area if slug else 1 / p)

    return talbot(transform, times)


def hunt(distance, t, transmissivity, storativity, conductance):
    """Return the share of a well's rate that comes from a river with a bed (Hunt, 1999)."""
    a = np.sqrt(storativity * distance**2 / (4 * transmissivity * t))
    b = conductance * np.sqrt(t / (4 * storativity * transmissivity))
    return erfc(a) - np.exp(-(a**2)) * erfcx(a + b)


def stretched_distance(offsets, ratio, direction):
    """Return the distance that Papadopulos's (1965) anisotropic well puts in Theis's formula."""
    turned = np.asarray(offsets) @ [1, 1j] * np.exp(-1j * np.radians(direction))
    return np.sqrt(turned.real**2 / np.sqrt(ratio) + turned.imag**2 * np.sqrt(ratio))
