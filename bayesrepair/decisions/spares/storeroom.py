"""Each part's lead time, number installed, price and stock on hand, however they were given."""

from __future__ import annotations

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError, non_negative
from bayesrepair._notes import Note, Severity, remark
from bayesrepair._spelling import option
from bayesrepair._wording import counted, listed, time_name
from bayesrepair.decisions.spares.parts import PART_COLUMN, PartKey
from bayesrepair.decisions.typed_numbers import numbers_in
from bayesrepair.fleet.calendar import DAY, Calendar, When, is_words_or_date, length_of
from bayesrepair.fleet.lots import BLANK, label_of
from bayesrepair.reading import LogSource
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.layout import Layout
from bayesrepair.reading.opening.sources import Opener
from bayesrepair.reading.values.table import Column, Table
from bayesrepair.reading.vocabulary import key, time_unit_of, words_of

# One number for every part, the name of a column, or a value for each part.
PartFact: TypeAlias = float | str | Mapping[Any, Any] | pd.Series
LEAD_TIME, INSTALLED, PRICE, ON_HAND = "lead_time", "installed", "price", "on_hand"
_TIME = re.compile(r"\d|(the |next |an? )*(day|week|month|quarter|year)$")  # and not a column
_WORKING_DAYS = "working days"  # of which a week has five
_SHORT_UNITS = {"w": "weeks", "wk": "weeks"} | dict.fromkeys(("mo", "mos", "mth", "mths"), "months")
_QUANTITY = "(n|no|num|number|qty|quantity|units)?"
# Each matches the key of a usual name for that column in a parts list.
_USUAL_NAMES = {
    LEAD_TIME: "(supplier|delivery)?lead(time)?(in)?"
    "(hours|(work(ing)?|business)?days|weeks|wks?|months|mos?|mths?)?",
    INSTALLED: f"{_QUANTITY}(installed|fitted|inservice|inuse){_QUANTITY}|installedbase|population",
    PRICE: "(unit)?(price|cost)(each)?(usd|eur|gbp|aud|cad)?",
    ON_HAND: f"({_QUANTITY}|stock)(onhand|instock){_QUANTITY}",
}


class Storeroom(NamedTuple):
    """`facts` has a row for each part, and a column for each fact that was given.

    Only a price may be blank, or the number installed.
    """

    facts: pd.DataFrame
    unlogged: np.ndarray  # whether each part is one that the log does not name
    wanted: np.ndarray  # False for one of which no unit is in service
    currency: str | None  # that which the prices were written in
    notes: list[Note]


class _Given(NamedTuple):
    values: Any  # one for all, or a Series by part
    column: str = ""


def storeroom_of(
    calendar: Calendar,
    parts: PartKey,
    logged: pd.Series,
    given: Mapping[str, PartFact | When | None],
    parts_list: LogSource | None,
    horizon: float | None,
) -> Storeroom:
    """For the parts that are `logged`, as `named_in` gives them, and any others that are named.

    `horizon` fills a blank lead time.
    """
    table, findings = None, Findings()
    if parts_list is not None:
        source = pd.DataFrame(parts_list) if isinstance(parts_list, Mapping) else parts_list
        headings = [*given, *(x for x in given.values() if isinstance(x, str)), "part"]
        # The reader finds the row of headings by the names that its options hold.
        table = Opener().table(source, "The parts list", Layout(unit=headings), findings)
        if findings.problems:
            findings.refuse(f"Correct these rows of {table.name}.")
    reader = _Reader(calendar, parts, list(logged.index), table)
    found = {name: x for name, value in given.items() if (x := reader.fact(name, value))}
    named = [x.values.index for x in found.values() if isinstance(x.values, pd.Series)]
    others = [*reader.listed, *(x for own in named for x in own)]
    index = pd.Index([*logged.index, *others], dtype=object)
    facts = pd.DataFrame(index=index.unique().drop(BLANK, errors="ignore"))
    for name, own in found.items():
        facts[name] = _numbers(name, own, calendar)
    notes = [*findings.notes, *_on_columns(found, calendar.time_unit)]
    if ON_HAND in found and given[ON_HAND] is None and (ordered := reader.on_order()):
        facts[ON_HAND] += _numbers(ON_HAND, ordered, calendar).reindex(facts.index, fill_value=0)
        notes.append(remark(f"Those in {ordered.column!r} count as on hand.", "on-order"))
    unlogged = ~facts.index.isin(logged.index)
    wanted = logged.reindex(facts.index, fill_value=True).to_numpy()
    notes += _fill_blanks(facts, wanted, horizon, unlogged)
    if unlogged.any():
        text = (
            f"The log does not name {counted(unlogged.sum(), 'part')}: "
            f"{listed(facts.index[unlogged], 5)}. Each is taken to have been in use throughout, "
            "with no failure."
        )
        notes.append(remark(text, "unlogged-parts"))
    return Storeroom(facts, unlogged, wanted, reader.currency, notes)


