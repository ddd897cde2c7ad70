# ---
# jupyter:
#   jupytext:
#     cell_metadata_filter: -all
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Solutions to lesson 15
#
# ## 1. The rule of three
#
# All miss with the probability $(1 - p)^n \approx e^{-np}$, which is 5% at $p = 3/n$. So the draws
# show only that $p$ is below 0.003. The usual formula for the error puts the estimate in place of
# $p$, and so claims a certainty that is not there.

# %%
import numpy as np
from scipy.stats import norm

bound = 1 - 0.05 ** (1 / 1000)
print(f"The bound is {bound:.4f}.")

# %% [markdown]
# ## 2. The cost hardly grows
#
# The mean square is $\int_c^\infty \pi(x)^2 / \pi(x - c)\,dx$. Completing the square turns the
# integrand into $e^{c^2}\pi(x + c)$. The draws that we need grow only as $c$ does, while a count's
# grow as $1/p$.

# %%
needed = {}
for p in (1e-5, 1e-10):
    c = norm.isf(p)
    needed[p] = (np.exp(c**2) * norm.sf(2 * c) / p**2 - 1) / 0.1**2
    print(f"For {p}, {needed[p]:.0f} draws are enough.")

# %% [markdown]
# ## 3. An event in two places
#
# One shift finds half of the probability, and its standard error gives no hint of that. The other
# half is still in the mean, but in draws that are too rare ever to be seen. The cure is to shift
# half of the draws each way, and to weigh them by the mixture of the two densities.

# %%
x, c = np.random.default_rng(0).standard_normal(4000), norm.isf(5e-6)
one_way = (np.abs(x + c) > c) * norm.pdf(x + c) / norm.pdf(x)
moved = x + c * (-1) ** np.arange(len(x))
both_ways = (
    (np.abs(moved) > c) * norm.pdf(moved) / ((norm.pdf(moved - c) + norm.pdf(moved + c)) / 2)
)
for weights in (one_way, both_ways):
    print(f"{weights.mean():.2e} ± {weights.std() / np.sqrt(len(x)):.0e}")
