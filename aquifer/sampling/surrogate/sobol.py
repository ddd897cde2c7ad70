"""A Sobol sequence fills the unit cube far more evenly than random points do (Sobol, 1967).

On each axis, point number i is the exclusive or of the direction numbers v_k for which bit k of i
is set. We scramble those with a random triangular matrix, and add a random shift (Matoušek, 1998).
Each point is then uniform, and several sequences give an average its standard error.

SciPy has the same sequence, but importing `scipy.stats` takes over half a second.
"""

import numpy as np

from aquifer.base import Array

BITS = 30
# Each axis after the first has a primitive polynomial, whose coefficients are the bits of the first
# number, and its first direction numbers. These are from Joe and Kuo (2008).
AXES = (
    (0b11, (1,)),
    (0b111, (1, 3)),
    (0b1011, (1, 3, 1)),
    (0b1101, (1, 1, 1)),
    (0b10011, (1, 1, 3, 3)),
    (0b11001, (1, 3, 5, 13)),
    (0b100101, (1, 1, 5, 5, 17)),
    (0b101001, (1, 1, 5, 5, 5)),
    (0b101111, (1, 1, 7, 11, 19)),
)


class ScrambledSobol:
    """This is one scrambled sequence, in up to ten dimensions."""

    def __init__(self, dimension: int, rng: np.random.Generator) -> None:
        numbers = [[1] * BITS, *(_direction_numbers(*AXES[axis]) for axis in range(dimension - 1))]
        places = np.arange(BITS)[::-1]  # The first digit is the most significant.
        digits = (np.array(numbers) << places)[..., None] >> places & 1
        mixing = np.triu(rng.integers(2, size=(dimension, BITS, BITS)), 1) + np.eye(BITS, dtype=int)
        self._directions = (digits @ mixing % 2 @ (1 << places)).T
        self._shift = rng.integers(1 << BITS, size=dimension)

    def points(self, first: int, count: int) -> Array:
        """Return `count` points from number `first` on, each at the centre of its smallest cell."""
        numbers, found = np.arange(first, first + count), np.tile(self._shift, (count, 1))
        for bit in range((first + count).bit_length()):
            found ^= np.outer(numbers >> bit & 1, self._directions[bit])
        return (found + 0.5) / (1 << BITS)


def _direction_numbers(polynomial: int, first: tuple[int, ...]) -> list[int]:
    """Continue the `first` numbers m by the recurrence of x^s + a_1 x^(s - 1) + ... + a_s:

    m_k = m_(k - s) xor 2 a_1 m_(k - 1) xor 4 a_2 m_(k - 2) xor ... xor 2^s a_s m_(k - s).
    """
    degree, numbers = len(first), list(first)
    while len(numbers) < BITS:
        new = numbers[-degree]
        for back in range(1, degree + 1):
            new ^= (polynomial >> (degree - back) & 1) * numbers[-back] << back
        numbers.append(new)
    return numbers
