"""The segments that lie ahead of each unit: its planned work, its conditions and the calendar."""

from __future__ import annotations

import math

import numpy as np

from bayesrepair.fleet.records import Records
from bayesrepair.model import refusals
from bayesrepair.model.likelihood import as_modelled
from bayesrepair.model.model import changing_terms
from bayesrepair.model.process import Process
from bayesrepair.model.segments import Segments
from bayesrepair.model.terms.preventive import visits_ahead


def future_of(
    process: Process,
    records: Records,
    initial_ages: np.ndarray | None,
    horizon: np.ndarray,
    every: np.ndarray | float | None = None,
) -> Segments | None:
    """None if nothing but its failures will change a unit's rate. Overdue work is done at once."""
    work, terms = process.model.preventive, changing_terms(process.model, records)
    if every is None:
        every = (work and work.every) or math.inf
    work_is_over = work is not None and work.relief is None and np.all(np.isinf(every))
    if not terms or (terms == [refusals.WORK] and work_is_over):
        return None
    past = as_modelled(process.model, records, initial_ages)
    horizon, every = (
        np.repeat(x + 0.0 * horizon, past.n_units // records.n_units) for x in (horizon, every)
    )
    since = np.minimum(past.end - past.last_pm, past.present_age)
    owner, times = visits_ahead(np.maximum(every - since, 0.0), every, horizon)
    return process.segments(
        past.future(horizon).with_pms(owner, past.end[owner] + times), past=past
    )
