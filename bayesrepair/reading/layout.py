"""The Layout: how a log is to be read. Its fields are the options of `read`, in one form."""

from __future__ import annotations

import re
import zoneinfo
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrepair._errors import BayesRepairError, whole
from bayesrepair._spelling import option
from bayesrepair._trees import altered
from bayesrepair.reading.values.text import cell_text

NO_COLUMN = "none"  # as a column's name: the table has no such column, so look for none
ANY_OTHER = "*"  # in `codes`: every code that has no meaning yet
BLANK = "(blank)"  # in `codes` and `where`: an empty cell
JOINED = " + "  # between the columns that together hold a date, or a downtime
LAST_FAILURE, LAST_ROW, FIRST_ROW = "last-failure", "last-row", "first-row"
UNKNOWN_AGE = "unknown"  # as `in_service`

# What a row can mean, and the words for that in `codes`. A LISTING names a unit and no event.
FAILURE, END, RENEWAL, START, IGNORE, RUNNING, PM, LISTING, UNKNOWN = range(9)
MEANINGS = ("failure", "end", "renewal", "start", "ignore", "running", "pm")
FACTS = ("end", "entry", "in_service", "retired", "since", "as_of")  # each unit has one of each
_COLUMNS = (
    "event",
    "start",
    "repair_type",
    "at_risk",
    "shipped",
    "exposure",
    "cause",
    "downtime",
    "restored",
)
_TEXTS = ("time_unit", "currency", "encoding", "delimiter", "decimal", "date_order", "timezone")
_CHOICES = {
    "at_zero": (("start", "failure"), "start or failure"),
    "missing": (("zero", "break"), "zero or break"),
    "spellings": (("join", "keep"), "join or keep"),
    "decimal": ((".", ","), "a point or a comma"),
    "date_order": (("dmy", "mdy", "ymd"), "dmy, mdy or ymd"),
}


class Shape(NamedTuple):
    """For a table whose failures run across its columns. They are stacked into one new column."""

    columns: Sequence[str]
    periods: Sequence[str] = ()  # if the cells are counts: what each column is the count of


@dataclass(frozen=True, eq=False)
class Layout:
    """As the user gave it, None is a thing still to detect. Once detected, it is one not used."""

    unit: Any = ()
    time: Any = None
    event: str | None = None
    start: str | None = None
    count: Any = None
    repair_type: str | None = None
    at_risk: str | None = None
    shipped: str | None = None
    exposure: str | None = None
    cause: str | None = None
    cost: Any = None
    currency: str | None = None
    downtime: str | None = None
    restored: str | None = None
    ignore: Any = ()
    where: Any = ()
    merge: Any = ()
    spellings: str | None = None
    grouped: bool | None = None
    cumulative: bool | None = None
    missing: str | None = None
    meter_resets: bool = False
    windows: Any = None
    conditions: Any = None
    codes: Any = field(default_factory=dict)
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
    register_unit: Any = ()
    register_sheet: str | int | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    # These are no options of `read`.
    shape: Shape | None = None
    given: frozenset[str] = frozenset()  # the options that the user gave, which are not doubted
    last_row: str | None = None  # if `as_of` is a saved one: the latest date in the log it was for
    as_of_moves: bool = False  # whether a later export is then complete up to where its rows end

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Layout:
        """From options as a user writes them, each of which is checked."""
        if blank := [name for name, value in given.items() if value is ...]:
            raise BayesRepairError(f"Only you can know {bare(blank[0])}. Give it a value.")
        found = {name: _checked(name, value) for name, value in given.items() if value is not None}
        found = {
            name: x
            for name, x in found.items()
            if not (isinstance(x, list) and not x and name not in FACTS)
        }
        layout = cls(**found, given=frozenset(found))
        if layout.register_unit and not layout.has_register:
            raise BayesRepairError(f"{bare('register_unit')} needs {option('register')}.")
        return layout

    def changed(self, **changes: object) -> Layout:
        """A copy with these values, which are in their checked form already."""
        return altered(self, **changes)

    @property
    def has_register(self) -> bool:
        return self.register is not None or self.register_sheet is not None

    @cached_property
    def log_columns(self) -> list[str]:
        """The names that it gives to columns of the log."""
        times = [
            part
            for name in (*as_list(self.time), *as_list(self.restored), *as_list(self.downtime))
            for part in (name, *name.split(JOINED))
        ]
        named = [*self.unit, *times, *as_list(self.count), *as_list(self.cost), *self.merge]
        named += [getattr(self, name) for name in _COLUMNS]
        named += split_unit(self.downtime) if self.downtime else ()
        return [name for name in named if isinstance(name, str)]

    @cached_property
    def unit_columns(self) -> list[str]:
        """Those that may be of the register too."""
        named = [*(getattr(self, name) for name in FACTS), *self.ignore]
        return [name for name in named if isinstance(name, str)]

    @property
    def named_columns(self) -> list[str]:
        """Everything that may be meant as a column's name."""
        return [*self.log_columns, *self.unit_columns, *self.register_unit]


OF_SAVED_DATE = ("last_row", "as_of_moves")
OPTIONS = [x.name for x in fields(Layout) if x.name not in ("shape", "given", *OF_SAVED_DATE)]
TABLES = ("register", "windows", "conditions")  # the options that name another file
_SWITCHES = [x.name for x in fields(Layout) if str(x.type).startswith("bool")]


