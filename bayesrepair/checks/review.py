"""The review: how an earlier analysis's forecast has done, by a later log of the same units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note, Severity, remark
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._spelling import option
from bayesrepair._trees import pick
from bayesrepair._wording import counted, duration, interval, listed, money, plural, rounded
from bayesrepair.checks.backtesting import Split, split, tails_of
from bayesrepair.fleet import details
from bayesrepair.fleet.calendar import DAY, spelled_date
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.fleet.records import CAUSE, Records
from bayesrepair.inference.draws import Source
from bayesrepair.prediction import bills
from bayesrepair.prediction.averaging import weighted_limits
from bayesrepair.prediction.cause_shares import cause_shares
from bayesrepair.prediction.forecasts import Forecast, forecast

UP, DOWN = "up", "down"
# With no change, a review may raise an alarm one time in ten. The total has half of that chance,
# and the units and the causes a quarter each, which they share among themselves.
_FALSE_ALARM, _FALSE_PART = 0.05, 0.025
_SAMPLES = 20_000  # enough to see a cause's share of that chance
_FEWEST_FAILURES = 3  # since the earlier log, for a cause that was rare then to stand alone
_ANOTHER_FLEET = 0.1  # late entries only add failures, so few units should also have lost some
_REVISED = 0.05  # the share of the failures since, for changes to the earlier record to matter
_NAMED = 5


class ReviewBasis(NamedTuple):
    """What the sentences need beside the numbers."""

    until: pd.Timestamp | None  # the earlier log's last day
    time_unit: str | None
    currency: str | None


@dataclass(frozen=True, eq=False, repr=False)
class Review(Result):
    """An earlier analysis's forecast for the time since, beside the `actual` count of failures.

    Attributes:
        median: Of that forecast. `lower` and `upper` bound its interval, with `probability`.
        elapsed: The time since, in the log's unit: the longest for which a unit has been watched.
        changed: "up" or "down" if the count is too far out for chance, and otherwise "".
        alarm: Whether that, a unit or a cause has moved. With no change in the fleet, it is True at
            most one time in ten.
        units: The same figures for each unit, with `moved` as "up", "down" or "". A unit has moved
            only if it stands out from the rest of the fleet too.
        causes: The same for each cause, or None.
        amounts: The same for the cost and the downtime, as far as the log has those, or None.
    """

    actual: int
    median: float
    lower: float
    upper: float
    probability: float
    elapsed: float
    changed: str
    alarm: bool
    units: pd.DataFrame
    causes: pd.DataFrame | None
    amounts: pd.DataFrame | None
    notes: tuple[Note, ...]
    internal: ReviewBasis

    def to_frame(self) -> pd.DataFrame:
        """A row for each unit, those furthest from their forecast first."""
        return self.units


def movers(table: pd.DataFrame | None, direction: str) -> pd.DataFrame:
    """The rows of a review's units or causes that have moved in this direction."""
    return pd.DataFrame() if table is None else table[table["moved"] == direction]


@brief_table.register
def _furthest_units(review: Review) -> pd.DataFrame:
    return review.units.head(_NAMED)


@sentences.register
def _about_review(review: Review) -> list[str]:
    basis = review.internal
    since = "since the last report"
    if basis.until is not None:
        since = f"since the last report's log ended on {spelled_date(basis.until)}"
    verdicts = {
        UP: "The failure rate has risen by more than that forecast allowed for.",
        DOWN: "The failure rate has fallen by more than that forecast allowed for.",
        "": "That shows no change in the failure rate.",
    }
    verdict = verdicts[review.changed]
    if not review.changed and not review.lower <= review.actual <= review.upper:
        verdict = "That is outside the interval, but too near it to show that the rate has changed."
    lines = [
        f"In the {duration(rounded(review.elapsed, 3), basis.time_unit)} {since}, there "
        f"{'was' if review.actual == 1 else 'were'} {counted(review.actual, 'failure')}, against "
        f"its forecast of {review.median:,.0f} "
        f"{interval(review.lower, review.upper, review.probability)}. {verdict}"
    ]
    for direction, how in ((UP, "more"), (DOWN, "fewer")):
        for thing, table in (("unit", review.units), ("cause", review.causes)):
            if len(rows := movers(table, direction)):
                each = (
                    f"{x.Index} ({x.actual:,} against {x.median:,.0f})" for x in rows.itertuples()
                )
                lines.append(
                    f"{plural(len(rows), thing).capitalize()} with clearly {how} failures than "
                    f"forecast: {listed(each, _NAMED)}."
                )
    if len(lines) == 1 and len(review.units) > 1:
        lines.append(f"No unit{'' if review.causes is None else ' or cause'} stands out.")
    for row in () if review.amounts is None else review.amounts.itertuples():
        if row.actual > row.upper:
            cost = row.Index == "cost"
            actual, upper = (
                money(x, basis.currency) if cost else duration(x, "hours")
                for x in (row.actual, row.upper)
            )
            lines.append(
                f"The {row.Index} came to {actual}, above the {upper} that was allowed for."
            )
    return [*lines, *review.notes]


