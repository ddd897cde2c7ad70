"""Imaginary surveys of water levels, from finite differences on fields that no basis holds.

Each seed has its own field, edges, recharge and noise. Some have a pumped well or a river inside,
of which the table of wells says nothing.
"""

import numpy as np
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import spsolve

CELLS = 100  # Across the shorter side.
# The shorter side and the fall of the head: metres, feet, kilometres with metres, and a sand tank.
UNITS = [(2000, 8), (30_000, 120), (40, 300), (0.6, 0.05), (500, 1.5)]


def survey(seed, count):
    """The places of `count` wells, their measured heads, and the sd of the measurements."""
    rng = np.random.default_rng([seed, 15])
    shape = (round(CELLS * rng.uniform(1, 2)), CELLS)
    head = _head(rng, _log_kappa(rng, shape))
    axes = [(np.arange(side) + 0.5) / CELLS for side in shape]
    lower, upper = 0.04, np.array(shape) / CELLS - 0.04
    places = rng.uniform(lower, upper, (count, 2))
    if rng.random() < 0.4:  # A third of the wells are round three villages.
        near = np.flatnonzero(rng.random(count) < 1 / 3)
        villages = rng.uniform(0.25, upper - 0.21, (3, 2))
        offsets = np.clip(rng.normal(0, 0.07, (len(near), 2)), -0.2, 0.2)
        places[near] = villages[near % 3] + offsets
    values = RegularGridInterpolator(axes, head)(places)
    side, fall = UNITS[seed % len(UNITS)]
    noise = fall * np.exp(rng.uniform(np.log(0.002), np.log(0.03)))
    heads = fall * (rng.uniform(0, 20) + values / np.ptp(head)) + rng.normal(0, noise, count)
    turn = rng.uniform(0, 2 * np.pi)
    rotation = [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    return side * (places @ rotation + rng.uniform(10, 200, 2)), heads, noise


def _log_kappa(rng, shape):
    """A Matérn field, by its spectrum."""
    smoothness, length, sd = rng.choice([0.5, 1.5]), rng.uniform(0.1, 0.4), rng.uniform(0.5, 1.5)
    waves = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(4 * CELLS, 1 / CELLS),) * 2)
    spectrum = (2 * smoothness / length**2 + waves[0] ** 2 + waves[1] ** 2) ** -(smoothness + 1)
    field = np.fft.ifft2(np.fft.fft2(rng.normal(size=spectrum.shape)) * np.sqrt(spectrum)).real
    return sd * (field / field.std())[: shape[0], : shape[1]]


def _head(rng, log_kappa):
    """Each cell leaks to a stage: strongly on the edges of given head, and along any river."""
    kappa = np.exp(log_kappa - log_kappa.mean())
    x, y = np.indices(kappa.shape) / (np.array(kappa.shape) - 1)[:, None, None]
    stage = 1 - x + 0.15 * np.sin(rng.uniform(1, 5) * y + rng.uniform(0, 3) * x + rng.uniform(0, 6))
    given = (x == 1) | ((x == 0) & (rng.random() < 0.8)) | ((y == 0) & (rng.random() < 0.4))
    leak = 2 * kappa * given
    if rng.random() < 0.2:
        leak += 0.1 * (np.abs(y - 0.5 - 0.2 * np.sin(5 * x)) < 0.006)
    supply = leak * stage + rng.uniform(0.1, 2) / kappa.size
    if rng.random() < 0.3:
        pump = tuple(rng.integers(20, np.array(kappa.shape) - 20))
        supply[pump] -= rng.uniform(0.1, 0.3) * kappa[pump]
    matrix = sparse.diags_array(leak.ravel())
    cells = np.arange(kappa.size).reshape(kappa.shape)
    each = sparse.eye_array(kappa.size, format="csr")
    for left, right in ((cells[:-1], cells[1:]), (cells[:, :-1], cells[:, 1:])):
        drop = each[left.ravel()] - each[right.ravel()]
        conductance = 2 / (1 / kappa.flat[left.ravel()] + 1 / kappa.flat[right.ravel()])
        matrix = matrix + drop.T @ sparse.diags_array(conductance) @ drop
    return spsolve(matrix.tocsc(), supply.ravel()).reshape(kappa.shape)