def _checked(name: str, value: Any) -> Any:
    def require(holds: object, rule: str) -> None:
        if not holds:
            raise BayesRepairError(f"{bare(name)} must be {rule}, not {value!r}.")

    if name in _TEXTS:
        require(isinstance(value, str), "text")
    if name in _CHOICES:
        require(str(value) in _CHOICES[name][0], _CHOICES[name][1])
    if name in _SWITCHES:
        require(isinstance(value, bool | np.bool_), "True or False")
        return bool(value)
    if name in ("unit", "register_unit", "ignore", "time", "count", "cost"):
        names = list(dict.fromkeys(map(str, as_list(value))))
        if name == "time":
            require(names, "a column's name, or several")
            return names if isinstance(value, list | tuple) else names[0]
        return names[0] if name in ("count", "cost") and len(names) == 1 else names
    if name == "where":
        pairs = (
            isinstance(x, Mapping) or (isinstance(x, str) and "=" in x) for x in as_list(value)
        )
        require(all(pairs), "pairs such as Status=CLOSED,DONE or Status!=CANCELLED")
    if name in ("where", "merge"):
        return as_list(value)
    if name == "codes":
        return {code: MEANINGS.index(meaning) for code, meaning in meanings_of(value).items()}
    if name == "header_row":
        return whole("The header row", value)
    if name == "delimiter":
        mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(value, value)
        require(mark in set("\t ,;|:~^!#$%&*/@"), "one punctuation mark, tab or space")
        return mark
    if name == "encoding":
        require(_works("a".encode, value), "the name of an encoding, such as utf-8 or cp1252")
    if name == "timezone":
        require(_works(zoneinfo.ZoneInfo, value), "the name of a time zone, such as Europe/Oslo")
    return str(value) if name in _COLUMNS else value


def _works(function: Callable[[str], object], name: str) -> bool:
    try:
        function(name)
    except (LookupError, ValueError, OSError):
        return False
    return True


def meanings_of(codes: object) -> dict[str, str]:
    """The option `codes`, from its text or a mapping."""
    pairs: list[Any] = [(None, None)]
    if isinstance(codes, Mapping):
        pairs = list(codes.items())
    elif isinstance(codes, str):  # a code may have commas and an = of its own
        pair = re.compile(rf"(.*?)= *({'|'.join(MEANINGS)}) *(?:,|$)", re.IGNORECASE | re.DOTALL)
        if codes and not pair.sub("", codes):
            pairs = list(dict.fromkeys(pair.findall(codes)))
    meanings = {value_text(code): str(meaning).strip().lower() for code, meaning in pairs}
    if not set(meanings.values()) <= set(MEANINGS) or len(meanings) < len(pairs):
        raise BayesRepairError(
            f"{bare('codes')} must be pairs such as 1=failure,0=end, whose meanings are among "
            f"{', '.join(MEANINGS)}, not {codes!r}."
        )
    return meanings


def conditions_of(
    where: Sequence[Any], column_of: Callable[[str], object] = str.casefold
) -> dict[str, list[str]]:
    """The values to keep, under the first name given to each column. After a final !, to drop.

    A column's values add up. Only naming some of those that are kept already narrows them.
    """
    found, names = dict[str, list[str]](), dict[object, str]()
    for given, added in (pair for each in where for pair in _pairs(each, column_of)):
        dropping, column = given.strip().endswith("!"), given.strip().removesuffix("!").strip()
        name = names.setdefault(
            (column_of(column) or column, dropping), f"{column}!" if dropping else column
        )
        earlier = found.get(name, [])
        if {x.strip().casefold() for x in added} - {x.strip().casefold() for x in earlier}:
            found[name] = earlier + added
        elif not dropping or not earlier:
            found[name] = added
    return found


def _pairs(condition: Any, column_of: Callable[[str], object]) -> Iterator[tuple[str, list[str]]]:
    if isinstance(condition, str):  # a heading may have an = of its own
        signs = [found.start() for found in re.finditer("=", condition)]
        at = next((i for i in signs if column_of(condition[:i].removesuffix("!"))), signs[0])
        condition = {condition[:at]: condition[at + 1 :].split(",")}
    for column, values in condition.items():
        several = isinstance(values, Iterable) and not isinstance(values, str | bytes)
        yield str(column), list(map(value_text, values if several else [values]))


def split_unit(downtime: str) -> tuple[str, str]:
    """From "Outage (minutes)": the column, and its unit or the column that holds each row's."""
    parts = re.fullmatch(r"(.*) \(([^()]+)\)", downtime, re.DOTALL)
    return (parts[1], parts[2]) if parts else (downtime, "")


def as_list(given: object) -> list[Any]:
    return [x for x in (given if isinstance(given, list | tuple) else [given]) if x is not None]


def value_text(given: object) -> str:
    """A code or a cell's value as text, which is empty for a blank."""
    return "" if (text := cell_text(given)) == BLANK else text


def says(given: object, word: str) -> bool:
    """Whether an option, which may hold an array, is this word."""
    return isinstance(given, str) and given == word


def bare(name: str) -> str:
    """An option's name, as the subject of a sentence."""
    return option(name).strip("`=")
