"""Dated fleets with known effects, simulated by thinning, with no use of the package's formulas."""

import numpy as np
import pandas as pd

import bayesrepair as br

SPAN, START = 1500, pd.Timestamp("2015-01-01")
RELIEF_HALF_LIFE = 30


def alike(rng, units):
    return np.ones(units)


def log_of(
    seed,
    units=80,
    *,
    failures=10,
    shape=1.0,
    trend=0.0,
    season=0.0,
    frailty=alike,
    repeats=1.0,
    half_life=7.0,
    visits=None,
    relief=1.0,
    together=False,
):
    """Watched for SPAN days. In the middle of them, a new unit is set to fail `failures` times in
    as many. The log rate rises by `trend` over the record. Work comes every `visits` on average.
    """
    rng, rows = np.random.default_rng(seed), []
    births = np.zeros(units, int) if together else rng.integers(-SPAN, SPAN - 200, units)
    for unit, (birth, level) in enumerate(zip(births, frailty(rng, units), strict=True)):
        entry, end = max(0, -birth), SPAN - birth

        def moments(rate, entry=entry, end=end):
            return np.sort(rng.uniform(entry, end, rng.poisson(rate * (end - entry))))

        def by_age(age, level=level):
            return level * failures / SPAN * shape * (age / SPAN) ** (shape - 1)

        work = moments(1 / visits if visits else 0)
        top = by_age(end) * np.exp(abs(trend) / 2 + season) * max(repeats, 1) * max(relief, 1)
        ages = moments(top)
        dates, since = birth + ages, ages - np.append(-np.inf, work)[np.searchsorted(work, ages)]
        rates = np.exp(trend * (dates / SPAN - 0.5) + season * np.cos(2 * np.pi * dates / 365.25))
        rates *= by_age(ages) * (1 + (relief - 1) * 2 ** (-since / RELIEF_HALF_LIFE))
        events, last = [(age, "pm") for age in work] + [(end, "end")], -np.inf
        for age, rate in zip(ages, rates, strict=True):
            if top * rng.random() < rate * (1 + (repeats - 1) * 2 ** ((last - age) / half_life)):
                events.append((last := age, "failure"))
        in_service = f"{START + pd.Timedelta(days=int(birth)):%Y-%m-%d}"
        rows += [(unit, age, event, entry, in_service) for age, event in events]
    return pd.DataFrame(rows, columns=["unit", "time", "event", "entry", "in_service"])


def read(log, **options):
    return br.read(log, time_unit="days", **options)


def dates_of(log):
    return pd.to_datetime(log["in_service"]) + pd.to_timedelta(log["time"], unit="D")


def thinned(log, chance, seed=0):
    """Each failure stays with its chance."""
    return log[
        (log["event"] != "failure") | (np.random.default_rng(seed).random(len(log)) < chance)
    ]
