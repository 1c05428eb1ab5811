"""The options of `read`, checked and put in one form."""

from __future__ import annotations

import codecs
import zoneinfo
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from bayesrepair._errors import BayesRepairError, whole
from bayesrepair._spelling import option
from bayesrepair._trees import altered
from bayesrepair.reading.cells import cell_text

NO_COLUMN = "none"  # as a column's name: the table has no such column, so look for none
ANY_OTHER = "*"  # in `codes`: every code that has no meaning yet
BLANK = "(blank)"  # in `codes` and `where`: an empty cell
LAST_FAILURE, LAST_ROW, FIRST_ROW = "last-failure", "last-row", "first-row"
UNKNOWN_AGE = "unknown"  # as `in_service`

# What a row can mean, and the words for that in `codes`. A LISTING names a unit and no event.
FAILURE, END, RENEWAL, START, IGNORE, RUNNING, PM, LISTING, UNKNOWN = range(9)
MEANINGS = ("failure", "end", "renewal", "start", "ignore", "running", "pm")
_COLUMNS = ("event", "start", "repair_type", "at_risk", "exposure", "cause", "downtime")
_TEXTS = ("time_unit", "currency", "encoding", "delimiter", "decimal", "date_order", "timezone")
_CHOICES = {
    "at_zero": (("start", "failure"), "start or failure"),
    "missing": (("zero", "break"), "zero or break"),
    "decimal": ((".", ","), "a point or a comma"),
    "date_order": (("dmy", "mdy", "ymd"), "dmy, mdy or ymd"),
}


