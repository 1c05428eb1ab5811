"""Models and priors as plain data, to save them and to tell their structures apart."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar


@dataclasses.dataclass(frozen=True)
class Plain:
    """A frozen dataclass that converts to and from JSON data.

    Saved fits hold these classes' names and fields, so renaming one needs a migration.
    """

    _CLASSES: ClassVar[dict[str, type[Plain]]] = {}

    def __init_subclass__(cls) -> None:
        cls._CLASSES[cls.__name__] = cls

    def _set(self, name: str, value: Any) -> None:
        """Fill in a field of an object that is still being made."""
        object.__setattr__(self, name, value)


def to_spec(value: Any) -> Any:
    if isinstance(value, Plain):
        fields = {f.name: to_spec(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"type": type(value).__name__, **fields}
    return [to_spec(item) for item in value] if isinstance(value, tuple) else value


def from_spec(spec: Any) -> Any:
    if isinstance(spec, dict):
        made = object.__new__(Plain._CLASSES[spec["type"]])
        for field in dataclasses.fields(made):
            made._set(field.name, from_spec(spec[field.name]))
        return made
    return tuple(from_spec(item) for item in spec) if isinstance(spec, list) else spec


def map_floats(spec: Any, change: Callable[[float], Any]) -> Any:
    """The spec with each real number changed. Whole numbers and text are structure, and stay."""
    if isinstance(spec, dict):
        return {key: map_floats(value, change) for key, value in spec.items()}
    if isinstance(spec, list):
        return [map_floats(item, change) for item in spec]
    return change(spec) if isinstance(spec, float) else spec
