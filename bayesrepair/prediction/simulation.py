"""`simulate`: fleets made up by a model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bayesrepair._errors import BayesRepairError, seed_of, whole
from bayesrepair._notes import remark
from bayesrepair.fleet.fleet import SIMULATED, Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Draws
from bayesrepair.inference.sources import SourceLike, as_source
from bayesrepair.model import paths
from bayesrepair.model.model import (
    for_fleet,
    model_name,
    pooled_parameters,
    prior_draws,
)
from bayesrepair.model.process import Process
from bayesrepair.model.replication import replicate
from bayesrepair.model.suitability import on_unseen_work
from bayesrepair.prediction import subjects
from bayesrepair.prediction.subjects import CovariateValues


def without_types(records: Records) -> Records:
    """With no repair type on record."""
    return replace(records, repairs=0 * records.repairs)


def _for_fleet(draw: Draws, like: Fleet, rng: np.random.Generator) -> Process:
    """A known model draws the effects of its groups and its drift, for the fleet that it meets."""
    model = draw.model if draw.values else for_fleet(draw.model, like)
    if not pooled_parameters(model) and like.internal.conditions is None:
        return draw.process
    return Process.of_draws(
        model, draw.values or prior_draws(model, 1, rng), luck=rng.integers(2**31, size=1)
    )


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
    """Make up a failure log from a model.

    Args:
        source: A known Model, or a Fit, of which all the units share one posterior draw.
        units: How many new units to simulate.
        until: The age to which they are watched: one value, or one for each unit.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.
        entry: The age from which they are watched, in the same forms.
        covariates: The value of each covariate, by name, in the same forms.
        like: A Fleet whose units, ages and covariates to copy, in the place of those four. A Fit
            with neither uses its own.
        record_repairs: Whether the log keeps the types of Combined and Markov repairs.
        record_frailty: Whether to add each unit's `true_frailty` and `true_class` as covariates.
        max_failures: A unit that passes so many failures is an error.

    Examples:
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
        for model in source.models:
            for_fleet(model, like)  # refuses units that its drift cannot place
    elif like is not None or units is None or until is None:
        raise BayesRepairError("simulate needs both units= and until=, or else like= alone.")
    else:
        if (size := whole("units", units, 1)) > paths.MOST_EVENTS:
            raise BayesRepairError(f"simulate makes at most {paths.MOST_EVENTS:,} units.")
        new = subjects.unfailed(source, subjects.spans("until", until, size), covariates)
        like = Fleet(replace(new, entry=subjects.spans("entry", entry, size)), source.time_unit)
        like = replace(like, internal=subjects.with_planned_work(like.internal, source.models[0]))
        if (like.internal.watched <= 0).any():
            raise BayesRepairError("until must be later than entry, which is 0 unless given.")
    rng = np.random.default_rng(seed_of(seed))
    alike = source if len(source.members) == 1 else source.thinned(10_000)  # in weight
    (draw,) = alike.pick(np.array([rng.integers(len(alike))])).members
    process = _for_fleet(draw, like, rng)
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
    notes = (note, *on_unseen_work(process.model, records))
    return Fleet(replace(records, set_aside=None), like.time_unit, notes)
