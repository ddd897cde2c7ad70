"""The groundwater experiment of Oates, Cockayne, Briol and Girolami (2019), piece by piece.

This does what `aquifer run --example paper` does, and gives the same draws. That command also
corrects the means for the solver's error, which changes their last digits. The numbers in brackets
are those of the paper's equations, and the problem is that of its section 3.2.
"""

import aquifer as aq
import stein_cf

# The flow obeys div(kappa grad w) = 0 on the unit square. The head w is x on the bottom edge and
# 1 - x on the top edge, and no water crosses the sides. Each edge runs anticlockwise.
square = [(0, 0), (1, 0), (1, 1), (0, 1)]
bottom, top = aq.FixedHead(edges=[0], head=[0, 1]), aq.FixedHead(edges=[2], head=[0, 1])
site = aq.Site(square, [bottom, top])

# The field is log kappa = theta_1 cos(2 pi x) + theta_2 cos(2 pi (x + y)).
field = aq.Fourier(site, modes=[(1, 0), (1, 1)])

# The probabilistic meshless method gives the heads on a grid of 6 by 6 wells, with their gradient.
model = aq.Darcy(site, field, solver="probabilistic")

# The prior is uniform on [-10, 10]^d. The data are made from theta = 1, with a noise sd of 0.1.
posterior = aq.Posterior(model, aq.Uniform(-10, 10), aq.GaussianNoise(sd=0.1), truth=1)

# MALA proposes theta + (h^2 / 2) S score + h S^(1/2) z. Warm-up tunes h and S, and then fixes them.
# To choose them yourself, write aq.PlainMala(step=h, covariance=S).
result = aq.sample(posterior, aq.PlainMala(), chains=2, draws=1000)

# The Stein operator (6) needs only the score at each draw, and whatever it gives has mean zero.
# Applied to a kernel k, it gives the kernel k0 of (8). The function f_m of (7) interpolates f
# on the first half of the draws, with the kernel c + k0. The estimator (4) is then the known
# integral of f_m, plus the average of f - f_m over the second half. Its matrix form is (11).
estimate = stein_cf.estimate(
    None,  # The integrand f is theta itself.
    result.draws,
    result.scores,
    bounds=result.bounds,
    method="split",
    kernel="matern72",
    boundary="plateau",  # k(x, x') = delta(x) delta(x') Matern(x, x') vanishes on the bounds (A4).
    constant=1,
)
print(estimate)