class _Reader:
    """Finds a fact in the parts list, among the units' columns, or in the argument itself."""

    def __init__(
        self, calendar: Calendar, parts: PartKey, logged: list[str], table: Table | None
    ) -> None:
        self._records, self._parts, self._table = calendar.records, parts, table
        self._spelled = {x.casefold(): x for x in logged} | {x: x for x in logged}
        self.currency: str | None = None
        self.listed = [] if table is None else self._names_in(table)

    def _labels(self, names: Any, place: str) -> list[str]:
        """As the log spells them, since a list may differ from it in letter case."""
        typed = [label_of(name).strip() for name in names]
        labels = [self._spelled.get(x) or self._spelled.get(x.casefold(), x) for x in typed]
        if (twice := pd.Index(labels).duplicated()).any():
            raise BayesRepairError(f"{place} has part {labels[twice.argmax()]!r} twice. Keep one.")
        return labels

    def _names_in(self, table: Table) -> list[str]:
        """From the column that names most of the log's parts. A column's own name breaks a tie."""

        def score(column: Column) -> tuple[int, bool]:
            known = sum(x.casefold() in self._spelled for x in column.distinct[1])
            return known, bool(PART_COLUMN.fullmatch(key(column.name)))

        free = [x for x in table.columns if not any(_is_usual(y, x.name) for y in _USUAL_NAMES)]
        if not free or not score(column := max(free, key=score))[0]:
            raise BayesRepairError(
                f"No column of {table.name} names any of the log's parts, such as "
                f"{next(iter(self._spelled.values()))!r}. Spell them as the log does."
            )
        if column.blank.any():
            raise BayesRepairError(
                f"{table.name}, row {table.rows[column.blank.argmax()]}: {column.name!r} is blank. "
                "Name the part, or delete the row."
            )
        return self._labels(column.each(), table.name)

    def fact(self, name: str, given: Any) -> _Given | None:
        table = self._table
        if isinstance(given, (Mapping, pd.Series)):
            cells = pd.Series(given, dtype=object)
            return _Given(cells.set_axis(self._labels(cells.index, name)))
        if given is None:
            usual = [x for x in table.columns if _is_usual(name, x.name)] if table else []
            if len(usual) > 1:
                raise BayesRepairError(
                    f"The parts list has {listed(repr(x.name) for x in usual)}. Name one of them "
                    f"with {option(name)}."
                )
            return self._from_list(name, usual[0]) if usual else None
        if not isinstance(given, str):
            return _Given(given)
        if table is not None and (column := table.find(given)) is not None:
            return self._from_list(name, column)
        of_units = [] if self._parts.is_cause else list(self._records.covariates)
        if given in of_units:
            return self._from_units(name, given)
        if name == LEAD_TIME and _TIME.match(given.strip().lower()):
            return _Given(given)
        offered = [*(x.name for x in (table.columns if table else ())), *of_units]
        raise BayesRepairError(
            f"{option(name)} names no column of the parts: {given!r}. They have "
            f"{listed(map(repr, offered), 12) or 'none'}. Give a number, or a list of the parts "
            f"with that column as {option('parts')}."
        )

    def on_order(self) -> _Given | None:
        """What the parts list has on order, in a column of its own."""
        columns = self._table.columns if self._table else []
        found = [x for x in columns if re.fullmatch(f"{_QUANTITY}onorder{_QUANTITY}", key(x.name))]
        return self._from_list(ON_HAND, found[0]) if found else None

    def _from_list(self, name: str, column: Column) -> _Given:
        """A cell that is no number stays as text, which for a lead time may be words."""
        assert self._table is not None
        cells, currency = numbers_in(self._table, column, is_money=name == PRICE)
        self.currency = currency or self.currency
        return _Given(pd.Series(cells, self.listed, object), column.name)

    def _from_units(self, name: str, column: str) -> _Given:
        """The numbers installed add up over a part's units. Anything else must be alike in them."""
        records = self._records
        values, part = records.covariates[column], self._parts.of_units(records)
        if name == INSTALLED and values.dtype.kind in "iuf":
            counts = (values * ~records.retired).groupby(part).sum(min_count=1)
            return _Given(counts.mask(values.groupby(part).min() < 0, -1), column)
        by_part = values[part != BLANK].groupby(part[part != BLANK])
        if (differs := by_part.nunique() > 1).any():
            raise BayesRepairError(
                f"The units of part {differs.idxmax()!r} differ in {column!r}, and a part has one "
                f"{name.replace('_', ' ')}. Make them alike, or give a list as {option('parts')}."
            )
        return _Given(by_part.first(), column)


