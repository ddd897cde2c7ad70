"""Targets with known means, and independent or MALA draws from them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gamma


@dataclass(frozen=True)
class Target:
    """Functions act on the last axis. `exact` is the mean of `f`; `step` scales MALA's step."""

    draw: Callable
    log_density: Callable
    score: Callable
    f: Callable
    exact: list
    bounds: tuple | None = None
    step: float = 1.2

    def independent(self, rng, repeats, count):
        return self.draw(rng, repeats * count).reshape(repeats, count, -1)

    def mala(self, rng, repeats, count):
        """Chains that start in equilibrium."""
        covariance = np.atleast_2d(np.cov(self.draw(rng, 10_000).T))
        root = np.linalg.cholesky(covariance) * self.step / len(covariance) ** (1 / 6)
        x, path = self.draw(rng, repeats), []
        for _ in range(count):
            noise = rng.normal(size=x.shape)
            push = noise + self.score(x) @ root / 2
            y = x + push @ root.T
            back = push + self.score(y) @ root / 2
            ratio = self.log_density(y) - self.log_density(x) + np.sum(noise**2 - back**2, -1) / 2
            x = np.where((np.log(rng.random(repeats)) < ratio)[:, None], y, x)
            path.append(x)
        return np.stack(path, axis=1)


def gaussian(scales, correlation):
    """The integrands are not polynomials, for which the answer would be exact."""
    root = scales[:, None] * np.linalg.cholesky(
        (1 - correlation) * np.eye(len(scales)) + correlation
    )
    whiten = np.linalg.inv(root)
    return Target(
        lambda rng, n: rng.normal(size=(n, len(scales))) @ root.T,
        lambda x: -np.sum((x @ whiten.T) ** 2, -1) / 2,
        lambda x: -x @ whiten.T @ whiten,
        lambda x: np.stack([np.cos(x[..., 0] / scales[0]), np.exp(x[..., 1] / scales[1] / 2)], -1),
        [np.exp(-1 / 2), np.exp(1 / 8)],
    )


def bend(x):
    return x[..., 1] - x[..., 0] ** 2 / 2


def draw_banana(rng, n):
    u, v = rng.normal(size=(2, n))
    return np.column_stack([u, (v + u**2) / 2])


def positive(x, log_density):
    return np.where(np.all(x > 0, axis=-1), np.sum(log_density, -1), -np.inf)


MODE = np.array([1.5, 0.0])

TARGETS = {
    "Gaussian, d = 2": gaussian(np.ones(2), 0.5),
    "Gaussian, d = 10, badly scaled": gaussian(np.geomspace(1e-3, 1e3, 10), 0.5),
    "Gaussian, d = 50": gaussian(np.ones(50), 0.0),
    "banana": Target(
        draw_banana,
        lambda x: -(x[..., 0] ** 2) / 2 - 2 * bend(x) ** 2,
        lambda x: np.stack([(4 * bend(x) - 1) * x[..., 0], -4 * bend(x)], -1),
        lambda x: np.stack([np.cos(x[..., 0]), x[..., 1] ** 2], -1),
        [np.exp(-1 / 2), 1.0],
        step=0.7,
    ),
    "Student t, 5 degrees, d = 3": Target(
        lambda rng, n: rng.standard_t(5, (n, 3)),
        lambda x: -3 * np.sum(np.log1p(x**2 / 5), -1),
        lambda x: -6 * x / (5 + x**2),
        lambda x: np.stack([np.tanh(x[..., 0]), np.abs(x[..., 1])], -1),
        [0.0, 4 * np.sqrt(5) / (3 * np.pi)],
    ),
    "mixture": Target(
        lambda rng, n: rng.normal(size=(n, 2)) + MODE * rng.choice([-1, 1], (n, 1)),
        lambda x: -np.sum(x**2, -1) / 2 + np.logaddexp(x @ MODE, -x @ MODE),
        lambda x: np.tanh(x @ MODE)[..., None] * MODE - x,
        lambda x: np.stack([x[..., 0], x[..., 0] ** 2], -1),
        [0.0, 3.25],
    ),
    "normal, mode on the bound": Target(
        lambda rng, n: np.abs(rng.normal(size=(n, 2))),
        lambda x: positive(x, -(x**2) / 2),
        lambda x: -x,
        lambda x: x,
        [np.sqrt(2 / np.pi)] * 2,
        bounds=(0, np.inf),
        step=0.7,
    ),
    "gamma": Target(
        lambda rng, n: rng.gamma(3, size=(n, 2)),
        lambda x: positive(x, 2 * np.log(np.abs(x)) - x),
        lambda x: 2 / x - 1,
        lambda x: np.stack([np.sqrt(x[..., 0]), np.log(x[..., 1])], -1),
        [gamma(3.5) / 2, digamma(3)],
        bounds=(0, np.inf),
        step=0.7,
    ),
}
