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
# # 1. Darcy flow, with no mesh to draw
#
# **Aims.** You will write down the equation of groundwater, solve it, and measure how wrong the
# answer is. You need only calculus and numpy.
#
# An *aquifer* is a layer of sand or rock that is full of water. If we drill a well into it, the
# water rises to a level $w$, which is called the *head*. Water moves from high head to low.
# *Darcy's law* says that the flow is $-\kappa\nabla w$, where the *permeability* $\kappa$ measures
# how easily the ground lets water through. Gravel's is a million times that of clay. If no water is
# stored or added, then as much enters each patch of ground as leaves it, and so
#
# $$\nabla\cdot(\kappa\nabla w) = 0.$$
#
# We solve this on the unit square, which we see from above. The head is given on the bottom and the
# top, as if lakes lay there. No water crosses the sides. The outline with these conditions is the
# *site*. The *field* is the map of $\log\kappa$. We write it as $\sum_i\theta_i\kappa_i$, where the
# $\kappa_i$ are waves, and the numbers $\theta_i$ are its *coefficients*. Together they make the
# *forward model*, which takes $\theta$ to the heads at some wells. One evaluation of it is a
# *solve*.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import quad

import aquifer as aq
from aquifer import plot

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])

square = [(0, 0), (1, 0), (1, 1), (0, 1)]  # Edge 0 runs from the first vertex to the second.
site = aq.Site(square, [aq.FixedHead(edges=[0, 2], head=[0, 1])])  # Along each, from 0 to 1.
field = aq.Fourier(site, dimension=4)
model = aq.Darcy(site, field)
solution = model.solve([1, 1, 1, 1])

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2))
plot.field(solution, ax=left)
plot.flow(solution, ax=right)
plt.show()

# %% [markdown]
# The head is nearly level in permeable ground, and falls steeply across tight ground. That is how
# water levels tell of permeability.
#
# ## Derivatives from scattered points
#
# A computer can find the head at only finitely many points. Each is a *node*. *Collocation* asks
# the equation to hold at every node. So we need the Laplacian, $\partial_x^2 w + \partial_y^2 w$,
# as a weighted sum of the heads at a node's neighbours. Those weights are a *stencil*. We choose
# them to be exact for the polynomials up to some degree, and for $r^5$, where $r$ is the distance
# from each neighbour. That is one small linear system, and it needs no mesh of triangles. The
# method is called *RBF-FD*, for radial basis function finite differences.


# %%
def laplacian_weights(points, degree=4):
    """Weights that give the Laplacian at the origin from values at the points."""
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    polynomials = np.array([np.prod(points**power, axis=1) for power in powers])
    splines = np.linalg.norm(points[:, None] - points, axis=-1) ** 5
    system = np.block([[splines, polynomials.T], [polynomials, np.zeros((len(powers),) * 2)]])
    # At the origin, the Laplacian of r^5 is 25 r^3, and that of x^2 or y^2 is 2.
    exact = [2 if power in [(2, 0), (0, 2)] else 0 for power in powers]
    right_side = np.r_[25 * np.linalg.norm(points, axis=1) ** 3, exact]
    return np.linalg.solve(system, right_side)[: len(points)]


grid = np.indices((5, 5)).reshape(2, -1).T - 2
jitter = np.random.default_rng(0).uniform(-0.3, 0.3, grid.shape)
jitter[12] = 0  # The middle node stays at the origin.
points = 0.05 * (grid + jitter)
weights = laplacian_weights(points)
laplacian = weights @ np.exp(points @ [1, 2])
print(f"The Laplacian of exp(x + 2y) at the origin is 5. The stencil gives {laplacian:.5f}.")

l_shape = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
ends = [aq.FixedHead(edges=[1], head=0), aq.FixedHead(edges=[4], head=1)]
pumped = aq.Site(l_shape, ends, wells=[aq.Well(0.5, 0.5, rate=-0.5)])

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2))
limit = np.abs(weights).max()
dots = left.scatter(*points.T, 150, weights, cmap="RdBu_r", vmin=-limit, vmax=limit, ec="black")
left.set(title="One stencil", xlabel="x", ylabel="y", aspect=1)
figure.colorbar(dots, label="weight")
plot.nodes(aq.solve(pumped, nodes=400), ax=right)
plt.show()

