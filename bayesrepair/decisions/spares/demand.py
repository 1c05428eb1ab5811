"""The distribution of each part's failures over its own lead time.

There are three ways to it. Causes share out the fleet's total. A model that tells the parts apart
forecasts each of them. From any other source, each part has its own rate from the log.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy  # its stats load on first use, since a plot must not need their temporary file

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note
from bayesrepair._spelling import option
from bayesrepair._wording import counted, listed
from bayesrepair.decisions.spares.parts import PartKey
from bayesrepair.decisions.spares.storeroom import INSTALLED, LEAD_TIME, Storeroom
from bayesrepair.fleet.details import cause_groups
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.model.model import groups_of
from bayesrepair.prediction import cause_shares as shares
from bayesrepair.prediction import subjects
from bayesrepair.prediction.forecasts import Forecast, forecast
from bayesrepair.prediction.part_rates import (
    Ageing,
    PartRates,
    expected_so_far,
    has_poisson_units,
    part_rates,
    rates_assumed,
)
from bayesrepair.prediction.schedule import Schedule, schedule_of

_MOST_FORECASTS = 8  # each takes a second or so, and lead times between them are interpolated
_PLANNED = ("retirements", "arrivals", "usage")
_FEW_BATCHES = 1.1  # a tenth more variance moves a stock by a twentieth of its margin
_FALSE_ALARM = 0.001  # the chance of saying that the log contradicts a model that is right


class Demand(NamedTuple):
    """Over the parts."""

    pmfs: list[np.ndarray]
    notes: list[Note]


@dataclass(frozen=True, eq=False)
class Question:
    """Arrays are over the parts of the `storeroom`, and then one more for the blanks."""

    source: Source
    fleet: Fleet  # the units asked about
    log: Fleet  # the records that show the parts' rates
    parts: PartKey
    storeroom: Storeroom
    options: dict[str, Any]  # of `forecast`

    @cached_property
    def lead_time(self) -> np.ndarray:
        return np.append(self.storeroom.facts[LEAD_TIME], 0.0)

    @property
    def size(self) -> int:
        return len(self.lead_time)

    @property
    def unlogged(self) -> np.ndarray:
        return np.append(self.storeroom.unlogged, False)

    def positions(self, labels: np.ndarray) -> np.ndarray:
        """Those of the parts with these labels."""
        return self.storeroom.facts.index.get_indexer(pd.Index(labels, dtype=object)) % self.size

    def part_of_units(self, records: Records) -> np.ndarray:
        return self.positions(self.parts.of_units(records))

    @cached_property
    def part_of_failures(self) -> np.ndarray:
        return self.positions(self.parts.of_failures(self.log.internal))

    @cached_property
    def failures(self) -> np.ndarray:
        return np.bincount(self.part_of_failures, self.log.internal.multiplicity, self.size)

    @cached_property
    def plan(self) -> Schedule:
        """Over the longest lead time."""
        changes = (self.options[name] for name in _PLANNED)
        return schedule_of(self.fleet, self.lead_time.max(), *changes)

    @cached_property
    def in_service(self) -> np.ndarray:
        """How many of each part the units themselves count. A cause counts as one."""
        if self.parts.is_cause:
            return np.ones(self.size)
        records = self.fleet.internal
        members = records.members_now * ~records.retired
        return np.bincount(self.part_of_units(records), members, self.size)

    @cached_property
    def multiple(self) -> np.ndarray:
        """How many are installed for each that the log counts. Where that is unknown, the usual.

        A part that the log does not name counts as one.
        """
        if INSTALLED not in self.storeroom.facts:
            typical = np.median(self.in_service[:-1][~self.storeroom.unlogged])
            return np.where(self.unlogged, max(typical, 1.0), 1.0)
        given = np.append(self.storeroom.facts[INSTALLED], np.nan)
        each = given / np.where(self.in_service > 0, self.in_service, 1.0)
        if not (known := each > 0).any():
            raise BayesRepairError(f"{option(INSTALLED)} must be above 0 for some part.")
        return np.where(known, each, np.median(each[known]))

    @property
    def in_use(self) -> np.ndarray:
        """False for a part of which none is said to be installed."""
        given = self.storeroom.facts.get(INSTALLED, np.ones(self.size - 1))
        return np.append(given != 0, True)

    @cached_property
    def horizons(self) -> np.ndarray:
        """Those that get a forecast. The last is the longest lead time."""
        distinct = np.unique(self.lead_time[self.lead_time > 0])
        if len(distinct) <= _MOST_FORECASTS:
            return distinct
        return np.geomspace(distinct[0], distinct[-1], _MOST_FORECASTS)

    def forecasts(self, fleet: Fleet, **changes: Any) -> list[Forecast]:
        """For each of the `horizons`."""
        found = [forecast(self.source, x, fleet, **self.options | changes) for x in self.horizons]
        if not all(ahead.mean_is_stable for ahead in found):
            raise BayesRepairError(
                "Under this model failures may run away within the lead time, so they cannot be "
                "shared among the parts. Ask an analysis, or a fit with minimal repair."
            )
        return found


def demand_of(asked: Question) -> Demand:
    """By whichever way suits the source and the parts."""
    if asked.parts.is_cause:
        return _by_cause(asked)
    if asked.source.fleet is None or _model_suffices(asked):
        return _by_model(asked)
    return _by_own_rates(asked)


def _by_cause(asked: Question) -> Demand:
    """A cause that has a row in `causes` has the same share here. The rare ones are pooled."""
    calendar, part, lead = calendar_of(asked.log), asked.part_of_failures, asked.lead_time
    in_all = shares.counts_by_period(calendar, 0 * part, 1)
    # The blanks are no part, so they have no say in what a part's rate is likely to be.
    sizes = np.append(asked.multiple[:-1], 0.0)
    sizes[-1] = asked.failures[-1] * sizes.sum() / asked.failures[:-1].sum()
    exposure, by_period = sizes * asked.failures.sum(), sizes[:, None] * in_all
    rates = part_rates(calendar, part, exposure, by_period, drifts=False)
    groups, forecasts = cause_groups(calendar.records), asked.forecasts(asked.fleet)
    alone = asked.positions(np.array(groups.names))
    means = [0.0, *(ahead.total_expected for ahead in forecasts)]
    nearest = np.searchsorted(asked.horizons, lead * (1 - 1e-9))
    pmfs = [np.ones(1)] * asked.size
    for place, (horizon, ahead) in enumerate(zip(asked.horizons, forecasts, strict=True)):
        rate, spread = rates.over(horizon)
        share = rate * sizes / (rate @ sizes)
        spread = shares.share_spreads(share, spread)
        common = shares.cause_shares(calendar, groups, horizon)
        share[alone] = common.mean
        spread[alone] = shares.share_spreads(common.mean, common.spread)
        share *= np.interp(lead, [0.0, *asked.horizons], means) / max(means[place + 1], 1e-300)
        for i in np.flatnonzero((nearest == place) & (lead > 0) & asked.in_use):
            pmfs[i] = shares.share_of(ahead.total_pmf.values, share[i], spread[i], rates.batch[i])
    return Demand(pmfs[:-1], list(forecasts[-1].notes))


def _model_suffices(asked: Question) -> bool:
    """Whether one fitted model gives each part its own rate, and knows all that the log does."""
    source, records = asked.source, asked.log.internal
    if source.members[0].name or INSTALLED in asked.storeroom.facts or asked.unlogged.any():
        return False
    batch = shares.batch_sizes(records, asked.part_of_failures, asked.size)
    if batch @ asked.failures > _FEW_BATCHES * asked.failures.sum():
        return False
    are_units = np.bincount(asked.part_of_units(records)).max() == 1
    return all(
        asked.parts.column in [term.column for term in groups_of(model)]
        or (are_units and model.frailty is not None)
        for model in source.models
    )


def _by_model(asked: Question) -> Demand:
    """Under a known model, each unit's rate is that of one of the number installed."""
    source, records, lead = asked.source, asked.fleet.internal, asked.lead_time * asked.in_use
    part, column, fleet = asked.part_of_units(records), asked.parts.column, asked.fleet
    if INSTALLED in asked.storeroom.facts:
        records = replace(records, pace=records.pace * asked.multiple[part])
        fleet = replace(fleet, internal=records)
    # Arrivals take the longest horizon of a forecast, so with them each lead time needs its own.
    horizons = [lead[part]] if asked.options["arrivals"] is None else np.unique(lead)
    pmfs = [np.ones(1)] * asked.size
    for horizon in horizons:
        ahead = forecast(source, horizon, fleet, by=column, **asked.options)
        tables = ahead.internal.group_pmfs or dict(
            zip(ahead.fleet.units, ahead.pmf.values, strict=True)
        )
        for i, pmf in zip(asked.positions(np.array(list(tables))), tables.values(), strict=True):
            if np.ndim(horizon) or lead[i] == horizon:
                pmfs[i] = pmf
    if len(new := np.flatnonzero(asked.unlogged)):
        units = subjects.unfailed(source, np.zeros(len(new)), None)
        labels = pd.DataFrame({column: asked.storeroom.facts.index[new]})
        units = replace(units, pace=asked.multiple[new], covariates=labels)
        theirs = forecast(source, lead[new], Fleet(units), seed=asked.options["seed"])
        for i, pmf in zip(new, theirs.pmf.values, strict=True):
            pmfs[i] = pmf
    doubts = _on_contradiction(asked, ahead.internal.source, records) if not source.fleet else []
    return Demand(pmfs[:-1], [*doubts, *ahead.notes])


