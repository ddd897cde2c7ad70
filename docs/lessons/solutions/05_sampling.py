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
# # Solutions to lesson 5
#
# ## 1. Without Metropolis's rule
#
# The score is $-x$, so $x' = (1 - h^2/2)\,x + hz$. A variance $v$ is unchanged if
# $v = (1 - h^2/2)^2 v + h^2$, so $v = 1/(1 - h^2/4)$. We run many chains side by side.

# %%
import matplotlib.pyplot as plt
import numpy as np

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])

rng, steps = np.random.default_rng(0), np.linspace(0.3, 1.7, 8)
x = np.zeros((5000, len(steps)))
for _ in range(200):
    x += -(steps**2) / 2 * x + steps * rng.standard_normal(x.shape)
variances = x.var(axis=0)

_, ax = plt.subplots()
ax.plot(steps, 1 / (1 - steps**2 / 4), label="theory")
ax.plot(steps, variances, "o", label="chains")
ax.axhline(1, color="black", linewidth=0.8, label="target")
ax.set(xlabel="h", ylabel="variance")
ax.legend()
plt.show()

# %% [markdown]
# The bias does not fall with more draws, and no diagnostic of mixing would reveal it.
#
# ## 2. The best acceptance rate
#
# A chain that has settled is at a draw from the target. So one step from many such draws will do.

# %%
x, z = rng.standard_normal((2, 20_000, 20))
rates, jumps = [], []
for h in np.linspace(0.2, 1.6, 29):
    y = x - h**2 / 2 * x + h * z
    back = z - h / 2 * (x + y)
    chance = np.exp(np.minimum(np.sum(x**2 - y**2 + z**2 - back**2, axis=1) / 2, 0))
    rates.append(chance.mean())
    jumps.append(np.mean(chance * np.sum((y - x) ** 2, axis=1)))
best = rates[np.argmax(jumps)]

_, ax = plt.subplots()
ax.plot(rates, jumps, "o-")
ax.set(xlabel="acceptance rate", ylabel="mean squared jump", title=f"Best at {best:.0%}")
plt.show()

# %% [markdown]
# The peak is broad, and near the 57% that theory gives as the dimension grows. A chain that accepts
# nearly everything is not a good one.

# %% [markdown]
# ## 3. A proposal that knows the prior
#
# Under the prior, $(\theta, \theta')$ is Gaussian, and its density is symmetric in the two. So
# $p(\theta)\,q(\theta' \mid \theta) = p(\theta')\,q(\theta \mid \theta')$, and the prior cancels
# with the proposal. A random walk must also satisfy the prior in every added unknown, and so its
# steps are refused more and more often.


# %%
def acceptance(dimension, is_pcn, h=0.5):
    """The datum 0 is the first unknown, with noise of sd 0.5."""
    theta = rng.standard_normal((4000, dimension)) * np.r_[np.sqrt(0.2), np.ones(dimension - 1)]
    proposal = (np.sqrt(1 - h**2) if is_pcn else 1) * theta + h * rng.standard_normal(theta.shape)
    change = (theta[:, 0] ** 2 - proposal[:, 0] ** 2) / (2 * 0.5**2)
    if not is_pcn:
        change += np.sum(theta**2 - proposal**2, axis=1) / 2
    return np.exp(np.minimum(change, 0)).mean()


accepted = {name: [acceptance(d, name == "pCN") for d in (1, 10, 100)] for name in ("pCN", "walk")}
print({name: np.round(shares, 2).tolist() for name, shares in accepted.items()})
