"""Bayesian inference and prediction for repairable systems.

The names in `__all__` are the public API. Every submodule but `plot` is private.
"""

import sys as _sys
from importlib import import_module as _import_module
from types import ModuleType as _ModuleType
from typing import Any as _Any

from bayesrepair._errors import BayesRepairError, BayesRepairWarning
from bayesrepair._version import __version__

# Names load on first use, so that reading a file or asking for help does not wait for PyMC.
_MODULES = {
    "fleet.fleet": ["Fleet"],
    "fleet.reading": ["read"],
    "fleet.datasets": ["dataset"],
    "model.model": ["Model"],
    "model.repairs.minimal": ["Minimal"],
    "model.repairs.gpp": ["GPP"],
    "model.repairs.combined": ["Combined", "Logistic"],
    "model.repairs.count_memory": ["CountMemory"],
    "model.repairs.time_memory": ["TimeMemory"],
    "model.repairs.perfect": ["Perfect"],
    "model.repairs.markov": ["Markov", "BrownProschan"],
    "model.repairs.kijima": ["Kijima"],
    "model.baselines": ["PowerLaw", "Constant", "LogLinear", "Piecewise"],
    "model.frailties": ["GammaFrailty", "LogNormalFrailty", "Subpopulations"],
    "model.priors": [
        *("Between", "Normal", "LogNormal", "HalfNormal", "Gamma", "Exponential", "Beta"),
        *("Uniform", "Geometric", "Poisson", "DiscreteUniform", "Categorical", "Dirichlet"),
    ],
    "model.likelihood": ["log_likelihood"],
    "inference.sampling": ["fit"],
    "groups.fitting": ["fit_groups"],
    "inference.result": ["Fit"],
    "inference.storage": ["load"],
    "inference.graph": ["observe"],
    "prediction.simulation": ["simulate"],
    "prediction.new_unit": ["counts", "mixture_failure_rate"],
    "prediction.forecasts": ["forecast"],
    "prediction.hidden": ["frailty", "repair_types"],
    "prediction.cycles": ["repair_cycle"],
    "decisions.burn_in": ["burn_in"],
    "decisions.burn_in_duration": ["burn_in_duration"],
    "decisions.replacement": ["replacement"],
    "decisions.repair_policy": ["repair_policy"],
    "decisions.spares": ["spares"],
    "checks.mean_cumulative": ["mcf"],
    "checks.comparison": ["compare"],
    "checks.model_check": ["check"],
    "checks.backtesting": ["backtest"],
    "report.page": ["report"],
    "report.analysis": ["analyze"],
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}
__all__ = ["BayesRepairError", "BayesRepairWarning", "__version__", "plot", *_HOME]


def __getattr__(name: str) -> _Any:
    if name == "plot":
        return _import_module("bayesrepair.plot")
    if name not in _HOME:
        raise AttributeError(f"module 'bayesrepair' has no attribute {name!r}")
    return getattr(_import_module(f"bayesrepair.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)


class _Package(_ModuleType):
    def __setattr__(self, name: str, value: _Any) -> None:
        # Importing the folder report/ would otherwise put it in the place of the function `report`.
        if not (name in _HOME and isinstance(value, _ModuleType)):
            super().__setattr__(name, value)


_sys.modules[__name__].__class__ = _Package
