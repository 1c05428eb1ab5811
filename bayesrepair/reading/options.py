"""The options of `read`, checked and put in one form."""

from __future__ import annotations

import codecs
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from bayesrepair._errors import BayesRepairError, whole
from bayesrepair._spelling import option

NO_COLUMN = "none"  # as a column's name: the table has no such column, so look for none
ANY_OTHER = "*"  # in `codes`: every code that has no meaning yet
LAST_FAILURE, LAST_ROW = "last-failure", "last-row"

# What a row can mean, and the words for that in `codes`. A LISTING names a unit and no event.
FAILURE, END, RENEWAL, START, IGNORE, LISTING, UNKNOWN = range(7)
MEANINGS = ("failure", "end", "renewal", "start", "ignore")


@dataclass
class Options:
    """See `read`, whose keywords these are."""

    unit: Any = None
    time: str | None = None
    event: str | None = None
    start: str | None = None
    count: str | None = None
    repair_type: str | None = None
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

    def __post_init__(self) -> None:
        self.unit, self.register_unit = _names(self.unit), _names(self.register_unit)
        for name in ("time", "event", "start", "count", "repair_type"):
            if getattr(self, name) is not None:
                setattr(self, name, str(getattr(self, name)))
        for name in ("gaps", "wide", "split_renewals", "skip_bad_rows"):
            if (flag := getattr(self, name)) is not None:
                if not isinstance(flag, bool | np.bool_):
                    self._refuse(name, "True or False")
                setattr(self, name, bool(flag))
        for name in ("time_unit", "encoding", "delimiter", "decimal", "date_order", "timezone"):
            if not isinstance(getattr(self, name), str | None):
                self._refuse(name, "text")
        self.codes = {} if self.codes is None else self._parsed_codes()
        if not isinstance(self.at_zero, str | None) or self.at_zero not in (
            None,
            "start",
            "failure",
        ):
            self._refuse("at_zero", "start or failure")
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
        if self.decimal not in (None, ".", ","):
            self._refuse("decimal", "a point or a comma")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            self._refuse("date_order", "dmy, mdy or ymd")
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
            given = [(code, meaning) for code, _, meaning in pairs]
        elif isinstance(self.codes, Mapping):
            given = list(self.codes.items())
        else:
            self._refuse("codes", rule)
        meanings = {code: str(meaning).strip().lower() for code, meaning in given}
        if not set(meanings.values()) <= set(MEANINGS) or len(meanings) < len(given):
            self._refuse("codes", rule)
        return {code: MEANINGS.index(meaning) for code, meaning in meanings.items()}

    def _refuse(self, name: str, rule: str) -> NoReturn:
        raise BayesRepairError(f"{bare(name)} must be {rule}, not {getattr(self, name)!r}.")

    @property
    def has_register(self) -> bool:
        return self.register is not None or self.register_sheet is not None

    @cached_property
    def named_columns(self) -> list[str]:
        """Everything that the user may have meant as a column's name."""
        given = [self.time, self.event, self.start, self.count, self.repair_type, self.end]
        given += [self.entry, self.in_service, self.retired, self.as_of]
        given += [*self.unit, *self.register_unit]
        return [name for name in given if isinstance(name, str)]


def bare(name: str) -> str:
    """An option's name, as the subject of a sentence."""
    return option(name).strip("`=")


def _names(given: object) -> list[str]:
    if given is None:
        return []
    return [str(name) for name in (given if isinstance(given, list | tuple) else [given])]
