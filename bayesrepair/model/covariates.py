"""Covariates: a unit's intensity is multiplied by exp(x·coef)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.spelling import option
from bayesrepair.model.arrays import Array
from bayesrepair.model.parts import REAL, Part, Value
from bayesrepair.model.priors import Normal, Prior, Relative

_MOST_LEVELS = 50


@dataclass(frozen=True, repr=False)
class Covariates(Part):
    """One term for each numeric column, and one for each level of a categorical column."""

    columns: tuple[str, ...] = ()
    levels: tuple[str | None, ...] = ()
    coef: tuple[Value, ...] = ()
    means: tuple[float, ...] = ()  # in the fitted fleet; default priors speak of its average unit
    _DOMAINS: ClassVar = {"coef": REAL}
    _VECTORS: ClassVar = {"coef": "covariate"}

    @classmethod
    def _of(cls, given: Any) -> Covariates:
        if isinstance(given, Covariates):
            return given
        if not isinstance(given, (str, Mapping, list, tuple, pd.Index)):
            raise BayesRepairError(f"covariates must be a list of column names, not {given!r}.")
        if not isinstance(given, Mapping):
            given = dict.fromkeys([given] if isinstance(given, str) else given)
        terms: list[tuple[str, str | None, Value]] = []
        for column, value in given.items():
            if isinstance(value, Mapping):
                terms += [(str(column), level_name(level), coef) for level, coef in value.items()]
            else:
                terms.append((str(column), None, value))
        return cls(*zip(*terms, strict=True))

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(self.columns))

    def __len__(self) -> int:
        return len(set(self.columns))

    def __repr__(self) -> str:
        return repr(list(self))

    def _label(self, position: int) -> str:
        column, level = self.columns[position], self.levels[position]
        return column if level is None else f"{column}={level}"

    def _shift(self) -> Array:
        return sum((mean * coef for mean, coef in zip(self.means, self.coef, strict=False)), 0.0)

    def _design(self, fleet: Fleet) -> list[np.ndarray]:
        """Each term's value for every unit."""
        design = []
        for column, level in zip(self.columns, self.levels, strict=True):
            values = _column(fleet, column)
            if level is None:
                design.append(_numbers(fleet, values))
                continue
            codes, found = pd.factorize(values)
            labels = np.array([level_name(value) for value in found], dtype=object)
            listed = [b for a, b in zip(self.columns, self.levels, strict=True) if a == column]
            if strangers := sorted(set(labels) - set(listed)):
                raise BayesRepairError(
                    f"Covariate {column!r} has the level {strangers[0]!r}, for which the model has "
                    f"no coefficient. It knows {listed}."
                )
            design.append((labels == level)[codes].astype(float))
        return design

    def _for(self, fleet: Fleet) -> Self:
        """With categorical columns split into levels, and default priors filled in."""
        terms: list[tuple[str, str | None, Value]] = []
        for column, level, coef in zip(self.columns, self.levels, self.coef, strict=True):
            values = _column(fleet, column)
            if level is not None or pd.api.types.is_numeric_dtype(values):
                terms.append((column, level, coef))
                continue
            reference, *others = sorted({level_name(value) for value in values.unique()})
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
        design = new._design(fleet)
        coef = tuple(
            _default(new._label(i), design[i]) if value is None else value
            for i, value in enumerate(new.coef)
        )
        return new._copy(coef=coef, means=self.means or tuple(float(x.mean()) for x in design))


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


def level_name(level: Any) -> str:
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


def _column(fleet: Fleet, name: str) -> pd.Series:
    if name not in fleet._covariates:
        example = option("covariates", {name: "VALUE"}).replace("--covariates", "--covariate")
        raise BayesRepairError(
            f"The model needs the covariate {name!r}, and these units have "
            f"{list(fleet._covariates.columns) or 'none'}. A covariate is a column with one value "
            f"for each unit; for a new unit, give {example}."
        )
    values = fleet._covariates[name]
    if (missing := values.isna().to_numpy()).any():
        raise BayesRepairError(
            f"Covariate {name!r} is blank for {missing.sum()} unit(s), first for unit "
            f"{fleet.units[missing][0]}. Fill it in, or leave those units or the covariate out."
        )
    return values


def _numbers(fleet: Fleet, values: pd.Series) -> np.ndarray:
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (bad := ~np.isfinite(numbers)).any():
        raise BayesRepairError(
            f"Covariate {values.name!r} must be a finite number, but unit {fleet.units[bad][0]} "
            f"has {values[bad].iloc[0]!r}. For categories, give a coefficient for each level."
        )
    return numbers
