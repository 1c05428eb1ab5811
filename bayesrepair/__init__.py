"""Bayesian inference and prediction for repairable systems.

The names in `__all__` are the public API. Every submodule but `plot` is private, and so is the
attribute `internal` of any object.
"""

import sys as _sys
from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from bayesrepair._public import HOMES as _HOME

# Names load on first use, so that reading a file or asking for help does not wait for PyMC.
__all__ = list(_HOME)


def __getattr__(name: str) -> object:
    if name == "plot":
        return _import_module("bayesrepair.plot")
    if name not in _HOME:
        raise AttributeError(f"module 'bayesrepair' has no attribute {name!r}")
    return getattr(_import_module(_HOME[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)


class _Package(_ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        # Importing the folder report/ would otherwise put it in the place of the function `report`.
        if not (name in _HOME and isinstance(value, _ModuleType)):
            super().__setattr__(name, value)

    def __reduce__(self) -> tuple[object, tuple[str]]:
        # So that joblib and Dask can send a user's function that refers to the package.
        return _import_module, (__name__,)


_sys.modules[__name__].__class__ = _Package