def _on_contradiction(asked: Question, source: Source, records: Records) -> list[Note]:
    """A note, if some parts have failed far more than a known model allows."""
    if len(source) > 1 or not has_poisson_units(source) or not records.n_failures:
        return []
    due = np.bincount(asked.part_of_units(records), expected_so_far(source, records), asked.size)
    odd = scipy.stats.poisson.sf(asked.failures - 1, due)[:-1] < _FALSE_ALARM / asked.size
    if not odd.any():
        return []
    plain = (
        f"The log shows far more failures than the assumed rates allow for "
        f"{counted(odd.sum(), 'part')} ({listed(asked.storeroom.facts.index[odd], 3)}), whose "
        "stock is therefore too low."
    )
    return [Note(f"{plain} Run analyze on the log, and ask that.", "parts-differ", plain=plain)]


def _by_own_rates(asked: Question) -> Demand:
    """Each count is negative binomial, with the doubt about its own rate and the fleet's level."""
    records, coming, lead = asked.log.internal, asked.plan.fleet.internal, asked.lead_time
    forecasts = asked.forecasts(asked.log, **dict.fromkeys(_PLANNED))
    source = forecasts[-1].internal.source
    ageing = Ageing(source, records, max(records.end.max(), coming.end.max()) + lead.max())
    # Such a source forecasts the fleet as it is now. Another knows only what units have averaged.
    drifts = asked.log is source.fleet and any(x.drift or x.model.drift for x in source.members)
    is_current = drifts or not has_poisson_units(source)
    rates, part = _own_rates(asked, ageing, is_current), asked.part_of_units(records)
    averaged = None if is_current else rates_assumed(source, records, ageing)
    levels, shared = np.ones(len(forecasts)), np.zeros(len(forecasts))
    for i, (horizon, ahead) in enumerate(zip(asked.horizons, forecasts, strict=True)):
        assumed = (rates.over(horizon).mean * asked.multiple)[part] if is_current else averaged
        if due := ageing.exposure_ahead(records, ahead.internal.schedule.horizon) @ assumed:
            levels[i] = ahead.total_expected / due
        shared[i] = _common_spread(ahead.total_pmf.values, records.n_failures)
    rate, own = rates.over(lead)
    means = rate * np.interp(lead, asked.horizons, levels) * _exposure_ahead(asked, ageing)
    spreads = (1 + np.interp(lead, asked.horizons, shared)) * (1 + own) - 1
    pmfs = list(map(_negative_binomial, means * asked.in_use, spreads, rates.batch))
    theirs = [x for x in forecasts[-1].notes if x not in forecasts[-1].internal.schedule.notes]
    return Demand(pmfs[:-1], [*asked.plan.notes, *theirs])


