"""The likelihood of a fleet: a repair's evidence, with all that is hidden summed out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from bayesrepair._errors import BayesRepairError, warn
from bayesrepair._notes import Note, remark
from bayesrepair._trees import arrays_in
from bayesrepair.fleet.fleet import Fleet, require_fleet
from bayesrepair.fleet.hindsight import doubt_about, gives_away_failures
from bayesrepair.fleet.records import MINIMAL, REPAIR_TYPES, UNRECORDED, Records
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import IMPOSSIBLE, TINY, Array
from bayesrepair.model.baselines import Constant
from bayesrepair.model.covariates import column_of
from bayesrepair.model.evidence import Evidence
from bayesrepair.model.intervals import Intervals, intervals_of
from bayesrepair.model.mixing import Integration
from bayesrepair.model.model import (
    Model,
    is_steady,
    repair_name,
    require_known,
    require_model,
    typical_initial_age,
)
from bayesrepair.model.preventive import Stretches, stretches_of
from bayesrepair.model.priors import Prior, distribution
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
from bayesrepair.model.timeline import Timeline, timeline_of

if TYPE_CHECKING:
    import xarray as xr

FINEST = 32  # the largest `refine`
_MOST_VALUES = 4e7  # in one array, which bounds how far a large fleet is refined


@dataclass(frozen=True)
class LikelihoodData:
    """All that a likelihood takes from a fleet, worked out once.

    A repair scores rows. A row is a unit, unless there are `alternatives`.
    """

    n_units: Array
    timeline: Timeline  # with an unknown initial age, its units are the rows
    repair: object  # what the repair's own `prepare` made
    covariates: tuple[Array, ...]  # each term's value, for each row
    integration: Integration
    alternatives: Alternatives | None = None
    initial_ages: Array | None = None  # where they are unknown: the nodes that each unit has
    copies: Array | None = None  # how many like units each unit stands for
    intervals: Intervals | None = None  # for records with windows
    stretches: Stretches | None = None  # where the model has preventive work
    pace: Array | None = None  # each row's, as `Records` has it, unless all are 1

    @property
    def size(self) -> int:
        """The length of its longest array."""
        return max(values.size for values in arrays_in(self))


def _initial_ages(prior: Prior, refine: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes for an unknown initial age, evenly spaced in normal scores, and their log masses."""
    from scipy.special import ndtr

    scores, ages = np.linspace(-6.0, 6.0, 32 * refine + 1), distribution(prior)
    nodes = np.where(scores < 0, ages.ppf(ndtr(scores)), ages.isf(ndtr(-scores)))
    return nodes, -0.5 * scores**2 - np.log(np.exp(-0.5 * scores**2).sum())


def _require_windows_modelled(process: Process, records: Records) -> None:
    repair, name = process.repair, type(process.model.repair).__name__
    what = "counts over intervals" if records.grouped else "breaks in observation"
    reason = (
        repair.interval_refusal(records)
        if isinstance(repair, ScoresIntervals)
        else (
            "the effect of each repair depends on when it came, or on its type, and "
            + ("a count does not say" if records.grouped else "those in a break are unknown")
        )
    )
    if reason is not None:
        instead = "Minimal" if records.pooled else "Minimal or GPP"
        raise BayesRepairError(
            f"{name} cannot model these {what}: {reason}. Use {instead}, with any baseline and "
            "frailty."
        )


def _require_modelled(process: Process, records: Records) -> None:
    """Refuse records that hold what the repair cannot score."""
    repair, name = process.repair, type(process.model.repair).__name__
    if records.windows is not None and process.model.preventive is not None:
        raise BayesRepairError(
            "The effect of preventive work needs the age of every failure and of all the work, so "
            "it cannot be found from counts over intervals, or from records with breaks."
        )
    if records.windows is not None:
        _require_windows_modelled(process, records)
        return
    if records.entry.any() and (refusal := repair.late_entry_refusal()):
        raise BayesRepairError(
            f"{name} cannot model a record that starts late, as that of unit "
            f"{records.units[records.entry > 0][0]} does: {refusal.reason}. Use {refusal.instead}, "
            "or only the units that were watched from new."
        )
    if not isinstance(repair, RecordedTypes):
        return
    known = np.isin(records.repairs, (UNRECORDED, MINIMAL, repair.special_type))
    for first in np.flatnonzero(~known)[:1]:
        raise BayesRepairError(
            f"Unit {records.units[records.owners[first]]} has a "
            f"{REPAIR_TYPES[records.repairs[first]]} repair at age {records.ages[first]:g}, and "
            f"{name} knows only minimal and {REPAIR_TYPES[repair.special_type]} ones. "
            f"Use {repair.for_other_types}, or leave that type blank."
        )


