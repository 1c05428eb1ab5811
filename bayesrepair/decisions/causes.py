"""`causes`: which causes matter most, which are rising, and what each will bring."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._errors import BayesRepairError, open_probability, seed_of
from bayesrepair._notes import Note, remark
from bayesrepair._results import Advice, Result, advice, brief_table, sentences
from bayesrepair._spelling import option
from bayesrepair._wording import chance, counted, listed, money, percent, ratio
from bayesrepair.decisions.costs import Costs, bill_of, log_with, on_unknown_causes
from bayesrepair.fleet.calendar import Calendar, When
from bayesrepair.fleet.details import (
    AMOUNTS,
    UNRECORDED,
    CauseGroups,
    amounts_of,
    cause_groups,
    has_amounts,
    has_causes,
    is_a_cause,
)
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.inference.sources import SourceLike
from bayesrepair.prediction.cause_shares import cause_pmfs, cause_shares
from bayesrepair.prediction.forecasts import Forecast, forecast, period_of
from bayesrepair.prediction.totals import median_and_limits, quantile, stacked

_PARTS = 12  # of the record, each with the same time watched
_FALSE_ALARM = 0.05  # the chance that any cause is called rising, where none is


@dataclass(frozen=True, eq=False, repr=False)
class Causes(Result):
    """`table` has a row for each cause, the commonest first, with the rare ones pooled.

    It holds the `failures` on record and their `share`, and their `cost` and `downtime_hours` where
    the log has those. `rate_ratio` is a cause's rate in the later half of the record over that in
    the earlier half, and `p_rising` the chance that this is above 1. `rising` names the clear ones.

    With a horizon it also holds the `median`, `lower`, `upper` and `expected` failures ahead, and
    the `spares` that cover them with `service_level`. The expected failures add up to the fleet's,
    and are what removing the cause would save, as are `expected_cost` and
    `expected_downtime_hours`. `currency` is that of the costs, if the log names one.
    """

    table: pd.DataFrame
    rising: tuple[str, ...]
    horizon: float | None
    probability: float
    service_level: float
    notes: tuple[Note, ...]
    internal: Forecast | None
    currency: str | None = None

    def to_frame(self) -> pd.DataFrame:
        """A row for each cause."""
        return self.table


@brief_table.register
def _main_columns(found: Causes) -> pd.DataFrame:
    shown = ["failures", "cost", "rate_ratio", "expected", "spares", "expected_cost"]
    return found.table[[name for name in shown if name in found.table]]


def _named(found: Causes) -> pd.DataFrame:
    return found.table[found.table.index.map(is_a_cause).to_numpy(bool)]


def _measure(found: Causes) -> tuple[pd.Series, str]:
    """Each cause's share of the cost, or else of the failures: those ahead, if there are any."""
    table = found.table
    measures = {"expected_cost": "the cost ahead", "expected": "the failures ahead"}
    measures |= {"cost": "the cost on record", "failures": "the failures on record"}
    column = next(x for x in measures if x in table and 0 < table[x].sum() < np.inf)
    return table[column] / table[column].sum(), measures[column]


def _largest(found: Causes) -> str:
    return str(_measure(found)[0][_named(found).index].idxmax())


def _saving(found: Causes) -> str:
    if found.internal is None:
        return ""
    best = found.table.loc[_largest(found)]
    cost = f" and {money(best['expected_cost'], found.currency)}" if "expected_cost" in best else ""
    if cost and not found.currency:
        cost += " in cost"
    return (
        f"Removing {best.name} as a cause would save {counted(best['expected'], 'failure')}{cost} "
        f"{period_of(found.internal)}, on average."
    )


@sentences.register
def _about_causes(found: Causes) -> list[str]:
    table, named, unknown = found.table, _named(found), on_unknown_causes(*_measure(found))
    if named.empty:
        return ["No cause has enough failures to stand alone.", *unknown, *found.notes]
    lines = [
        f"The commonest {'known ' if unknown else ''}cause is {named.index[0]}, with "
        f"{chance(named['share'].iloc[0], rough=True)} of the failures on record."
    ]
    if "cost" in table and table["cost"].sum() > 0:
        share = chance(named["cost"].max() / table["cost"].sum(), rough=True)
        lines.append(
            f"The dearest is {named['cost'].idxmax()}, with {share} of the cost on record."
        )
    if found.rising:
        rises = [f"{x} ({ratio(table['rate_ratio'][x])} times)" for x in found.rising]
        lines.append(f"More frequent in the later half of the record: {listed(rises)}.")
    elif table["p_rising"].notna().any():
        lines.append("No cause is clearly rising.")
    return [*lines, *unknown, *filter(None, [_saving(found)]), *found.notes]


def advice_on_causes(found: Causes) -> Iterator[tuple[str, str]]:
    """Each thing to do about them, with what it is worth."""
    if not _named(found).empty:
        action = f"Work on {_largest(found)}, the largest known cause of {_measure(found)[1]}."
        yield action, _saving(found)
    for unknown in on_unknown_causes(*_measure(found)):
        yield "Have the cause of every failure recorded.", unknown


@advice.register
def _for_a_manager(found: Causes) -> Advice:
    steps = list(advice_on_causes(found))
    actions, worth = [x for x, _ in steps], [x for _, x in steps if x]
    return Advice("Which causes of failure matter most?", sentences(found)[0], actions, worth)


