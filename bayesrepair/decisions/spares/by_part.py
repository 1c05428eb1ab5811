"""The steps of `spares` with `by`: find the parts, their facts, their demand and their stock."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note, Severity
from bayesrepair._spelling import option
from bayesrepair._wording import chance, counted, listed, number
from bayesrepair.decisions.spares.demand import Question, demand_of
from bayesrepair.decisions.spares.parts import PartKey, part_key
from bayesrepair.decisions.spares.result import Spares
from bayesrepair.decisions.spares.stock import Shelves
from bayesrepair.decisions.spares.storeroom import INSTALLED, LEAD_TIME, ON_HAND, storeroom_of
from bayesrepair.fleet.calendar import When
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.fleet.lots import BLANK
from bayesrepair.inference.draws import Source
from bayesrepair.prediction.averaging import seen_part
from bayesrepair.prediction.schedule import schedule_of
from bayesrepair.reading import LogSource

_FEWEST_FAILURES = 20  # with fewer, even the mean rate is unsure by about half, at 95%
_MANY_BLANKS = 0.05  # of the failures: beyond this, they could use up a stock's margin


def stock_by_part(
    source: Source,
    fleet: Fleet,
    by: str,
    parts_list: LogSource | None,
    given: Mapping[str, Any],
    horizon: When | None,
    level: float,
    options: dict[str, Any],
) -> Spares:
    """`given` has the arguments that give the parts' facts, and `options` those of `forecast`."""
    parts = part_key(by, fleet, source.fleet)
    log = _log_of(source, fleet, parts)
    if not fleet.time_unit and source.time_unit:
        fleet = replace(fleet, time_unit=source.time_unit)
    calendar = calendar_of(fleet)
    coming = schedule_of(fleet, 0.0, arrivals=options["arrivals"]).fleet.internal
    logged = parts.named_in(log.internal, coming)
    if logged.empty:
        raise BayesRepairError(f"{by!r} is blank throughout. Name another as {option('by')}.")
    length = None if horizon is None else calendar.time_ahead("horizon", horizon)
    storeroom = storeroom_of(calendar, parts, logged, given, parts_list, length)
    asked = Question(source, fleet, log, parts, storeroom, options)
    _require_answerable(asked)
    pmfs, notes = demand_of(asked)
    notes = [*_doubts(asked), *_on_installed(asked, given[INSTALLED]), *storeroom.notes, *notes]
    shelves = _shelves(asked, pmfs, by)
    table, levels = shelves.at(level), shelves.by_level(level)
    if np.isinf(table["stock"]).any():
        raise BayesRepairError(
            f"No stock that can be computed covers part {table['stock'].idxmax()!r}: its failures "
            "may run away. Try a shorter lead time, a lower level or another model."
        )
    table = table.astype(dict.fromkeys(table.filter(["stock", ON_HAND, "order"]), int))
    table = table.sort_values(["stock", "expected"], ascending=False, kind="stable")
    if ON_HAND in table:
        table = table.sort_values("coverage_now", kind="stable")
    curve = levels[np.isfinite(levels["stock"])].drop_duplicates("stock").astype({"stock": int})
    return Spares(
        stock=int(table["stock"].sum()),
        coverage=float(table["coverage"].mean()),
        service_level=level,
        horizon=float(asked.lead_time.max()),
        n_units=int(asked.plan.fleet.internal.members_now @ asked.plan.in_service),
        median_demand=np.nan,
        curve=curve.set_index("stock")[["coverage", "shortage", "left_over"]].to_xarray(),
        time_unit=fleet.time_unit,
        notes=tuple(notes),
        levels=levels,
        parts=table.drop(columns=["shortage", "left_over"]),
        currency=storeroom.currency or log.currency,
    )


def _shelves(asked: Question, pmfs: list[np.ndarray], by: str) -> Shelves:
    """For the parts that are in use. The others have served only to show how parts differ."""
    facts, wanted = asked.storeroom.facts.rename_axis(by), asked.storeroom.wanted
    if INSTALLED not in facts and not asked.parts.is_cause:
        facts[INSTALLED] = np.where(asked.storeroom.unlogged, np.nan, asked.in_service[:-1])
    facts["failures"] = asked.failures[:-1].astype(int)
    facts[LEAD_TIME] = facts.pop(LEAD_TIME)
    facts["expected"] = [pmf @ np.arange(len(pmf)) for pmf in pmfs]
    return Shelves([pmfs[i] for i in np.flatnonzero(wanted)], facts[wanted])