def prepare(process: Process, records: Records, refine: int = 1) -> LikelihoodData:
    """The data for any of the process's draws. `refine` multiplies the nodes of each integral.

    It depends on which parameters are known, and not on the values of those that are sampled.
    """
    model, n_units = process.model, records.n_units
    design, ages, rows = process.covariates.design(records), None, None
    if isinstance(model.initial_age, Prior):
        ages, log_mass = _initial_ages(model.initial_age, refine)
        unit = np.repeat(np.arange(n_units), len(ages))
        records = records.take(unit).older(np.tile(ages, n_units))
        rows = Alternatives(unit, records.present_age, np.tile(log_mass, n_units))
    elif shift := typical_initial_age(model):
        records = records.older(shift)
    _require_modelled(process, records)
    stretches = None if model.preventive is None else stretches_of(records)
    timeline = timeline_of(records) if stretches is None else stretches.timeline
    same_z = not design and not process.continuous_frailty
    preparation = Preparation(records, refine, is_steady(model), same_z)
    intervals = None if records.windows is None else intervals_of(records)
    if intervals is not None and isinstance(process.repair, ScoresIntervals):
        own = process.repair.prepare_intervals(intervals, timeline, preparation)
    else:
        own = process.repair.prepare(timeline, preparation)
    if rows is None and isinstance(process.repair, HiddenParameter):
        rows = process.repair.alternatives(own)
    pace = records.pace if rows is None or ages is not None else records.pace[rows.unit]
    return LikelihoodData(
        np.array([n_units]),
        timeline,
        own,
        tuple(values if rows is None else values[rows.unit] for values in design),
        Integration(np.array(min(refine, 2.0), float), Rising.up_to(records.counts.max(initial=1))),
        rows,
        ages,
        intervals=intervals,
        stretches=stretches,
        pace=pace if (pace != 1).any() else None,
    )


def _evidence(process: Process, data: LikelihoodData, baseline: Rate) -> Evidence[Any]:
    if data.intervals is not None:
        assert isinstance(process.repair, ScoresIntervals)
        return process.repair.interval_evidence(data.repair, baseline)
    if data.stretches is not None and process.model.preventive is not None:
        evidence = data.stretches.evidence(baseline, process.model.preventive.internal)
    else:
        evidence = process.repair.evidence(data.repair, baseline)
    return evidence if data.pace is None else evidence.times(xp.log(data.pace + TINY))


def evidence_by_class(
    process: Process, data: LikelihoodData
) -> Iterator[tuple[UnitClass, Evidence[Any]]]:
    """Each class of units, with the evidence under its baseline and the covariates."""
    found: dict[int, Evidence[Any]] = {}  # classes that share a baseline share its evidence
    for group in process.classes:
        if id(group.baseline) not in found:
            evidence = _evidence(process, data, group.baseline)
            if data.covariates:
                evidence = evidence.times(process.covariates.log_ratio(data.covariates))
            found[id(group.baseline)] = evidence
        yield group, found[id(group.baseline)]


Classes: TypeAlias = Iterable[tuple[UnitClass, Evidence[Any]]]


def by_row(process: Process, data: LikelihoodData, classes: Classes | None = None) -> Array:
    """Each row's log-likelihood, with its class and frailty summed out.

    `classes` takes the place of `evidence_by_class`, for a caller that keeps or changes that.
    """
    terms = (
        xp.log(group.share) + group.frailty.log_marginal(evidence, data.integration)
        for group, evidence in classes or evidence_by_class(process, data)
    )
    return reduce(xp.logaddexp, terms)


def by_unit(process: Process, data: LikelihoodData, classes: Classes | None = None) -> Array:
    """Each unit's log-likelihood, where no parameter is summed out across the fleet."""
    values, rows = by_row(process, data, classes), data.alternatives
    if rows is None:
        return values
    return xp.logsumexp_by(values + rows.log_prior, rows.unit, data.n_units)


def by_hidden_range(process: Process, data: LikelihoodData) -> Array:
    """The fleet's log-likelihood plus log prior, for each range of the parameter summed out."""
    assert isinstance(process.repair, HiddenParameter)
    return process.repair.pool(by_row(process, data), data.repair)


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
    terms += len(records.pms) * (process.model.preventive is not None)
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


def data_notes(process: Process, records: Records, data: LikelihoodData) -> list[Note]:
    """What the likelihood does with these records that its user might not expect."""
    notes, failures = [], data.timeline.failures
    origin = data.timeline.gaps.start[failures.gap] if isinstance(process.repair, MovesAge) else 0.0
    if zeros := int(np.sum(failures.age == origin)):
        text = (
            f"{zeros} failure(s) came no time after a new start or a repair that may reset the "
            "age. Where the rate there is zero or infinite, each is scored as a failure within "
            f"{records.resolution:g}, the step in which ages were recorded."
        )
        notes.append(remark(text, "zero-gaps"))
    if records.pooled and process.model.frailty is not None and records.n_units > 1:
        text = (
            "The frailty is that of a whole cohort. Pooled counts say nothing of how the units "
            "within one differ."
        )
        notes.append(remark(text, "cohort-frailty"))
    if process.model.preventive is not None and records.entry.any():
        text = "A unit whose record starts late is taken to have had no preventive work before."
        notes.append(Note(text, "unseen-work"))
    if records.usage_name is not None:
        text = f"The baseline is a rate for each unit of {records.usage_name!r}, at each age."
        notes.append(remark(text, "usage"))
    if not records.ages_known and not isinstance(process.model.baseline, Constant):
        text = (
            "The units' ages are unknown, so the baseline's shape is a trend over the time "
            "watched, and says nothing of wear."
        )
        notes.append(Note(text, "unknown-ages"))
    for name in dict.fromkeys(map(column_of, process.covariates)):
        if name in records.covariates and gives_away_failures(records, records.covariates[name]):
            notes.append(Note(doubt_about(name), "hindsight"))
    if records.repairs.any() and not isinstance(process.repair, RecordedTypes):
        text = f"{repair_name(process.model)} repair does not use the recorded repair types."
        notes.append(remark(text, "types-unused"))
    return notes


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

    require_known(require_model(model), "log_likelihood")
    process, records = Process.of_draws(model, {}), require_fleet(fleet).internal
    data = prepare_accurately(process, records, 1e-7)
    return xr.DataArray(
        evaluate(process, data)[0],
        coords={"unit": fleet.units},
        name="log_likelihood",
        attrs={"notes": " ".join(data_notes(process, records, data))},
    )
