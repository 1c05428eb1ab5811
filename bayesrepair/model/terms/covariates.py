"""Covariates: a unit's intensity is multiplied by exp(x·coef).

Where x is one of the fleet's conditions, a unit has its usual value for life, and each segment has
the departure from that. So time that was not watched counts as usual.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import option
from bayesrepair._trees import altered
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.fleet.lots import label_of
from bayesrepair.fleet.records import Records
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array
from bayesrepair.model.parts import REAL, Role, Value, numeric
from bayesrepair.model.priors import Normal, Prior, Relative
from bayesrepair.model.terms import conditions
from bayesrepair.model.terms.base import Moments, Term

_MOST_LEVELS = 50
_SKEWED = 1.0  # past this, a few large values would set a slope
# Names of columns, or a mapping from each to its coefficient, or to one for each of its levels.
CovariateTerms: TypeAlias = str | Iterable[str] | Mapping[str, Value | Mapping[Any, Value]]


@dataclass(frozen=True, repr=False)
class Covariates(Term):
    """One term for each numeric column, and one for each level of a categorical column."""

    columns: tuple[str, ...] = ()
    levels: tuple[str | None, ...] = ()
    coef: tuple[Value, ...] = Role(
        REAL,
        None,  # `for_records` sets it from each column's spread
        "The log of the factor on the failure rate",
        "log ratio",
        dimension="covariate",
        label=lambda terms, position: terms.label(position),
    ).field(default=())
    means: tuple[float, ...] = ()  # in the fitted fleet; default priors speak of its average unit
    year: float = 0.0  # in the time unit, where conditions follow the calendar

    @classmethod
    def of(cls, given: CovariateTerms) -> Covariates:
        """The terms that a user's argument stands for."""
        if isinstance(given, Covariates):
            return given
        if not isinstance(given, (str, Mapping, list, tuple, pd.Index)):
            raise BayesRepairError(f"covariates must be a list of column names, not {given!r}.")
        if not isinstance(given, Mapping):
            given = dict.fromkeys([given] if isinstance(given, str) else given)
        terms: list[tuple[str, str | None, Value]] = []
        for column, value in given.items():
            if isinstance(value, Mapping):
                terms += [(str(column), label_of(level), coef) for level, coef in value.items()]
            else:
                terms.append((str(column), None, value))
        return cls._of_terms(terms)

    @classmethod
    def _of_terms(cls, terms: list[tuple[str, str | None, Value]]) -> Self:
        columns: Any = zip(*terms, strict=True)
        return cls(*columns)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(self.columns))

    def __len__(self) -> int:
        return len(set(self.columns))

    def __repr__(self) -> str:
        return repr(list(self))

    def label(self, position: int) -> str:
        """The name of a term, such as "load" or "site=north"."""
        column, level = self.columns[position], self.levels[position]
        return column if level is None else f"{column}={level}"

    def log_ratio(self, values: Iterable[Array | float]) -> Array:
        """x·coef, from each term's x."""
        return xp.total(numeric(coef) * x for coef, x in zip(self.coef, values, strict=False))

    def for_fleet(self, fleet: Fleet) -> Self:
        if self.year or not self.change_in(fleet.internal):
            return self
        return altered(self, year=calendar_of(fleet).year or 0.0)

    def change_in(self, records: Records) -> list[str]:
        """Those of its columns that are among the conditions of these records."""
        return [name for name in self if _table(records, name).changes]

    def design(self, records: Records) -> list[np.ndarray]:
        """Each term's value for every unit."""
        changing = self.change_in(records)
        return [
            np.full(records.n_units, conditions.usual(records, x)) if column in changing else x
            for column, x in zip(self.columns, self.values_in(records), strict=True)
        ]

    def of_units(self, records: Records) -> tuple[np.ndarray, ...] | None:
        return tuple(self.design(records)) or None

    def changes(self, records: Records) -> Moments | None:
        return conditions.changes(records) if self.change_in(records) else None

    def of_segments(self, records: Records, ends: Moments) -> conditions.Met:
        changing, known = self.change_in(records), records.conditions
        assert known is not None
        met = recorded = self.values_in(records)
        if known.is_ahead and known.values_ahead is not None:
            scenario = replace(known, values=known.values_ahead)
            met = self.values_in(replace(records, conditions=scenario))
        departures = tuple(
            np.append(x, conditions.usual(records, x)) - conditions.usual(records, past)
            if column in changing
            else None
            for column, x, past in zip(self.columns, met, recorded, strict=True)
        )
        columns = [x if x in known.values else column_of(x) for x in self.columns]
        return conditions.met_by(records, ends, departures, columns, self.year)

    def keys(self, records: Records) -> list[np.ndarray]:
        known = records.conditions if self.change_in(records) else None
        return self.design(records) + ([] if known is None else [known.track, known.shift])

    def log_factor(self, data: tuple[Array, ...] | conditions.Met, luck: np.ndarray) -> Array:
        if not isinstance(data, conditions.Met):
            return self.log_ratio(data)

        def total(departures: tuple[Array | None, ...]) -> Array:
            pairs = zip(self.coef, departures, strict=True)
            return xp.total(numeric(b) * x for b, x in pairs if x is not None)

        found = data.by_segment(total(data.departures), luck)
        return found + total(data.held) if any(x is not None for x in data.held) else found

    def values_in(self, records: Records) -> list[np.ndarray]:
        """Each term's value in every row of its table."""
        design = []
        for column, level in zip(self.columns, self.levels, strict=True):
            values = _column(table := _table(records, column), column)
            if level is None:
                design.append(_numbers(table, values))
                continue
            codes, found = pd.factorize(values)
            labels = np.array([label_of(value) for value in found], dtype=object)
            listed = [b for a, b in zip(self.columns, self.levels, strict=True) if a == column]
            if strangers := sorted(set(labels) - set(listed)):
                raise BayesRepairError(
                    f"Covariate {column!r} has the level {strangers[0]!r}, for which the model has "
                    f"no coefficient. It knows {listed}."
                )
            design.append((labels == level)[codes].astype(float))
        return design

    def for_records(self, records: Records) -> Self:
        """With categorical columns split into levels, and default priors filled in."""
        terms: list[tuple[str, str | None, Value]] = []
        for column, level, coef in zip(self.columns, self.levels, self.coef, strict=True):
            values = _column(_table(records, column), column)
            if level is not None or pd.api.types.is_numeric_dtype(values):
                terms.append((column, level, coef))
                continue
            reference, *others = sorted({label_of(value) for value in values.unique()})
            if not others or len(others) >= _MOST_LEVELS:
                raise BayesRepairError(
                    f"Covariate {column!r} has {len(others) + 1} level(s), and needs from 2 to "
                    f"{_MOST_LEVELS}. Leave it out, group its levels, or fit by group."
                )
            if coef is not None and not isinstance(coef, Prior):
                raise BayesRepairError(
                    f"Covariate {column!r} is categorical. Give a coefficient for each level: "
                    f"{{{column!r}: {{{reference!r}: 0, {others[0]!r}: ...}}}}."
                )
            terms += [(column, reference, 0.0), *((column, other, coef) for other in others)]
        new = self._of_terms(terms)
        design = new.values_in(records)
        priors = tuple(
            _default(new.label(i), design[i]) if value is None else value
            for i, value in enumerate(new.coef)
        )
        means = self.means or tuple(float(x.mean()) for x in new.design(records))
        return altered(new, coef=priors, means=means, year=self.year)


