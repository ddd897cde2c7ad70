"""A posterior with two Gaussian peaks, which hold 80% and 20% of it, and a known evidence.

In rotated coordinates z, the model gives |z_0| and the other z. The prior leans to a positive z_0.
"""

import autograd.numpy as anp
import numpy as np
from scipy import stats

import aquifer as aq

SD = 0.2  # The peaks lie at z_0 = 1 and -1, which is ten of their sds apart.


def two_peaks(dimension, *, has_gradient, seed=0):
    """Return the posterior, the direction in which its larger peak lies, and the log evidence."""
    rng = np.random.default_rng(seed)
    rotation = np.linalg.qr(rng.normal(size=(dimension, dimension)))[0]
    data = np.r_[1, rng.normal(0, 0.7, dimension - 1)]
    lean = np.log(4) * (1 + SD**2) / 2

    def model(theta):
        z = anp.dot(rotation, theta if has_gradient else np.array(list(map(float, theta))))
        return anp.concatenate([anp.abs(z[:1]), z[1:]])

    law = stats.norm(0, np.hypot(1, SD))
    log_evidence = law.logpdf(data[1:]).sum() + np.log(law.pdf(1 - lean) + law.pdf(1 + lean))
    prior = aq.Gaussian(lean * rotation[0], 1)
    return aq.Posterior(model, prior, aq.GaussianNoise(data, SD)), rotation[0], log_evidence