def _log_of(source: Source, fleet: Fleet, parts: PartKey) -> Fleet:
    """The fitted one, unless the units asked about have failures that it has not seen."""
    fitted, records = source.fleet, fleet.internal
    if fitted is None or fitted is fleet or not parts.is_in(fitted.internal):
        return fleet
    if parts.is_cause:  # as for `causes`
        return fleet if parts.is_in(records) else fitted
    is_seen = not records.n_failures or seen_part(fitted.internal, records).same_histories(records)
    return fitted if is_seen else fleet


def _require_answerable(asked: Question) -> None:
    if not asked.storeroom.wanted.any():
        raise BayesRepairError("Every unit is out of service, so no part needs a stock.")
    if not asked.lead_time.any():
        raise BayesRepairError(f"{option(LEAD_TIME)} must be above 0 for some part.")
    if asked.source.fleet is not None and not asked.failures[:-1].any():
        raise BayesRepairError(
            "No part in the log has failed, so nothing shows how often they do. Ask a known model, "
            "with a rate from the maker or from like parts."
        )
    usage = asked.options["usage"]
    if len(asked.horizons) > 1 and not (usage is None or str(usage).endswith("%")):
        raise BayesRepairError(
            f"{option('usage')} is an amount over one horizon, and the parts' lead times differ. "
            f"Give it as a change, such as {option('usage', '+20%')}."
        )


def _doubts(asked: Question) -> list[Note]:
    """What the log leaves unsaid about its parts."""
    notes, failures = [], asked.failures
    if blank := failures[-1]:
        share = blank / failures.sum()
        text = (
            f"No part is named for {number(blank)} of the {counted(failures.sum(), 'failure')} "
            f"({chance(share, rough=True)}). If those took spares too, this stock is too low."
        )
        severity = Severity.CAUTION if share > _MANY_BLANKS else Severity.REMARK
        notes.append(Note(text, "unnamed-parts", severity, text))
    plan = asked.plan
    if not asked.parts.is_cause:
        unnamed = plan.in_service & (asked.parts.of_units(plan.fleet.internal) == BLANK)
        if unnamed.any():
            text = f"No part is named for {counted(unnamed.sum(), 'unit')}, which this leaves out."
            notes.append(Note(text, "unnamed-units", plain=text))
    is_learned = asked.source.fleet is not None or asked.parts.is_cause
    if is_learned and failures[:-1].sum() < _FEWEST_FAILURES:
        text = (
            f"The log has only {counted(failures[:-1].sum(), 'failure')} of these parts, so it "
            "says little about how they differ, and each stock is rough."
        )
        notes.append(Note(text, "few-failures", plain=text))
    return notes


def _on_installed(asked: Question, given: object) -> list[Note]:
    """A note, where the numbers installed are assumed or at odds with the log."""
    if asked.parts.is_cause or (isinstance(given, str) and given in asked.fleet.covariates):
        return []
    return _on_other_counts(asked) if INSTALLED in asked.storeroom.facts else _on_no_counts(asked)


def _on_other_counts(asked: Question) -> list[Note]:
    facts, own = asked.storeroom.facts, asked.in_service[:-1]
    if not (differs := (own > 1) & (facts[INSTALLED] > 0) & (facts[INSTALLED] != own)).any():
        return []
    plain = (
        f"For {counted(differs.sum(), 'part')} ({listed(facts.index[differs], 3)}), the number "
        "installed is not the number of units in the log. The log is taken to hold the failures of "
        "all of them, so any that were added lately are not allowed for."
    )
    return [Note(f"{plain} Give those as {option('arrivals')}.", "installed", plain=plain)]


def _on_no_counts(asked: Question) -> list[Note]:
    if not asked.unlogged.any():
        return []
    plain = "A part that the log does not name is taken to be installed as often as a typical one."
    return [Note(f"{plain} To say otherwise, give {option(INSTALLED)}.", "installed", plain=plain)]
