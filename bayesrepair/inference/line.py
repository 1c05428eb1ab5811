"""One model's posterior for a production line: with its lots, and with the test's acceleration.

Each lot's effect is integrated out, so these add at most two parameters, and importance sampling
serves. It also gives the marginal likelihood, by which the models are weighed.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrepair.fleet.lots import Lots
from bayesrepair.inference import graph, lots
from bayesrepair.inference.compression import alike_units
from bayesrepair.inference.density import Density, Mode, modes_of
from bayesrepair.inference.draws import Draws, in_blocks
from bayesrepair.inference.field_returns import FieldReturns, between
from bayesrepair.inference.importance import importance_sample, resampled, rough_sample
from bayesrepair.inference.problem import Problem
from bayesrepair.model import likelihood
from bayesrepair.model.arrays import Array
from bayesrepair.model.likelihood import LikelihoodData
from bayesrepair.model.lot_effects import has_classes, lot_likelihood
from bayesrepair.model.model import linked_values
from bayesrepair.model.priors import Prior
from bayesrepair.model.process import Process

FACTOR = "acceleration"  # under which draws hold it, where field returns were fitted
_DRAWS, _EFFECTIVE = 2000, 1000


class LineFit(NamedTuple):
    """The draws are for a typical lot."""

    draws: Draws
    log_evidence: float
    ranks: np.ndarray  # for each lot, as `Effects.rank` has it
    sound: bool  # whether the sampler's weights passed their checks


class LineDensity(Density):
    """A problem's posterior, with the lots' spread and the acceleration as further columns."""

    def __init__(
        self, problem: Problem, made_in: Lots, field: tuple[FieldReturns, Prior] | None = None
    ) -> None:
        self._problem, self._field, self._n_lots = problem, field, len(made_in.names)
        on_test = [] if field is None else [field[0].test.end]
        outline, records = problem.outline, problem.records
        self._all = alike_units(outline, records, *on_test)
        self._stand_ins = alike_units(outline, records, made_in.of_unit, *on_test, by_count=True)
        self._lot = made_in.of_unit[self._stand_ins.first]
        size = problem.cost if field is None else len(self._all.first) + len(records.ages)
        if self._n_lots > 1:
            size = max(size, 2 * len(self._lot))
        super().__init__(problem.model, problem.small or problem.full, size)
        self._prepared = {
            name: self._prepare(units.first)
            for name, units in (("all", self._all), ("stand-ins", self._stand_ins))
        }
        self.priors |= {lots.SPREAD: lots.SPREAD_PRIOR} if self._n_lots > 1 else {}
        self.priors |= {} if field is None else {FACTOR: field[1]}

    def _prepare(self, units: np.ndarray) -> list[LikelihoodData]:
        """At accelerations of 1 and 2, where that is unknown."""
        whole = (
            [self._field[0].joined(x) for x in (1, 2)] if self._field else [self._problem.records]
        )
        return [likelihood.prepare(self._problem.outline, each.take(units)) for each in whole]

    def _data_of(self, name: str, quantities: Mapping[str, Array]) -> LikelihoodData:
        slow, *fast = self._prepared[name]
        return between(slow, fast[0], quantities[FACTOR] - 1) if fast else slow

    def log_likelihood(self, process: Process, quantities: Mapping[str, Array]) -> Array:
        if self._field is None:
            total = super().log_likelihood(process, quantities)
        else:
            data = replace(self._data_of("all", quantities), copies=self._all.copies)
            on_test = self._field[0].test.n_failures  # whose densities are in time on test
            total = likelihood.total(process, data) + on_test * np.log(quantities[FACTOR])
        if self._n_lots == 1:
            return total
        return total + self._effects(process, quantities).log_marginal.sum(axis=1)

    def _effects(
        self,
        process: Process,
        quantities: Mapping[str, Array],
        rng: np.random.Generator | None = None,
    ) -> lots.Effects:
        data, copies = self._data_of("stand-ins", quantities), self._stand_ins.copies
        own = lot_likelihood(process, data, self._lot, copies, has_classes(process))
        shape = len(process), self._n_lots
        return lots.effects_of(own, quantities[lots.SPREAD][:, None], shape, self._n_lots, rng)

    @cached_property
    def modes(self) -> list[Mode]:
        """The posterior's peaks. A compressed likelihood is checked at the highest."""
        found = modes_of(self)
        if found and self._field is None and self._data is not self._problem.full:
            process = self.process(self.quantities(found[0].point[None])[0])
            error = graph.total(process, self._data) - graph.total(process, self._problem.full)
            if not abs(error.item()) < 1e-4:
                self._data = self._problem.full
                return modes_of(self)
        return found

    @property
    def rough_log_evidence(self) -> float:
        """By Laplace's approximation."""
        return float(special.logsumexp([-np.inf, *(mode.log_mass for mode in self.modes)]))

    def fit(self, seed: int) -> LineFit | None:
        """None if the model cannot have produced the record."""
        rng, points, evidence = np.random.default_rng(seed), None, self.rough_log_evidence
        if not self.modes:
            return None
        if found := importance_sample(self, self.modes, _EFFECTIVE, rng, explore=True):
            points, evidence = (
                found.points[resampled(found.weights, _DRAWS, rng)],
                found.log_evidence,
            )
        elif (points := rough_sample(self, self.modes, _DRAWS, rng)) is None:
            return None
        quantities = self.quantities(points)[0]
        values = linked_values(self.model, quantities)
        values |= {name: quantities[name] for name in (lots.SPREAD, FACTOR) if name in quantities}
        ranks = np.full(1, 0.5)
        if self._n_lots > 1:
            values[lots.EFFECTS], ranks = self._each_lot(quantities, rng)
        return LineFit(Draws(self.model, values), evidence, ranks, found is not None)

    @np.errstate(all="ignore")
    def _each_lot(
        self, quantities: Mapping[str, Array], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The effects over (draw, lot), and each lot's rank against the others."""
        process, parts = self.process(quantities), []
        for rows in in_blocks(len(process), 4 * self._size):
            some = {name: x[rows] for name, x in quantities.items()}
            parts.append(self._effects(process.draws(rows), some, rng))
        effects = lots.Effects(*(np.concatenate(x, axis=2) for x in zip(*parts, strict=True)))
        drawn, spread = effects.drawn(rng), quantities[lots.SPREAD][:, None]
        others = [lots.middle_of(np.delete(drawn, i, axis=1)) for i in range(self._n_lots)]
        rank, log_weight = effects.rank(np.stack(others, axis=-1), spread, self._n_lots - 1)
        weights = special.softmax(log_weight - effects.log_marginal, axis=0)
        return drawn, (weights * rank).sum(axis=0)
