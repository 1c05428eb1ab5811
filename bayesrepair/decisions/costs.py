"""`costs`: the bill for the failures ahead, or the downtime that they will bring."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._errors import seed_of
from bayesrepair._notes import Note, remark
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._wording import chance, counted, interval, interval_of, listed, money, number
from bayesrepair.fleet.calendar import When
from bayesrepair.fleet.details import (
    AMOUNTS,
    OTHER,
    Amounts,
    PastDowntime,
    amounts_of,
    availability,
    availability_in_words,
    cause_groups,
    has_amounts,
    has_causes,
    is_a_cause,
)
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.fleet.lots import group_labels
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.inference.sources import SourceLike
from bayesrepair.prediction import bills
from bayesrepair.prediction.averaging import weighted_limits
from bayesrepair.prediction.cause_shares import cause_shares
from bayesrepair.prediction.ceiling import Ceiling
from bayesrepair.prediction.forecasts import Forecast, dates_of, forecast, groups_by, period_of
from bayesrepair.prediction.opening import about_units
from bayesrepair.prediction.schedule import Arrivals, Retirements
from bayesrepair.prediction.totals import stratified
from bayesrepair.prediction.usage import Usage
from bayesrepair.prediction.what_if import Scenario

_LIMITS = ["median", "lower", "upper"]
_UNIT_SAMPLES, _MOST_UNITS = 400, 1000
_CUT = 0.01  # a smaller share of the downtime, lost to the ceiling, is within the sampling error
_FEW_GROUPS = 50  # more share the samples that so many would get
_MUCH_UNKNOWN = 0.1  # about the share of a leading cause, which so much could overturn
_SKEWED = 1.05  # a mean so far above the median would look like another answer
_FEWEST_AMOUNTS = 20
_HEAVY = 0.25  # the share of the whole record's sum, for one failure to be worth a mention


class CostsBasis(NamedTuple):
    """The part of a Costs that is not public."""

    ahead: Forecast
    totals: np.ndarray  # samples
    each: float  # the mean amount of one failure
    notes: list[Note]  # on which of the log's amounts are used


@dataclass(frozen=True, eq=False, repr=False)
class Costs(Result):
    """What the failures over the horizon add up to: `of` is "cost", or "downtime" in hours.

    `total_lower` and `total_upper` bound an equal-tailed interval with `probability`. The tables
    `by_unit`, `by_cause`, `by_period` and `groups` have a `median`, `lower`, `upper` and
    `expected`, and each one's expected values add up to `total_expected`. `by_period` also has a
    column for each cause, with its expected part. For downtime, `availability` is the share of the
    time ahead that units are up, `past_availability` that share on record, and `mttr` the mean
    hours down for a failure on record. No downtime exceeds the hours that its units are in service.
    `currency` is that of a bill, if the log names one.
    """

    of: str
    horizon: float
    probability: float
    total_median: float
    total_lower: float
    total_upper: float
    total_expected: float
    by_unit: pd.DataFrame
    by_cause: pd.DataFrame | None
    by_period: pd.DataFrame | None
    availability: float | None
    availability_lower: float | None
    availability_upper: float | None
    notes: tuple[Note, ...]
    internal: CostsBasis
    groups: pd.DataFrame | None = None
    currency: str | None = None
    mttr: float | None = None
    past_availability: float | None = None

    def to_frame(self) -> pd.DataFrame:
        """A row for each unit."""
        return self.by_unit


@brief_table.register
def _main_table(bill: Costs) -> pd.DataFrame:
    if bill.groups is not None:
        return bill.groups
    if bill.by_period is not None:
        return bill.by_period[["start", "stop", *_LIMITS, "expected"]]
    if bill.by_cause is not None:
        return bill.by_cause
    return bill.by_unit[bill.internal.ahead.in_service.values].sort_values(
        "expected", ascending=False, kind="stable"
    )


@sentences.register
def _about_costs(bill: Costs) -> list[str]:
    ahead, write = bill.internal.ahead, amount_in_words(bill)
    limits = interval(bill.total_lower, bill.total_upper, bill.probability)
    what = f"{write(bill.total_median)} of downtime"
    if bill.of == "cost":
        what = f"a bill of {write(bill.total_median)}"
        limits = interval(bill.total_lower, bill.total_upper, bill.probability, write)
    lines = [f"Expect {what} {period_of(ahead)} {limits}.", *dates_of(ahead)]
    lines.append(f"That is for about {counted(ahead.total_median, 'failure')}.")
    if ahead.mean_is_stable and bill.total_expected > _SKEWED * bill.total_median > 0:
        lines.append(
            f"The average is higher, at {write(bill.total_expected)}, since a bad period adds more "
            f"than a good one saves. One failure averages {write(bill.internal.each)}."
        )
    if bill.availability is not None:
        share = availability_in_words(bill.availability)
        share += interval_of(bill, "availability", availability_in_words)
        lines.append(f"The availability that it implies is {share}.")
    if bill.mttr is not None:
        lines.append(PastDowntime(bill.mttr, bill.past_availability).in_words())
    if bill.by_cause is not None and 0 < bill.total_expected < np.inf:
        shares = bill.by_cause["expected"] / bill.total_expected
        named = shares[shares.index.map(is_a_cause).to_numpy(bool)].nlargest(3)
        if parts := [f"{name} ({chance(x, rough=True)})" for name, x in named.items()]:
            lines.append(f"The largest parts with a known cause are {listed(parts)}.")
        lines += on_unknown_causes(shares, f"the {bill.of} ahead")
    return [*lines, *bill.notes]


def amount_in_words(bill: Costs) -> Callable[[float], str]:
    """How its amounts are written."""
    if bill.of == "cost":
        return partial(money, currency=bill.currency)
    return lambda hours: f"{number(hours)} hours"


def on_unknown_causes(shares: pd.Series, of: str) -> list[str]:
    """A sentence, if enough has no known cause to upset a ranking of the causes."""
    share = sum(x for name, x in shares.items() if name != OTHER and not is_a_cause(str(name)))
    if share < _MUCH_UNKNOWN:
        return []
    return [f"No cause is known for {chance(share, rough=True)} of {of}."]


def limits_of_samples(samples: np.ndarray, probability: float) -> dict[str, np.ndarray]:
    """The `median`, `lower` and `upper` of each column of equally likely samples."""
    found = weighted_limits(samples, np.ones(len(samples)), probability)
    return dict(zip(_LIMITS, found, strict=True))


def bill_of(ahead: Forecast, log: Fleet, of: str, seed: int) -> Costs:
    """For the failures of this forecast, at the amounts of this log."""
    records, probability, rng = log.internal, ahead.probability, np.random.default_rng([seed, 4])
    calendar, groups, horizon = (
        calendar_of(log),
        cause_groups(records),
        float(np.max(ahead.horizon)),
    )
    shares = cause_shares(calendar, groups, horizon)
    bill = bills.Bill(calendar, of, groups, shares)
    parts, mean = bill.samples(ahead.total_pmf.values, bills.SAMPLES, rng), float(bill.parts.sum())
    # The parts by unit and by period take all causes together, in their shares ahead.
    pooled = bills.AmountDistribution(bill.amounts)
    scale = mean / pooled.mean if pooled.mean else 1.0

    def sums(counts: np.ndarray) -> np.ndarray:
        return bill.at_any_level(scale * pooled.sums(counts, rng), rng)

    in_periods = None if (counts := _period_counts(ahead, rng)) is None else sums(counts)
    # Only the units that are likeliest to fail get samples, if there are very many.
    chosen = np.argsort(-ahead.expected.values, kind="stable")[:_MOST_UNITS]
    counts = np.column_stack([stratified(x, _UNIT_SAMPLES, rng) for x in ahead.pmf.values[chosen]])
    hours = ahead.internal.schedule.hours_by() if of == "downtime" else None
    ceiling = Ceiling(hours, mean * ahead.expected.values, chosen, sums(counts))
    by_group = _by_group(ahead, records, bill, ceiling, rng)
    totals, expected = ceiling.applied(parts.sum(axis=1)), ceiling.mean(mean * ahead.total_expected)
    by_cause = by_period = None
    of_cause = pd.Series(bill.parts / (mean or 1), pd.Index(groups.names, name="cause"))
    if has_causes(records):
        own = ceiling.applied(bill.own_samples(parts, ahead.total_pmf.values, rng))
        columns = {"failures": ahead.total_expected * shares.mean}
        columns |= limits_of_samples(own, probability)
        by_cause = pd.DataFrame(columns | {"expected": expected * of_cause}, of_cause.index)
    if in_periods is not None:
        by_period = _by_period(ahead, in_periods, mean, ceiling)
        for name, share in of_cause.items() if has_causes(records) else ():
            column = f"{name} (cause)" if name in by_period else str(name)
            by_period[column] = share * by_period["expected"]
    median, lower, upper = map(float, limits_of_samples(totals, probability).values())
    up = [None if hours is None else availability(x, hours.sum()) for x in (median, upper, lower)]
    past = PastDowntime.of(calendar) if of == "downtime" else None
    notes = [*bill.notes, *_on_amounts(log, bill.amounts, of)]
    if ceiling.binds and expected < (1 - _CUT) * mean * ahead.total_expected:
        text = "A unit cannot be down for longer than the time ahead, so the downtime stops there."
        notes.append(remark(text, "ceiling"))
    return Costs(
        of=of,
        horizon=horizon,
        probability=probability,
        total_median=median,
        total_lower=lower,
        total_upper=upper,
        total_expected=expected,
        by_unit=_by_unit(ahead, ceiling),
        by_cause=by_cause,
        by_period=by_period,
        availability=up[0],
        availability_lower=up[1],
        availability_upper=up[2],
        notes=(*notes, *ahead.notes),
        internal=CostsBasis(ahead, totals, mean, bill.notes),
        groups=by_group,
        currency=log.currency if of == "cost" else None,
        mttr=None if past is None else past.mttr,
        past_availability=None if past is None else past.availability,
    )


def _period_counts(ahead: Forecast, rng: np.random.Generator) -> np.ndarray | None:
    """Equally likely, over (sample, period)."""
    if ahead.periods is None or (sampled := ahead.internal.period_counts) is None:
        return None
    chances = sampled.weights / sampled.weights.sum()
    return sampled.samples[rng.choice(len(chances), bills.SAMPLES // 2, p=chances)]


def _by_period(ahead: Forecast, samples: np.ndarray, mean: float, ceiling: Ceiling) -> pd.DataFrame:
    """An amount counts in the period of its failure."""
    assert ahead.periods is not None
    assert ahead.internal.edges is not None
    expected = mean * ahead.periods["expected"].to_numpy()
    if ceiling.exists:
        hours = np.diff([ahead.internal.schedule.hours_by(x).sum() for x in ahead.internal.edges])
        samples = np.minimum(ceiling.applied(samples), hours)
        expected = ceiling.shared(expected, hours)
    return ahead.periods.assign(**limits_of_samples(samples, ahead.probability), expected=expected)


def _by_unit(ahead: Forecast, ceiling: Ceiling) -> pd.DataFrame:
    index = pd.Index(ahead.fleet.units, name="unit")
    limits = pd.DataFrame(limits_of_samples(ceiling.held, ahead.probability), index[ceiling.chosen])
    table = pd.DataFrame({"failures": ahead.expected.values}, index).join(limits)
    return table.assign(expected=ceiling.expected)


def _by_group(
    ahead: Forecast, log: Records, bill: bills.Bill, ceiling: Ceiling, rng: np.random.Generator
) -> pd.DataFrame | None:
    """A group has its own amounts, as far as they differ, scaled so that all add up to the bill."""
    if (table := ahead.groups) is None:
        return None
    group = np.full(len(log.ages), -1)
    if (name := table.index.name) in log.covariates:
        of_unit, labels = group_labels(log.covariates[name])
        group = table.index.get_indexer(pd.Index(labels))[of_unit][log.owners]
    each = bills.by_group(bill.amounts, group, len(table))
    failures, means = table["expected"].to_numpy(), np.array([x.mean for x in each])
    with np.errstate(all="ignore"):
        scale = bill.parts.sum() * failures.sum() / (failures @ means)
    scale = np.nan_to_num(scale, nan=1.0, posinf=1.0)
    size = max(bills.SAMPLES * _FEW_GROUPS // max(len(table), _FEW_GROUPS), _UNIT_SAMPLES)
    pairs = zip(each, map(ahead.internal.group_pmfs.__getitem__, table.index), strict=True)
    samples = np.column_stack([x.sums(stratified(pmf, size, rng), rng) for x, pmf in pairs])
    samples, expected = bill.at_any_level(scale * samples, rng), scale * means * failures
    if ceiling.exists:
        of_unit, labels = groups_by(ahead.fleet.internal, str(name))
        members = table.index.get_indexer(pd.Index(labels))[of_unit]
        samples, expected = ceiling.by_group(samples, expected, members)
    limits = limits_of_samples(samples, ahead.probability)
    columns = {"units": table["units"], "failures": failures, **limits}
    return pd.DataFrame(columns | {"expected": expected}, table.index)


def _on_amounts(log: Fleet, amounts: Amounts, of: str) -> list[Note]:
    records, notes, (known, multiplicity) = log.internal, [], amounts.known
    currency = log.currency if of == "cost" else None
    if amounts.failures < _FEWEST_AMOUNTS:
        text = (
            f"Only {amounts.failures} failures have a {of}, so a rare large one may not be "
            "allowed for."
        )
        notes.append(Note(text, "few-amounts", plain=text))
    elif known.max() > _HEAVY * (np.abs(known) @ multiplicity):
        text = (
            f"One failure, at {money(known.max(), currency)}, is over a quarter of the {of} "
            "that this forecast draws on. Check it."
        )
        notes.append(Note(text, "heavy-tail", plain=text))
    if records.grouped:
        text = f"An interval's {of} is shared equally among its failures, which hides some spread."
        notes.append(remark(text, "shared-amounts"))
    if of == "cost" and (paid := np.nansum(records.pm_costs)):
        text = f"It leaves out preventive work, which cost {money(paid, currency)} over the record."
        notes.append(remark(text, "work-left-out"))
    return notes


def log_with(
    source: SourceLike, fleet: Fleet | None, purpose: str, has: Callable[[Records], bool]
) -> tuple[Source, Fleet]:
    """The source's draws, and the log for which `has` holds: the one given, or the fitted one."""
    draws, given, _ = about_units(source, purpose, fleet, with_optional=True)
    return draws, given if draws.fleet is None or has(given.internal) else draws.fleet


