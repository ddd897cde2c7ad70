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
# # Solutions to lesson 8
#
# ## 1. When the prior and the data disagree

# %%
import matplotlib.pyplot as plt
import numpy as np

import aquifer as aq

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])

site = aq.Site([(0, 0), (1, 0), (1, 1), (0, 1)], [aq.FixedHead(edges=[0, 2], head=[0, 1])])
model = aq.Darcy(site, aq.Fourier(site, dimension=1), nodes=400)
priors = {
    "flat": aq.Uniform(-10, 10),
    "Gaussian": aq.Gaussian(0, sd=0.3),
    "Student's t": aq.StudentT(0, sd=0.3, degrees=3),
}
theta = np.linspace(-1, 7, 161)
means = {}
_, ax = plt.subplots()
for name, prior in priors.items():
    posterior = aq.Posterior(model, prior, aq.GaussianNoise(sd=0.04), truth=3)
    density = np.exp([posterior.log_density([each]) for each in theta])
    density /= np.trapezoid(density, theta)
    means[name] = np.trapezoid(theta * density, theta)
    ax.plot(theta, density, label=name)
ax.axvline(3, color="black", linewidth=0.8, label="truth")
ax.set(xlabel=r"$\theta_1$", ylabel="posterior density")
ax.legend()
plt.show()

# %% [markdown]
# The Gaussian's pull grows with distance, so the posterior is a compromise that neither the prior
# nor the data believe. The t's pull fades, and the data prevail. If you are unsure of a prior's
# scale, give it heavy tails.
#
# ## 2. What a pumping test is for

# %%
outline = [(0, 0), (2000, 0), (2000, 900), (1300, 1400), (0, 1200)]
river = aq.FixedHead(edges=[0], head=[51, 50])
sds = {}
for rate in (-900, 0):
    pump = aq.Well(1400, 700, rate)
    site = aq.Site(outline, [river], wells=[pump], recharge=aq.LogNormal(8e-4, factor=3))
    field = aq.KarhunenLoeve(site, dimension=3, mean=aq.Gaussian(5, 1))
    model = aq.Darcy(site, field, nodes=200)
    posterior = aq.Posterior(model, aq.Gaussian(0, 1), aq.GaussianNoise(sd=0.05), truth=0)
    sds[rate] = posterior.laplace(workers=1).sd[posterior.names.index("mean_log_kappa")]
    print(f"Pumping {-rate} m3/day, the mean of log kappa is known to ± {sds[rate]:.2f}.")

# %% [markdown]
# With the pump off, doubling both $\kappa$ and the recharge leaves every head as it was. The data
# fix only their ratio, and the rest is prior. A known pumping rate sets the scale.

# %% [markdown]
# ## 3. How many modes?
#
# A site of area $A$ holds about $A/\ell^2$ patches that vary on their own, and each needs a mode or
# two. So a quarter of the length needs many times the modes, and at most sixteen times. With too
# few, the prior is smoother than you meant, and the posterior is too sure.

# %%
box = aq.Site([(0, 0), (2000, 0), (2000, 1200), (0, 1200)], [aq.FixedHead(edges=[0], head=50)])
counts = 2 ** np.arange(1, 8)
kept = {
    s: [aq.KarhunenLoeve(box, int(n), lengths=s).variance_kept for n in counts] for s in (200, 800)
}
_, ax = plt.subplots(layout="constrained")
for length, shares in kept.items():
    ax.semilogx(counts, shares, "o-", label=f"{length} m")
ax.set(xlabel="modes", ylabel="share of the variance kept")
ax.legend()
plt.show()
