"""A model with values for its parameters: the formulas that score, forecast and simulate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrepair._trees import pick
from bayesrepair.fleet.records import Records
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array, Numeric
from bayesrepair.model.course import Influences
from bayesrepair.model.frailties import Population
from bayesrepair.model.mixing import FixedMixing, Mixing
from bayesrepair.model.model import (
    Model,
    changing_terms,
    class_baselines,
    covariates_of,
    stepping_terms,
)
from bayesrepair.model.parts import Parameter, Value, visit_parameters
from bayesrepair.model.priors import Prior
from bayesrepair.model.rates import Rate
from bayesrepair.model.repairs.base import RepairRule
from bayesrepair.model.repairs.capabilities import ExactCounts, changes_nothing
from bayesrepair.model.segments import Segments, segments_of
from bayesrepair.model.terms.base import Term
from bayesrepair.model.terms.covariates import Covariates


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
    luck: np.ndarray = field(default_factory=lambda: np.zeros((1, 1), int))  # see `terms.base`

    @classmethod
    def of_draws(
        cls,
        model: Model,
        values: Mapping[str, np.ndarray],
        size: int = 1,
        luck: np.ndarray | None = None,
    ) -> Process:
        """From a vector of draws for each unknown parameter. A known model has `size` alike."""
        size = len(next(iter(values.values()), range(size)))

        def column(parameter: Parameter) -> Value:
            value = values.get(parameter.name, parameter.value)
            if value is None or isinstance(value, Prior):
                return value
            width = np.asarray(value).shape[-1] if parameter.role.pooling else 1
            return np.zeros((size, 1)) + np.reshape(np.asarray(value), (-1, width))

        luck = np.arange(size) if luck is None else luck
        return cls(visit_parameters(model, column), size, luck[:, None])

    def __len__(self) -> int:
        return self.n_draws or 1

    def draws(self, chosen: np.ndarray | slice) -> Process:
        """The same model, with these of its draws."""
        if self.n_draws is None:
            return self
        return Process(pick(self.model, chosen), len(self.luck[chosen]), self.luck[chosen])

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
        if not isinstance(repair, ExactCounts) or self.model.repeats is not None:
            return None
        return repair if all(repair.is_exact(c.baseline) for c in self.classes) else None

    def is_poisson(self, baseline: Rate) -> bool:
        """Whether a unit's future, given z, is the same whatever its failures were."""
        return self.model.repeats is None and changes_nothing(self.repair, baseline)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return stepping_terms(self.model)

    def of_units(self, records: Records) -> tuple[Any, ...]:
        """What each of the terms reads of these units, or None."""
        return tuple(term.of_units(records) for term in self.terms)

    def log_factor(self, data: tuple[Any, ...]) -> Array | None:
        """That of all the terms, from what they read of some units or segments."""
        pairs = zip(self.terms, data, strict=True)
        found = [term.log_factor(own, self.luck) for term, own in pairs if own is not None]
        return xp.total(found) if found else None

    def rate_ratio(self, records: Records) -> Array:
        """What each unit's terms and pace multiply its intensity by, over draws and units."""
        log_ratio = self.log_factor(self.of_units(records))
        zeros = np.zeros((len(self), records.n_units))
        return np.exp(zeros if log_ratio is None else zeros + log_ratio) * records.pace

    def n_changes(self, records: Records) -> int:
        """How often its terms and preventive work change the rates of these units."""
        steps = (term.changes(records) for term in self.terms)
        visits = len(records.pms) * (self.model.preventive is not None)
        return visits + sum(len(x.owner) for x in steps if x is not None)

    def segments(self, records: Records, **how: Any) -> Segments | None:
        """Those of `segments_of`, or None if nothing changes within a gap."""
        if not changing_terms(self.model, records):
            return None
        return segments_of(records, self.terms, with_work=self.model.preventive is not None, **how)

    def influences(self, segments: Segments) -> Influences:
        """What the model does along these."""
        repeats, work = self.model.repeats, self.model.preventive
        return Influences(
            self.log_factor(segments.terms),
            None if repeats is None else repeats.internal,
            None if work is None or work.relief is None else work.relief.internal,
            None if work is None else work.internal,
        )
