"""A user's scenario for the conditions ahead: a year to repeat, a value to hold, or a change."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note, remark
from bayesrepair._spelling import option
from bayesrepair._wording import listed, number
from bayesrepair.fleet.calendar import Calendar, spelled_date
from bayesrepair.fleet.conditions import Conditions
from bayesrepair.fleet.lots import label_of
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.model.model import covariates_of
from bayesrepair.model.terms.covariates import column_of
from bayesrepair.prediction.usage import PACE, changed_by

# A year on record; or for some columns, the value that each will keep or a change such as "+20%".
Scenario: TypeAlias = int | str | Mapping[str, Any]
_YEAR = re.compile(r"(?:like )?(\d{4})")
_FORMS = "a year on record such as 2014, or a mapping such as {'load': '+20%'}"


def under_scenario(
    records: Records, calendar: Calendar, scenario: Scenario, horizon: float
) -> tuple[Records, list[Note]]:
    """The records with these conditions ahead, and what is assumed, in words."""
    if (known := records.conditions) is None:
        raise BayesRepairError(
            f"A scenario needs a log that was read with a table of {option('conditions')}, and a "
            "model with some of its columns as covariates."
        )
    if isinstance(scenario, (Mapping, pd.Series)):
        values, notes = known.values.copy(), []
        for name, given in scenario.items():
            values[name], said = _column_ahead(known.values, str(name), given)
            notes += said
        return replace(records, conditions=replace(known, values_ahead=values)), notes
    if not (year := _YEAR.fullmatch(label_of(scenario).strip().lower())):
        raise BayesRepairError(f"The scenario must be {_FORMS}, not {scenario!r}.")
    known, note = _repeating(known.until(records.end), calendar, int(year[1]), horizon)
    return replace(records, conditions=known), [note]


def _column_ahead(values: pd.DataFrame, name: str, given: Any) -> tuple[Any, list[Note]]:
    if name not in values:
        raise BayesRepairError(
            f"{name!r} is not among the conditions, which are {listed(map(repr, values))}."
        )
    column, steady = values[name], f"It assumes that {name} is {label_of(given)} from now on."
    if column.dtype.kind not in "iuf":
        if (label := label_of(given)) not in (labels := column.map(label_of)).unique():
            raise BayesRepairError(
                f"{name} has never been {given!r}, so the record cannot say what that would do. It "
                f"has been {listed(map(repr, labels.unique()), 8)}."
            )
        return column[labels == label].iloc[0], [remark(steady, PACE)]
    if (ahead := changed_by(column.to_numpy(float), given)) is not None:
        change = given.removeprefix("usual").strip()
        text = f"It assumes that {name} changes by {change} from what it would have been."
    elif isinstance(given, numbers.Real) and np.isfinite(float(given)):
        ahead, text = np.full(len(column), float(given)), steady
    else:
        raise BayesRepairError(
            f"{name} must be a number, or a change such as '+20%' or 'usual-2', not {given!r}."
        )
    notes = [remark(text, PACE)]
    if not column.min() <= ahead.mean() <= column.max():
        text = (
            f"On record, {name} ran from {number(column.min())} to {number(column.max())}. The "
            "scenario lies outside that, so it rests on the model's form alone."
        )
        plain = "The fleet has never met the conditions that this assumes."
        notes.append(Note(text, "beyond-conditions", plain=plain))
    return ahead, notes


def _repeating(
    known: Conditions, calendar: Calendar, year: int, horizon: float
) -> tuple[Conditions, Note]:
    """The same dates of the year, in the stretch whose middle falls in that year."""
    if (present := calendar.present) is None or not calendar.reaches(horizon):
        raise BayesRepairError("A year can be repeated only for a log with dates.")
    years = calendar.last_day(horizon / 2).year - year
    lag = -calendar.moment_at(present - pd.DateOffset(years=int(np.clip(years, 0, 200))))
    first, last = spelled_date(calendar.last_day(1e-3 - lag)), calendar.last_day(horizon - lag)
    now = float(np.max(known.shift + known.reach))
    reached = now - known.start[0] if known.shared else calendar.span
    if not horizon <= lag * (1 + 1e-2) or lag > reached:
        raise BayesRepairError(
            f"The conditions on record run from {spelled_date(calendar.last_day(1e-3 - reached))} "
            f"to {spelled_date(calendar.last_day(0))}, so they hold no stretch as long as the "
            f"horizon, at the same time of year, whose middle is in {year}. Give another year."
        )
    text = f"It assumes that the conditions of {first} to {spelled_date(last)} come again."
    return replace(known, lag=lag), remark(text, PACE)


def require_use_of(source: Source, records: Records, scenario: Scenario | None) -> None:
    """Refuse a scenario that no model of the source would notice."""
    if scenario is None:
        return
    used = {column_of(x) for m in source.models for x in covariates_of(m).change_in(records)}
    named = list(scenario.keys()) if isinstance(scenario, (Mapping, pd.Series)) else []
    if (unused := [name for name in named if name not in used]) or not used:
        raise BayesRepairError(
            f"The model does not use {listed(unused or ['the conditions'])}, so the scenario would "
            f"change nothing. Fit or analyze again with {option('covariates')}."
        )
