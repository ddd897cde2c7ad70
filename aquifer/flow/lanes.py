"""This gives numba's loops arithmetic on eight numbers at once.

An array here has the shape (n, LANES). Its columns, the lanes, are the fields of a batch, or
neighbouring columns of a matrix. In a compiled function, `get` reads a row as one value, which can
be added, subtracted and multiplied as a number is, and `put` writes it back. Each of those is one
or two of the processor's vector instructions. So the loops read as they would for one lane, and
take little longer. They also serve for one lane: from an array of shape (n,), `get` reads a number.

The functions here say in plain Python what those names mean. `compiling/vectors.py` gives numba
machine code for them, since left to itself it runs such loops lane by lane.
"""

from typing import Any

import numpy as np

from aquifer.base import Array

LANES = 8  # The widest vector registers hold this many numbers.
ALIGNMENT = 64  # This many bytes make a row, and also a line of the processor's cache.


def zeros(count: int) -> Array:
    """Return zeros of the shape (count, LANES), with each row in one line of the cache."""
    room = np.zeros((count + 1) * LANES)
    first = -room.ctypes.data % ALIGNMENT // room.itemsize
    return room[first : first + count * LANES].reshape(count, LANES)


def in_lanes(rows: Array) -> Array:
    """Turn up to `LANES` rows into columns. Spare lanes repeat the first."""
    rows = np.atleast_2d(rows)
    lanes = np.empty((rows.shape[1], LANES))
    lanes[:, : len(rows)] = rows.T
    lanes[:, len(rows) :] = rows[0, :, None]
    return lanes


def unsigned(indices: np.ndarray) -> np.ndarray:
    """Return indices as unsigned integers, so that numba need not check for negative ones."""
    return np.ascontiguousarray(indices, np.uint32)


def get(array: Array, row: Any) -> Any:
    """Read one row."""
    return array[row].copy()


def get_tile(array: Array, first: int, stride: int) -> Any:
    """Read `LANES` rows that are `stride` apart."""
    return array[first::stride][:LANES].copy()


def total(row: Array) -> float:
    """Add up the lanes of a row."""
    return float(np.sum(row))


def put(array: Array, row: Any, value: Any) -> None:
    """Write one row."""
    array[row] = value
