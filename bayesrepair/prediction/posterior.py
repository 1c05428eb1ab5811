"""What each draw makes of each unit today, given its history."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Block, Source, likelihood_size
from bayesrepair.model import arrays as xp
from bayesrepair.model import likelihood, refusals
from bayesrepair.model.arrays import Array, Numeric
from bayesrepair.model.course import Course, SegmentRates, at_draws
from bayesrepair.model.evidence import Evidence
from bayesrepair.model.mixing import FixedMixing
from bayesrepair.model.model import changing_terms
from bayesrepair.model.process import Process, UnitClass
from bayesrepair.model.rates import Rate
from bayesrepair.model.repairs.base import RepairRule
from bayesrepair.model.repairs.capabilities import ExactCounts
from bayesrepair.model.scenarios import Route, Scenarios
from bayesrepair.model.segments import Segments
from bayesrepair.model.terms.preventive import visits_ahead


class Branch(NamedTuple):
    """One class of the population. Arrays are over values of z, draws and rows."""

    baseline: Rate
    route: Route | None
    evidence: Evidence[Any]
    z: Array
    spread: Numeric  # as in Scenarios
    weight: Array  # the posterior; over all branches it sums to 1 for each draw and unit
    unbounded: Array | bool = False  # whether the mean count over the horizon is infinite


class Adjustment(NamedTuple):
    """What drift does to the units' future. It leaves their past as the model reads it."""

    factor: Array  # on the intensity, over (draw, unit)
    spread: Numeric  # the least for each unit, where z has one; as in Scenarios


