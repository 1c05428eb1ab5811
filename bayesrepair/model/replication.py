"""New histories under each draw of a model, watched as some real units were."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._trees import pick
from bayesrepair.fleet.records import MINIMAL, Records
from bayesrepair.model import arrays as xp
from bayesrepair.model import paths
from bayesrepair.model.arrays import Numeric
from bayesrepair.model.evidence import UnitState
from bayesrepair.model.intervals import intervals_of
from bayesrepair.model.model import is_steady, typical_initial_age
from bayesrepair.model.preventive import stretches_of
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
    if process.model.preventive is not None:
        return _between_work(process, like, rng, most)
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
    counts = (counts * (allowed / np.maximum(totals, 1))[copies.windows.owners]).astype(np.int64)
    return Replicates(
        copies.with_counts(copies.windows, counts), allowed < totals, frailty, classes
    )


def _between_work(
    process: Process, like: Records, rng: np.random.Generator, most: int
) -> Replicates:
    """Under minimal repair, each stretch between pieces of preventive work is Poisson."""
    model, ratio = process.model, process.rate_ratio(like).ravel()
    assert model.preventive is not None
    if like.windows is not None or isinstance(model.initial_age, Prior):
        raise BayesRepairError(
            "Preventive work cannot be simulated in counts, across breaks, or from an unknown age."
        )
    like = like.first_failures(0 * like.counts)
    stretches = stretches_of(like.older(typical_initial_age(model)))
    gaps, start = stretches.timeline.gaps, stretches.start_ages(model.preventive.internal).ravel()
    draw, gap = np.divmod(np.arange(len(start)), len(gaps.unit))
    unit, lengths = draw * like.n_units + gaps.unit[gap], gaps.stop - gaps.start
    first_gaps = np.append(0, stretches.timeline.units.last_gap + 1)
    opening = (like.entry[gaps.unit] + xp.sum_earlier(lengths, first_gaps))[gap]
    of_unit, original = np.divmod(np.arange(len(ratio)), like.n_units)
    classes, frailty = _classes(process, of_unit, rng), np.ones(len(ratio))
    capped, events = np.zeros(len(ratio), dtype=bool), []
    for i, group in enumerate(process.classes):
        members = classes == i
        frailty[members] = at_draws(group.frailty, of_unit[members]).sample(int(members.sum()), rng)
        own = np.flatnonzero(members[unit])
        z, baseline = (frailty * ratio)[unit[own]], at_draws(group.baseline, draw[own])
        stop = start[own] + lengths[gap[own]]
        each = Scenarios(draw[own], own, 0 * z, z, 0 * z, UnitState(0 * z), stop, baseline)
        stopped, path, age = paths.poisson_failures(each, start[own], rng, most)
        capped[unit[own[stopped]]], at = True, own[path]
        events.append((unit[at], opening[at] + np.clip(age - start[at], 0, lengths[gap[at]])))
    owner, ages = map(np.concatenate, zip(*events, strict=True))
    return Replicates(_with_failures(like.take(original), owner, ages), capped, frailty, classes)


def _with_failures(
    like: Records, owner: np.ndarray, ages: np.ndarray, types: np.ndarray | None = None
) -> Records:
    """These in the place of its own."""
    ages = np.clip(ages, like.entry[owner], like.end[owner])
    made = Records.build(like.units, like.end, owner, ages, repairs=types)
    own: Any = {"offsets": made.offsets, "pace": made.pace} | made.arrays("failure")
    return replace(like, **own, whole=None, details={}, set_aside=None)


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
    records = _with_failures(
        like, owner, ages, types if isinstance(process.repair, RecordedTypes) else None
    )
    return Replicates(records, capped, frailty, classes)
