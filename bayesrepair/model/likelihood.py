"""The likelihood of a fleet: a repair's evidence, with all that is hidden summed out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from bayesrepair._errors import warn
from bayesrepair._trees import arrays_in
from bayesrepair.fleet.fleet import Fleet, require_fleet
from bayesrepair.fleet.records import MINIMAL, Records
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import IMPOSSIBLE, TINY, Array
from bayesrepair.model.course import Course, SegmentRates
from bayesrepair.model.evidence import Evidence
from bayesrepair.model.intervals import Intervals, intervals_of
from bayesrepair.model.mixing import Integration
from bayesrepair.model.model import (
    Model,
    for_fleet,
    is_steady,
    require_known,
    require_model,
    typical_initial_age,
)
from bayesrepair.model.pools import Pool
from bayesrepair.model.priors import Prior, from_score
from bayesrepair.model.process import Process, UnitClass
from bayesrepair.model.rates import Rate
from bayesrepair.model.repairs import birth_chain
from bayesrepair.model.repairs.base import Preparation
from bayesrepair.model.repairs.capabilities import (
    Alternatives,
    HiddenParameter,
    MovesAge,
    RecordedTypes,
    ScoresIntervals,
    summed_out,
)
from bayesrepair.model.rising import Rising
from bayesrepair.model.segments import Segments
from bayesrepair.model.suitability import data_notes, require_modelled
from bayesrepair.model.timeline import Timeline, timeline_of

if TYPE_CHECKING:
    import xarray as xr

FINEST = 32  # the largest `refine`
_FADING_COST = 3  # of a segment, relative to one with no fading term
_MOST_VALUES = 4e7  # in one array, which bounds how far a large fleet is refined


@dataclass(frozen=True)
class LikelihoodData:
    """All that a likelihood takes from a fleet, worked out once.

    A repair scores rows. A row is a unit, unless there are `alternatives`.
    """

    n_units: Array
    timeline: Timeline  # with an unknown initial age, its units are the rows
    repair: object  # what the repair's own `prepare` made
    terms: tuple[Any, ...]  # what each of the model's terms reads of the rows, or None
    integration: Integration
    alternatives: Alternatives | None = None
    initial_ages: Array | None = None  # where they are unknown: the nodes that each unit has
    copies: Array | None = None  # how many like units each unit stands for
    intervals: Intervals | None = None  # for records with windows
    segments: Segments | None = None  # where the rate changes within a gap
    pools: tuple[Pool, ...] = ()  # for a sampler
    pace: Array | None = None  # each row's, as `Records` has it, unless all are 1

    @property
    def covariates(self) -> tuple[Array, ...]:
        """Each covariate term's value, for each row."""
        return self.terms[0] or ()

    @property
    def size(self) -> int:
        """The length of its longest array."""
        return max(values.size for values in arrays_in(self))


