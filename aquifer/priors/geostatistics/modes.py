"""This finds the leading eigenfunctions of a correlation on a site."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from aquifer.base import Array, InputError
from aquifer.priors.geostatistics.cells import Cells, lay_cells
from aquifer.priors.geostatistics.covariance import Sections, Stationary
from aquifer.site.site import Site


@dataclass(frozen=True)
class Modes:
    """This holds the eigenvalues, and `projections` that integrate a function against each mode.

    The modes e_i are orthonormal in the average over the site, so the eigenvalues of them all would
    sum to 1.
    """

    correlation: Stationary
    cells: Cells
    values: Array
    projections: Array

    def basis(self, variance: float) -> Sections:
        """Return the functions sqrt(variance value_i) e_i, whose coefficients are standard normal.

        Nyström's formula carries each mode to any point: e_i is the correlation's integral against
        e_i, over its eigenvalue.
        """
        weights = self.projections * np.sqrt(variance / self.values)
        return Sections(self.correlation, self.cells.centres, weights)

    def covariance_for(self, lengths: Array) -> Array:
        """Return the covariance of the modes' amplitudes, in a field of unit variance with other
        lengths.
        """
        matrix = self.cells.matrix_of(self.correlation.with_lengths(lengths))
        return self.projections.T @ matrix @ self.projections


def leading_modes(correlation: Stationary, dimension: int, site: Site) -> Modes:
    """Solve the eigenproblem by the midpoint rule, and return the leading modes."""
    cells = lay_cells(site, max(32, int(np.sqrt(2.5 * dimension))))
    unit, centres = cells.shares, cells.centres
    # A symmetric site has equal eigenvalues, and rounding would pick their vectors. A slight tilt
    # in the rule's weights, and a fixed rule for signs, give theta one meaning on every machine.
    tilt = np.exp(3 * unit[:, 0] ** 2 + unit[:, 1] + unit.prod(axis=1) / 2)
    sqrt_weights = np.sqrt((1 + 1e-5 * (tilt - tilt.mean())) / len(unit))
    values, vectors = eigh(sqrt_weights[:, None] * correlation(centres, centres) * sqrt_weights)
    values = values[::-1][:dimension]
    vectors = vectors[:, ::-1][:, :dimension]
    usable = int(np.sum(values > 1e-13))
    if usable < dimension:
        raise InputError(
            f"the field's dimension is {dimension}, but this covariance has only {usable} modes "
            "above rounding error; lower it, or shorten its lengths"
        )
    signs = np.where(np.exp(-unit @ [9.0, 13.0]) @ vectors < 0, -1, 1)
    return Modes(correlation, cells, values, sqrt_weights[:, None] * vectors * signs)