def _is_usual(name: str, column: str) -> bool:
    return bool(re.fullmatch(_USUAL_NAMES[name], key(column)))


def _unit_of(column: str) -> str | None:
    """That of a column of lead times. A word in brackets must be one."""
    words = words_of(column)
    if re.search("(work(ing)?|business)days", key(column)):
        return _WORKING_DAYS
    unit = time_unit_of(column) or next(filter(None, map(_SHORT_UNITS.get, words)), None)
    if unit is None and (named := re.search(r"[(\[](.+)[)\]]", column)):
        raise BayesRepairError(
            f"{column!r} is in {named[1]!r}, which is no unit of time that is known. Write days, "
            "weeks or months in that heading."
        )
    return unit


def _numbers(name: str, given: _Given, calendar: Calendar) -> Any:
    """Checked, and with a lead time in the log's time unit. A column may name a unit of its own."""
    scale, unit = 1.0, _unit_of(given.column) if name == LEAD_TIME else None
    if unit is not None and unit != calendar.time_unit:
        scale = (7 / 5 * DAY if unit == _WORKING_DAYS else length_of(unit)) / calendar.length
        if np.isnan(scale):
            raise BayesRepairError(
                f"{given.column!r} is in {unit}, and the log is in {time_name(calendar.time_unit)}."
                f" Give the lead times in the log's unit, or read it with {option('time_unit')}."
            )

    def number(value: Any, label: str) -> float:
        if name == LEAD_TIME and is_words_or_date(value):
            return calendar.time_ahead(label, value)
        if name == ON_HAND and non_negative(label, value) % 1:
            raise BayesRepairError(f"{label} must be a whole number, not {value!r}.")
        return scale * non_negative(label, value)

    if not isinstance(given.values, pd.Series):
        return number(given.values, name)
    cells = given.values.dropna().items()
    return pd.Series({x: number(value, f"Part {x}'s {name}") for x, value in cells}, dtype=float)


def _on_columns(found: Mapping[str, _Given], time_unit: str | None) -> list[Note]:
    used = []
    words = {LEAD_TIME: "lead time", INSTALLED: "number installed", ON_HAND: "stock on hand"}
    for name, (_, column) in found.items():
        what = f"the {words.get(name, name)} is in {column!r}"
        if column and name == LEAD_TIME:
            unit = time_name(_unit_of(column) or time_unit)
            used.append(f"{what}, as {unit} unless a cell says otherwise")
        elif column:
            used.append(what)
    return [remark(f"Of the parts' columns, {'; '.join(used)}.", "part-columns")] if used else []


def _fill_blanks(
    facts: pd.DataFrame, wanted: np.ndarray, horizon: float | None, unlogged: np.ndarray
) -> list[Note]:
    """In place. The notes say what a blank was taken for."""
    if LEAD_TIME not in facts and horizon is not None:
        facts[LEAD_TIME] = horizon
    if LEAD_TIME not in facts:
        raise BayesRepairError(
            f"Say how long an order takes to arrive, as in {option(LEAD_TIME, '6 weeks')}, or name "
            "the column that has it."
        )
    outcomes = {
        LEAD_TIME: "no lead time, so the horizon stands in for it",
        INSTALLED: "no number installed, so a typical part's stands in for it",
        PRICE: "no price, so the values leave them out",
        ON_HAND: "no stock on hand, so none is assumed",
    }
    notes = []
    for name in facts:
        if not len(blank := facts.index[facts[name].isna() & wanted]):
            continue
        which = f"{counted(len(blank), 'part')} ({listed(blank, 3)})"
        if name == LEAD_TIME and horizon is None:
            alike = get_close_matches(str(blank[0]), list(map(str, facts.index[unlogged])), 1)
            raise BayesRepairError(
                f"No lead time is given for {which}. Add it, or give {option('horizon')} to stand "
                "in wherever there is none."
                + "".join(f" If {x!r} is that part, spell it as the log does." for x in alike)
            )
        text = f"For {which} we have {outcomes[name]}."
        severity = Severity.CAUTION if name in (PRICE, ON_HAND) else Severity.REMARK
        notes.append(Note(text, f"blank-{name}", severity, text))
    facts.fillna({ON_HAND: 0.0, LEAD_TIME: horizon or 0.0}, inplace=True)
    facts[LEAD_TIME] *= wanted
    return notes
