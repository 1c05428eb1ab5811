"""The plot that goes with each result that a report can show."""

from __future__ import annotations

from collections.abc import Callable

from matplotlib.figure import Figure

from bayesrepair._results import Result, snake_case
from bayesrepair.report import decision_plots, question_plots


def plotter_of(result: object) -> Callable[..., Figure] | None:
    """None for anything else."""
    name = snake_case(result) if isinstance(result, Result) else ""
    return getattr(decision_plots, name, None) or getattr(question_plots, name, None)
