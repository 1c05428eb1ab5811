"""Made-up logs whose answers are on record.

They take nothing from the package's simulator or from NumPy's generator, so they stay as they are
when either changes.
"""

import numpy as np
import pandas as pd
from scipy import stats

import bayesrepair as br
from bayesrepair.reading import read_quietly


def levels(size, start=0):
    """Numbers between 0 and 1 with no plain pattern, which stand in for random ones."""
    steps = np.arange(start + 1, start + size + 1, dtype=np.int64)
    return ((steps**3 * 7919 + steps**2 * 104_729) % 10_007 + 0.5) / 10_007


def poisson(means, start=0):
    return stats.poisson.ppf(levels(len(means), start), means).astype(int)


def serviced():
    """Six units with preventive work at uneven times, and the costs of both kinds of event."""
    failures = pd.DataFrame({"unit": np.arange(24) % 5, "time": 4 * levels(24) ** 0.6})
    failures = failures.assign(event="failure", cost=200 + 900 * levels(24, 30))
    visit = np.arange(18)
    work = pd.DataFrame({"unit": visit % 6, "time": visit // 6 + 0.7 + 0.5 * levels(18, 60)})
    work = work.assign(event="pm", cost=80.0 + visit)
    return read_quietly(pd.concat([failures, work]).round(3), end=4.2, time_unit="years")


def _by_month(units=8, months=12):
    unit, month = np.divmod(np.arange(units * months), months)
    table = pd.DataFrame({"unit": unit, "start": month, "stop": month + 1, "site": unit % 2})
    means = (0.3 + 0.04 * month) * (0.6 + 0.12 * unit)
    return table.assign(count=poisson(means))


def monthly():
    """Dated counts, with two breaks."""
    table = _by_month().drop(index=[3, 4, 50])
    table["month"] = [f"2023-{month:02}" for month in table.pop("stop")]
    return read_quietly(table.drop(columns="start"), in_service="2023-01", missing="break")


def nevada():
    """Six months' sales, and their returns in each later month."""
    months = [f"2024-{month:02}" for month in range(1, 9)]
    chart = pd.DataFrame({"Sold in": months[:6], "Units sold": [120, 90, 150, 200, 80, 110]})
    for i, month in enumerate(months[1:], 1):
        age = i - np.arange(6)
        returns = poisson(0.02 * chart["Units sold"].to_numpy() * np.maximum(age, 1) ** 0.3, 6 * i)
        chart[month] = np.where(age > 0, returns, np.nan)
    return read_quietly(chart)


def cohorts():
    """Their numbers at risk dwindle."""
    table = _by_month(4, 10)
    at_risk = 60 + 10 * table.unit - 3 * table.start
    table = table.assign(at_risk=at_risk, count=poisson(0.03 * at_risk.to_numpy()))
    return read_quietly(table, time_unit="months")


def inspections():
    """Counts at each unit's own uneven inspections."""
    gaps = (0.5 + 3 * levels(40)).round(1)
    ages = gaps.reshape(8, 5).cumsum(axis=1).ravel().round(1)
    unit = np.arange(40) // 5
    table = {"unit": unit, "age": ages, "count": poisson(0.5 * gaps, 40), "site": unit % 2}
    return read_quietly(pd.DataFrame(table), grouped=True, time_unit="months")


def totals():
    """One count for each unit, over its whole life."""
    ages, unit = (4 + 10 * levels(12)).round(1), np.arange(12)
    table = {"unit": unit, "start": 0, "stop": ages, "count": poisson(0.5 * ages, 12)}
    return read_quietly(pd.DataFrame(table).assign(site=unit % 2), time_unit="months")


def usage():
    miles = (200 + 1600 * levels(96, 100)).round()
    table = _by_month().assign(exposure=miles, count=poisson(0.0005 * miles))
    return read_quietly(table, time_unit="months")


def itemised():
    """A row for each unit, month and cause, with its cost and downtime. Some costs are blank."""
    table = _by_month()
    seals = table.assign(cause="seal")
    belts = table.assign(cause="belt", count=poisson(0.03 * table.stop.to_numpy(), 200))
    table = pd.concat([seals, belts], ignore_index=True)
    each = np.where(table.cause == "seal", 100, 700) * (0.5 + levels(192, 300))
    table["cost"] = (each * table["count"]).round(2).mask(table.index % 17 == 5)
    table["downtime_hours"] = (table["count"] * (1 + 9 * levels(192, 500))).round(1)
    return read_quietly(table, time_unit="months")


def lot(name, weak, start, units=150, hours=400.0):
    """A burn-in log, in which so many units fail ten times as often as the rest."""
    counts = poisson(hours * np.where(np.arange(units) < weak, 0.01, 0.001), start)
    serials = np.array([f"{name}{i:03}" for i in range(units)])
    ages = (hours * levels(counts.sum(), start + units)).round(3)
    failures = pd.DataFrame({"unit": np.repeat(serials, counts), "time": ages, "event": "failure"})
    ends = pd.DataFrame({"unit": serials, "time": hours, "event": "end"})
    return pd.concat([failures, ends]).assign(lot=name)


def lots(*logs):
    return br.read(pd.concat(logs), time_unit="hours")
