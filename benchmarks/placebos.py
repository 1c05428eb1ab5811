"""Adds made-up facts to real logs, and scores what `effects` says of them.

    python benchmarks/placebos.py LOG... [--settings FILE] [--seeds N] [--facts NAME...]

A placebo touches no failure, so its true ratio is 1. An effect is planted by dropping real failures
at random, so the log keeps its own drift, bursts and odd units. For a log of your own, in any
layout, first run `bayesrepair inspect LOG --write-settings FILE`.

A fact is claimed when its 90% interval leaves out 1, on the right side if it was planted. `covered`
is how often the interval held the planted ratio, and `error` is the median of |log(ratio / truth)|.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayesrepair as br
from bayesrepair.fleet.calendar import DAY
from bayesrepair.fleet.fleet import calendar_of

PRESENT = pd.Timestamp("2025-01-01")


class Log(NamedTuple):
    """In days. `units` has `birth` (from the present), `entry` and `end`."""

    units: pd.DataFrame
    failures: pd.DataFrame  # `unit` is a position among the units

    @classmethod
    def of(cls, fleet):
        calendar, records = calendar_of(fleet), fleet.internal
        if records.grouped:
            raise SystemExit("This needs the time of each failure, and the log has only counts.")
        days = calendar.length / DAY if np.isfinite(calendar.length) else 3000 / calendar.span
        birth = np.where(np.isfinite(calendar.birth), calendar.birth, -records.end)
        units = days * pd.DataFrame({"birth": birth, "entry": records.entry, "end": records.end})
        return cls(units, pd.DataFrame({"unit": records.owners, "time": days * records.ages}))

    @property
    def longest(self):
        return (self.units.end - self.units.entry).max()

    def dates(self):
        return self.units.birth.to_numpy()[self.failures.unit] + self.failures.time.to_numpy()


class Case(NamedTuple):
    log: Log
    chance: np.ndarray  # that each failure stays
    row: str  # of the table of effects
    truth: float
    visits: pd.DataFrame | None = None
    conditions: pd.DataFrame | None = None

    def fleet(self, rng):
        units = self.log.units
        kept = self.log.failures[rng.random(len(self.chance)) < self.chance]
        ends = pd.DataFrame({"unit": units.index, "time": units.end, "event": "end"})
        work = [] if self.visits is None else [self.visits.assign(event="pm")]
        facts = units.drop(columns=["birth", "end"])
        facts["in_service"] = PRESENT + pd.to_timedelta(units.birth, "D").dt.round("s")
        rows = pd.concat([kept.assign(event="failure"), *work, ends]).join(facts, on="unit")
        return br.read(rows, time_unit="days", conditions=self.conditions)


def with_visits(log, unit, time, relief):
    """`relief` gives the share of the failures that are dropped, by the time since a visit."""
    visits = pd.DataFrame({"unit": unit, "time": time})
    own = log.units.loc[unit]
    visits = visits[(own.entry.to_numpy() < time) & (time < own.end.to_numpy())]
    failures = log.failures.sort_values("time")
    earlier = visits.assign(visit=visits.time).sort_values("time")
    latest = pd.merge_asof(failures, earlier, on="time", by="unit", allow_exact_matches=False)
    chance = 1 - relief((latest.time - latest.visit).fillna(np.inf).to_numpy())
    return Case(log._replace(failures=failures), chance, "preventive work", chance.mean(), visits)


def for_each_unit(log, ages):
    return np.repeat(log.units.index, ages.shape[1]), ages.ravel()


def visits(log, rng, planted):
    """About ten, at random. For a third of an interval, each halves the failures."""
    gap = log.longest / 10
    ages = log.units.entry.to_numpy()[:, None] - gap
    ages = ages + rng.gamma(3, gap / 3, (len(ages), 25)).cumsum(axis=1)
    return with_visits(log, *for_each_unit(log, ages), lambda x: planted * 0.5 * (x < gap / 3))


def schedule(log, rng, planted):
    """Seven, at a fixed interval, with a relief that fades."""
    gap = log.longest / 7
    first = log.units.entry.to_numpy() + gap * rng.random(len(log.units))
    ages = first[:, None] + gap * np.arange(7)
    return with_visits(
        log, *for_each_unit(log, ages), lambda x: planted * 0.8 * 2 ** (-5 * x / gap)
    )


def campaigns(log, rng, planted):
    """About 16 dates, on which every unit is visited."""
    start = (log.units.birth + log.units.entry).min()
    gap = -start / 16
    dates = start - gap + rng.gamma(6, gap / 6, 30).cumsum()
    ages = dates - log.units.birth.to_numpy()[:, None]
    return with_visits(log, *for_each_unit(log, ages), lambda x: planted * 0.6 * (x < 0.3 * gap))


def sent(log, rng, planted):
    """Each visit comes soon after a failure."""
    gap = log.longest / 12
    share = (log.units.end - log.units.entry).sum() / gap / len(log.failures)
    some = log.failures[rng.random(len(log.failures)) < min(share, 0.5)]
    ages = some.time.to_numpy() + rng.exponential(gap / 15, len(some))
    return with_visits(log, some.unit.to_numpy(), ages, lambda x: planted * 0.6 * (x < gap / 4))


def age(log, rng, planted):
    """Each unit gets a random head start, and the rate is made proportional to age."""
    start = log.units.birth + log.units.entry
    born = start.min() - rng.uniform(0, log.longest, len(start))
    older = np.ceil(log.units.birth - born)
    units = log.units.add(np.outer(older, [-1, 1, 1]))
    failures = log.failures.assign(time=log.failures.time + older.to_numpy()[log.failures.unit])
    moments = rng.uniform(units.entry, units.end, (200_000 // len(units) + 1, len(units)))
    order = np.argsort(moments, axis=None)
    watched = np.broadcast_to(units.end - units.entry, moments.shape).ravel()[order].cumsum()
    young, old = np.interp([0.1, 0.9], watched / watched[-1], moments.ravel()[order])
    chance = (failures.time.to_numpy() / units.end.max()) ** planted
    return Case(Log(units, failures), chance, "age", (old / young) ** planted)


def with_make(log, is_b, planted, **columns):
    units = log.units.assign(make=np.where(is_b, "B", "A"), **columns)
    chance = 1 - 0.4 * planted * is_b[log.failures.unit]
    return Case(log._replace(units=units), chance, "make=B", 1 - 0.4 * planted)


def make(log, rng, planted):
    """Half of the units are of make B, which has 40% fewer failures."""
    return with_make(log, rng.permutation(len(log.units)) % 2 == 1, planted)


def sited_make(log, rng, planted):
    """The same, but the units that fail most tend to share sites, where B is commoner."""
    size = len(log.units)
    rate = np.bincount(log.failures.unit, minlength=size) / (log.units.end - log.units.entry + 1)
    rank = (rate.rank(pct=True) + rng.normal(0, 0.3, size)).rank(method="first").to_numpy() - 1
    sites = int(np.clip(size // 10, 2, 12))
    site = rank * sites // size
    is_b = rng.random(size) < 0.15 + 0.7 * site / (sites - 1)
    is_b[rng.choice(size, 2, replace=False)] = True, False
    return with_make(log, is_b, planted, site=[f"site {x:.0f}" for x in site])


def load(log, rng, planted):
    """A condition of the whole fleet that wanders. Each unit of it adds 35% to the rate."""
    days = np.arange(np.floor((log.units.birth + log.units.entry).min()) - 1, 2)
    kept, level = np.exp(-40 / len(days)), rng.standard_normal(len(days))
    for i in range(1, len(days)):
        level[i] = kept * level[i - 1] + np.sqrt(1 - kept**2) * level[i]
    level = level.clip(-2, 2)
    table = pd.DataFrame({"date": PRESENT + pd.to_timedelta(days, "D"), "load": level})
    chance = 1.35 ** (planted * (level[np.searchsorted(days, log.dates(), "right") - 1] - 2))
    return Case(log, chance, "load", 1.35**planted, conditions=table)


FACTS = {x.__name__: x for x in (visits, schedule, campaigns, sent, age, make, sited_make, load)}


def cases(log, facts, seeds):
    for fact in facts:
        for planted in (0, 1):
            for seed in range(seeds):
                rng = np.random.default_rng([seed, len(log.failures)])
                case = FACTS[fact](log, rng, planted)
                row = br.effects(case.fleet(rng)).to_frame().loc[case.row]
                yield fact, planted, case.truth, *row[["ratio", "lower", "upper"]]


def summary(rows):
    above, below = rows.lower > 1, rows.upper < 1
    rows = rows.assign(
        claimed=(above & (rows.truth >= 1)) | (below & (rows.truth <= 1)),
        covered=rows.truth.between(rows.lower, rows.upper),
        error=np.abs(np.log(rows.ratio / rows.truth)),
    )
    rows = pd.concat([rows, rows.assign(fact="all")])
    placebos, planted = (rows[rows.planted == x].groupby("fact", sort=False) for x in (0, 1))
    return pd.DataFrame(
        {
            "placebos claimed": placebos.claimed.mean(),
            "planted claimed": planted.claimed.mean(),
            "covered": planted.covered.mean(),
            "error": planted.error.median(),
        }
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("logs", nargs="+", type=Path)
    parser.add_argument("--settings", help="how to read them, as saved by `bayesrepair inspect`")
    parser.add_argument("--time-unit", help="that of the ages, if the log does not say")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--facts", nargs="+", choices=FACTS, default=list(FACTS))
    parser.add_argument("--out", help="write every case's row to this CSV")
    given = parser.parse_args()
    warnings.simplefilter("ignore", br.BayesRepairWarning)
    found = []
    for path in given.logs:
        real = Log.of(br.read(path, settings=given.settings, time_unit=given.time_unit))
        found += [(path.stem, *row) for row in cases(real, given.facts, given.seeds)]
    table = pd.DataFrame(
        found, columns=["log", "fact", "planted", "truth", "ratio", "lower", "upper"]
    )
    if given.out:
        table.to_csv(given.out, index=False)
    print(summary(table).round(3).to_string())
