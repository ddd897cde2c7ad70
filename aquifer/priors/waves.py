"""The Fourier and cosine fields are sums of waves over the site's bounding box."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from aquifer._support.arguments import as_list, as_number
from aquifer.base import Array, InputError
from aquifer.priors.base import MOST_DIMENSIONS
from aquifer.priors.fields import Basis, Field, check_site, stated_dimension
from aquifer.site.site import Site
from aquifer.site.values import Value

Mode = tuple[int, int, str]

# Even the most nodes that are allowed give such a wave only two to a period.
HIGHEST_WAVENUMBER = 100
LEADING: list[Mode] = [(1, 0, "cos"), (0, 1, "cos"), (1, 1, "cos"), (2, 0, "cos"), (0, 2, "cos")]


def fourier_modes(dimension: int) -> list[Mode]:
    """Return the first modes (k_x, k_y, "cos" or "sin"): `LEADING`, then the rest by increasing
    |k|.

    Ties go to the larger k_x, then the larger k_y, then the cosine. Since k and -k give the same
    functions, only one of them is used. There is no constant: heads do not depend on one.
    """
    reach = int(np.sqrt(dimension)) + 2
    waves = [(i, j) for i in range(reach + 1) for j in range(-reach, reach + 1) if (i, j) > (0, 0)]
    waves.sort(key=lambda k: (k[0] ** 2 + k[1] ** 2, -k[0], -k[1]))
    modes = [(i, j, kind) for i, j in waves for kind in ("cos", "sin")]
    return (LEADING + [mode for mode in modes if mode not in LEADING])[:dimension]


def cosine_modes(dimension: int) -> list[Mode]:
    """Return the first (k_x, k_y) by increasing |k|, with ties to the larger k_x, and no
    constant.
    """
    reach = 2 * int(np.sqrt(dimension)) + 2
    waves = sorted(np.ndindex(reach, reach), key=lambda k: (k[0] ** 2 + k[1] ** 2, -k[0]))
    return [(i, j, "cos") for i, j in waves[1 : dimension + 1]]


@dataclass(frozen=True)
class Waves(Basis):
    """With x scaled so that `extent` is the unit square, each function is |k|^-decay times

    cos(2 pi k . x) or sin(2 pi k . x)    if `periodic`, and otherwise
    cos(pi k_x x) cos(pi k_y y).
    """

    modes: Sequence[Mode]
    extent: Array
    decay: float = 0.0
    periodic: bool = True

    @property
    def dimension(self) -> int:
        return len(self.modes)

    def __call__(self, points: Array) -> Array:
        unit = (points - self.extent[0]) / (self.extent[1] - self.extent[0])
        k = np.array([mode[:2] for mode in self.modes])
        if self.periodic:
            phase = 2 * np.pi * unit @ k.T
            waves = np.where(
                [mode[2] == "cos" for mode in self.modes], np.cos(phase), np.sin(phase)
            )
        else:
            waves = np.prod(np.cos(np.pi * unit[:, None] * k), axis=-1)
        return waves * np.linalg.norm(k, axis=1) ** -self.decay


class Fourier(Field):
    """The paper's field is a sum of cosines and sines of 2 pi k . x, over the site's bounding box.

    Parameters
    ----------
    site
        The site.
    dimension
        The number of waves. They start with the cosines for k = (1, 0), (0, 1), (1, 1), (2, 0) and
        (0, 2), and go on by increasing length of k.
    modes
        Your own choice of waves, each ``(k_x, k_y)`` or ``(k_x, k_y, "sin")``. A `dimension` then
        takes the first so many of them.
    decay
        Each wave is divided by the length of k to this power.
    mean
        The mean of log kappa; or a prior on it, or a `Property`.

    Examples
    --------
    >>> aq.Fourier(site, dimension=2).log_kappa([(0, 0), (500, 0)], theta=[1, 2])
    array([3., 1.])
    """

    periodic = True

    def __init__(
        self,
        site: Site,
        dimension: int | None = None,
        *,
        modes: Sequence[Sequence[Any]] | None = None,
        decay: float = 0.0,
        mean: Value = 0.0,
    ) -> None:
        check_site(site)
        if modes is None:
            first_modes = fourier_modes if self.periodic else cosine_modes
            chosen = first_modes(stated_dimension(dimension, None, "modes"))
        else:
            listed = as_list("modes", modes, MOST_DIMENSIONS)
            chosen = [as_mode("modes", each, sines=self.periodic) for each in listed]
            if dimension is not None:
                chosen = chosen[: stated_dimension(dimension, None, "modes")]
            stated_dimension(dimension, len(chosen), "modes")
        basis = Waves(chosen, site.extent, as_number("decay", decay, 0, 10), self.periodic)
        super().__init__(site, basis, mean=mean)


class Cosine(Fourier):
    """This field sums the waves cos(pi k_x x) cos(pi k_y y), which are not periodic.

    Parameters
    ----------
    site, dimension, modes, decay, mean
        As for `Fourier`, but with no sines, and all in order of the length of k.

    Examples
    --------
    >>> aq.Cosine(site, dimension=5, decay=1).dimension
    5
    """

    periodic = False


def as_mode(name: str, given: Any, *, sines: bool) -> Mode:
    parts = as_list(name, given, MOST_DIMENSIONS)
    numbers = parts[:2]
    ending = parts[2:]
    whole = [
        isinstance(k, Integral) and not isinstance(k, bool) and abs(int(k)) <= HIGHEST_WAVENUMBER
        for k in numbers
    ]
    endings = [[], ["cos"], ["sin"]] if sines else [[], ["cos"]]
    if not (whole == [True, True] and any(numbers) and ending in endings):
        raise InputError(
            f"{name} holds {given}; a mode is [k_x, k_y], whole numbers up to {HIGHEST_WAVENUMBER} "
            'and not both 0, which for fourier may be followed by "cos" or "sin"'
        )
    return int(numbers[0]), int(numbers[1]), ending[0] if ending else "cos"
