"""The schedule of preventive work that a question assumes."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bayesrepair._errors import BayesRepairError, positive
from bayesrepair._notes import Note, remark
from bayesrepair._spelling import option
from bayesrepair._wording import duration
from bayesrepair.fleet.records import Records
from bayesrepair.fleet.segments import offsets_of, owners_of
from bayesrepair.inference.draws import Source
from bayesrepair.model.model import with_work_every
from bayesrepair.model.preventive import MOST_VISITS
from bayesrepair.prediction.usage import PACE


def on_schedule(
    source: Source, every: float | None, records: Records | None = None
) -> tuple[Source, list[Note]]:
    """With preventive work at this interval, and a note that says so.

    By default it is the model's own, or else that of the `records`.
    """
    parts = [model.preventive for model in source.models if model.preventive is not None]
    if every is not None and not parts:
        raise BayesRepairError(
            f"{option('pm_every')} needs a model in which preventive work has an effect. Fit one "
            "with Preventive(), or take the fit that preventive_work() makes."
        )
    if not parts:
        return source, []
    if every is None:
        every = parts[0].every or (math.inf if records is None else records.usual_pm_interval)
    else:
        every = every if every == math.inf else positive("pm_every", every)
        source = source.only(x for x in source.members if x.model.preventive is not None)
    members = tuple(replace(x, model=with_work_every(x.model, every)) for x in source.members)
    text = f"preventive work every {duration(every, source.time_unit)}"
    text = f"It assumes {'no more preventive work' if every == math.inf else text}."
    return Source(members, source.fleet), [remark(text, PACE)]


def without_work(source: Source) -> tuple[Source, list[Note]]:
    """For a question about a unit that gets no preventive work."""
    if all(model.preventive is None for model in source.models):
        return source, []
    return on_schedule(source, math.inf)


def with_planned_work(records: Records, every: float | None) -> Records:
    """For new units, at this interval from age 0."""
    if every is None or every == math.inf:
        return records
    sizes = np.ceil(records.end / every).astype(int) - 1
    if sizes.max() > MOST_VISITS:
        raise BayesRepairError(f"That is more than {MOST_VISITS:,} pieces of work for a unit.")
    owner = owners_of(offsets := offsets_of(np.maximum(sizes, 0)))
    ages = every * (np.arange(len(owner)) - offsets[owner] + 1)
    seen = ages >= records.entry[owner]
    return records.with_pms(owner[seen], ages[seen])