def review_of(earlier: Source, log: Fleet, probability: float, seed: int) -> Review:
    """The forecast is of the units in both logs, for as long as each has been watched since."""
    if (then := earlier.fleet) is None:
        raise BayesRepairError(f"{option('previous')} must be an earlier analysis, or its folder.")
    covered, later, hidden, notes = _time_since(then, log)
    horizon, actual = np.zeros(then.n_units), int(hidden.observed.sum())
    horizon[covered] = hidden.horizon
    if later.windows is not None:  # it is told how much each unit was watched and used
        pace = then.internal.pace.copy()
        pace[covered] = hidden.earlier.pace
        then = replace(then, internal=replace(then.internal, pace=pace))
    ahead = forecast(earlier, horizon, then, probability=probability, seed=seed)
    tails = tails_of(ahead.total_pmf.values[None], np.array([actual]))
    changed = str(_moved(tails, _FALSE_ALARM)[0])
    units = _by_unit(ahead, covered[hidden.scored], hidden.observed[hidden.scored])
    rng = np.random.default_rng([seed, 4])
    causes = _by_cause(then, later, hidden, ahead, rng)
    amounts = pd.DataFrame(_amounts(then, later, hidden, ahead, rng))
    calendar = calendar_of(then)
    return Review(
        actual=actual,
        median=ahead.total_median,
        lower=ahead.total_lower,
        upper=ahead.total_upper,
        probability=probability,
        elapsed=float(horizon.max()),
        changed=changed,
        alarm=bool(changed) or any(x["moved"].any() for x in (units, causes) if x is not None),
        units=units,
        causes=causes,
        amounts=amounts.set_index("of") if len(amounts) else None,
        notes=(*notes, *hidden.notes),
        internal=ReviewBasis(
            calendar.last_day(0) if calendar.dated else None, log.time_unit, log.currency
        ),
    )


def _time_since(then: Fleet, log: Fleet) -> tuple[np.ndarray, Records, Split, list[Note]]:
    """The earlier units that the log carries on, their records in it, and what is new in those."""
    old, new, now = then.internal, log.internal, calendar_of(log)
    place = _places(then, log)
    # Ages may count from another date in each log, as where the units' true ages are unknown.
    shift = np.nan_to_num((old.in_service - new.in_service[place]) / now.length)
    slack = 1e-9 * float(new.end.max())  # so that rounding moves no failure across the cut
    cut = old.end + shift + np.where(shift == 0, 0.0, slack)
    # A date with no time of day stands for its end, so a log may begin on the day after another.
    day = DAY / now.length if now.dated and new.windows is None else 0.0
    joined = (place >= 0) & ~old.retired & (new.entry[place] <= cut + day + slack)
    covered = np.flatnonzero(joined)
    later, cut = new.take(place[covered]), cut[covered]
    later = replace(later, entry=np.minimum(later.entry, cut))
    hidden = split(later, cut, later.end, now.closed_by_failure[place[covered]])
    if not hidden.horizon.sum() > 2 * slack * len(covered):
        fault = "ends no later than" if len(covered) else "does not go on from the end of"
        raise BayesRepairError(
            f"This log {fault} that of the earlier analysis, so there is nothing to review. Give "
            f"a log that covers the time since, and check its {option('as_of')} or {option('end')}."
        )
    before = old.take(covered).older(shift[covered])
    start = np.maximum(later.entry, before.entry) + slack  # of the time that both logs cover
    has, had = (x.counts - x.until(start).counts for x in (hidden.earlier, before))
    notes = [*_on_coverage(old, new, joined, place), *_on_revision(has, had, hidden)]
    return covered, later, hidden, notes