def _default(label: str, values: np.ndarray) -> Prior:
    if np.ptp(values) == 0:
        raise BayesRepairError(
            f"Covariate {label!r} is the same for every unit, so its effect cannot be told from "
            "the baseline. Leave it out."
        )
    if np.isin(values, (0, 1)).all():
        return Normal(0, 2)
    return Relative(
        Normal(0, 1.5), "coef × {anchor} (one standard deviation) ~ {base}", values.std()
    )


def column_of(term: str) -> str:
    """The column that a term such as "log(length)" or "material=iron" is made from."""
    return term[4:-1] if term.startswith("log(") and term.endswith(")") else term.partition("=")[0]


def numeric_term(column: str, values: pd.Series) -> str:
    """The term by which a column of numbers is tried unasked: its log, if it has a long tail."""
    skewed = values.nunique() > 2 and values.min() > 0 and values.skew() > _SKEWED
    return f"log({column})" if skewed else column


class _Table(NamedTuple):
    """The units' covariates, or else the rows of their conditions."""

    records: Records
    changes: bool

    @property
    def columns(self) -> pd.DataFrame:
        known = self.records.conditions
        return known.values if self.changes and known is not None else self.records.covariates

    @property
    def rows(self) -> np.ndarray:
        """What to call each."""
        if self.changes:
            return np.array([f"row {i + 1} of the conditions" for i in range(len(self.columns))])
        return "unit " + self.records.units

    @property
    def offered(self) -> list[str]:
        known = self.records.conditions
        return [*self.records.covariates, *(() if known is None else known.values)]


def _table(records: Records, name: str) -> _Table:
    known = () if records.conditions is None else records.conditions.values
    return _Table(records, name in known or column_of(name) in known)


def _derived(table: _Table, name: str) -> np.ndarray | None:
    """The values of a term such as "log(length)", or "material=iron", which is 0 or 1."""
    if (column := column_of(name)) == name:
        return None
    if name.startswith(f"{column}="):
        level = name.removeprefix(f"{column}=")
        codes, found = pd.factorize(_column(table, column))
        return np.array([float(label_of(value) == level) for value in found])[codes]
    values = _numbers(table, _column(table, column))
    if (values <= 0).any():
        raise BayesRepairError(
            f"{name} needs values above 0, and {table.rows[values <= 0][0]} has "
            f"{values[values <= 0][0]:g}. Use {column!r} itself."
        )
    return np.log(values)


def _column(table: _Table, name: str) -> pd.Series:
    if name not in table.columns and (derived := _derived(table, name)) is not None:
        return pd.Series(derived, name=name)
    if name not in table.columns:
        example = option("covariates", {name: "VALUE"})
        raise BayesRepairError(
            f"The model needs the covariate {name!r}, and these units have "
            f"{table.offered or 'none'}. A covariate is a column with one value "
            f"for each unit; for a new unit, give {example}."
        )
    values = table.columns[name]
    if (missing := values.isna().to_numpy()).any():
        raise BayesRepairError(
            f"Covariate {name!r} is blank for {missing.sum()} unit(s), first for "
            f"{table.rows[missing][0]}. Fill it in, or leave those units or the covariate out."
        )
    return values


def _numbers(table: _Table, values: pd.Series) -> np.ndarray:
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (bad := ~np.isfinite(numbers)).any():
        raise BayesRepairError(
            f"Covariate {values.name!r} must be a finite number, but {table.rows[bad][0]} "
            f"has {values[bad].iloc[0]!r}. For categories, give a coefficient for each level."
        )
    return numbers
