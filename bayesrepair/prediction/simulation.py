"""`simulate`: fleets made up by a model."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesrepair._errors import BayesRepairError, seed_of, whole
from bayesrepair._notes import remark
from bayesrepair._trees import pick
from bayesrepair.fleet.fleet import SIMULATED, Fleet
from bayesrepair.fleet.records import MINIMAL, Records
from bayesrepair.inference.sources import SourceLike, as_source
from bayesrepair.model.arrays import Numeric
from bayesrepair.model.intervals import intervals_of
from bayesrepair.model.model import is_steady, model_name, typical_initial_age
from bayesrepair.model.priors import Prior, distribution
from bayesrepair.model.process import Process, at_draws
from bayesrepair.model.repairs.capabilities import (
    DrawsCounts,
    RecordedTypes,
    SteadyState,
    changes_nothing,
)
from bayesrepair.model.scenarios import Scenarios
from bayesrepair.model.timeline import timeline_of
from bayesrepair.prediction import paths, subjects
from bayesrepair.prediction.subjects import CovariateValues


class Replicates(NamedTuple):
    """A copy of some units for each draw in turn. Arrays are over all those units."""

    records: Records
    capped: np.ndarray  # whether it was stopped at the cap, and so lacks its later failures
    frailty: np.ndarray
    classes: np.ndarray


def replicate(
    process: Process,
    like: Records,
    rng: np.random.Generator,
    most: int = paths.MOST_FAILURES,
    at_once: bool = False,
) -> Replicates:
    """New histories under each draw, with the windows, renewals and covariates of `like`.

    `at_once` takes a quicker route for long histories, where repairs change nothing.
    """
    if (windows := like.windows) is None:
        return _failure_by_failure(process, like, rng, most, at_once)
    drawn_age = isinstance(process.model.initial_age, Prior)
    if like.grouped and isinstance(process.repair, DrawsCounts) and not drawn_age:
        return _count_by_count(process, like, rng, most)
    if (windows.pace != 1).any():
        raise BayesRepairError(
            "Cohorts, and counts with an exposure, can be simulated only under Minimal or GPP "
            "repair, from a known initial age."
        )
    made = _failure_by_failure(process, replace(like, windows=None), rng, most, at_once)
    every = windows.take(np.tile(np.arange(like.n_units), len(process)))
    return made._replace(records=made.records.within(every))


def _classes(process: Process, draw: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A class of the population for a unit under each of these draws."""
    each = [np.zeros(len(draw)) + at_draws(group.share, draw) for group in process.classes]
    shares = np.cumsum(each, axis=0)
    return np.sum(shares / shares[-1] <= rng.random(len(draw)), axis=0)


def _count_by_count(
    process: Process, like: Records, rng: np.random.Generator, most: int
) -> Replicates:
    repair, ratio = process.repair, process.rate_ratio(replace(like, pace=np.ones(like.n_units)))
    assert isinstance(repair, DrawsCounts)
    if refusal := repair.interval_refusal(like):
        raise BayesRepairError(f"This model cannot simulate these counts: {refusal}.")
    draw, original = np.divmod(np.arange(ratio.size), like.n_units)
    data = intervals_of(like.older(typical_initial_age(process.model)))
    classes, frailty = _classes(process, draw, rng), np.ones(ratio.size)
    means = np.zeros((len(process), len(data.unit)))
    for i, group in enumerate(process.classes):
        members = classes == i
        frailty[members] = at_draws(group.frailty, draw[members]).sample(int(members.sum()), rng)
        own = repair.poisson_means(data, group.baseline, frailty.reshape(ratio.shape) * ratio, rng)
        means = np.where(members.reshape(ratio.shape)[:, data.unit], own, means)
    copies = like.first_failures(0 * like.counts).take(original)
    assert copies.windows is not None
    counts = rng.poisson(np.minimum(np.nan_to_num(means.ravel(), nan=1e15), 1e15))
    totals = copies.windows.per_unit(counts)
    allowed = np.minimum(totals, most)
    allowed *= min(1.0, paths.MOST_EVENTS / max(allowed.sum(), 1))
    counts = (counts * (allowed / np.maximum(totals, 1))[copies.windows.owners]).astype(np.int64)
    return Replicates(copies.within(copies.windows, counts), allowed < totals, frailty, classes)


