"""NumPyro and BlackJAX, in JAX's default single precision."""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS

from stein_cf import discrepancy, estimate, thin


def model(y, counts=None):
    precision = numpyro.sample("precision", dist.Gamma(3, 2))
    with numpyro.plate("data", len(y)):
        numpyro.sample("y", dist.Normal(0, numpyro.deterministic("sigma", precision**-0.5)), obs=y)
    shares = numpyro.sample("shares", dist.Dirichlet(jnp.full(3, 2.0)))
    numpyro.sample("counts", dist.Multinomial(int(counts.sum()), shares), obs=counts)
    numpyro.sample("below", dist.Uniform(0, shares[0]))


def log_density(position):
    """A Gamma(5, 2) rate, in its logarithm; and two normals."""
    rate = position["log_rate"]
    return 5 * rate - 2 * jnp.exp(rate) - jnp.sum((position["beta"] - jnp.array([1, -1])) ** 2)


def natural(position):
    return {"rate": jnp.exp(position["log_rate"]), "beta": position["beta"]}


START = {"log_rate": jnp.array(1.0), "beta": jnp.zeros(2)}
EXACT = {"rate": 2.5, "beta": [1, -1]}


def numpyro_run(kernel, chains):
    options = {"chain_method": "vectorized", "progress_bar": False}
    return MCMC(kernel, num_warmup=400, num_samples=800 // chains, num_chains=chains, **options)


@pytest.mark.parametrize("chains", [1, 2])
def test_a_numpyro_mcmc(conjugate, assert_right, chains):
    y, counts, exact = conjugate
    mcmc = numpyro_run(NUTS(model), chains)
    with pytest.raises(ValueError, match="run it first"):
        estimate(None, mcmc)
    mcmc.run(jax.random.key(0), y, counts=counts)
    assert_right(estimate(None, mcmc), exact)
    assert len(thin(mcmc, count=10)) == 10 and discrepancy(mcmc) < 1


def test_numpyro_with_a_potential_in_place_of_a_model(assert_right):
    mcmc = numpyro_run(NUTS(potential_fn=lambda z: -log_density(z)), 1)
    mcmc.run(jax.random.key(1), init_params=START)
    assert_right(estimate(natural, mcmc), EXACT)


def blackjax_chain(key):
    nuts = blackjax.nuts(log_density, step_size=0.35, inverse_mass_matrix=jnp.ones(3))

    def step(state, key):
        state, info = nuts.step(key, state)
        return state, (state, info)

    return jax.lax.scan(step, nuts.init(START), jax.random.split(key, 300))[1]


def test_blackjax_states_and_pytrees(assert_right):
    states, infos = jax.vmap(blackjax_chain)(jax.random.split(jax.random.key(2), 2))
    assert_right(estimate(natural, (states, infos), discard=20), EXACT)
    assert_right(estimate(natural, states.position, jax.jit(jax.grad(log_density))), EXACT)
    one = jax.tree.map(lambda leaf: leaf[0], states)
    assert estimate(None, one).names == ("beta[0]", "beta[1]", "log_rate")


def test_a_forgotten_jacobian_is_caught_by_the_states_log_density():
    states, _ = blackjax_chain(jax.random.key(3))
    forgetful = jax.jit(jax.grad(lambda position: log_density(position) - position["log_rate"]))
    result = estimate(natural, states, forgetful)
    assert "log_rate" in {each.kind: each for each in result.warnings}["gradient"]
    assert np.array_equal(result.mean, result.mc_mean)