def _trends(calendar: Calendar, groups: CauseGroups) -> tuple[np.ndarray, np.ndarray]:
    """The rate ratio and the chance of a rise. Failures that come in bursts count for less."""
    if not (calendar.shows_time and calendar.span > 0):
        return np.full(len(groups.names), np.nan), np.full(len(groups.names), np.nan)
    fine = np.linspace(-calendar.span, 0, 97)
    worked = calendar.worked_between(fine, calendar.records.spread_of_units(5000)).sum(axis=0)
    edges = np.interp(np.linspace(0, worked.sum(), _PARTS + 1), np.append(0, worked.cumsum()), fine)
    placed = np.isfinite(moments := calendar.failure_moments)
    part = np.searchsorted(edges[1:-1], moments[placed])
    cell, multiplicity = groups.of_failure[placed] * _PARTS + part, calendar.records.multiplicity
    counts = np.bincount(cell, multiplicity[placed], len(groups.names) * _PARTS)
    halves = counts.reshape(-1, 2, _PARTS // 2)
    spread = halves.var(axis=2, ddof=1).sum(axis=1) / np.maximum(
        halves.mean(axis=2).sum(axis=1), 1e-9
    )
    early, late = halves.sum(axis=2).T
    worth = (x / np.maximum(spread, 1) + 0.5 for x in (early, late))
    return (late + 0.5) / (early + 0.5), special.betainc(*worth, 0.5)


def causes_of(
    log: Fleet,
    ahead: Forecast | None,
    bills: Sequence[Costs],
    service_level: float,
    probability: float,
) -> Causes:
    """With the failures of this forecast and its bills shared out among them, if there is one."""
    records, calendar, notes = log.internal, calendar_of(log), []
    groups = cause_groups(records)
    failures = np.bincount(groups.of_failure, records.multiplicity, len(groups.names)).astype(int)
    table = pd.DataFrame(
        {"failures": failures, "share": failures / failures.sum()},
        pd.Index(groups.names, name="cause"),
    )
    for of in (of for of in AMOUNTS if has_amounts(records, of)):
        amounts, blanks = amounts_of(records, of)
        table[AMOUNTS[of]] = groups.totals(amounts, of).sum(axis=0)
        notes += blanks if ahead is None else []
    if groups.portions is not None:
        text = (
            "A failure of several merged rows counts under the first one's cause, in the spares "
            "too. Each cause keeps its own cost and downtime."
        )
        notes.append(remark(text, "merged-causes"))
    table["rate_ratio"], table["p_rising"] = _trends(calendar, groups)
    rising = table.index[table["p_rising"] > 1 - _FALSE_ALARM / len(table)].drop(
        UNRECORDED, errors="ignore"
    )
    horizon = None
    if ahead is not None:
        shares = cause_shares(calendar, groups, horizon := float(np.max(ahead.horizon)))
        pmfs = stacked(cause_pmfs(ahead.total_pmf.values, shares, records, groups))
        table = table.assign(**median_and_limits(pmfs, probability))
        table["expected"] = ahead.total_expected * shares.mean
        table["spares"] = quantile(pmfs, service_level)
        for bill in bills:
            assert bill.by_cause is not None
            table[f"expected_{AMOUNTS[bill.of]}"] = bill.by_cause["expected"]
            notes += bill.internal.notes
        text = (
            f"Each cause's spares last with {percent(service_level)} probability, so they add up "
            "to more than one shared stock. A saving assumes that no other cause takes the place "
            "of the one removed."
        )
        notes += [remark(text, "by-cause"), *ahead.notes]
    return Causes(
        table, tuple(rising), horizon, probability, service_level, tuple(notes), ahead, log.currency
    )


def causes(
    source: SourceLike | Fleet,
    horizon: When | None = None,
    fleet: Fleet | None = None,
    *,
    service_level: float = 0.95,
    probability: float = 0.9,
    seed: int | None = None,
) -> Causes:
    """A Pareto table of the log's failure causes, by count and by cost, and which are rising.

    Args:
        source: As for `forecast`. With no horizon, a Fleet alone will do.
        horizon: If given, the forecast for so long is shared among the causes, each of
            which has a drift of its own. It is written as for `forecast`.
        fleet: The units to ask about, by default the fitted ones. A known model needs them.
        service_level: The probability with which each cause's spares must cover its failures.
        probability: The probability that each equal-tailed interval holds, such as 0.9.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import bayesrepair as br
        >>> parts = ["seal", "belt", "seal", "seal"]
        >>> log = {"unit": [*"AAAB"], "age": [2, 5, 9, 7], "cause": parts}
        >>> br.causes(br.read(log, end=100, gaps=False)).table["failures"].to_dict()
        {'seal': 3, 'belt': 1}
    """
    level = open_probability("service_level", service_level)
    probability = open_probability("probability", probability)
    if not isinstance(source, Fleet):
        draws, log = log_with(source, fleet, "causes", has_causes)
    elif horizon is None:
        draws, log = None, source
    else:
        raise BayesRepairError(
            "A horizon needs a fit or an analysis as the source. Run analyze first."
        )
    if not has_causes(log.internal):
        raise BayesRepairError(
            "The log gives no failure's cause. Read it with a column named cause, or name the "
            f"column with {option('cause')}."
        )
    ahead, bills = None, []
    if draws is not None and horizon is not None:
        ahead = forecast(draws, horizon, fleet, probability=probability, seed=seed)
        measures = (of for of in AMOUNTS if has_amounts(log.internal, of))
        bills = [bill_of(ahead, log, of, seed_of(seed)) for of in measures]
    return causes_of(log, ahead, bills, level, probability)