@dataclass(frozen=True)
class UnitPosterior:
    """The class, frailty and state of every unit, under each draw of a block.

    What it gives for the units is over (draw, unit). With `fineness`, a continuous frailty is
    always given as values, at so many times the usual number, and never by its two moments.
    """

    block: Block
    horizon: np.ndarray
    fineness: float | None = None
    adjustment: Adjustment | None = None
    future: Segments | None = None  # of the timeline's units, if their rates change as they go

    @property
    def process(self) -> Process:
        return self.block.process

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of draws and of units."""
        return len(self.process), len(self.horizon)

    def adjusted(self, adjustment: Adjustment) -> UnitPosterior:
        """With another future. It keeps the work that was done on the past."""
        other = replace(self, adjustment=adjustment)
        vars(other)["branches"] = self.branches
        return other

    @cached_property
    def row_unit(self) -> np.ndarray:
        """The unit of each row of the evidence."""
        rows = self.block.data.alternatives
        return np.arange(len(self.horizon)) if rows is None else rows.unit

    @cached_property
    def _rate_ratio(self) -> Array:
        data = self.block.data
        log_ratio = self.process.log_factor(data.terms)
        ratio = np.exp(0.0 if log_ratio is None else log_ratio)
        ratio = ratio if data.pace is None else ratio * data.pace
        if self.adjustment is None:
            return ratio
        return ratio * self.adjustment.factor[:, self.row_unit]

    @cached_property
    def branches(self) -> list[Branch]:
        data, classes = self.block.data, self.process.classes
        # With one class, one row and one value of z, the likelihood has nothing to weigh.
        certain = len(classes) == 1 and data.alternatives is None
        found = likelihood.courses_by_class(self.process, data)
        branches = [self._log_joint(*each, certain) for each in found]
        if certain and len(branches[0].z) == 1:
            return [branches[0]._replace(weight=np.ones((1, *self.shape)))]
        log_prior = 0.0 if data.alternatives is None else data.alternatives.log_prior
        joints = [
            b.weight + np.log(c.share) + log_prior for b, c in zip(branches, classes, strict=True)
        ]
        total = reduce(xp.logaddexp, (x[0] if len(x) == 1 else xp.logsumexp(x) for x in joints))
        if data.alternatives is not None:
            total = xp.logsumexp_by(total, self.row_unit, data.n_units)[..., self.row_unit]
        return [b._replace(weight=np.exp(x - total)) for b, x in zip(branches, joints, strict=True)]

    @cached_property
    def _row_on_route(self) -> np.ndarray:
        """Each row's unit in the timeline, which has a copy of it for each unknown initial age."""
        copied = self.block.data.initial_ages is not None
        return np.arange(len(self.row_unit)) if copied else self.row_unit

    def _route(self, course: Course) -> Route | None:
        if (future := self.future) is None:
            return None
        ages = np.zeros((len(self.process), 1)) + course.end_age
        influences = self.process.influences(future)
        return Route(SegmentRates(future, course.baseline, influences, ages, from_record=False))

    def _log_joint(
        self, group: UnitClass, course: Course, evidence: Evidence[Any], certain: bool
    ) -> Branch:
        """A branch whose weight is the log of prior mass times likelihood, unless `certain`."""
        (_, baseline, frailty), route = group, self._route(course)
        repair, data = self.process.repair, self.block.data
        integration = data.integration
        one_value: tuple[Array, Numeric] | None = None
        if isinstance(frailty, FixedMixing):
            one_value = frailty.level + 0.0 * evidence.count, 0.0
        elif self.fineness is not None:
            integration = replace(integration, fineness=np.array(self.fineness))
        elif self.process.is_poisson(baseline):
            one_value = frailty.gamma_posterior(evidence)
        if one_value is not None:
            log_joint = np.zeros(()) if certain else frailty.log_marginal(evidence, integration)
            return Branch(
                baseline, route, evidence, one_value[0][None], one_value[1], log_joint[None]
            )
        growth: Numeric = 0.0
        if isinstance(repair, ExactCounts):
            age = data.timeline.units.age if data.alternatives is None else data.alternatives.age
            horizon = self.horizon[self.row_unit]
            growth = self._rate_ratio * repair.growth(baseline, age, horizon)
            if route is not None and np.any(growth):
                draws = np.arange(len(self.process))[:, None]
                with_terms = route.rates.until(draws, self._row_on_route, horizon)
                growth = growth * with_terms / (baseline.over(age, horizon) + xp.TINY)
        exposure = evidence.exposure()
        left = exposure.far - growth
        unbounded = (left < 0) & (left + frailty.tail_rate() <= 0)
        reach = np.where(unbounded, 0.0, np.maximum(exposure.low - left, 0.0))
        z, log_joint = frailty.log_joint(evidence, integration, reach)
        return Branch(baseline, route, evidence, z, 0.0, log_joint, unbounded)

    def sum_rows(self, by_row: Array) -> Array:
        """From (draw, row) to (draw, unit)."""
        if self.block.data.alternatives is None:
            return by_row
        return xp.sum_by(by_row, self.row_unit, self.block.data.n_units)

    def mean(self, scenarios: Scenarios[Any], values: Numeric) -> Array:
        """What these scenarios add to each unit's posterior mean of a value that each has."""
        weighted = scenarios.weight * values
        return np.bincount(scenarios.row, weighted, np.prod(self.shape)).reshape(self.shape)

    def unbounded(self) -> Array:
        """Whether the mean count over the horizon is infinite."""
        zeros = np.zeros((len(self.process), len(self.row_unit)))
        return self.sum_rows(zeros + xp.total(branch.unbounded for branch in self.branches)) > 0

    def frailty(self) -> Array:
        """The posterior mean of z."""
        return self.sum_rows(xp.total((b.weight * b.z).sum(axis=0) for b in self.branches))

    def frailty_spread(self) -> Array:
        """The squared relative spread of z's posterior."""
        squares = ((b.weight * b.z**2 * (1 + b.spread)).sum(axis=0) for b in self.branches)
        return self.sum_rows(xp.total(squares)) / self.frailty() ** 2 - 1

    def _rates_now(self) -> list[tuple[Scenarios[Any], Array]]:
        return [(x, repair.multiplier(x.state) * x.rate(0.0)) for repair, x in self.scenarios]

    def intensity(self) -> Array:
        """The expected failure rate now."""
        return np.zeros(self.shape) + xp.total(self.mean(*each) for each in self._rates_now())

    def intensity_variance(self) -> Array:
        """That of the true rate now, since a unit's frailty and state are not known for sure."""
        squares = (self.mean(part, x**2 * (1 + part.spread)) for part, x in self._rates_now())
        return np.maximum(xp.total(squares) - self.intensity() ** 2, 0.0)

    @cached_property
    def scenarios(self) -> list[tuple[RepairRule[Any, Any], Scenarios[Any]]]:
        """Those of each class, beside the repair with its parameters for each of them."""
        found = (part for part in map(self._scenarios, self.branches) if len(part))
        return [(at_draws(self.process.repair, part.draw), part) for part in found]

    def _scenarios(self, branch: Branch) -> Scenarios[Any]:
        ends = branch.evidence.end_states(branch.z, self.horizon[self.row_unit])
        weight = xp.take(branch.weight, ends.row) * ends.probability
        possible = weight.swapaxes(0, 1) > 0
        keep = slice(None) if possible.all() else np.flatnonzero(possible)

        def flat(values: Numeric) -> Array:
            return np.broadcast_to(values, weight.shape).swapaxes(0, 1).reshape(-1)[keep]

        draws, units = np.arange(len(self.process))[:, None], self.row_unit[ends.row]
        draw, spread = flat(draws), branch.spread
        if self.adjustment is not None and np.any(self.adjustment.spread):
            spread = np.maximum(spread, self.adjustment.spread)
        return Scenarios(
            route=branch.route,
            unit=None if branch.route is None else flat(self._row_on_route[ends.row]),
            draw=draw,
            row=flat(draws * len(self.horizon) + units),
            weight=flat(weight),
            z=flat(xp.take(branch.z * self._rate_ratio, ends.row)),
            spread=flat(xp.take(spread, ends.row) if isinstance(spread, np.ndarray) else spread),
            state=ends.state.map(lambda values: flat(1.0 * values)),
            horizon=flat(self.horizon[units]),
            baseline=at_draws(branch.baseline, draw),
        )

    @property
    def steps(self) -> float:
        """The mean number of segments that a unit's future has, or 0."""
        return 0.0 if self.future is None else len(self.future.unit) / len(self.future.last)

    def n_scenarios(self) -> np.ndarray:
        """How many scenarios each draw has."""
        counts = (np.bincount(part.draw, minlength=len(self.process)) for _, part in self.scenarios)
        return np.zeros(len(self.process), int) + xp.total(counts)