def costs(
    source: SourceLike,
    horizon: When,
    fleet: Fleet | None = None,
    *,
    of: str = "cost",
    every: float | str | None = None,
    by: str | None = None,
    retirements: Retirements | None = None,
    arrivals: Arrivals | None = None,
    usage: Usage | None = None,
    scenario: Scenario | None = None,
    pm_every: float | None = None,
    probability: float = 0.9,
    seed: int | None = None,
) -> Costs:
    """The repair bill, or the downtime, for the failures ahead.

    The interval covers the doubt about both counts and amounts. The amounts are like the log's, or
    like its latest if they have moved.

    Args:
        source: An Analysis or its folder, a Fit or its file, or a Model whose parameters are all
            numbers.
        horizon: How far ahead: a time in the log's unit, words such as "next quarter", or a last
            date.
        fleet: The units to ask about, by default the fitted ones. A known model needs them.
        of: "cost", or "downtime", which is in hours and comes with the availability.
        every: Splits the horizon into periods: "day", "week", "month", "quarter", "year", or a
            length of time.
        by: A column of the units, such as their site. Each of its values gets its own bill.
        retirements: When units will leave service, as for `forecast`.
        arrivals: When new units will enter service, as for `forecast`.
        usage: Each unit's exposure over the horizon, as for `forecast`.
        scenario: What the conditions will be, as for `forecast`.
        pm_every: The interval of `Preventive` work from now on, as for `forecast`.
        probability: The probability that each equal-tailed interval holds, such as 0.9.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import bayesrepair as br
        >>> log = {"unit": [*"AAAB"], "age": [20, 50, 90, 70], "cost": [100, 100, 100, 100]}
        >>> known = br.Model(br.Minimal(), br.Constant(rate=0.02))
        >>> bill = br.costs(known, 100, br.read(log, end=100, gaps=False))
        >>> bill.total_median, bill.total_lower, bill.total_upper
        (400.0, 100.0, 800.0)
    """
    draws, log = log_with(source, fleet, "costs", lambda x: of in AMOUNTS and has_amounts(x, of))
    amounts_of(log.internal, of)  # refuses before the long work
    shared: Any = {"retirements": retirements, "arrivals": arrivals, "usage": usage}
    ahead = forecast(
        draws,
        horizon,
        fleet,
        every=every,
        by=by,
        scenario=scenario,
        pm_every=pm_every,
        probability=probability,
        seed=seed,
        **shared,
    )
    return bill_of(ahead, log, of, seed_of(seed))
