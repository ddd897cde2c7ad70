"""This turns arrays, nests of arrays and functions into named columns, with a row for each draw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from stein_cf.base import Array, InputError, Mask, Rows
from stein_cf.io.trees import as_array, is_tree, join, leaves, rebuild


@dataclass(frozen=True)
class Layout:
    """This says how the draws are arranged in what the user gave.

    Attributes
    ----------
    axes
        The leading axes of each array: (chains, draws), or (draws,) with the chains end to end.
    lengths
        The number of draws in each chain.
    place
        For draws from files, where a row is stored.
    """

    axes: tuple[int, ...]
    lengths: Sequence[int]
    place: Callable[[int], str] | None = None

    @classmethod
    def regular(cls, axes: tuple[int, ...]) -> "Layout":
        """Return the layout of one chain, or of several that have one length."""
        return cls(axes, [axes[-1]] * prod(axes[:-1]))

    def index(self, row: int) -> list[int]:
        """Return a row's chain and draw, or for one chain its draw."""
        if len(self.axes) == len(self.lengths) == 1:
            return [int(row)]
        chain = int(np.searchsorted(np.cumsum(self.lengths), row, side="right"))
        return [chain, int(row - sum(self.lengths[:chain]))]


@dataclass(frozen=True)
class Columns:
    """This holds one argument's `values`, (draws, columns), at some `rows` of the `layout`.

    Attributes
    ----------
    names
        The columns' names.
    nest
        The argument, if it holds its arrays by name. Otherwise None.
    shapes, types
        The shape and the type of each array in it, for one draw.
    """

    argument: str
    layout: Layout
    rows: Rows
    values: Array
    names: list[str]
    nest: Any
    shapes: list[tuple[int, ...]]
    types: list[np.dtype]

    @property
    def is_one_number(self) -> bool:
        """Tell whether it is a bare array with no axis beyond those of the draws."""
        return self.nest is None and self.shapes == [()]

    @property
    def rounding(self) -> float:
        """Return the relative precision in which it was stored."""
        return max((float(np.finfo(t).eps) for t in self.types if t.kind == "f"), default=0.0)

    def at(self, kept: Rows | Mask) -> "Columns":
        return replace(self, rows=self.rows[kept], values=self.values[kept])

    def require(self, valid: Mask, fault: Callable[[float, int], str]) -> None:
        """Name the first value that is not `valid`. The `fault` words it, given its column too."""
        if valid.all():
            return
        at, column = np.argwhere(~valid)[0].tolist()
        row = int(self.rows[at])
        words = fault(self.values[at, column], column)
        if self.layout.place:
            raise InputError(f"{self.layout.place(row)}: {self.names[column]} {words}")
        index = self.layout.index(row)
        if self.nest is not None:
            raise InputError(f"{self.argument}, at the draw {index}: {self.names[column]} {words}")
        raise InputError(f"{self.argument}{index + [column][: len(self.shapes[0])]} {words}")

    def finite(self) -> "Columns":
        def fault(value: float, column: int) -> str:
            if self.layout.place:
                return "is missing or not finite"
            return f"is {value}; it must be finite"

        self.require(np.isfinite(self.values), fault)
        return self

    def apply(self, name: str, function: Callable[[Any], Any]) -> "Columns":
        """Call a function of one draw, once for each distinct draw."""
        points, copy_of = np.unique(self.values, axis=0, return_inverse=True)
        results = []
        for point in points:
            try:
                results.append(function(self._as_given(point)))
            except Exception as error:
                error.add_note(f"This came from the function {name}, at the draw {point.tolist()}.")
                raise
            if _shapes(results[-1], name) != _shapes(results[0], name):
                raise InputError(
                    f"{name} changed the shape of its result at the draw {point.tolist()}"
                )
        found = as_columns(name, results, Layout.regular((len(points),)))
        return replace(found.at(copy_of.ravel()), layout=self.layout, rows=self.rows)

    def _as_given(self, point: Array) -> Any:
        """Return one draw as a nest if the argument is one, and otherwise as a vector."""
        if self.nest is None or hasattr(self.nest, "dims"):
            return point
        pieces = np.split(point, np.cumsum([prod(shape) for shape in self.shapes])[:-1])
        each = zip(pieces, self.shapes, self.types, strict=True)
        return rebuild(self.nest, (p.reshape(shape).astype(kind)[()] for p, shape, kind in each))


def as_columns(argument: str, given: Any, layout: Layout) -> Columns:
    """Make columns from an array or a nest whose leading axes are the layout's, or a list of its
    chains.
    """
    # This is a group of a DataTree.
    if hasattr(given, "children") and hasattr(given, "to_dataset"):
        given = given.to_dataset()
    given, lengths = join(argument, given)
    if lengths and lengths != list(layout.lengths):
        raise InputError(
            f"the chains of {argument} must have the lengths {list(layout.lengths)}, not {lengths}"
        )
    # This is one of xarray's DataArrays.
    if hasattr(given, "dims") and not isinstance(given, Mapping):
        given = given.to_dataset(name=given.name or argument)
    nest = given if is_tree(given) else None
    arrays = leaves(given) if is_tree(given) else {argument: as_array(argument, given)}
    if not arrays:
        raise InputError(f"{argument} holds no variables")
    depth = len(layout.axes)
    names = []
    for name, array in arrays.items():
        if array.shape[:depth] != layout.axes or array.size == 0:
            raise InputError(
                f"{argument if nest is None else f'{name} in {argument}'} must have shape "
                f"{layout.axes}, with or without further axes, not {array.shape}"
            )
        names += [f"{name}{list(index) or ''}" for index in np.ndindex(array.shape[depth:])]
    count = prod(layout.axes)
    return Columns(
        argument=argument,
        layout=layout,
        rows=np.arange(count),
        values=np.hstack([array.reshape(count, -1) for array in arrays.values()], dtype=float),
        names=names,
        nest=nest,
        shapes=[array.shape[depth:] for array in arrays.values()],
        types=[array.dtype for array in arrays.values()],
    )


def _shapes(result: Any, name: str) -> Any:
    if is_tree(result):
        return {key: array.shape for key, array in leaves(result).items()}
    try:
        return np.shape(result)
    except ValueError:
        raise InputError(f"{name} must return a number, an array, or a dict of those") from None
