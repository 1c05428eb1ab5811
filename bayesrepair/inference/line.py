"""One model's posterior for a production line: with its lots, and with the test's acceleration.

Each lot's effect is integrated out, so these add at most two parameters, and a `Problem`'s
importance sampling serves. It also gives the marginal likelihood, by which the models are weighed.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.lots import lots_of
from bayesrepair.inference import graph, lots
from bayesrepair.inference.compression import alike_units
from bayesrepair.inference.density import Density
from bayesrepair.inference.draws import Draws, flat, in_blocks
from bayesrepair.inference.field_returns import FieldReturns, between
from bayesrepair.inference.problem import Problem
from bayesrepair.model import likelihood
from bayesrepair.model.arrays import Array
from bayesrepair.model.likelihood import LikelihoodData
from bayesrepair.model.lot_effects import has_classes, lot_likelihood
from bayesrepair.model.model import Model, linked_values
from bayesrepair.model.priors import Prior
from bayesrepair.model.process import Process

FACTOR = "acceleration"  # under which draws hold it, where field returns were fitted
_DRAWS, _EFFECTIVE = 2000, 1000
# Field returns, and the prior of the acceleration that is to be fitted from them.
ToFit: TypeAlias = tuple[FieldReturns, Prior]


def fitted_factor(members: Iterable[Draws]) -> float:
    """The geometric mean of the acceleration that these draws hold."""
    return float(np.exp(sum(x.share * np.log(x.values[FACTOR]).mean() for x in members)))


class LineFit(NamedTuple):
    """The draws are for a typical lot."""

    draws: Draws
    log_evidence: float
    sound: bool  # whether the sampler's weights passed their checks


class LineProblem(Problem):
    """A problem whose density is a `LineDensity`. NUTS knows nothing of that, so is no fallback."""

    explores = True  # a short test leaves long ridges, and their mass weighs the models

    def __init__(self, fleet: Fleet, model: Model, field: ToFit | None = None) -> None:
        super().__init__(fleet, model)
        self._field = field

    @cached_property
    def density(self) -> LineDensity:
        return LineDensity(self, self._field)

    @property
    def rough_log_evidence(self) -> float:
        """By Laplace's approximation."""
        return float(special.logsumexp([-np.inf, *(mode.log_mass for mode in self.modes)]))

    def fit(self, seed: int) -> LineFit | None:
        """None if the model cannot have produced the record."""
        checked = self.approximate(_EFFECTIVE, seed)
        if (run := checked[0] if checked else self.rough(_DRAWS, seed)) is None:
            return None
        sampled = {name: flat(x) for name, x in run.sampled.items()}
        of_line = {name: x for name, x in sampled.items() if name not in self.priors}
        draws = Draws(self.model, linked_values(self.model, sampled) | of_line)
        evidence = self.log_evidence if checked else self.rough_log_evidence
        return LineFit(draws, evidence, checked is not None)


class LineDensity(Density):
    """A problem's posterior, with the lots' spread and the acceleration as further columns."""

    def __init__(self, problem: Problem, field: ToFit | None) -> None:
        made_in = lots_of(problem.records)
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
        if self._field is None:  # on the data in its present form, which a failed check changes
            total = graph.total(process, self._problem.small or self._problem.full)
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

    @np.errstate(all="ignore")
    def sampled(self, points: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """With each lot's effect, and its rank against the others."""
        quantities = self.quantities(points)[0]
        if self._n_lots == 1:
            return quantities
        process, parts = self.process(quantities), []
        for rows in in_blocks(len(process), 4 * self._size):
            some = {name: x[rows] for name, x in quantities.items()}
            parts.append(self._effects(process.draws(rows), some, rng))
        effects = lots.Effects(*(np.concatenate(x, axis=2) for x in zip(*parts, strict=True)))
        drawn, spread = effects.drawn(rng), quantities[lots.SPREAD][:, None]
        others = [lots.middle_of(np.delete(drawn, i, axis=1)) for i in range(self._n_lots)]
        rank, log_weight = effects.rank(np.stack(others, axis=-1), spread, self._n_lots - 1)
        weights = special.softmax(log_weight - effects.log_marginal, axis=0)
        return quantities | {lots.EFFECTS: drawn, lots.RANKS: len(points) * weights * rank}
