"""Whether a model suits some records: what it refuses, and what it assumes of them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import NO_FAILURE, Note, remark
from bayesrepair._spelling import option
from bayesrepair.fleet.hindsight import doubt_about, gives_away_failures
from bayesrepair.fleet.records import HARMFUL, MINIMAL, REPAIR_TYPES, UNRECORDED, Records
from bayesrepair.model import refusals
from bayesrepair.model.baselines import Constant
from bayesrepair.model.model import (
    Model,
    changing_terms,
    drift_term,
    groups_of,
    is_steady,
    jeffreys_baseline,
    repair_name,
)
from bayesrepair.model.process import Process
from bayesrepair.model.repairs.capabilities import (
    MovesAge,
    RecordedTypes,
    ScoresIntervals,
)
from bayesrepair.model.terms.covariates import column_of
from bayesrepair.model.timeline import Timeline


def _require_windows_modelled(process: Process, records: Records) -> None:
    repair, name = process.repair, type(process.model.repair).__name__
    what = "counts over intervals" if records.grouped else "breaks in observation"
    reason = (
        repair.interval_refusal(records)
        if isinstance(repair, ScoresIntervals)
        else (
            "the effect of each repair depends on when it came, or on its type, and "
            + ("a count does not say" if records.grouped else "those in a break are unknown")
        )
    )
    if reason is not None:
        instead = "Minimal" if records.pooled else "Minimal or GPP"
        raise BayesRepairError(
            f"{name} cannot model these {what}: {reason}. Use {instead}, with any baseline and "
            "frailty."
        )


def require_modelled(process: Process, records: Records) -> None:
    """Refuse records that hold what the repair cannot score."""
    repair, name = process.repair, type(process.model.repair).__name__
    late = bool(records.entry.any()) or is_steady(process.model)
    refusals.refuse_any(
        changing_terms(process.model, records), refusals.kind_of(records), repair.meets(late)
    )
    if records.windows is not None:
        _require_windows_modelled(process, records)
        return
    if records.entry.any() and (refusal := repair.late_entry_refusal()):
        raise BayesRepairError(
            f"{name} cannot model a record that starts late, as that of unit "
            f"{records.units[records.entry > 0][0]} does: {refusal.reason}. Use {refusal.instead}, "
            "or only the units that were watched from new."
        )
    if not isinstance(repair, RecordedTypes):
        return
    known = np.isin(records.repairs, (UNRECORDED, MINIMAL, repair.special_type))
    for first in np.flatnonzero(~known)[:1]:
        raise BayesRepairError(
            f"Unit {records.units[records.owners[first]]} has a "
            f"{REPAIR_TYPES[records.repairs[first]]} repair at age {records.ages[first]:g}, and "
            f"{name} knows only minimal and {REPAIR_TYPES[repair.special_type]} ones. "
            f"Use {repair.for_other_types}, or leave that type blank."
        )


def on_unseen_work(model: Model, records: Records) -> Iterator[Note]:
    if model.preventive is not None and records.entry.any():
        text = "A unit whose record starts late is taken to have had no preventive work before."
        yield Note(text, "unseen-work")


def _on_terms(process: Process, records: Records) -> Iterator[Note]:
    model, terms = process.model, set(changing_terms(process.model, records)) - {refusals.WORK}
    yield from on_unseen_work(model, records)
    unseen = records.entry.any() or not np.allclose(records.watched, records.span)
    if terms and unseen and process.repair.special_type == HARMFUL:
        text = (
            "The harm of repairs while a unit was not watched is reckoned at usual conditions, "
            "with no drift and no repeats."
        )
        yield remark(text, "unseen-terms")
    tied = np.sum((np.diff(records.ages) == 0) & (np.diff(records.owners) == 0))
    if model.repeats is not None and tied:
        text = (
            f"{tied:,} failure(s) came at the same age as the one before, and count as the "
            f"quickest of repeats. If they are one fault, read the log with {option('merge', 0)}."
        )
        yield Note(text, "tied-repeats")
    if (drift := drift_term(model)) is not None and not drift.dated:
        text = "The log has no dates, so for the drift every record is taken to end at the present."
        yield remark(text, "undated-drift")
    if drift is not None and not isinstance(model.baseline, Constant):
        origin = records.origin[np.isfinite(records.origin)]
        if np.ptp(origin) < np.diff(drift.edges())[0] and not isinstance(process.repair, MovesAge):
            text = (
                "The units all started together, so the record cannot tell their ageing from the "
                "drift. Only the priors share out the trend between the two."
            )
            yield Note(text, "age-or-date")


def on_no_failure(model: Model, records: Records) -> list[Note]:
    """A note, if the model was fitted to these records under the prior for a log with none."""
    if records.n_failures or not records.exposure.any():
        return []
    if model.baseline != jeffreys_baseline(records):
        return []
    text = (
        "The log has no failure, so the answer rests on the prior: Jeffreys' gamma(0.5) for a "
        "constant rate, which is worth half a failure in the time watched. Another prior would "
        "give another answer. If you know more, give the rate a prior of your own."
    )
    plain = (
        "Nothing has failed yet, so the figures rest on an assumption: a steady rate, of about "
        "half a failure in all the time watched."
    )
    return [Note(text, NO_FAILURE, plain=plain)]


def data_notes(process: Process, records: Records, timeline: Timeline) -> list[Note]:
    """What the likelihood does with these records that its user might not expect."""
    notes, failures = on_no_failure(process.model, records), timeline.failures
    origin = timeline.gaps.start[failures.gap] if isinstance(process.repair, MovesAge) else 0.0
    if zeros := int(np.sum(failures.age == origin)):
        text = (
            f"{zeros} failure(s) came no time after a new start or a repair that may reset the "
            "age. Where the rate there is zero or infinite, each is scored as a failure within "
            f"{records.resolution:g}, the step in which ages were recorded."
        )
        notes.append(remark(text, "zero-gaps"))
    if records.pooled and process.model.frailty is not None and records.n_units > 1:
        text = (
            "The frailty is that of a whole cohort. Pooled counts say nothing of how the units "
            "within one differ."
        )
        notes.append(remark(text, "cohort-frailty"))
    notes += _on_terms(process, records)
    if records.usage_name is not None:
        text = f"The baseline is a rate for each unit of {records.usage_name!r}, at each age."
        notes.append(remark(text, "usage"))
    if not records.ages_known and not isinstance(process.model.baseline, Constant):
        text = (
            "The units' ages are unknown, so the baseline's shape is a trend over the time "
            "watched, and says nothing of wear."
        )
        notes.append(Note(text, "unknown-ages"))
    if records.are_like_totals and not isinstance(process.model.baseline, Constant):
        text = (
            "The log gives only totals up to one age, so it cannot show how the rate changes with "
            "age, and the baseline's shape comes from its prior. Use a Constant baseline."
        )
        notes.append(Note(text, "totals-alone"))
    grouped = [term.column for term in groups_of(process.model)]
    for name in dict.fromkeys([*map(column_of, process.covariates), *grouped]):
        if name in records.covariates and gives_away_failures(records, records.covariates[name]):
            notes.append(Note(doubt_about(name), "hindsight"))
    if records.repairs.any() and not isinstance(process.repair, RecordedTypes):
        text = f"{repair_name(process.model)} repair does not use the recorded repair types."
        notes.append(remark(text, "types-unused"))
    return notes