# %% [markdown]
# The weights look like those of finite differences: negative at the centre, and positive round it.
# But the nodes may lie anywhere, so on the right they crowd where the head bends most: at a well,
# and at the inner corner.
#
# Collocation does not conserve water exactly, and on a ragged outline its small leaks add up. So
# `aquifer` uses it only on a rectangle like ours. On any other site it gives each node its *Voronoi
# cell*, the ground that is nearest to it, and balances the water in each cell. That is the method
# of *finite volumes*. The flow between two cells still comes from such stencils, and you still draw
# no mesh. `solution.method` says which solver ran.
#
# ## Convergence
#
# Never trust a solver that you have not tested against a known answer. If its error falls as the
# spacing of the nodes to the power $p$, we say that it has the *order* $p$. With $\theta_2$ alone,
# the ground is layered: $\log\kappa = \theta_2\cos 2\pi y$. Hold the head at 0 on the bottom and at
# 1 on the top. The flow is then the same through every layer, and so
#
# $$w(y) = \int_0^y \kappa^{-1} \Big/ \int_0^1 \kappa^{-1}.$$

# %%
layers = aq.Site(square, [aq.FixedHead(edges=[0], head=0), aq.FixedHead(edges=[2], head=1)])


def resistance(y):
    return quad(lambda t: np.exp(-np.cos(2 * np.pi * t)), 0, y)[0]


counts = np.array([15, 21, 30, 42]) ** 2
errors = []
for count in counts:
    layered = aq.Darcy(layers, aq.Fourier(layers, dimension=2), nodes=count)
    exact = np.array([resistance(y) for y in layered.points[:, 1]]) / resistance(1)
    errors.append(np.abs(layered([0, 1]) - exact).max())

spacings = 1 / (np.sqrt(counts) - 1)
order = np.polyfit(np.log(spacings), np.log(errors), 1)[0]
_, ax = plt.subplots()
ax.loglog(spacings, errors, "o-", label=f"measured: order {order:.1f}")
ax.loglog(spacings, errors[0] * (spacings / spacings[0]) ** 2, "--", label="second order")
ax.set(xlabel="spacing of the nodes", ylabel="largest error in the head")
ax.legend()
plt.show()

# %% [markdown]
# ## A solver that knows its error
#
# Usually there is no known answer. One check is to solve again on more nodes, which `solve` always
# does. The *probabilistic solver* has another. Many smooth functions satisfy the equation at the
# nodes, and differ between them. It gives the middle one of those as its answer, and their typical
# distance from it as its *sd*, or standard deviation. Most of its errors should be within two sds.

# %%
fine = model([1, 1, 1, 1])
_, axes = plt.subplots(1, 2, figsize=(10, 3.5), sharey=True)
covered = []
for ax, count in zip(axes, [144, 441], strict=True):
    rough = aq.Darcy(site, field, nodes=count, solver="probabilistic").solve([1, 1, 1, 1])
    sd = np.sqrt(np.diag(rough.covariance))
    ax.bar(range(36), 4 * sd, bottom=-2 * sd, color="0.8", label="± 2 sd")
    ax.plot(rough.heads - fine, "o", label="real error")
    ax.set(title=f"{count} nodes", xlabel="well", ylabel="error in the head")
    covered.append(np.mean(np.abs(rough.heads - fine) < 2 * sd))
axes[1].use_sticky_edges = axes[0].use_sticky_edges = False
axes[1].legend()
plt.show()
print("Two sds cover", *(f"{share:.0%}" for share in covered), "of the errors.")

# %% [markdown]
# The solver's sd is of the right size, if somewhat hopeful, and it shrinks with the error. Lesson
# 11 shows why it pays to know the size of such an error.
#
# ## Exercises
#
# 1. The *discharge* of an edge is the water that leaves through it. In the layered aquifer, find
#    that of the bottom in closed form, and compare it with `solution.discharges`. Which average of
#    $\kappa$ does the flow feel?
# 2. Try the probabilistic solver on the steep field $\theta = (-8, 6, 7, -9)$. Is its sd still
#    honest? What does the solution's `warnings` say?
# 3. Shrink the stencil of this lesson by a factor of 2, several times. At which order does its
#    error fall, for `degree=2` and for `degree=4`? Explain that by Taylor's theorem.
