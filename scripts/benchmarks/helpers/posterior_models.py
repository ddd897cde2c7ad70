"""Realistic posteriors of 3 to 50 parameters, as NumPyro models of simulated data.

Each function simulates its data from `rng`, and returns the model. The constants of `stein_cf` are
set on the group "tuning". The group "held-out" is for measuring, and must not be used to set any.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from numpyro import factor, sample
from numpyro.distributions import (
    Bernoulli,
    Beta,
    Binomial,
    Categorical,
    Dirichlet,
    Gamma,
    HalfCauchy,
    HalfNormal,
    LogNormal,
    MixtureSameFamily,
    MultivariateNormal,
    NegativeBinomial2,
    Normal,
    Poisson,
    StudentT,
    Uniform,
    Weibull,
)
from scipy.signal import lfilter
from scipy.special import expit


def normals(name, count, sd=1.0, mean=0.0):
    return sample(name, Normal(mean, sd).expand([count]).to_event())


def design(rng, rows, columns, correlation):
    """An intercept, and covariates that are correlated with one another."""
    shared = np.sqrt(correlation) * rng.normal(size=(rows, 1))
    own = np.sqrt(1 - correlation) * rng.normal(size=(rows, columns - 1))
    return np.column_stack([np.ones(rows), shared + own])


def regression(rng):
    x = design(rng, 40, 4, 0.8) + np.array([0, 3, 0, 0])
    y = x @ rng.normal(size=4) + 2 * rng.normal(size=40)

    def model():
        sample("y", Normal(x @ normals("beta", 4, 10), sample("sigma", HalfCauchy(5))), obs=y)

    return model


def eight_groups(rng):
    sd = rng.uniform(9, 18, 8)
    y = 8 + np.hypot(sd, 5) * rng.normal(size=8)

    def model():
        effect = sample("mu", Normal(0, 5)) + sample("tau", HalfCauchy(5)) * normals("z", 8)
        sample("y", Normal(effect, sd), obs=y)

    return model


def garch(rng):
    y, variance = np.zeros(200), 1.0
    for t in range(1, 200):
        variance = 0.5 + 0.4 * y[t - 1] ** 2 + 0.3 * variance
        y[t] = np.sqrt(variance) * rng.normal()

    def model():
        error = y - sample("mu", Normal(0, 5))
        floor, alpha = sample("omega", HalfNormal(2)), sample("alpha", Uniform(0, 1))
        beta = (1 - alpha) * sample("share", Uniform(0, 1))

        def step(variance, error):
            return floor + alpha * error**2 + beta * variance, variance

        sample("y", Normal(0, jnp.sqrt(lax.scan(step, 1.0, error)[1])), obs=error)

    return model


def gaussian_process(rng):
    t = np.linspace(-10, 10, 15)
    y = 2 * np.sin(t / 3) + 0.8 * rng.normal(size=15)

    def model():
        length, size = sample("length", Gamma(25, 4)), sample("size", HalfNormal(2))
        covariance = size**2 * jnp.exp(-((t - t[:, None]) ** 2) / (2 * length**2))
        covariance += sample("sigma", HalfNormal(1)) ** 2 * np.eye(15)
        sample("y", MultivariateNormal(np.zeros(15), covariance), obs=y)

    return model


def autoregression(rng):
    y = lfilter([1], [1, -0.7, -0.4, -0.1, 0.05, 0.3], 0.15 * rng.normal(size=205))
    past = np.column_stack([np.ones(200), *(y[5 - lag : -lag] for lag in range(1, 6))])

    def model():
        mean = past @ normals("beta", 6, 10)
        sample("y", Normal(mean, sample("sigma", HalfCauchy(2.5))), obs=y[5:])

    return model


def two_normals(rng):
    y = np.where(rng.random(150) < 0.6, -2.5, 2.5) + rng.normal(size=150)

    def model():
        share = sample("share", Beta(5, 5))
        parts = Normal(
            normals("mu", 2, 1, np.array([-3.0, 3.0])),
            sample("sigma", HalfNormal(2).expand([2]).to_event()),
        )
        sample("y", MixtureSameFamily(Categorical(jnp.array([share, 1 - share])), parts), obs=y)

    return model


def logistic(rng, rows=200, columns=12):
    x = design(rng, rows, columns, 0.5)
    y = rng.random(rows) < expit(x @ rng.normal(size=columns) * 1.5 / np.sqrt(columns))

    def model():
        sample("y", Bernoulli(logits=x @ normals("beta", columns, 2.5)), obs=y)

    return model


def grouped_counts(rng):
    exposure = rng.uniform(3, 20, 20)
    y = rng.poisson(exposure * np.exp(0.5 + 0.7 * rng.normal(size=20)))

    def model():
        rate = normals("log_rate", 20, sample("tau", HalfNormal(1)), sample("mu", Normal(0, 2)))
        sample("y", Poisson(exposure * jnp.exp(rate)), obs=y)

    return model


def volatility(rng):
    y = np.exp(lfilter([0.5], [1, -0.8], rng.normal(size=30)) / 2) * rng.normal(size=30)
    lag = np.arange(30)[:, None] - np.arange(30)

    def model():
        memory = np.tri(30) * sample("phi", Beta(10, 3)) ** np.abs(lag)
        path = sample("sigma", HalfNormal(0.5)) * memory @ normals("z", 30)
        sample("y", Normal(0, jnp.exp((sample("mu", Normal(0, 1)) + path) / 2)), obs=y)

    return model


def item_response(rng):
    y = rng.random((30, 14)) < expit(1.3 * rng.normal(size=(30, 1)) - rng.normal(size=14))

    def model():
        ability = sample("sigma", LogNormal(0, 0.5)) * normals("z", 30)
        sample("y", Bernoulli(logits=ability[:, None] - normals("difficulty", 14, 2)), obs=y)

    return model


def wide_logistic(rng):
    return logistic(rng, 600, 50)


def varying_intercepts(rng):
    group, floor = rng.integers(20, size=200), rng.random(200) < 0.3
    y = 1.5 + 0.4 * rng.normal(size=20)[group] - 0.7 * floor + 0.8 * rng.normal(size=200)

    def model():
        level = sample("mu", Normal(0, 5)) + sample("tau", HalfNormal(1)) * normals("z", 20)
        mean = level[group] + sample("beta", Normal(0, 5)) * floor
        sample("y", Normal(mean, sample("sigma", HalfNormal(1))), obs=y)

    return model


def arma(rng):
    y = 1 + lfilter([1, 0.3], [1, -0.6], 0.5 * rng.normal(size=120))

    def model():
        mu, phi = sample("mu", Normal(0, 5)), sample("phi", Uniform(-1, 1))
        theta = sample("theta", Uniform(-1, 1))

        def step(last, shock):
            return (shock - theta * last,) * 2

        errors = lax.scan(step, 0.0, y[1:] - mu - phi * y[:-1])[1]
        sample("y", Normal(0, sample("sigma", HalfCauchy(2.5))), obs=errors)

    return model


def latent_process(rng):
    t = np.linspace(0, 10, 12)
    y = rng.poisson(np.exp(1 + np.sin(t / 1.5)))

    def model():
        distance = np.sqrt(3) * np.abs(t - t[:, None]) / sample("length", Gamma(10, 4))
        cholesky = jnp.linalg.cholesky((1 + distance) * jnp.exp(-distance) + 1e-8 * np.eye(12))
        field = sample("size", Gamma(5, 5)) * cholesky @ normals("z", 12)
        sample("y", Poisson(jnp.exp(1 + field)), obs=y)

    return model


def three_poissons(rng):
    y = rng.poisson(rng.choice([2, 11, 30], 150, p=[0.3, 0.45, 0.25]))

    def model():
        rates = jnp.cumsum(sample("step", LogNormal(np.log([2, 10, 20]), 0.7).to_event()))
        shares = sample("share", Dirichlet(np.full(3, 3.0)))
        sample("y", MixtureSameFamily(Categorical(shares), Poisson(rates)), obs=y)

    return model


def robust_regression(rng):
    x = design(rng, 80, 4, 0.4)
    y = x @ rng.normal(size=4) + rng.standard_t(3, 80)

    def model():
        degrees, scale = sample("nu", Gamma(2, 0.1)), sample("sigma", HalfNormal(3))
        sample("y", StudentT(degrees, x @ normals("beta", 4, 5), scale), obs=y)

    return model


def growth_curve(rng):
    age = rng.uniform(1, 30, 30)
    y = 2.7 - 0.87**age + 0.1 * rng.normal(size=30)

    def model():
        gap = sample("gap", Normal(1, 1)) * sample("rate", Uniform(0.5, 1)) ** age
        mean = sample("limit", Normal(3, 1)) - gap
        sample("y", Normal(mean, sample("sigma", HalfNormal(1))), obs=y)

    return model


def hospitals(rng):
    cases = rng.integers(50, 800, 12)
    y = rng.binomial(cases, expit(-2.5 + 0.5 * rng.normal(size=12)))

    def model():
        odds = sample("mu", Normal(0, 3)) + sample("tau", HalfNormal(1)) * normals("z", 12)
        sample("y", Binomial(cases, logits=odds), obs=y)

    return model


def survival(rng):
    x = design(rng, 100, 7, 0.3)
    y = np.exp(0.4 * x @ rng.normal(size=7)) * rng.weibull(1.5, 100)

    def model():
        scale = jnp.exp(x @ normals("beta", 7, 3))
        sample("y", Weibull(scale, sample("shape", Gamma(2, 1))), obs=y)

    return model


def local_level(rng):
    y = np.cumsum(rng.normal(size=30))[:, None] + 0.7 * rng.normal(size=(30, 3))

    def model():
        level = jnp.cumsum(normals("step", 30, sample("drift", HalfNormal(2))))
        sample("y", Normal(level[:, None], sample("sigma", HalfNormal(2))), obs=y)

    return model


def overdispersed_counts(rng):
    x = design(rng, 150, 16, 0.3)
    y = rng.poisson(np.exp(1.5 + 0.2 * x @ rng.normal(size=16)) * rng.gamma(3, 1 / 3, 150))

    def model():
        mean = jnp.exp(x @ normals("beta", 16, 2))
        sample("y", NegativeBinomial2(mean, sample("shape", Gamma(2, 0.5))), obs=y)

    return model


def rough_process(rng):
    t = np.sort(rng.uniform(0, 10, 25))
    y = rng.multivariate_normal(np.zeros(25), np.exp(-np.abs(t - t[:, None])) + 0.1 * np.eye(25))

    def model():
        length, size = sample("length", LogNormal(0, 0.7)), sample("size", LogNormal(0, 0.7))
        covariance = size**2 * jnp.exp(-np.abs(t - t[:, None]) / length)
        covariance += sample("sigma", LogNormal(-1, 0.5)) ** 2 * np.eye(25)
        sample("y", MultivariateNormal(np.zeros(25), covariance), obs=y)

    return model


def periodic_process(rng):
    t = np.sort(rng.uniform(0, 6, 18))
    y = np.sin(2 * np.pi * t / 3) + 0.5 * np.cos(4 * np.pi * t / 3) + 0.4 * rng.normal(size=18)

    def model():
        length, size = sample("length", Gamma(6, 5)), sample("size", LogNormal(0, 0.5))
        distance = np.sin(np.pi * (t - t[:, None]) / 3) ** 2
        covariance = size**2 * jnp.exp(-2 * distance / length**2)
        covariance += sample("sigma", HalfNormal(1)) ** 2 * np.eye(18)
        sample("y", MultivariateNormal(np.zeros(18), covariance), obs=y)

    return model


def dose_response(rng):
    dose = np.repeat([0, 0.5, 1, 2, 4, 8, 16], 6)
    y = 1 + 3 * dose / (2 + dose) + 0.5 * rng.normal(size=42)

    def model():
        effect = sample("most", Normal(0, 5)) * dose / (sample("half", LogNormal(1, 1)) + dose)
        mean = sample("base", Normal(0, 5)) + effect
        sample("y", Normal(mean, sample("sigma", HalfNormal(2))), obs=y)

    return model


def contaminated_line(rng):
    x = design(rng, 120, 2, 0)
    y = x @ [1, 2] + np.where(rng.random(120) < 0.2, 4, 0.7) * rng.normal(size=120)

    def model():
        share, sigma = sample("share", Beta(2, 6)), sample("sigma", HalfNormal(2))
        parts = Normal(0, jnp.array([sigma, sigma * (1 + sample("excess", LogNormal(1, 0.5)))]))
        mixture = MixtureSameFamily(Categorical(jnp.array([1 - share, share])), parts)
        sample("y", mixture, obs=y - x @ normals("beta", 2, 5))

    return model


def zero_inflated(rng):
    x = design(rng, 150, 5, 0.3)
    y = (rng.random(150) > 0.3) * rng.poisson(np.exp(1 + 0.3 * x @ rng.normal(size=5)))

    def model():
        share, counts = sample("share", Beta(2, 2)), Poisson(jnp.exp(x @ normals("beta", 5, 2)))
        density = (1 - share) * jnp.exp(counts.log_prob(y)) + share * (y == 0)
        factor("y", jnp.log(density).sum())

    return model


def vector_autoregression(rng):
    y = np.zeros((80, 2))
    for t in range(1, 80):
        y[t] = y[t - 1] @ [[0.6, 0.2], [-0.3, 0.5]] + [0.5, 1] * rng.normal(size=2)

    def model():
        mean = np.c_[np.ones(79), y[:-1]] @ normals("beta", 6).reshape(3, 2)
        sample("y", Normal(mean, sample("sigma", HalfNormal(2).expand([2]).to_event())), obs=y[1:])

    return model


def meta_analysis(rng):
    sd = rng.uniform(0.1, 0.4, 10)
    y = 0.3 + np.hypot(sd, 0.3) * rng.normal(size=10)

    def model():
        effect = sample("mu", Normal(0, 1)) + sample("tau", HalfNormal(0.5)) * normals("z", 10)
        sample("y", Normal(effect, sd), obs=y)

    return model


def counts_process(rng):
    t = np.linspace(-1, 1, 40)
    y = rng.binomial(10, expit(1.5 * np.sin(4 * t)))
    waves = np.pi * np.arange(1, 13) / 3

    def model():
        length = sample("length", Gamma(8, 20))
        spectrum = sample("size", Gamma(6, 4)) * jnp.sqrt(length) / (1 + (length * waves) ** 2 / 3)
        logits = np.sin(np.outer(t + 1.5, waves)) @ (spectrum * normals("z", 12))
        sample("y", Binomial(10, logits=logits), obs=y)

    return model


def three_classes(rng):
    x = design(rng, 250, 9, 0.4)
    y = np.argmax(0.5 * x @ rng.normal(size=(9, 3)) + rng.gumbel(size=(250, 3)), axis=1)

    def model():
        logits = jnp.c_[np.zeros(250), x @ normals("beta", 18, 2).reshape(9, 2)]
        sample("y", Categorical(logits=logits), obs=y)

    return model


def varying_slopes(rng):
    t = np.arange(-3, 4)
    y = 2 * rng.normal(size=(12, 1)) + (1 + rng.normal(size=(12, 1))) * t + rng.normal(size=(12, 7))

    def model():
        mu, tau = normals("mu", 2, 5), sample("tau", HalfNormal(3).expand([2]).to_event())
        mean = normals("a", 12, tau[0], mu[0])[:, None]
        mean += normals("b", 12, tau[1], mu[1])[:, None] * t
        sample("y", Normal(mean, sample("sigma", HalfNormal(2))), obs=y)

    return model


def drifting_counts(rng):
    y = rng.poisson(np.exp(4 + np.cumsum(0.3 * rng.normal(size=36))))

    def model():
        steps = normals("step", 36, sample("drift", HalfNormal(0.5)))
        sample("y", Poisson(jnp.exp(4 + jnp.cumsum(steps))), obs=y)

    return model


def paired_contests(rng):
    first, second = rng.integers(48, size=(2, 900))
    strength = rng.normal(size=48)
    y = rng.random(900) < expit(0.3 + strength[first] - strength[second])

    def model():
        strength = normals("strength", 48, sample("spread", HalfNormal(2)))
        logits = sample("home", Normal(0, 1)) + strength[first] - strength[second]
        sample("y", Bernoulli(logits=logits), obs=y)

    return model


GROUPS = {
    "tuning": (
        *(gaussian_process, rough_process, garch, arma, growth_curve, regression, two_normals),
        *(three_poissons, robust_regression, autoregression, survival, eight_groups, logistic),
        *(hospitals, latent_process, overdispersed_counts, grouped_counts, varying_intercepts),
        *(local_level, volatility, item_response, wide_logistic),
    ),
    "held-out": (
        *(periodic_process, dose_response, contaminated_line, zero_inflated),
        *(vector_autoregression, meta_analysis, counts_process, three_classes, varying_slopes),
        *(drifting_counts, paired_contests),
    ),
}
