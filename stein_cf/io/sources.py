"""Arrays from other people's objects. They are told by their shape, so nothing is imported."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stein_cf.base import Array, InputError
from stein_cf.draws import finite


@dataclass(frozen=True)
class Arrays:
    """The three arguments of `estimate` as arrays, and a name for each integrand."""

    f: Array
    x: Array
    score: Array
    names: tuple[str, ...]


def gather(f: Any, x: Any, score: Any, discard: int) -> Arrays:
    """Unpack the objects, drop the warm-up, and call the functions."""
    names: list[str] = []
    if hasattr(x, "get_chain"):  # An emcee sampler or backend.
        if not x.iteration:
            raise InputError("x is an emcee sampler with no draws; run it first")
        x = np.swapaxes(x.get_chain(), 0, 1)
    elif hasattr(x, "posterior"):  # ArviZ's InferenceData or DataTree.
        if score is None and "score" in getattr(x, "sample_stats", ()):
            score = x.sample_stats["score"]
        x = x.posterior
    if set(getattr(x, "data_vars", ())) == set(getattr(score, "data_vars", [None])):
        score = score[list(x.data_vars)]  # Match the variables by name, not by their order.
    if hasattr(x, "dims"):
        x, names = columns_and_labels("x", x)
    x = finite("x", x)
    if x.ndim not in (2, 3) or x.size == 0:
        raise InputError(
            f"x must have shape (draws, d) or (chains, draws, d), not {x.shape}; "
            "for one parameter, pass x[..., None]"
        )
    if score is None:
        raise InputError(
            "score is needed: the gradient of the log density, as an array, a function of one "
            "draw, or the variable 'score' in an ArviZ object's sample_stats"
        )
    if not 0 <= discard < x.shape[-2]:
        raise InputError(f"discard is {discard}, but x has {x.shape[-2]} draws a chain")
    kept = (slice(None),) * (x.ndim - 2) + (slice(discard, None),)

    def values(name: str, given: Any) -> tuple[Array, list[str]]:
        if callable(given):
            return finite(name, _evaluate(name, given, x[kept])), []
        given, labels = columns_and_labels(name, given) if hasattr(given, "dims") else (given, [])
        array = finite(name, given)
        if discard and array.shape[: x.ndim - 1] != x.shape[:-1]:
            raise InputError(f"{name} must have the leading axes {x.shape[:-1]}, not {array.shape}")
        return array[kept] if discard else array, labels

    integrands, labels = (x[kept], names) if f is None else values("f", f)
    if not labels:
        stem = "x" if f is None else "f"
        count = integrands.shape[-1] if integrands.ndim else 0
        labels = [f"{stem}[{i}]" for i in range(count)] if integrands.ndim == x.ndim else [stem]
    scores = values("score", score)[0]
    if scores.shape == x[kept].shape[:-1] and x.shape[-1] == 1:
        scores = scores[..., None]
    return Arrays(integrands, x[kept], scores, tuple(labels))


def columns_and_labels(name: str, data: Any) -> tuple[Array, list[str]]:
    """An xarray Dataset or DataArray as (chains, draws, columns), variables side by side."""
    variables = dict(data.data_vars) if hasattr(data, "data_vars") else {data.name or name: data}
    columns = []
    labels = []
    for label, variable in variables.items():
        if not {"chain", "draw"} <= set(variable.dims):
            raise InputError(f"{name}: the variable {label!r} has no dimensions 'chain' and 'draw'")
        array = variable.transpose("chain", "draw", ...).values
        columns.append(array.reshape(*array.shape[:2], -1))
        labels += [f"{label}{list(index) or ''}" for index in np.ndindex(array.shape[2:])]
    if not columns:
        raise InputError(f"{name} holds no variables")
    return np.concatenate(columns, axis=-1), labels


def _evaluate(name: str, function: Callable[[Array], Any], x: Array) -> Array:
    """Call a function of one draw, once for each distinct draw."""
    points, copy_of = np.unique(x.reshape(-1, x.shape[-1]), axis=0, return_inverse=True)
    results = []
    for point in points:
        try:
            results.append(np.asarray(function(point), dtype=float))
        except Exception as error:
            error.add_note(f"This came from the function {name}, at the draw {point.tolist()}.")
            raise
        if results[-1].shape != results[0].shape:
            raise InputError(f"{name} changed the shape of its result at the draw {point.tolist()}")
    return np.array(results)[copy_of.ravel()].reshape(*x.shape[:-1], *results[0].shape)
