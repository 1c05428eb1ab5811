"""Arrays that are nested in frozen dataclasses and tuples, changed all at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

T = TypeVar("T")


def altered(original: T, **changes: object) -> T:
    """A copy of a frozen dataclass. Unlike `dataclasses.replace`, it does not check its fields."""
    new = object.__new__(type(original))
    vars(new).update(_fields(original), **changes)
    return new


def _fields(instance: object) -> dict[str, object]:
    """Without the values of cached properties, which a change would outdate."""
    names = getattr(instance, "__dataclass_fields__", ())
    return {name: value for name, value in vars(instance).items() if name in names}


def map_arrays(tree: T, change: Callable[[np.ndarray], object]) -> T:
    """A copy with `change` applied to every array, in a fixed order. All else is kept."""
    if isinstance(tree, np.ndarray):
        return cast(T, change(tree))
    if isinstance(tree, tuple) and set(map(type, tree)) != {str}:  # labels can be thousands long
        make: Any = getattr(tree, "_make", tuple)
        return cast(T, make(map_arrays(item, change) for item in tree))
    if hasattr(tree, "__dataclass_fields__"):
        return altered(tree, **{name: map_arrays(x, change) for name, x in _fields(tree).items()})
    return tree


def arrays_in(tree: object) -> list[np.ndarray]:
    """Every array, in the order of `map_arrays`."""
    found: list[np.ndarray] = []
    map_arrays(tree, found.append)
    return found


def pick(tree: T, index: np.ndarray | slice) -> T:
    """The same elements of every array, along its first axis."""
    return map_arrays(tree, lambda values: values[index])


def joined(trees: Sequence[T]) -> T:
    """Trees of one form, with their arrays end to end."""
    columns = zip(*map(arrays_in, trees), strict=True)
    return map_arrays(trees[0], lambda _: np.concatenate(next(columns)))
