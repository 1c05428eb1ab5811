"""The sheet that a manager reads: the question, what to do, what that is worth, and the doubts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._notes import Note, Severity
from bayesrepair._results import Advice, advice, answer_of
from bayesrepair._wording import (
    chance,
    counted,
    listed,
    number,
    percent,
    plural,
    rounded,
    span,
    stretch,
)
from bayesrepair.analysis.assessment import Assessment
from bayesrepair.analysis.reservations import IN_PLAIN_WORDS
from bayesrepair.checks.effects.effect import AGE, FEWER, MORE, REPEATS, WORK
from bayesrepair.checks.review import UP, movers
from bayesrepair.decisions.causes import advice_on_causes
from bayesrepair.decisions.costs import Costs, amount_in_words
from bayesrepair.fleet.details import availability_in_words
from bayesrepair.prediction.forecasts import Forecast, dates_of, period_of

# One sheet has room for so many lines of each kind.
_MOST_RESERVATIONS, _MOST_STEPS, _MOST_ROWS, _MOST_NAMED = 3, 5, 5, 3
_FEW_REPEATS = 0.05  # a smaller share of the failures would not pay for a second visit
_STANDS_OUT = 1.5  # times the failures of an average unit, to be worth a look


class KeyFigure(NamedTuple):
    label: str
    value: str
    aside: str = ""


def for_a_manager(reservations: Sequence[Note]) -> list[Note]:
    """The gravest few, in plain words. One that has none is left to the analyst, unless serious."""
    said: dict[str, Note] = {}
    for note in reservations:
        text = note.plain or IN_PLAIN_WORDS.get(note.code, "")
        if not text and note.severity == Severity.SERIOUS:
            text = "A fault in the log or in the analysis must be mended first. Ask the analyst."
        if text:
            said.setdefault(text, Note(text, note.code, note.severity))
    return list(said.values())[:_MOST_RESERVATIONS]


def advice_of(case: Assessment) -> Advice:
    """That of the decision which leads, or else of the forecast."""
    if case.lead is not None:
        return advice(case.lead)
    assert case.forecast is not None
    return _of_forecast(case, case.forecast)


def further_steps(case: Assessment) -> list[tuple[str, str]]:
    """What else there is to do, each with what it is worth, as far as the sheet has room."""
    others = [advice(x) for x in case.decisions if x is not case.lead]
    steps = list(_on_review(case))
    steps += [(f"{x.answer} {x.named}".strip(), next(iter(x.worth), "")) for x in others]
    if case.lead is None and case.forecast is not None:
        steps += _steps(case, case.forecast)
    return steps[: _MOST_STEPS if case.lead is None else _MOST_NAMED]


def context(case: Assessment) -> list[str]:
    """What stands right under the answer: its dates, why it is surprising, and the last report."""
    lines = []
    if case.lead is None and case.forecast is not None:
        lines += dates_of(case.forecast)
        lines += [case.last_period.why] if case.last_period and case.last_period.why else []
    if case.review is not None:
        lines.append(" ".join(answer_of(case.review)))
    return lines


def key_figures(case: Assessment) -> Iterator[KeyFigure]:
    """Those beside a forecast."""
    if case.lead is not None:
        return
    level = f"{percent(case.probability)} interval"
    for bill in case.bills:
        write = amount_in_words(bill)
        limits = f"{level}: {span(bill.total_lower, bill.total_upper, write)}"
        label = "Repair bill" if bill.of == "cost" else "Downtime"
        yield KeyFigure(label, write(bill.total_median), limits)
        if bill.availability_lower is not None and bill.availability_upper is not None:
            limits = span(bill.availability_lower, bill.availability_upper, availability_in_words)
            share = availability_in_words(bill.availability or 0.0)
            yield KeyFigure("Availability", share, f"{level}: {limits}")
        if bill.mttr is not None:
            past = bill.past_availability
            aside = "" if past is None else f"Availability so far: {availability_in_words(past)}"
            yield KeyFigure("Time to restore (MTTR)", f"{number(bill.mttr)} hours", aside)
    if (last := case.last_period) is not None:
        period = stretch(rounded(last.length, 3), case.time_unit)
        yield KeyFigure(f"In the last {period}", counted(last.failures, "failure"))


def _bill(case: Assessment) -> Costs | None:
    return next((x for x in case.bills if x.of == "cost"), None)


def _of_forecast(case: Assessment, ahead: Forecast) -> Advice:
    question, actions = f"How many failures will there be {period_of(ahead)}", []
    sure = f"which is enough {percent(round((1 + ahead.probability) / 2, 10))} of the time"
    if (bill := _bill(case)) is not None:
        question += ", and what will they cost"
    if ahead.in_service.any() and np.isfinite(ahead.total_upper):
        usual, most = counted(ahead.total_median, "failure"), f"{ahead.total_upper:,.0f}"
        actions.append(f"Plan for {usual}, and be ready for {most}, {sure}.")
        if bill is not None and np.isfinite(bill.total_upper):
            usual, most = map(amount_in_words(bill), (bill.total_median, bill.total_upper))
            actions = [f"Budget {usual} for repairs, and be ready for {most}, {sure}."]
    return Advice(f"{question}?", answer_of(ahead)[0], actions, (), _to_watch(case, ahead))


def _worst(case: Assessment, ahead: Forecast, most: int) -> pd.DataFrame:
    """The units that stand out from the fleet, in the order of the analyst's table."""
    units = ahead.to_frame().iloc[case.riskiest[: int(ahead.in_service.sum())]]
    if ahead.fleet.internal.pooled or not ahead.mean_is_stable:
        return units.head(0)
    return units.head(most)[units["expected"].head(most) > _STANDS_OUT * units["expected"].mean()]


