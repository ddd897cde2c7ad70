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
# # 5. Writing a sampler, and whether to believe it
#
# **Aims.** You will write two programs that draw from a posterior, and learn to tell a good run
# from a bad one.
#
# Monte Carlo needs draws, but we can only evaluate the posterior $\pi$, and only up to a constant.
# A *sampler* gets round that with a *chain*: a random walk that spends its time in proportion to
# $\pi$. This is *MCMC*, or Markov chain Monte Carlo. At each step we *propose* a move from $\theta$
# to $\theta'$, with some density $q(\theta' \mid \theta)$. *Metropolis's rule* accepts the move
# with the probability
#
# $$\min\Big(1, \frac{\pi(\theta')\,q(\theta \mid \theta')}{\pi(\theta)\,q(\theta' \mid
# \theta)}\Big),$$
#
# and otherwise stays where it is. Then as much probability flows from $\theta$ to $\theta'$ as
# flows back, and so $\pi$ is kept. The unknown constant cancels.
#
# A good proposal leans uphill, along the *score* $s = \nabla\log\pi$. The Metropolis-adjusted
# Langevin algorithm, or *MALA*, proposes
#
# $$\theta' = \theta + \tfrac{h^2}{2}\,s(\theta) + h z,$$
#
# where $z$ is standard normal, and $h$ is the size of the step. The score costs much less than a
# second solve, whatever the number of unknowns. It comes from the *adjoint* equation, which reuses
# most of the first solve's work.

# %%
import os

import autograd
import matplotlib.pyplot as plt
import numpy as np

import aquifer as aq
from aquifer import plot

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
QUICK = "AQUIFER_QUICK" in os.environ  # A rough version, for the tests.

site = aq.Site([(0, 0), (1, 0), (1, 1), (0, 1)], [aq.FixedHead(edges=[0, 2], head=[0, 1])])


def reference_posterior(dimension):
    """That of lesson 4."""
    model = aq.Darcy(site, aq.Fourier(site, dimension), nodes=144 if QUICK else 441)
    return aq.Posterior(model, aq.Uniform(-10, 10), aq.GaussianNoise(sd=0.1), truth=1)


posterior = reference_posterior(dimension=2)


def mala(log_density, theta, h, count, rng):
    evaluate = autograd.value_and_grad(log_density)
    value, score = evaluate(theta)
    draws = []
    for _ in range(count):
        z = rng.standard_normal(len(theta))
        proposal = theta + h**2 / 2 * score + h * z
        new_value, new_score = evaluate(proposal)
        back = z + h / 2 * (score + new_score)  # Minus the noise that would lead back.
        if np.log(rng.random()) < new_value - value + (z @ z - back @ back) / 2:
            theta, value, score = proposal, new_value, new_score
        draws.append(theta)
    return np.array(draws)


_, axes = plt.subplots(1, 3, figsize=(11, 3), sharey=True)
rates = []
for ax, h in zip(axes, [0.05, 0.5, 2], strict=True):
    rng = np.random.default_rng(0)
    draws = mala(posterior.log_density, np.ones(2), h, 200 if QUICK else 600, rng)
    rates.append(np.mean(np.diff(draws[:, 0]) != 0))
    ax.plot(draws[:, 0], linewidth=0.8)
    ax.set(title=f"h = {h}: {rates[-1]:.0%} accepted", xlabel="draw", ylabel=r"$\theta_1$")
plt.show()

# %% [markdown]
# Small steps are accepted, but go nowhere. Large ones are rejected, and the chain stands still. A
# real sampler tunes the step, and a covariance, in a *warm-up* whose draws are then thrown away.
#
# ## Two samplers, and two diagnostics
#
# `sample` does that, for several chains from different starts. But its default, although it is
# called MALA, is more than the loop above. With up to eight unknowns it first trains a *surrogate*,
# a cheap spline through some solves. Nine steps in ten are then long moves that the surrogate
# proposes and screens, and that one true solve accepts or rejects. This is *delayed acceptance*,
# and it is exact too. The loop above is the sampler `"plain-mala"`.
#
# The sampler *emcee* moves a crowd of points by their differences, with no score. So it is a good
# check.
#
# - *R-hat* compares the spread between the chains with that within them. It should be under 1.05,
#   and we then say that they have *mixed*.
# - The *effective sample size* is how many independent draws they are worth.

