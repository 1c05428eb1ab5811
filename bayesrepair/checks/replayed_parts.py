"""What a replay would have said of the causes, the riskiest units and the bill, and what came."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._trees import pick
from bayesrepair.checks.track_record import CAUSE, RISKIEST, HiddenPeriod
from bayesrepair.fleet import details, records
from bayesrepair.fleet.fleet import calendar_of
from bayesrepair.inference.mix import ReplayedPart
from bayesrepair.prediction.averaging import weighted_limits
from bayesrepair.prediction.bills import Bill
from bayesrepair.prediction.cause_shares import cause_shares
from bayesrepair.prediction.predictive import Prediction
from bayesrepair.prediction.totals import median_and_limits

_RISKIEST = 10
_FEWEST_UNITS = 2 * _RISKIEST  # or they would be little else than the fleet's total again
_FEWEST_FAILURES = 5  # of a cause, forecast or observed. A smaller count is held too easily.
_LEAST_PRICED = 0.9  # the share of a period's failures that must have an amount
_SAMPLES = 1000


def replayed_parts(
    period: HiddenPeriod,
    found: Prediction,
    total_of: Callable[[np.ndarray], np.ndarray],
    probability: float,
    seed: int,
) -> tuple[ReplayedPart, ...]:
    """`total_of` forecasts the total of the units at some positions, as a table."""
    parts, hidden = [], period.hidden
    if hidden.scored.sum() >= _FEWEST_UNITS and found.stable:
        units = np.sort(np.argsort(-found.expected, kind="stable")[:_RISKIEST])
        with suppress(BayesRepairError):  # their counts are too large to give
            limits = map(float, median_and_limits(total_of(units), probability).values())
            names = ", ".join(hidden.earlier.units[units])
            parts.append(ReplayedPart(RISKIEST, names, int(hidden.observed[units].sum()), *limits))
    rng = np.random.default_rng([seed, 4])
    return (*_from_details(period, found.total_pmf, probability, rng), *parts)


def _from_details(
    period: HiddenPeriod, total_pmf: np.ndarray, probability: float, rng: np.random.Generator
) -> Iterator[ReplayedPart]:
    earlier, whole, later = period.hidden.earlier, period.whole, period.hidden.failures
    if not earlier.details:
        return
    calendar, causes = calendar_of(period.fleet), details.cause_groups(earlier)
    shares = cause_shares(calendar, causes, period.stop - period.start)
    if len(causes.names) > 1:
        limits = weighted_limits(shares.counts(total_pmf, _SAMPLES, rng), None, probability)
        labels, counts = whole.details[records.CAUSE][later], whole.multiplicity[later]
        for name, own in zip(causes.names, limits.T.tolist(), strict=True):
            observed = int(counts[labels == name].sum())
            pooled = name in (details.OTHER, details.UNRECORDED)
            if not pooled and max(observed, own[0]) >= _FEWEST_FAILURES:
                yield ReplayedPart(CAUSE, name, observed, *own)
    for of in (of for of in details.AMOUNTS if details.has_amounts(earlier, of)):
        amounts = pick(details.amounts_of(whole, of)[0], later)
        if amounts.failures >= _LEAST_PRICED * (failures := int(amounts.multiplicity.sum())):
            totals = Bill(calendar, of, causes, shares).samples(total_pmf, _SAMPLES, rng).sum(1)
            limits = weighted_limits(totals, None, probability)
            yield ReplayedPart(of, "", failures and failures * amounts.mean, *limits.tolist())
