"""A nest of arrays, which JAX calls a pytree, is a dictionary, a named tuple or a Dataset."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from stein_cf.base import InputError


def is_tree(given: Any) -> bool:
    """Tell whether it holds arrays by name."""
    return isinstance(given, Mapping) or hasattr(given, "_fields")


def leaves(tree: Any, name: str = "") -> dict[str, np.ndarray]:
    """Return the arrays in a nest, under dotted names. xarray's have chains and draws put first."""
    branches = _branches(tree)
    if branches is None:
        return {name: as_array(name, tree)}
    found = {}
    for key, branch in branches.items():
        found.update(leaves(branch, f"{name}.{key}" if name else str(key)))
    return found


def rebuild(tree: Any, arrays: Iterator[Any]) -> Any:
    """Return a nest like `tree`, with the `arrays` in place of its `leaves`."""
    branches = _branches(tree)
    if branches is None:
        return next(arrays)
    rebuilt = {key: rebuild(branch, arrays) for key, branch in branches.items()}
    if isinstance(tree, Mapping):
        return rebuilt
    return type(tree)(**rebuilt) if hasattr(tree, "_fields") else type(tree)(rebuilt.values())


def join(name: str, given: Any) -> tuple[Any, list[int] | None]:
    """Make one array or nest from a list of them. Also return the chains' lengths, if they differ.

    Entries of one shape are stacked along a new first axis. Others are laid end to end.
    """
    if is_tree(given) or not isinstance(given, list | tuple) or not given:
        return given, None
    if not (is_tree(given[0]) or hasattr(given[0], "__len__")) or isinstance(given[0], str):
        return given, None
    parts = [leaves(each) if is_tree(each) else {"": as_array(name, each)} for each in given]
    for index, part in enumerate(parts):
        if part.keys() != parts[0].keys():
            raise InputError(f"{name}[{index}] does not hold the same variables as {name}[0]")
    columns = [[part[key] for part in parts] for key in parts[0]]
    alike = all(len({array.shape for array in column}) == 1 for column in columns)
    try:
        arrays = iter([np.stack(each) if alike else np.concatenate(each) for each in columns])
    except ValueError:
        raise InputError(f"the chains in {name} may differ in their length, but no other") from None
    joined = rebuild(given[0], arrays) if is_tree(given[0]) else next(arrays)
    return joined, None if alike else [len(array) for array in columns[0]]


def _branches(tree: Any) -> dict[Any, Any] | None:
    if isinstance(tree, Mapping):  # A Dataset is one too.
        return dict(tree)
    if hasattr(tree, "_fields"):
        return tree._asdict()
    if isinstance(tree, list | tuple) and any(is_tree(b) or hasattr(b, "shape") for b in tree):
        return dict(enumerate(tree))
    return None


def as_array(name: str, given: Any) -> np.ndarray:
    if np.ma.is_masked(given):
        first = np.argwhere(np.ma.getmaskarray(given))[0].tolist()
        raise InputError(
            f"{name}{first} is masked, and every draw needs a value. Leave those draws out of all "
            "the arrays, or fill them in"
        )
    if hasattr(given, "dims"):
        if not {"chain", "draw"} <= set(given.dims):
            raise InputError(f"the variable {name!r} has no dimensions 'chain' and 'draw'")
        given = given.transpose("chain", "draw", ...)
    try:
        array = np.asarray(given)
        return array if array.dtype.kind in "fiub" else array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
