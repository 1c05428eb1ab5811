"""Covariates: a unit's intensity is multiplied by exp(x·coef)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import option
from bayesrepair._trees import altered
from bayesrepair.fleet.lots import label_of
from bayesrepair.fleet.records import Records
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array
from bayesrepair.model.parts import REAL, Part, Role, Value, numeric
from bayesrepair.model.priors import Normal, Prior, Relative

_MOST_LEVELS = 50
# Names of columns, or a mapping from each to its coefficient, or to one for each of its levels.
CovariateTerms: TypeAlias = str | Iterable[str] | Mapping[str, Value | Mapping[Any, Value]]


@dataclass(frozen=True, repr=False)
class Covariates(Part):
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
        return cls(*zip(*terms, strict=True))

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

    def design(self, records: Records) -> list[np.ndarray]:
        """Each term's value for every unit."""
        design = []
        for column, level in zip(self.columns, self.levels, strict=True):
            values = _column(records, column)
            if level is None:
                design.append(_numbers(records, values))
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
            values = _column(records, column)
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
        new = type(self)(*zip(*terms, strict=True))
        design = new.design(records)
        priors = tuple(
            _default(new.label(i), design[i]) if value is None else value
            for i, value in enumerate(new.coef)
        )
        return altered(new, coef=priors, means=self.means or tuple(float(x.mean()) for x in design))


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


def _derived(records: Records, name: str) -> np.ndarray | None:
    """The values of a term such as "log(length)", or "material=iron", which is 0 or 1."""
    if (column := column_of(name)) == name:
        return None
    if name.startswith(f"{column}="):
        level = name.removeprefix(f"{column}=")
        codes, found = pd.factorize(_column(records, column))
        return np.array([float(label_of(value) == level) for value in found])[codes]
    values = _numbers(records, _column(records, column))
    if (values <= 0).any():
        raise BayesRepairError(
            f"{name} needs values above 0, and unit {records.units[values <= 0][0]} has "
            f"{values[values <= 0][0]:g}. Use {column!r} itself."
        )
    return np.log(values)


def _column(records: Records, name: str) -> pd.Series:
    if name not in records.covariates and (derived := _derived(records, name)) is not None:
        return pd.Series(derived, name=name)
    if name not in records.covariates:
        example = option("covariates", {name: "VALUE"}).replace("--covariates", "--covariate")
        raise BayesRepairError(
            f"The model needs the covariate {name!r}, and these units have "
            f"{list(records.covariates.columns) or 'none'}. A covariate is a column with one value "
            f"for each unit; for a new unit, give {example}."
        )
    values = records.covariates[name]
    if (missing := values.isna().to_numpy()).any():
        raise BayesRepairError(
            f"Covariate {name!r} is blank for {missing.sum()} unit(s), first for unit "
            f"{records.units[missing][0]}. Fill it in, or leave those units or the covariate out."
        )
    return values


def _numbers(records: Records, values: pd.Series) -> np.ndarray:
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (bad := ~np.isfinite(numbers)).any():
        raise BayesRepairError(
            f"Covariate {values.name!r} must be a finite number, but unit {records.units[bad][0]} "
            f"has {values[bad].iloc[0]!r}. For categories, give a coefficient for each level."
        )
    return numbers