def _initial_ages(prior: Prior, refine: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes for an unknown initial age, evenly spaced in normal scores, and their log masses."""
    scores = np.linspace(-6.0, 6.0, 32 * refine + 1)
    return from_score(prior, scores), -0.5 * scores**2 - np.log(np.exp(-0.5 * scores**2).sum())


def as_modelled(model: Model, records: Records, initial_ages: np.ndarray | None) -> Records:
    """On the model's clock. Each unit has a copy for each of the initial ages that it may have."""
    if initial_ages is not None:
        unit = np.repeat(np.arange(records.n_units), len(initial_ages))
        return records.take(unit).older(np.tile(initial_ages, records.n_units))
    return records.older(shift) if (shift := typical_initial_age(model)) else records


def prepare(process: Process, records: Records, refine: int = 1) -> LikelihoodData:
    """The data for any of the process's draws. `refine` multiplies the nodes of each integral.

    It depends on which parameters are known, and not on the values of those that are sampled.
    """
    model, given, ages, rows = process.model, records, None, None
    if isinstance(model.initial_age, Prior):
        ages, log_mass = _initial_ages(model.initial_age, refine)
    records = as_modelled(model, given, ages)
    if ages is not None:
        unit = np.repeat(np.arange(given.n_units), len(ages))
        rows = Alternatives(unit, records.present_age, np.tile(log_mass, given.n_units))
    require_modelled(process, records)
    timeline = timeline_of(records)
    terms = process.of_units(given)
    same_z = all(x is None for x in terms) and not process.continuous_frailty
    preparation = Preparation(records, refine, is_steady(model), same_z)
    intervals = None if records.windows is None else intervals_of(records)
    if intervals is not None and isinstance(process.repair, ScoresIntervals):
        own = process.repair.prepare_intervals(intervals, preparation)
    else:
        own = process.repair.prepare(timeline, preparation)
    if rows is None and isinstance(process.repair, HiddenParameter):
        rows = process.repair.alternatives(own)
    pace = records.pace if rows is None or ages is not None else records.pace[rows.unit]
    return LikelihoodData(
        xp.size_of(given.units),
        timeline,
        own,
        terms if rows is None else process.of_units(given.future().take(rows.unit)),
        Integration(np.array(min(refine, 2.0), float), Rising.up_to(records.counts.max(initial=1))),
        rows,
        ages,
        intervals=intervals,
        segments=process.segments(records),
        pace=pace if (pace != 1).any() else None,
    )


def course_of(process: Process, data: LikelihoodData, baseline: Rate) -> Course:
    """That of one class's baseline."""
    kept, rates = process.repair.age_kept, None
    if (segments := data.segments) is not None:
        entry = data.timeline.units.entry
        rates = SegmentRates(segments, baseline, process.influences(segments), entry, kept)
    return Course(data.timeline, baseline, kept, rates)


def _evidence(process: Process, data: LikelihoodData, course: Course) -> Evidence[Any]:
    """The repair's, times each row's own factors."""
    if data.intervals is not None:
        assert isinstance(process.repair, ScoresIntervals)
        evidence = process.repair.interval_evidence(data.repair, course)
    else:
        evidence = process.repair.evidence(data.repair, course)
        evidence = evidence if data.pace is None else evidence.times(xp.log(data.pace + TINY))
    log_ratio = process.log_factor(data.terms)
    return evidence if log_ratio is None else evidence.times(log_ratio)


def courses_by_class(
    process: Process, data: LikelihoodData
) -> Iterator[tuple[UnitClass, Course, Evidence[Any]]]:
    """Each class of units, with the course of its baseline and the evidence along that."""
    found: dict[int, tuple[Course, Evidence[Any]]] = {}  # classes may share a baseline
    for group in process.classes:
        if id(group.baseline) not in found:
            course = course_of(process, data, group.baseline)
            found[id(group.baseline)] = course, _evidence(process, data, course)
        yield group, *found[id(group.baseline)]


def evidence_by_class(
    process: Process, data: LikelihoodData
) -> Iterator[tuple[UnitClass, Evidence[Any]]]:
    """The same, without the course."""
    return ((group, evidence) for group, _, evidence in courses_by_class(process, data))


Classes: TypeAlias = Iterable[tuple[UnitClass, Evidence[Any]]]


def by_row(classes: Classes, integration: Integration) -> Array:
    """Each row's log-likelihood, with its class and frailty summed out."""
    terms = (
        xp.log(group.share) + group.frailty.log_marginal(evidence, integration)
        for group, evidence in classes
    )
    return reduce(xp.logaddexp, terms)


def by_unit(process: Process, data: LikelihoodData, classes: Classes | None = None) -> Array:
    """Each unit's log-likelihood, where no parameter is summed out across the fleet.

    `classes` takes the place of `evidence_by_class`, for a caller that keeps or changes that.
    """
    values = by_row(classes or evidence_by_class(process, data), data.integration)
    if (rows := data.alternatives) is None:
        return values
    return xp.logsumexp_by(values + rows.log_prior, rows.unit, data.n_units)


def by_hidden_range(process: Process, data: LikelihoodData) -> Array:
    """The fleet's log-likelihood plus log prior, for each range of the parameter summed out."""
    assert isinstance(process.repair, HiddenParameter)
    return process.repair.pool(
        by_row(evidence_by_class(process, data), data.integration), data.repair
    )


def total(process: Process, data: LikelihoodData) -> Array:
    """The fleet's log-likelihood, for each draw."""
    if summed_out(process.repair):
        return xp.logsumexp(by_hidden_range(process, data), axis=-1)
    values = by_unit(process, data)
    return (values if data.copies is None else values * data.copies).sum(axis=-1)


def evaluate(process: Process, data: LikelihoodData) -> np.ndarray:
    """`by_unit` in NumPy, with -inf for a history that a draw cannot produce."""
    with np.errstate(all="ignore"):
        values = by_unit(process, data)
    return np.where(values > IMPOSSIBLE / 2, values, -np.inf)


def quadrature_is_needed(process: Process, data: LikelihoodData) -> bool:
    """Whether a continuous frailty has no closed form here."""
    if not process.continuous_frailty:
        return False
    with np.errstate(all="ignore"):
        group, evidence = next(evidence_by_class(process.draws(slice(1)), data))
    return evidence.log_rates is None or not group.frailty.closed_form


def cost(process: Process, records: Records) -> float:
    """About how many terms one evaluation of the full likelihood has."""
    terms = float(records.size - records.grouped * len(records.ages))
    terms += process.n_changes(records)
    if process.model.repeats or (process.model.preventive and process.model.preventive.relief):
        terms *= _FADING_COST
    data = prepare(process, records.take(np.arange(1)))
    if isinstance(process.repair, RecordedTypes) and not records.repairs.all():
        # The recursion over harmful repairs leaves out the counts that have no chance.
        share, power = (0.05, 2.0) if isinstance(process.repair, MovesAge) else (0.1, 1.5)
        terms += share * float(np.sum(records.counts**power))
    if records.grouped and isinstance(process.repair, HiddenParameter):
        terms += birth_chain.NODES * records.n_failures
    nodes = 20 if quadrature_is_needed(process, data) else 1
    return terms * nodes * (1 if data.initial_ages is None else 30)


def integrates(process: Process, data: LikelihoodData) -> bool:
    """Whether the likelihood holds an integral whose error is not known in advance."""
    if data.intervals is not None:
        hidden_harm = process.continuous_frailty and process.repair.special_type != MINIMAL
        return hidden_harm or data.initial_ages is not None
    return (data.timeline.late or is_steady(process.model)) and (
        data.initial_ages is not None
        or isinstance(process.repair, MovesAge)
        or process.continuous_frailty
    )


def prepare_accurately(process: Process, records: Records, tolerance: float) -> LikelihoodData:
    """`prepare`, refined until a sample of the units no longer changes under the first draw."""
    data = prepare(process, records)
    if not integrates(process, data):
        return data
    first, size = process.draws(slice(1)), data.size * (100 if process.continuous_frailty else 1)
    order = np.argsort(records.counts + records.entry / (1 + records.entry.max()))
    sample = records.take(np.unique(order[np.linspace(0, len(order) - 1, 8).astype(int)]))
    refine, values = 1, evaluate(first, prepare(first, sample))
    while True:
        finer = evaluate(first, prepare(first, sample, 2 * refine))
        error = float(np.abs(np.where(finer == values, 0.0, finer - values)).max())
        if error < tolerance or refine == FINEST or 2 * refine * size > _MOST_VALUES:
            break
        refine, values = 2 * refine, finer
    if not error < max(1e-3, tolerance):
        warn(
            f"The sum over what happened before the records began is accurate only to about "
            f"{error:.1g} in each unit's log-likelihood. Use fewer units at a time; for perfect "
            "repair that began many lifetimes ago, use initial_age=math.inf."
        )
    return data if refine == 1 else prepare(process, records, refine)


def log_likelihood(model: Model, fleet: Fleet) -> xr.DataArray:
    """The full log-likelihood of each unit's history, in the log's time unit.

    For counts over intervals it is the log probability of the counts.

    Args:
        model: A model whose parameters are all numbers.
        fleet: The histories.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.PowerLaw(shape=1.399579, scale=553.643021))
        >>> round(float(br.log_likelihood(known, br.dataset("valve_seats")).sum()), 6)
        -346.490299
    """
    import xarray as xr

    require_known(model := for_fleet(require_model(model), require_fleet(fleet)), "log_likelihood")
    process, records = Process.of_draws(model, {}), fleet.internal
    data = prepare_accurately(process, records, 1e-7)
    return xr.DataArray(
        evaluate(process, data)[0],
        coords={"unit": fleet.units},
        name="log_likelihood",
        attrs={"notes": " ".join(data_notes(process, records, data.timeline))},
    )
