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
from bayesrepair.report.time_plots import drift, periods

__all__ = [
    "backtest",
    "burn_in",
    "burn_in_duration",
    "comparison",
    "drift",
    "events",
    "forecast",
    "mcf",
    "parameters",
    "periods",
    "repair_policy",
    "replacement",
    "residuals",
    "spares",
]
