"""A model with values for its parameters: the formulas that score, forecast and simulate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bayesrepair._trees import map_arrays, pick
from bayesrepair.fleet.records import Records
from bayesrepair.model.arrays import Array, Numeric
from bayesrepair.model.covariates import Covariates
from bayesrepair.model.frailties import Population
from bayesrepair.model.mixing import FixedMixing, Mixing
from bayesrepair.model.model import Model, class_baselines, covariates_of
from bayesrepair.model.parts import Parameter, Value, visit_parameters
from bayesrepair.model.priors import Prior
from bayesrepair.model.rates import Rate
from bayesrepair.model.repairs.base import RepairRule
from bayesrepair.model.repairs.capabilities import ExactCounts

T = TypeVar("T")


class UnitClass(NamedTuple):
    """A share of the population, with one baseline and one distribution of z."""

    share: Numeric
    baseline: Rate
    frailty: Mixing


@dataclass(frozen=True)
class Process:
    """Each parameter of `model` is a column with a row for each draw, or else a scalar."""

    model: Model
    n_draws: int | None = None  # None where the parameters are scalars

    @classmethod
    def of_draws(cls, model: Model, values: Mapping[str, np.ndarray], size: int = 1) -> Process:
        """From a vector of draws for each unknown parameter. A known model has `size` alike."""
        size = len(next(iter(values.values()), range(size)))

        def column(parameter: Parameter) -> Value:
            value = values.get(parameter.name, parameter.value)
            if value is None or isinstance(value, Prior):
                return value
            return np.zeros((size, 1)) + np.reshape(np.asarray(value), (-1, 1))

        return cls(visit_parameters(model, column), size)

    def __len__(self) -> int:
        return self.n_draws or 1

    def draws(self, chosen: np.ndarray | slice) -> Process:
        """The same model, with these of its draws."""
        if self.n_draws is None:
            return self
        return Process(pick(self.model, chosen), len(np.arange(len(self))[chosen]))

    @cached_property
    def repair(self) -> RepairRule[Any, Any]:
        return self.model.repair.internal

    @cached_property
    def classes(self) -> list[UnitClass]:
        """Classes that share the model's baseline hold the same object."""
        one: Any = 1.0 if self.n_draws is None else np.ones((self.n_draws, 1))
        frailty = self.model.frailty
        shares, mixings, _ = (
            frailty.internal if frailty else Population((1.0,), (FixedMixing(one),))
        )
        own = [baseline.internal for baseline in class_baselines(self.model)]
        return list(
            map(UnitClass, shares, own or [self.model.baseline.internal] * len(shares), mixings)
        )

    @property
    def covariates(self) -> Covariates:
        return covariates_of(self.model)

    @property
    def continuous_frailty(self) -> bool:
        return self.classes[0].frailty.continuous

    @cached_property
    def exact_counts(self) -> ExactCounts[Any, Any] | None:
        """The repair, if it can give future counts with no simulation under every baseline."""
        repair = self.repair
        if not isinstance(repair, ExactCounts):
            return None
        return repair if all(repair.is_exact(c.baseline) for c in self.classes) else None

    def rate_ratio(self, records: Records) -> Array:
        """What each unit's covariates and pace multiply its intensity by, over draws and units."""
        log_ratio = self.covariates.log_ratio(self.covariates.design(records))
        return np.exp(np.zeros((len(self), records.n_units)) + log_ratio) * records.pace


def at_draws(formulas: T, draw: np.ndarray) -> T:
    """Formulas whose parameters are columns, made into ones with an element for each of `draw`."""
    return map_arrays(formulas, lambda column: column[draw, 0] if len(column) > 1 else column[0, 0])
