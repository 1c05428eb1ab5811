"""Every difference between the two supported stacks.

Python 3.12 and later get PyMC 6, PyTensor 3 and ArviZ 1. Python 3.11 gets PyMC 5.28, PyTensor 2
and ArviZ 0.23. The rest of the package is written for the newer stack.
"""

from __future__ import annotations

import dataclasses
import inspect
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr


@cache
def library(name: str) -> Any:
    """Import ArviZ or a library that imports it, without ArviZ 0.23's notice of its successor."""
    with warnings.catch_warnings():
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


def smoothed_weights(log_ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pareto-smoothed, normalised log importance weights along the last axis, and Pareto k."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if _old_arviz():
            return library("arviz").psislw(log_ratios.copy(), reff=1.0)
        # ArviZ 1 takes log-likelihoods, and negates them itself.
        return library("arviz_stats.base").array_stats.psislw(-log_ratios, r_eff=1.0)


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


def without_graph(compiled: Any) -> Any:
    """A compiled nutpie model that no longer refers to any PyTensor object."""
    changes: dict[str, Any] = {"logp_func": None, "expand_func": None, "initial_point_func": None}
    if hasattr(compiled, "shared_var_keys"):
        keys = compiled.shared_var_keys
        changes["shared_var_keys"] = {_Named(variable.name): key for variable, key in keys.items()}
    return dataclasses.replace(compiled, dims=dict(compiled.dims), **changes)
