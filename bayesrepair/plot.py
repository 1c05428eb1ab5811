"""Plots. Each takes a result and gives a matplotlib Figure, and most can draw on your own `ax`.

None uses pyplot or changes matplotlib's settings. Keep a figure with `figure.savefig(path)`.
"""

from bayesrepair.report.check_plots import backtest, residuals
from bayesrepair.report.decision_plots import (
    burn_in,
    burn_in_duration,
    repair_policy,
    replacement,
    spares,
)
from bayesrepair.report.history_plots import events, mcf
from bayesrepair.report.model_plots import comparison, forecast, parameters
from bayesrepair.report.question_plots import (
    causes,
    costs,
    effects,
    group_difference,
    mtbf,
    preventive_work,
    replace_now,
)
from bayesrepair.report.time_plots import drift, periods

__all__ = [
    "backtest",
    "burn_in",
    "burn_in_duration",
    "causes",
    "comparison",
    "costs",
    "drift",
    "effects",
    "events",
    "forecast",
    "group_difference",
    "mcf",
    "mtbf",
    "parameters",
    "periods",
    "preventive_work",
    "repair_policy",
    "replace_now",
    "replacement",
    "residuals",
    "spares",
]