@dataclass
class Options:
    """See `read`, whose keywords these are."""

    unit: Any = None
    time: Any = None
    event: str | None = None
    start: str | None = None
    count: Any = None
    repair_type: str | None = None
    at_risk: str | None = None
    exposure: str | None = None
    cause: str | None = None
    cost: Any = None
    currency: str | None = None
    downtime: str | None = None
    ignore: Any = None
    where: Any = None
    merge: Any = None
    grouped: bool | None = None
    cumulative: bool | None = None
    missing: str | None = None
    meter_resets: bool = False
    windows: Any = None
    conditions: Any = None
    codes: Any = None
    at_zero: str | None = None
    gaps: bool | None = None
    wide: bool | None = None
    time_unit: str | None = None
    split_renewals: bool = False
    skip_bad_rows: bool = False
    end: Any = None
    entry: Any = None
    in_service: Any = None
    retired: Any = None
    since: Any = None
    as_of: Any = None
    register: Any = None
    register_unit: Any = None
    register_sheet: str | int | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    saved_as_of: bool = False  # whether `as_of` comes from a file of settings, and may be stale

    def __post_init__(self) -> None:
        self.unit, self.register_unit = _names(self.unit), _names(self.register_unit)
        self.ignore, self._asked = _names(self.ignore), self._parsed_where()
        self.gather_where(str.casefold)
        several = isinstance(self.time, list | tuple)
        self.time = _names(self.time) if several else None if self.time is None else str(self.time)
        self.count, self.cost = _one_or_several(self.count), _one_or_several(self.cost)
        self.merge = list(self.merge) if isinstance(self.merge, list | tuple) else [self.merge]
        self.merge = [rule for rule in self.merge if rule is not None]
        for name in _COLUMNS:
            if getattr(self, name) is not None:
                setattr(self, name, str(getattr(self, name)))
        for name in (field.name for field in fields(self) if str(field.type).startswith("bool")):
            if not isinstance(flag := getattr(self, name), bool | np.bool_ | None):
                self._refuse(name, "True or False")
            setattr(self, name, flag if flag is None else bool(flag))
        for name in _TEXTS:
            if not isinstance(getattr(self, name), str | None):
                self._refuse(name, "text")
        self.codes = {} if self.codes is None else self._parsed_codes()
        for name, (choices, rule) in _CHOICES.items():
            if (given := getattr(self, name)) is not None and str(given) not in choices:
                self._refuse(name, rule)
        self._check_form()
        if self.register_unit and not self.has_register:
            raise BayesRepairError(f"{bare('register_unit')} needs {option('register')}.")

    def _check_form(self) -> None:
        if self.header_row is not None:
            self.header_row = whole("The header row", self.header_row)
        if self.delimiter is not None:
            spelled = {"tab": "\t", "\\t": "\t", "space": " "}
            self.delimiter = spelled.get(self.delimiter, self.delimiter)
            if self.delimiter not in set("\t ,;|:~^!#$%&*/@"):
                self._refuse("delimiter", "one punctuation mark, tab or space")
        if self.encoding is not None:
            try:
                "a".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                self._refuse("encoding", "the name of an encoding, such as utf-8 or cp1252")
        if self.timezone is not None:
            try:
                zoneinfo.ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                self._refuse("timezone", "the name of a time zone, such as Europe/Oslo")

    def _parsed_codes(self) -> dict[Any, int]:
        rule = f"pairs such as 1=failure,0=end, whose meanings are among {', '.join(MEANINGS)}"
        if isinstance(self.codes, str):
            pairs = [pair.rpartition("=") for pair in self.codes.split(",")]
            if not all(sign for _, sign, _ in pairs):
                self._refuse("codes", rule)
            given = list(dict.fromkeys((code, meaning) for code, _, meaning in pairs))
        elif isinstance(self.codes, Mapping):
            given = list(self.codes.items())
        else:
            self._refuse("codes", rule)
        meanings = {code: str(meaning).strip().lower() for code, meaning in given}
        if not set(meanings.values()) <= set(MEANINGS) or len(meanings) < len(given):
            self._refuse("codes", rule)
        return {_value(code): MEANINGS.index(meaning) for code, meaning in meanings.items()}

    def _parsed_where(self) -> list[tuple[str, list[str]]]:
        """Each column and its values, in order. A final ! on its name keeps all but those."""
        rule = "pairs such as Status=CLOSED,DONE or Status!=CANCELLED"
        found = []
        given = self.where if isinstance(self.where, list | tuple) else [self.where]
        for each in filter(lambda x: x is not None, given):
            if isinstance(each, str) and "=" in each:
                column, _, values = each.partition("=")
                each = {column: values.split(",")}
            if not isinstance(each, Mapping):
                self._refuse("where", rule)
            for column, values in each.items():
                several = isinstance(values, Iterable) and not isinstance(values, str | bytes)
                found.append((str(column), list(map(_value, values if several else [values]))))
        return found

    def gather_where(self, column_of: Callable[[str], object]) -> None:
        """Make `where` a dict, under the first name given to each column.

        A column's values add up. Only naming some of those that are kept already narrows them.
        """
        self.where, names = {}, dict[object, str]()
        for given, added in self._asked:
            dropping, column = given.strip().endswith("!"), given.strip().removesuffix("!").strip()
            name = names.setdefault(
                (column_of(column), dropping), f"{column}!" if dropping else column
            )
            earlier = self.where.get(name, [])
            if {x.strip().casefold() for x in added} - {x.strip().casefold() for x in earlier}:
                self.where[name] = earlier + added
            elif not dropping or not earlier:
                self.where[name] = added

    def _refuse(self, name: str, rule: str) -> NoReturn:
        raise BayesRepairError(f"{bare(name)} must be {rule}, not {getattr(self, name)!r}.")

    def changed(self, **changes: object) -> Options:
        """A copy with these values, which are in their checked form already."""
        return altered(self, **changes)

    @property
    def has_register(self) -> bool:
        return self.register is not None or self.register_sheet is not None

    @cached_property
    def named_columns(self) -> list[str]:
        """Everything that the user may have meant as a column's name."""
        given = [*_names(self.time), *_names(self.count), *_names(self.cost)]
        given += [getattr(self, name) for name in _COLUMNS]
        given += [self.end, self.entry, self.in_service, self.retired, self.as_of, *self.merge]
        given += [*self.unit, *self.register_unit]
        return [name for name in given if isinstance(name, str)]


def says(given: object, word: str) -> bool:
    """Whether an option, which may hold an array, is this word."""
    return isinstance(given, str) and given == word


def _value(given: object) -> str:
    """A code or a cell's value as text, which is empty for a blank."""
    return "" if (text := cell_text(given)) == BLANK else text


def bare(name: str) -> str:
    """An option's name, as the subject of a sentence."""
    return option(name).strip("`=")


def _names(given: object) -> list[str]:
    if given is None:
        return []
    return list(dict.fromkeys(map(str, given if isinstance(given, list | tuple) else [given])))


def _one_or_several(given: object) -> str | list[str] | None:
    names = _names(given)
    return names if len(names) > 1 else next(iter(names), None)