# %%
draws = 80 if QUICK else 1000
nothing = aq.Predictions(solves=0)  # We want no maps of the head, which would take further solves.
ours = aq.sample(posterior, draws=draws, predictions=nothing)
theirs = aq.sample(
    posterior, aq.Emcee(warmup=60 if QUICK else 300), draws=draws, predictions=nothing
)

_, axes = plt.subplots(2, 2, figsize=(11, 6), width_ratios=(2, 1), sharey=True)
for (left, right), name, result in zip(axes, ["default", "emcee"], [ours, theirs], strict=True):
    row = result.estimates["theta_1"]
    solves = result.summary["diagnostics"]["solves"]
    title = (
        f"{name}: R-hat {row['rhat']:.3f}, {row['ess']:.0f} effective draws from {solves} solves"
    )
    plot.trace(result, "theta_1", ax=left).set_title(title)
    plot.pair(result, "theta_2", "theta_1", ax=right)
    print(f"{name}: the average is {row['mc_mean']:.3f} ± {row['mc_stderr']:.3f}")
plt.show()

# %% [markdown]
# Good chains overlap, and look like noise. emcee's pass both tests only narrowly, and visit the far
# ends of the ridge too seldom, so its average is the less sure. That ± is how well we have
# *computed* the mean, and falls with more draws. It is not the posterior's sd, which only more data
# can lower.
#
# ## Your own sampler, with the same checks
#
# The rule for one step is a *Markov kernel*. If you write only that, `sample` adds the warm-up, the
# several chains and the diagnostics. This one proposes a plain Gaussian step. That is symmetric, so
# $q$ cancels from the rule.


# %%
class RandomWalk(aq.Kernel):
    acceptance = 0.3  # Warm-up tunes the step's size until this share is accepted.

    def step(self, rng, state, target, tuning):
        noise = rng.standard_normal(len(state.position))
        position = state.position + tuning.size * tuning.factor @ noise
        return aq.metropolis(rng, state, target.state(position))


walked = aq.sample(posterior, RandomWalk(), draws=draws, predictions=nothing)
row = walked.estimates["theta_1"]
print(
    f"random walk: {row['mc_mean']:.3f} ± {row['mc_stderr']:.3f}, from {row['ess']:.0f} effective"
)

# %% [markdown]
# ## A bad run
#
# With four coefficients the posterior has long, curved arms. Here is plain MALA, with too few
# draws.

# %%
hard = reference_posterior(dimension=4)
bad = aq.sample(hard, aq.PlainMala(warmup=50), draws=300, predictions=nothing)
plot.trace(bad, "theta_1")
plt.show()
print(*bad.warnings, sep="\n")

# %% [markdown]
# The colours keep apart, and drift slowly. Any one of these chains, taken alone, would give a
# confident and wrong mean. So run several, look at them, and read the warnings first.
#
# ## Exercises
#
# 1. Leave out Metropolis's rule, and accept every proposal. For a standard normal target, work out
#    the variance that the chain settles to, and check it.
# 2. For a standard normal in 20 dimensions, plot MALA's mean squared jump against its acceptance
#    rate as $h$ varies. Which rate is best?
# 3. For a standard normal prior, the proposal $\theta' = \sqrt{1 - h^2}\,\theta + h z$ leaves the
#    prior as it is. It is called *pCN*, for preconditioned Crank-Nicolson. Show that Metropolis's
#    rule then needs only the ratio of the likelihoods. Compare its acceptance with a random walk's,
#    as unknowns that the data do not see are added.
