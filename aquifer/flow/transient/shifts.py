"""The response to a step, at any time, is a weighted sum of a few steady responses.

Linear flow is a sum of modes, each of which decays at some rate r. After a unit step in a source,
a mode has grown to (1 - exp(-r t)) / r. If the aquifer instead leaks p S w everywhere, the same
source holds that mode at the steady value 1 / (r + p). So we choose a few shifts p_k, and weights
for which

    1 - exp(-r t)  =  sum_k  weight_k(t) r / (r + p_k)        at every rate r.

The response at the time t is then the sum of weight_k(t) times the steady response for p_k. This is
a numerical inversion of the Laplace transform, with the same real nodes for all times. The weights
come from least squares, and owe nothing to the aquifer.
"""

import numpy as np
import scipy  # Its subpackage for splines is loaded when it is first used.

from aquifer.base import Array
from aquifer.flow.lanes import LANES

MOST_DECADES = 9.8  # A reading that follows a change more closely than this allows is rough.


class Shifts:
    """These are the shifts `p` for lags from the `shortest` to the `longest`.

    They come in whole batches of the solver's lanes. There are enough to fit any one mode to 1e-3,
    and then `extra` more. A well's drawdown mixes many modes, and is fitted to about 1e-5.
    """

    def __init__(self, shortest: float, longest: float, extra: int = 0) -> None:
        shortest = float(np.clip(shortest, longest / 10**MOST_DECADES, longest / 10))
        decades = np.log10(longest / shortest)
        count = LANES * int(np.ceil((decades + 2.2) / 2.4)) + extra
        self.p = np.geomspace(1 / longest, 12 / shortest, count)

        rates = np.geomspace(1e-3 / longest, 1e4 / shortest, int(25 * (decades + 7)))[:, None]
        # A slow mode has grown only to r t, so its error is measured against that.
        scale = 1 + 1 / (rates * longest)
        times = np.geomspace(shortest / 100, longest * 1.1, int(50 * (decades + 2)))
        inverse = np.linalg.pinv(scale * rates / (rates + self.p), 1e-9)
        self._spline = scipy.interpolate.CubicSpline(
            np.log(times), (inverse @ (-scale * np.expm1(-rates * times))).T
        )
        self._earliest = times[0]

    def weights(self, lags: Array) -> Array:
        """Return a row of weights for each time since a step. Before the step they are 0."""
        weights = np.zeros((len(lags), len(self.p)))
        weights[lags > 0] = self._spline(np.log(np.maximum(lags[lags > 0], self._earliest)))
        return weights