def _failure_by_failure(
    process: Process, like: Records, rng: np.random.Generator, most: int, at_once: bool
) -> Replicates:
    model, ratio = process.model, process.rate_ratio(like).ravel()
    draw, original = np.divmod(np.arange(len(ratio)), like.n_units)
    like, size = like.first_failures(0 * like.counts).take(original), len(original)
    initial: Numeric = typical_initial_age(model)
    if isinstance(model.initial_age, Prior):
        initial = distribution(model.initial_age).rvs(size=size, random_state=rng)
    timeline = timeline_of(like.older(initial))
    spells, unit = timeline.spells, timeline.spells.unit
    # What turns a spell's own clock into the unit's.
    origin = np.insert(like.renewals, like.renewal_offsets[:-1], -np.broadcast_to(initial, size))
    classes = _classes(process, draw, rng)
    frailty, capped, events = np.empty(size), np.zeros(size, dtype=bool), []
    # A unit keeps its own k or c through renewals.
    new = at_draws(process.repair, draw).new_state(size, rng).map(lambda x: np.zeros(size) + x)
    for i, group in enumerate(process.classes):
        members = classes == i
        frailty[members] = at_draws(group.frailty, draw[members]).sample(int(members.sum()), rng)
        spell = np.flatnonzero(members[unit])
        own, z, state = unit[spell], (frailty * ratio)[unit[spell]], pick(new, unit[spell])
        repair, baseline = at_draws((process.repair, group.baseline), draw[own])
        if is_steady(model) and isinstance(repair, SteadyState):
            first = spell == timeline.units.first_spell[own]
            state = replace(state, age=np.where(first, repair.steady_age(baseline, z, rng), 0.0))
        each = Scenarios(draw[own], own, 0 * z, z, 0 * z, state, spells.end[spell], baseline)
        if at_once and repair.special_type == MINIMAL and changes_nothing(repair, baseline):
            stopped, path, time = paths.poisson_failures(each, spells.entry[spell], rng, most)
            special = np.zeros(len(path), dtype=bool)
        else:
            run = paths.run(repair, each, rng, most=most)
            stopped, (path, time, special, *_) = run.capped, run.events
        capped[own[stopped]], spell = True, spell[path]
        made = unit[spell], time + origin[spell], special
        events.append(pick(made, time >= spells.entry[spell]))
    owner, ages, special = map(np.concatenate, zip(*events, strict=True))
    types = np.where(special, process.repair.special_type, MINIMAL)
    records = Records.build(
        like.units,
        like.end,
        owner,
        np.clip(ages, like.entry[owner], like.end[owner]),
        entry=like.entry,
        repairs=types if isinstance(process.repair, RecordedTypes) else None,
        renewal_unit=like.renewal_owners,
        renewals=like.renewals,
        in_service=like.in_service,
        retirement=like.retirement,
        covariates=like.covariates,
    )
    return Replicates(replace(records, ages_known=like.ages_known), capped, frailty, classes)


def without_types(records: Records) -> Records:
    """With no repair type on record."""
    return replace(records, repairs=0 * records.repairs)


def simulate(
    source: SourceLike,
    units: int | None = None,
    until: ArrayLike | None = None,
    *,
    seed: int | None = None,
    entry: ArrayLike = 0,
    covariates: CovariateValues | None = None,
    like: Fleet | None = None,
    record_repairs: bool = True,
    record_frailty: bool = False,
    max_failures: int = paths.MOST_FAILURES,
) -> Fleet:
    """A fleet of new `units`, each watched from the age `entry` to the age `until`.

    `until`, `entry` and each of the `covariates` is one value, or one for each unit. `like` takes
    them all from a fleet; a Fit with neither uses its own. From a Fit, all the units share one
    posterior draw. `record_repairs` keeps the types of Combined and Markov repairs, and
    `record_frailty` adds each unit's `true_frailty` and `true_class` as covariates. A unit that
    passes `max_failures` is an error. The default seed is fixed.

    >>> import bayesrepair as br
    >>> known = br.Model(br.GPP(alpha=0.3), br.PowerLaw(shape=1.5, scale=400))
    >>> br.simulate(known, units=50, until=600, seed=1).n_units
    50
    """
    source = as_source(source, "simulate")
    if units is None and until is None and covariates is None and not np.any(entry):
        if like is None and source.fleet is None:
            raise BayesRepairError("simulate needs units= and until=, or a fleet as like=.")
        like = subjects.fleet_of(source, like, "simulate")
    elif like is not None or units is None or until is None:
        raise BayesRepairError("simulate needs both units= and until=, or else like= alone.")
    else:
        if (size := whole("units", units, 1)) > paths.MOST_EVENTS:
            raise BayesRepairError(f"simulate makes at most {paths.MOST_EVENTS:,} units.")
        new = subjects.unfailed(source, subjects.spans("until", until, size), covariates)
        like = Fleet(replace(new, entry=subjects.spans("entry", entry, size)), source.time_unit)
        if (like.internal.watched <= 0).any():
            raise BayesRepairError("until must be later than entry, which is 0 unless given.")
    rng = np.random.default_rng(seed_of(seed))
    alike = source if len(source.members) == 1 else source.thinned(10_000)  # in weight
    process = alike.pick(np.array([rng.integers(len(alike))])).processes[0]
    made = replicate(process, like.internal, rng, whole("max_failures", max_failures, 1))
    if made.capped.any():
        raise BayesRepairError(
            f"Unit {like.units[made.capped][0]} passed the cap of {max_failures:,} failures, or "
            f"the fleet that of {paths.MOST_EVENTS:,}: under this model, failures run away. Stop "
            "at an earlier age, or raise max_failures."
        )
    records = made.records if record_repairs else without_types(made.records)
    if record_frailty:
        truth = records.covariates.assign(true_frailty=made.frailty, true_class=made.classes)
        records = replace(records, covariates=truth)
    note = remark(f"Simulated from: {model_name(process.model)}.", SIMULATED)
    return Fleet(replace(records, set_aside=None), like.time_unit, (note,))