def _future_of(
    process: Process,
    records: Records,
    initial_ages: np.ndarray | None,
    horizon: np.ndarray,
    every: np.ndarray | float | None,
) -> Segments | None:
    """The segments that lie ahead of each unit: its planned work, its conditions and the calendar.

    None if nothing but its failures will change a unit's rate. Overdue work is done at once.
    """
    work, terms = process.model.preventive, changing_terms(process.model, records)
    if every is None:
        every = (work and work.every) or math.inf
    work_is_over = work is not None and work.relief is None and np.all(np.isinf(every))
    if not terms or (terms == [refusals.WORK] and work_is_over):
        return None
    past = likelihood.as_modelled(process.model, records, initial_ages)
    # On the record's clock, so that an initial age brings no work forward.
    since = np.minimum(records.end - records.last_pm, records.present_age)
    copies = past.n_units // records.n_units
    horizon, every, since = (np.repeat(x + 0.0 * horizon, copies) for x in (horizon, every, since))
    owner, times = visits_ahead(np.maximum(every - since, 0.0), every, horizon)
    return process.segments(
        past.future(horizon).with_pms(owner, past.end[owner] + times), past=past
    )


def posteriors(
    source: Source,
    records: Records,
    horizon: Numeric = 0.0,
    *,
    values_per_unit: float = 1.0,
    fineness: float | None = None,
    adjust: Callable[[slice], Adjustment] | None = None,
    label: str = "",
    work_every: np.ndarray | None = None,
) -> Iterator[UnitPosterior]:
    """The units under every draw, in blocks. The caller should silence NumPy's warnings.

    `values_per_unit` is the size of what the caller makes for each draw and unit. `adjust` is given
    the positions of a block's draws. `work_every` gives each unit its own schedule of work.
    """
    spans = [np.zeros(records.n_units) + horizon * x.field_clock for x in source.members]

    futures: dict[int, Segments | None] = {}

    def future(block: Block) -> Segments | None:
        if (member := block.member) not in futures:
            own = records.stretched(source.members[member].test_clock)
            ages = block.data.initial_ages
            futures[member] = _future_of(block.process, own, ages, spans[member], work_every)
        return futures[member]

    def size(first: Block) -> float:
        units = UnitPosterior(first, spans[first.member], fineness, None, future(first))
        nodes = max(len(branch.z) for branch in units.branches)
        made = max(units.n_scenarios().max(), values_per_unit * records.n_units)
        ahead = 0 if units.future is None else len(units.future.unit)
        return max(made, ahead, likelihood_size(first), nodes * first.data.size)

    for block in source.blocks(records, size, label):
        adjustment = adjust(block.rows) if adjust else None
        yield UnitPosterior(block, spans[block.member], fineness, adjustment, future(block))


def first_posteriors(source: Source, records: Records, horizon: Numeric) -> list[UnitPosterior]:
    """The units under the first draw of each member, to judge how much work an answer will be."""
    return list(posteriors(source.first_draws(), records, horizon))


def require_possible(source: Source, records: Records) -> None:
    """Refuse histories that a model cannot produce."""
    impossible = ~np.isfinite(source.first_draws().log_likelihood(records)).all(axis=0)
    if impossible.any():
        raise BayesRepairError(
            f"The model gives the history of unit {records.units[impossible][0]} no probability, "
            "so it cannot say what comes next. Check its known parameters against the recorded "
            "repair types and the time unit."
        )