def _to_watch(case: Assessment, ahead: Forecast) -> pd.DataFrame | None:
    if (units := _worst(case, ahead, _MOST_ROWS)).empty:
        return None
    columns = {
        "Past failures": units["failures"],
        "Chance of failing": [chance(1 - x, rough=True) for x in units["p_no_failure"]],
        "Failures ahead": [
            f"{x.median:,.0f} ({span(x.lower, x.upper)})" for x in units.itertuples()
        ],
    }
    return pd.DataFrame(columns).rename_axis("Unit to watch")


def _on_review(case: Assessment) -> Iterator[tuple[str, str]]:
    if (review := case.review) is None:
        return
    risen = [f"unit {name}" for name in movers(review.units, UP).index]
    risen += list(movers(review.causes, UP).index)
    if risen:
        yield f"Find out what has changed for {listed(risen, _MOST_NAMED)}.", ""
    elif review.changed:
        yield "Find out what has changed since the last report, in the fleet or in its log.", ""


def _steps(case: Assessment, ahead: Forecast) -> Iterator[tuple[str, str]]:
    """Each action that the log supports, with what it is worth. The surest come first."""
    if len(units := _worst(case, ahead, _MOST_NAMED)):
        share = chance(units["expected"].sum() / ahead.expected.values.sum(), rough=True)
        size = int(ahead.in_service.sum())
        yield (
            f"Look first at {plural(len(units), 'unit')} {listed(units.index)}.",
            f"{'That one' if len(units) == 1 else f'Those {len(units)}'} of the {size:,} units can "
            f"be expected to have {share} of the failures.",
        )
    if case.causes is not None:
        yield from advice_on_causes(case.causes)
    if (found := case.effects) is None:
        return
    verdict = found.table["verdict"]
    if verdict.get(REPEATS) == MORE and found.repeat_share > _FEW_REPEATS:
        share = chance(found.repeat_share, rough=True)
        yield (
            "Check each unit again soon after a repair.",
            f"About {share} of the failures are repeats, which come soon after another.",
        )
    if verdict.get(WORK) == FEWER:
        share = chance(1 - found.table["ratio"][WORK], rough=True)
        yield (
            "Keep up the preventive work.",
            f"Preventive work avoids about {share} of the failures.",
        )
    if verdict.get(AGE) == MORE and not case.decisions:
        yield "Find out whether it pays to replace old units.", "Old units fail more often."
