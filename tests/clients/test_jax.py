"""NumPyro and BlackJAX, in JAX's default single precision."""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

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


def test_a_marginal_state_has_no_score_of_the_posterior():
    """The prior is N(0, 1), and one datum of 1 has a precision of 10."""
    sampler = blackjax.mgrad_gaussian(lambda x: -5 * jnp.sum((x - 1) ** 2), jnp.eye(1))

    def step(state, key):
        return (sampler.step(key, state)[0],) * 2

    keys = jax.random.split(jax.random.key(4), 1000)
    states = jax.lax.scan(step, sampler.init(jnp.ones(1)), keys)[1]
    with pytest.raises(ValueError, match="holds the likelihood alone"):
        estimate(None, states)
    assert estimate(None, states, lambda x: 10 - 11 * x).mean == pytest.approx(10 / 11, abs=1e-4)


def test_numpyro_sums_over_a_discrete_site_and_starts_where_the_user_did(assert_right):
    def mixture():
        mu = numpyro.sample("mu", dist.Normal(100, 1))
        numpyro.factor("far_from_zero", jnp.log(mu - 50) - jnp.log(jnp.abs(mu - 50)))
        switch = numpyro.sample("switch", dist.Bernoulli(0.3), infer={"enumerate": "parallel"})
        numpyro.sample("y", dist.Normal(mu + switch, 1), obs=101.5)

    mcmc = numpyro_run(NUTS(mixture, init_strategy=init_to_value(values={"mu": 100.0})), 1)
    mcmc.run(jax.random.key(5))
    odds = 3 / 7 * np.exp((1.5**2 - 0.5**2) / 4)
    assert_right(estimate(None, mcmc), {"mu": 100 + (1.5 - odds / (1 + odds)) / 2})


def test_draws_that_single_precision_rounds_onto_a_bound_are_used_with_a_warning():
    shift = dist.transforms.AffineTransform(20.0, 1.0, domain=dist.constraints.unit_interval)
    share = dist.TransformedDistribution(dist.Beta(2, 0.2), shift)
    mcmc = numpyro_run(NUTS(lambda: numpyro.sample("share", share)), 1)
    mcmc.run(jax.random.key(6))
    result = estimate(None, mcmc)
    assert "enable_x64" in {each.kind: each for each in result.warnings}["rounding"]
    assert result.mean == pytest.approx(20 + 2 / 2.2, abs=0.05)