def _places(then: Fleet, log: Fleet) -> np.ndarray:
    """Where each earlier unit is in the log, or -1."""
    if then.time_unit and log.time_unit and then.time_unit != log.time_unit:
        raise BayesRepairError(
            f"The earlier analysis is in {then.time_unit} and this log is in {log.time_unit}. Read "
            f"both with the same {option('time_unit')}."
        )
    place = pd.Index(log.units).get_indexer(pd.Index(then.units))
    if (place < 0).all():
        raise BayesRepairError(
            f"No unit of the earlier analysis, such as {then.units[0]!r}, is in this log, whose "
            f"first is {log.units[0]!r}. Give one of the same fleet as {option('previous')}."
        )
    missing, earlier, now = (
        (place < 0) & ~then.internal.retired,
        calendar_of(then),
        calendar_of(log),
    )
    if missing.any() and log.internal.counts.all() and earlier.present and now.dated:
        last = (earlier.birth + then.internal.last_failure)[missing] + now.moment_at(
            earlier.present
        )
        if not (last > -now.span).any():  # so they may be missing only for want of a failure
            raise BayesRepairError(
                f"This log lacks {listed(then.units[missing], _NAMED)}, and lists only units that "
                "failed, which would make the fleet look worse than it was. List all units with "
                f"{option('register')}, or give the whole history."
            )
    return place


def _on_revision(has: np.ndarray, had: np.ndarray, hidden: Split) -> Iterator[Note]:
    """From each unit's failures in the time that both logs cover, by this log and by the other."""
    more = int(has.sum() - had.sum())
    if min(np.sum(has > had), np.sum(has < had)) > max(1, _ANOTHER_FLEET * len(had)):
        text = (
            f"For the time that the last report covered, {np.sum(has != had):,} of the "
            f"{len(had):,} units now have more failures or fewer. If this is another fleet with "
            "the same names, the review means nothing."
        )
        yield Note(text, "revised", Severity.SERIOUS, text)
    elif more:
        text = (
            f"For the time that the last report covered, the log now has "
            f"{counted(abs(more), 'failure')} {'more' if more > 0 else 'fewer'} than it had then."
        )
        if more > 0:
            text += " If failures are entered late, the latest count is too low."
        matters = abs(more) > _REVISED * hidden.observed.sum()
        yield Note(text, "revised", plain=text) if matters else remark(text, "revised")


def _on_coverage(
    old: Records, new: Records, joined: np.ndarray, place: np.ndarray
) -> Iterator[Note]:
    if len(gone := old.units[~joined & ~old.retired]):
        text = (
            f"The review leaves out {counted(len(gone), 'unit')} whose record this log does not "
            f"carry on: {listed(gone, _NAMED)}."
        )
        yield Note(text, "not-reviewed", plain=text)
    if len(added := np.setdiff1d(np.arange(new.n_units), place)):
        failures = counted(new.counts[added].sum(), "failure")
        text = (
            f"The last report did not know of {counted(len(added), 'unit')}, with {failures}, so "
            f"the review leaves those out: {listed(new.units[added], _NAMED)}."
        )
        yield Note(text, "new-units", plain=text) if new.counts[added].any() else remark(text)


def _moved(tails: np.ndarray, false_alarm: float) -> np.ndarray:
    """Each row has an equal share of the chance of a false alarm, and each side half of that."""
    low, high = tails < false_alarm / tails.size
    return np.where(high, UP, np.where(low, DOWN, "")).astype(object)


