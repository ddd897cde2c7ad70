"""This turns the arguments, as the user gave them, into checked draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np

from stein_cf.base import Array, Caveat, InputError, Mask, Rows, flagged, listed
from stein_cf.draws import Bounds, Draws, box
from stein_cf.io import libraries
from stein_cf.io.columns import Columns, Layout, as_columns
from stein_cf.io.source import Source
from stein_cf.io.trees import as_array, is_tree, join, leaves

# A draw whose log weight is this far below the greatest adds less to a mean than its rounding.
LEAST_LOG_WEIGHT = -60


@dataclass(frozen=True)
class Sample:
    """This holds the draws, and what else is known of them.

    Attributes
    ----------
    f, x
        Their names and shapes, and the rows of the user's arrays that the draws come from.
    counted
        Which of the draws after the warm-up have a weight, in the user's own shape.
    """

    draws: Draws
    f: Columns
    x: Columns
    counted: Mask
    log_density: Array | None
    divergences: int
    caveats: tuple[Caveat, ...]


def gather(
    f: Any,
    x: Any,
    score: Any,
    *,
    bounds: Bounds = None,
    log_density: Any = None,
    log_weights: Any = None,
    discard: int = 0,
) -> Sample:
    """Unpack the objects, drop the warm-up, call the functions, and refuse what is unusable."""
    source = _source(x, score)
    layout = source.layout
    if source.score is None:
        raise InputError(f"score is needed: {source.why_no_score}")
    if bounds is not None and source.natural is not None:
        raise InputError("leave out bounds: those of this sampler's own coordinates are known")
    points = as_columns("x", source.x, layout).at(_after_warmup(layout, discard))
    shape = (*layout.axes[:-1], -1)
    weight = np.ones(len(points.rows))
    if log_weights is not None:
        weight = _weights(_one_number("log_weights", log_weights, points))
    counted = weight > 0
    points = points.at(counted).finite()

    lower, upper = box(source.bounds if bounds is None else bounds, len(points.names))

    def outside(value: float, at: int) -> str:
        limits = f"is outside the bounds [{lower[at]:g}, {upper[at]:g}]"
        return limits if layout.place else f"= {value:g} {limits}"

    points.require((lower <= points.values) & (points.values <= upper), outside)
    natural = points if source.natural is None else _evaluate("x", source.natural, points)
    integrands, caveats = (
        _with_a_mean(natural) if f is None else (_evaluate("f", f, natural).finite(), ())
    )
    scores = _matched(_evaluate("score", source.score, points, like_x=True).finite(), points)
    chain = np.searchsorted(np.cumsum(layout.lengths), points.rows, side="right")
    lengths = np.unique(chain, return_counts=True)[1]
    weight = weight[counted] / weight[counted].mean()

    densities = None
    if log_density is not None:
        densities = _one_number("log_density", log_density, points).finite().values[:, 0]
    elif source.log_density is not None:
        stored = _evaluate("log_density", source.log_density, points).values
        densities = stored[:, 0] if np.isfinite(stored).all() else None
    divergences = 0
    if source.diverging is not None:
        divergences = int(np.sum(_evaluate("diverging", source.diverging, points).values > 0))
    return Sample(
        draws=Draws(integrands.values, points.values, scores, lower, upper, lengths, weight),
        f=integrands,
        x=points,
        counted=counted.reshape(shape),
        log_density=densities,
        divergences=divergences,
        caveats=source.caveats + caveats,
    )


def _with_a_mean(natural: Columns) -> tuple[Columns, tuple[Caveat, ...]]:
    """Leave out any derived quantity that is not finite, such as one that overflowed."""
    is_finite = np.asarray(np.isfinite(natural.values).all(axis=0))
    if is_finite.all() or not is_finite.any():
        return natural.finite(), ()
    text = (
        f"{listed(flagged(natural.names, ~is_finite))} is infinite or missing at some draws, and "
        "was left out. To have it too, compute something finite, such as its logarithm."
    )
    kept = replace(
        natural, values=natural.values[:, is_finite], names=flagged(natural.names, is_finite)
    )
    return kept, (Caveat(text, "not-finite"),)


def _source(x: Any, score: Any) -> Source:
    """Tell what `x` is, and unpack it. A `score` that the user gave prevails over its own."""
    if hasattr(score, "free_RVs"):
        return libraries.from_pymc(x, score)
    x = list(x) if isinstance(x, Iterator) else x  # Path.glob returns an iterator.
    if isinstance(x, Source):
        source = x
    elif paths := _paths(x):
        from stein_cf.io.files import read_draws

        source = read_draws(paths)
    elif hasattr(x, "get_chain"):
        source = libraries.from_emcee(x)
    elif hasattr(x, "get_samples") and hasattr(x, "sampler"):
        source = libraries.from_numpyro(x)
    elif hasattr(x, "posterior"):
        source = libraries.from_arviz(x)
    elif hasattr(x, "dims"):
        source = Source(libraries.layout_of_dataset(x), x)
    elif isinstance(x, tuple) and len(x) == 2 and _is_state(x[0]) and not _is_state(x[1]):
        source = libraries.from_blackjax(x[0], None, infos=x[1])
    else:
        x, lengths = join("x", x)
        source = (
            libraries.from_blackjax(x, lengths) if _is_state(x) else Source(_layout(x, lengths), x)
        )
    return source if score is None else replace(source, score=score)


def _paths(x: Any) -> list[str | PathLike]:
    entries = list(x) if isinstance(x, list | tuple) else [x]
    return entries if all(isinstance(each, str | PathLike) for each in entries) else []


def _is_state(x: Any) -> bool:
    return hasattr(x, "position") and hasattr(x, "logdensity")


def _layout(x: Any, lengths: list[int] | None) -> Layout:
    """Work out which of the leading axes of an array, or of a nest, run over the draws."""
    if not is_tree(x):
        shape = as_array("x", x).shape
        if len(shape) not in ((2,) if lengths else (2, 3)) or 0 in shape:
            raise InputError(
                f"x must have shape (draws, d) or (chains, draws, d), not {shape}, or be a list of "
                "chains; for one parameter, pass x[..., None]"
            )
        return Layout(shape[:1], lengths) if lengths else Layout.regular(shape[:-1])
    arrays = list(leaves(x).values())
    if not arrays or any(array.ndim == 0 or array.size == 0 for array in arrays):
        raise InputError("each entry of x must be an array that runs over the draws")
    axes = arrays[0].shape[:2]
    if lengths:
        return Layout(axes[:1], lengths)
    # Two axes that all the arrays share are (chains, draws) if the second is the longer. If not,
    # the second may run over the entries of vectors, or else over chains that were put second.
    shared = len(axes) == 2 and all(array.shape[:2] == axes for array in arrays)
    if shared and (axes[1] > axes[0] or (len(arrays) > 1 and all(map(_entries_alike, arrays)))):
        return Layout.regular(axes)
    return Layout.regular(axes[:1])


def _entries_alike(array: np.ndarray) -> bool:
    """Tell whether the entries along the second axis seem to be draws of one and the same
    quantity.
    """
    spread = array.std(axis=0).mean(axis=0)
    return array.shape[1] > 1 and bool(np.all(array.mean(axis=0).std(axis=0) < spread / 4))


def _after_warmup(layout: Layout, discard: int) -> Rows:
    if not isinstance(discard, Integral):
        raise InputError(f"discard must be a whole number, not {discard!r}")
    shortest = min(layout.lengths)
    if not 0 <= discard < shortest:
        raise InputError(f"discard is {discard}, but x has a chain of {shortest} draws")
    return np.flatnonzero(np.concatenate([np.arange(n) >= discard for n in layout.lengths]))


def _evaluate(name: str, given: Any, points: Columns, *, like_x: bool = False) -> Columns:
    """Return an argument's values at the `points`, whether it is arrays or a function."""
    if callable(given):
        return points.apply(name, given)
    try:
        return as_columns(name, given, points.layout).at(points.rows)
    except InputError as error:
        if like_x:
            raise InputError(f"{name} must have the shape of x: {error}") from None
        raise


