"""Every difference between the two supported stacks.

Python 3.12 and later get PyMC 6, PyTensor 3 and ArviZ 1. Python 3.11 gets PyMC 5.28, PyTensor 2
and ArviZ 0.23. The rest of the package is written for the newer stack.
"""

from __future__ import annotations

import dataclasses
import inspect
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesrepair._caches import make_room_for_libraries, needing_room, temporary_folder

if TYPE_CHECKING:
    import xarray as xr

COMPILED_FUNCTIONS = ("compiled_logp_func", "compiled_expand_func")  # fields of nutpie's model
_importing = threading.RLock()


@contextmanager
def _private_stamp_file() -> Iterator[None]:
    """Keep ArviZ 0.23 from writing its daily stamp in the user's cache folder as it is imported.

    That fails with no writable home, and when two processes start at the same moment.
    """
    if "arviz" in sys.modules or not version("arviz").startswith("0.23"):
        yield
        return
    import platformdirs

    usual = platformdirs.user_cache_dir

    def redirected(appname: Any = None, *args: Any, **kwargs: Any) -> str:
        return str(temporary_folder()) if appname == "arviz" else usual(appname, *args, **kwargs)

    platformdirs.user_cache_dir = redirected
    try:
        yield
    finally:
        platformdirs.user_cache_dir = usual


@cache
def library(name: str) -> Any:
    """Import ArviZ or a library that imports it, without ArviZ 0.23's notice of its successor."""
    make_room_for_libraries()
    with _importing, needing_room(name), warnings.catch_warnings(), _private_stamp_file():
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        return import_module(name)


def _old_arviz() -> bool:
    return bool(library("arviz").__version__.startswith("0."))


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """The container that the installed ArviZ works on."""
    import xarray as xr

    if _old_arviz():
        return library("arviz").InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def _psislw(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if _old_arviz():
            return library("arviz").psislw(values.copy(), reff=1.0)
        return library("arviz_stats.base").array_stats.psislw(values, r_eff=1.0)


@cache
def _psislw_sign() -> int:
    """1 if `psislw` takes log weights, as ArviZ 0 does, and -1 if it takes their negatives.

    ArviZ 1 does the second without saying so, and so it is tried here and not assumed.
    """
    log_weights, _ = _psislw(np.linspace(0, 1, 200))
    return 1 if log_weights[-1] > log_weights[0] else -1


def smoothed_weights(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """A vector's Pareto-smoothed log importance weights, and Pareto k.

    With too few draws, or with ties among the largest, the weights stay as they are and k is NaN.
    """
    sign = _psislw_sign()
    with suppress(ValueError, IndexError):
        log_weights, k = _psislw(sign * log_ratios)
        if np.isfinite(k):
            return log_weights, float(k)
    return log_ratios, np.nan


def convergence(chains: np.ndarray) -> tuple[float, float, float]:
    """R-hat, bulk ESS and tail ESS (5% and 95% quantiles) of a chain-by-draw array."""
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.simplefilter("ignore")
        stats = library("arviz") if _old_arviz() else library("arviz_stats.base").array_stats
        if _old_arviz() and stats.Numba.numba_flag:  # compiling takes far longer than it saves
            stats.Numba.disable_numba()
            stack.callback(stats.Numba.enable_numba)
        return (
            float(stats.rhat(chains)),
            float(stats.ess(chains, method="bulk")),
            float(stats.ess(chains, method="tail", prob=(0.05, 0.95))),
        )


def with_pullback(op_class: type) -> type:
    """Let PyTensor 2, which knows it as `L_op`, find an Op's `pullback`."""
    if not hasattr(op_class.__base__, "pullback"):
        op_class.L_op = op_class.pullback  # type: ignore[attr-defined]
    return op_class


def low_rank_adaptation() -> dict[str, Any]:
    """The arguments that make nutpie adapt to correlations."""
    if "adaptation" in inspect.signature(library("nutpie").sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


class _Named(NamedTuple):
    name: str


def _replaceable_fields(compiled: Any) -> set[str]:
    """Those of nutpie's compiled model, which are not its public API, if it has all that we need.

    If not, it is used as it is. It is then compiled again in each process, and chains start where
    nutpie chooses. The sampler's checks, and ours of the log density, are the same.
    """
    fields = dataclasses.fields(compiled) if dataclasses.is_dataclass(compiled) else ()
    names = {field.name for field in fields}
    return names if {*COMPILED_FUNCTIONS, "initial_point_func"} <= names else set()


def without_graph(compiled: Any) -> Any:
    """A compiled nutpie model that no longer refers to any PyTensor object."""
    if not (known := _replaceable_fields(compiled)):
        return compiled
    keys = getattr(compiled, "shared_var_keys", {})
    changes = {
        "logp_func": None,
        "expand_func": None,
        "initial_point_func": None,
        "dims": dict(getattr(compiled, "dims", None) or {}),
        "shared_var_keys": {_Named(variable.name): key for variable, key in keys.items()},
    }
    # Not every release of nutpie has them all.
    return dataclasses.replace(compiled, **{x: changes[x] for x in changes if x in known})


def starting_from(compiled: Any, start: Callable[[int], np.ndarray]) -> Any:
    """A compiled nutpie model whose chains start where `start` says, for each chain's seed."""
    if not _replaceable_fields(compiled):
        return compiled
    return dataclasses.replace(compiled, initial_point_func=start)
