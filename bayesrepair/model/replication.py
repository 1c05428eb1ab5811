"""New histories under each draw of a model, watched as some real units were."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._trees import pick
from bayesrepair.fleet.records import MINIMAL, Records
from bayesrepair.model import paths, refusals
from bayesrepair.model.course import SegmentRates, at_draws
from bayesrepair.model.likelihood import course_of, prepare
from bayesrepair.model.model import changing_terms, is_steady, typical_initial_age
from bayesrepair.model.priors import Prior, distribution
from bayesrepair.model.process import Process
from bayesrepair.model.repairs.capabilities import (
    DrawsCounts,
    RecordedTypes,
    SteadyState,
    changes_nothing,
)
from bayesrepair.model.scenarios import Route, Scenarios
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
    drawn_age = isinstance(process.model.initial_age, Prior)
    met = refusals.kind_of(like), refusals.DRAWN_AGES if drawn_age else None
    refusals.refuse_any(changing_terms(process.model, like), *met)
    if (windows := like.windows) is None:
        return _failure_by_failure(process, like, rng, most, at_once)
    if like.grouped and isinstance(process.repair, DrawsCounts) and not drawn_age:
        return _count_by_count(process, like, rng, most)
    if (windows.pace != 1).any():
        raise BayesRepairError(
            "Cohorts, and counts with an exposure, can be simulated only under Minimal or GPP "
            "repair, from a known initial age."
        )
    made = _failure_by_failure(process, like, rng, most, at_once)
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
    prepared = prepare(process, like)
    data = prepared.intervals
    assert data is not None
    classes, frailty = _classes(process, draw, rng), np.ones(ratio.size)
    means = np.zeros((len(process), len(data.unit)))
    for i, group in enumerate(process.classes):
        members = classes == i
        frailty[members] = at_draws(group.frailty, draw[members]).sample(int(members.sum()), rng)
        course = course_of(process, prepared, group.baseline)
        own = repair.poisson_means(data, course, frailty.reshape(ratio.shape) * ratio, rng)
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
    like, initial = like.first_failures(0 * like.counts), np.asarray(typical_initial_age(model))
    segments = process.segments(like.older(initial), from_new=True)
    like, size = replace(like, windows=None).take(original), len(original)
    if isinstance(model.initial_age, Prior):
        initial = distribution(model.initial_age).rvs(size=size, random_state=rng)
    # A route holds the renewals, so a unit that has one is one spell.
    spelled = like if segments is None else replace(like.future(), entry=like.entry)
    timeline = timeline_of(spelled.older(initial))
    spells, unit = timeline.spells, timeline.spells.unit
    # What turns a spell's own clock into the unit's.
    origin = np.insert(
        spelled.renewals, spelled.renewal_offsets[:-1], -np.broadcast_to(initial, size)
    )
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
        if segments is not None:
            influences, opening = process.influences(segments), np.zeros(len(segments.last))
            route = Route(SegmentRates(segments, group.baseline, influences, opening))
            each = replace(each, route=route, unit=original[own])
        plain = segments is None and repair.special_type == MINIMAL
        if at_once and plain and changes_nothing(repair, baseline):
            stopped, path, time = paths.poisson_failures(each, spells.entry[spell], rng, most)
            special = np.zeros(len(path), dtype=bool)
        else:
            run = paths.run(repair, each, rng, most=most)
            stopped, (path, time, special) = run.capped, run.events
        capped[own[stopped]], spell = True, spell[path]
        made = unit[spell], time + origin[spell], special
        events.append(pick(made, time >= spells.entry[spell]))
    owner, ages, special = map(np.concatenate, zip(*events, strict=True))
    types = np.where(special, process.repair.special_type, MINIMAL)
    records = _with_failures(
        like, owner, ages, types if isinstance(process.repair, RecordedTypes) else None
    )
    return Replicates(records, capped, frailty, classes)