def _ranked(table: pd.DataFrame, tails: np.ndarray, among_the_rest: np.ndarray) -> pd.DataFrame:
    """A part has moved if its count is unlikely by itself, and also as a share of the total."""
    tails = np.maximum(tails, among_the_rest)
    table = table.assign(moved=_moved(tails, _FALSE_PART))
    return table.iloc[np.argsort(tails.min(axis=0), kind="stable")]


def _by_unit(ahead: Forecast, units: np.ndarray, actual: np.ndarray) -> pd.DataFrame:
    table = ahead.to_frame().iloc[units][["median", "lower", "upper", "expected"]]
    table.insert(0, "actual", actual)
    usual = table["expected" if ahead.mean_is_stable else "median"].clip(1e-12, 1e12).to_numpy()
    share, total = usual / usual.sum(), actual.sum()
    shared = [special.bdtr(actual, total, share), special.bdtrc(actual - 1, total, share)]
    return _ranked(table, tails_of(ahead.pmf.values[units], actual), np.array(shared))


def _by_cause(
    then: Fleet, later: Records, hidden: Split, ahead: Forecast, rng: np.random.Generator
) -> pd.DataFrame | None:
    if not (details.has_causes(then.internal) and details.has_causes(later)):
        return None
    since = pd.Series(later.multiplicity[hidden.failures], later.details[CAUSE][hidden.failures])
    known = set(then.internal.details[CAUSE])
    spelled = {x.casefold(): x for x in sorted(known)}  # an export may change their letter case
    since = since.groupby(lambda x: x if x in known else spelled.get(x.casefold(), x)).sum()
    old = details.cause_groups(then.internal)
    names = [*old.names, *since.index[since >= _FEWEST_FAILURES].drop("", errors="ignore")]
    index = pd.Index([*names, details.OTHER, details.UNRECORDED], name="cause").unique()

    def place_of(labels: np.ndarray) -> np.ndarray:
        found = index.get_indexer(pd.Index(np.where(labels == "", details.UNRECORDED, labels)))
        return np.where(found < 0, index.get_loc(details.OTHER), found)

    groups = details.CauseGroups(list(index), place_of(then.internal.details[CAUSE]))
    actual = np.bincount(place_of(since.index.to_numpy()), since, len(index)).astype(np.int64)
    shares = cause_shares(calendar_of(then), groups, float(np.max(ahead.horizon)))
    counts = shares.counts(ahead.total_pmf.values, _SAMPLES, rng)
    of_total = shares.counts(np.append(np.zeros(actual.sum()), 1.0), _SAMPLES, rng)
    tails = [np.array([(x <= actual).mean(0), (x >= actual).mean(0)]) for x in (counts, of_total)]
    # A rare cause stands alone because it came, so it shares the chance with those that did not.
    rare = ~index.isin(old.names)
    for each in tails:
        each[:, rare] *= max(len(known) / len(index), 1)
    median, lower, upper = weighted_limits(counts, None, ahead.probability)
    columns = {"actual": actual, "median": median, "lower": lower, "upper": upper}
    table = pd.DataFrame(columns | {"expected": ahead.total_expected * shares.mean}, index)
    table = _ranked(table, *tails)
    return table[(table["actual"] > 0) | table.index.isin(old.names)]


def _amounts(
    then: Fleet, later: Records, hidden: Split, ahead: Forecast, rng: np.random.Generator
) -> Iterator[dict[str, object]]:
    """A failure with no amount counts as like the others."""
    for of in details.AMOUNTS:
        if not (details.has_amounts(then.internal, of) and details.has_amounts(later, of)):
            continue
        spent = pick(details.amounts_of(later, of)[0], hidden.failures)
        if (failures := int(spent.multiplicity.sum())) and not spent.failures:
            continue
        bill = bills.Bill.over(calendar_of(then), of, float(np.max(ahead.horizon)))
        totals = bill.samples(ahead.total_pmf.values, bills.SAMPLES, rng).sum(axis=1)
        if of == "downtime":
            totals = np.fmin(totals, ahead.internal.schedule.hours_by().sum())
        median, lower, upper = weighted_limits(totals, None, ahead.probability)
        actual = failures * spent.mean if failures else 0.0
        yield {"of": of, "actual": actual, "median": median, "lower": lower, "upper": upper}