def _one_number(name: str, given: Any, points: Columns) -> Columns:
    found = _evaluate(name, given, points)
    if len(found.names) != 1:
        raise InputError(f"{name} must have one number for each draw, not {len(found.names)}")
    return found


def _weights(logs: Columns) -> Array:
    logs.require(logs.values < np.inf, lambda value, _: f"is {value}; it must be finite, or -inf")
    if logs.values.max() == -np.inf:
        raise InputError("log_weights are all -inf, so no draw has any weight")
    relative = logs.values[:, 0] - logs.values.max()
    return np.where(relative > LEAST_LOG_WEIGHT, np.exp(np.maximum(relative, LEAST_LOG_WEIGHT)), 0)


def _matched(scores: Columns, points: Columns) -> Array:
    """Put the scores in the order of the coordinates, by name where both have the same names."""
    column_of = {name: column for column, name in enumerate(scores.names)}
    if column_of.keys() == set(points.names):
        return scores.values[:, [column_of[name] for name in points.names]]
    if len(scores.names) != len(points.names):
        raise InputError(
            f"score must have the shape of x, with {len(points.names)} numbers for each draw, "
            f"not {len(scores.names)}"
        )
    if isinstance(scores.nest, dict) and isinstance(points.nest, dict) and not points.layout.place:
        missing = next(name for name in points.names if name not in column_of)
        raise InputError(f"score has no entry for {missing}; it must have the same keys as x")
    return scores.values
