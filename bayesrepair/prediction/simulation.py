"""`simulate`: fleets made up by a model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesrepair._errors import BayesRepairError, whole
from bayesrepair.fleet.fleet import MINIMAL, Fleet
from bayesrepair.inference.draws import Draws
from bayesrepair.model.evidence import Futures
from bayesrepair.model.gaps import gaps_of
from bayesrepair.model.model import Model
from bayesrepair.model.priors import Prior
from bayesrepair.prediction import paths, subjects


class Replicate(NamedTuple):
    fleet: Fleet
    capped: np.ndarray  # the units that were stopped at the cap, and so lack their later failures
    frailty: np.ndarray
    classes: np.ndarray


def replicate(
    model: Model, like: Fleet, rng: np.random.Generator, most: int = paths.MOST_FAILURES
) -> Replicate:
    """New histories under a known model, with the windows, renewals and covariates of `like`."""
    repair, groups, size = model.repair, model._classes(), like.n_units
    initial: Any = model._typical_initial_age()
    if isinstance(model.initial_age, Prior):
        initial = model.initial_age._law.rvs(size=size, random_state=rng)
    spells = gaps_of(like._beginnings(np.arange(size), 0 * like._counts, like._end)._older(initial))
    unit = spells["spell_unit"]
    # What turns a spell's own clock into the unit's.
    origin = np.insert(like._renewals, like._renewal_offsets[:-1], -np.broadcast_to(initial, size))
    terms = zip(model.covariates.coef, model.covariates._design(like), strict=True)
    ratio = np.exp(sum((coef * x for coef, x in terms), np.zeros(size)))
    weights = np.array([group.weight for group in groups])
    classes = rng.choice(len(groups), size, p=weights / weights.sum())
    frailty, capped = np.empty(size), np.zeros(size, dtype=bool)
    state = repair._new(size, rng).pick(unit)  # a unit keeps its own k or c through renewals
    events = []
    for i, (_, baseline, law) in enumerate(groups):
        frailty[classes == i] = law._sample(int(np.sum(classes == i)), rng)
        own = np.flatnonzero(classes[unit] == i)
        z, start = (frailty * ratio)[unit[own]], state.pick(own)
        if model._is_steady():
            first = own == spells["first_spell"][unit[own]]
            start = start._replace(age=np.where(first, repair._steady_age(baseline, z, rng), 0.0))
        futures = Futures(unit[own], 0 * z, z, 0 * z, start, spells["spell_end"][own])
        run = paths.run(repair, baseline, futures, rng, most=most)
        capped[unit[own][run.capped]] = True
        spell = own[run.path]
        seen = run.time >= spells["spell_entry"][spell]
        events.append((unit[spell][seen], (run.time + origin[spell])[seen], run.special[seen]))
    owner, ages, special = map(np.concatenate, zip(*events, strict=True))
    made = Fleet._build(
        like.units,
        like._end,
        owner,
        np.clip(ages, like._entry[owner], like._end[owner]),
        entry=like._entry,
        repairs=np.where(special, repair._TYPE, MINIMAL) if repair._READS_TYPES else None,
        covariates=like._covariates,
        time_unit=like.time_unit,
        notes=(f"Simulated from: {model._name()}.",),
    )
    made = replace(made, _renewals=like._renewals, _renewal_offsets=like._renewal_offsets)
    return Replicate(made, capped, frailty, classes)


def without_types(fleet: Fleet) -> Fleet:
    return replace(fleet, _repairs=0 * fleet._repairs)


def simulate(
    source: Any,
    units: int | None = None,
    until: Any = None,
    *,
    seed: int | None = None,
    entry: Any = 0,
    covariates: Any = None,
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
    draws = Draws.of(source, "simulate")
    if units is None and until is None and covariates is None and not np.any(entry):
        if like is None and draws.fleet is None:
            raise BayesRepairError("simulate needs units= and until=, or a fleet as like=.")
        like = subjects.fleet_of(draws, like, "simulate")
    elif like is not None or units is None or until is None:
        raise BayesRepairError("simulate needs both units= and until=, or else like= alone.")
    else:
        if (size := whole("units", units, 1)) > paths.MOST_EVENTS:
            raise BayesRepairError(f"simulate makes at most {paths.MOST_EVENTS:,} units.")
        like = subjects.unfailed(draws, subjects.spans("until", until, size), covariates)
        like = replace(like, _entry=subjects.spans("entry", entry, size))
        if (like._entry >= like._end).any():
            raise BayesRepairError("until must be later than entry, which is 0 unless given.")
    rng = np.random.default_rng(subjects.seed_of(seed))
    model = draws[int(rng.integers(len(draws)))]
    made = replicate(model, like, rng, whole("max_failures", max_failures, 1))
    if made.capped.any():
        raise BayesRepairError(
            f"Unit {like.units[made.capped][0]} passed the cap of {max_failures:,} failures, or "
            f"the fleet that of {paths.MOST_EVENTS:,}: under this model, failures run away. Stop "
            "at an earlier age, or raise max_failures."
        )
    fleet = made.fleet if record_repairs else without_types(made.fleet)
    if record_frailty:
        truth = fleet._covariates.assign(true_frailty=made.frailty, true_class=made.classes)
        fleet = replace(fleet, _covariates=truth)
    return fleet
