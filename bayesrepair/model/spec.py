"""Models and priors as plain data, to save them and to tell their structures apart."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

from bayesrepair._errors import BayesRepairError, warn

_CLASSES: dict[str, type[Plain]] = {}


@dataclasses.dataclass(frozen=True)
class Plain:
    """A frozen dataclass that converts to and from JSON data.

    Saved fits hold these classes' names and fields, so renaming one needs a migration. A field that
    is added needs none, if its default means what the class meant before.
    """

    def __init_subclass__(cls) -> None:
        _CLASSES[cls.__name__] = cls


def assign(unfinished: Plain, name: str, value: object) -> None:
    """Fill in a field of a frozen object that is still being made."""
    object.__setattr__(unfinished, name, value)


def to_spec(value: object) -> Any:
    """JSON data that `from_spec` turns back into this value."""
    if isinstance(value, Plain):
        fields = {f.name: to_spec(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"type": type(value).__name__, **fields}
    return [to_spec(item) for item in value] if isinstance(value, tuple) else value


def from_spec(spec: Any) -> Any:
    """The value that was saved. A field that it lacks takes its default."""
    if not isinstance(spec, dict):
        return tuple(from_spec(item) for item in spec) if isinstance(spec, list) else spec
    if (kind := spec["type"]) not in _CLASSES:
        raise BayesRepairError(
            f"The saved model has a part named {kind}, which this release does not know. Upgrade "
            "bayesrepair, or first import the code that defines it."
        )
    made = object.__new__(_CLASSES[kind])
    for field in dataclasses.fields(made):
        if field.name not in spec and field.default is not dataclasses.MISSING:
            assign(made, field.name, field.default)
        elif field.name not in spec and field.default_factory is not dataclasses.MISSING:
            assign(made, field.name, field.default_factory())
        else:
            assign(made, field.name, from_spec(spec[field.name]))
    for name in spec.keys() - vars(made).keys() - {"type"}:
        if spec[name] is not None:
            warn(
                f"The saved {kind} has the setting {name}, which this release does not know and "
                "leaves out. Upgrade bayesrepair before you rely on its answers."
            )
    return made


def map_floats(spec: Any, change: Callable[[float], object]) -> Any:
    """The spec with each real number changed. Whole numbers and text are structure, and stay."""
    if isinstance(spec, dict):
        return {key: map_floats(value, change) for key, value in spec.items()}
    if isinstance(spec, list):
        return [map_floats(item, change) for item in spec]
    return change(spec) if isinstance(spec, float) else spec