def _average_unit(records: Records, exposure: np.ndarray) -> float:
    """The exposure of the average unit in service, which stands for a part that the log lacks."""
    return float(exposure @ ~records.retired / max(records.members_now @ ~records.retired, 1))


def _own_rates(asked: Question, ageing: Ageing, drifts: bool) -> PartRates:
    calendar, records = calendar_of(asked.log), asked.log.internal
    part, so_far = asked.part_of_units(records), ageing.exposure(records)
    exposure = np.bincount(part, so_far, asked.size)
    by_period = ageing.exposure_by_period(calendar, part, asked.size)
    exposure[asked.unlogged] = usual = _average_unit(records, so_far)
    by_period[asked.unlogged] = by_period.sum(axis=0) * usual / so_far.sum()
    exposure, by_period = exposure * asked.multiple, by_period * asked.multiple[:, None]
    return part_rates(calendar, asked.part_of_failures, exposure, by_period, drifts=drifts)


def _exposure_ahead(asked: Question, ageing: Ageing) -> np.ndarray:
    """Each part's, over its lead time. A unit that arrives is one more of its part."""
    plan, records, log = asked.plan, asked.plan.fleet.internal, asked.log.internal
    part = asked.part_of_units(records)
    running = np.clip(asked.lead_time[part] - plan.start, 0, plan.horizon)
    each = np.where(np.arange(len(part)) < asked.fleet.n_units, asked.multiple[part], 1.0)
    ahead = np.bincount(part, each * ageing.exposure_ahead(records, running), asked.size)
    longest = asked.lead_time.max()
    usual = _average_unit(log, ageing.exposure_ahead(log, np.full(log.n_units, longest)))
    return np.where(asked.unlogged, asked.multiple * usual * asked.lead_time / longest, ahead)


def _common_spread(total_pmf: np.ndarray, failures: int) -> float:
    """That of the fleet's level, squared and relative, less what the parts' rates hold."""
    counts = np.arange(len(total_pmf))
    if not (mean := total_pmf @ counts) > 0:
        return 0.0
    return max(float((total_pmf @ (counts - mean) ** 2 - mean) / mean**2) - 1 / failures, 0.0)


def _negative_binomial(mean: float, spread: float, batch: float) -> np.ndarray:
    if not mean > 0:
        return np.ones(1)
    shape = 1 / (spread + (batch - 1) / mean)
    chance = shape / (shape + mean)
    most = scipy.stats.nbinom.isf(shares.NEGLIGIBLE, shape, chance)
    return scipy.stats.nbinom.pmf(np.arange(most + 1), shape, chance)
