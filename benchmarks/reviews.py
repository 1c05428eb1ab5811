"""How often the review raises an alarm, with no change in a simulated fleet and with one.

    python benchmarks/reviews.py

Each fleet is analysed once, and then reviewed on many different next months.
"""

import warnings

import numpy as np
import pandas as pd

import bayesrepair as br
from bayesrepair.checks.review import review_of
from bayesrepair.inference.sources import as_source

RECORD, MONTH, FLEETS, MONTHS = 1095, 30, 4, 25
SHARES = np.array([0.4, 0.25, 0.15, 0.1, 0.05, 0.03, 0.01, 0.01])
# The number of units, each one's failures in a year, and the variance of their frailty.
DESIGNS = {"few busy units": (6, 60, 0.2), "a plant": (60, 4, 0.5), "rare failures": (400, 0.2, 1)}
CHANGES = ("none", "the rate doubles", "one unit has five times its rate", "a new cause")


def failures(rates, start, stop, rng, cause=None):
    unit = np.repeat(np.arange(len(rates)), rng.poisson(rates * (stop - start)))
    causes = [f"cause {x}" for x in rng.choice(len(SHARES), len(unit), p=SHARES)]
    rows = {"unit": unit, "time": rng.uniform(start, stop, len(unit)), "event": "failure"}
    return pd.DataFrame(rows | {"cause": cause or causes})


def read(parts, units, end):
    ends = pd.DataFrame({"unit": np.arange(units), "time": end, "event": "end"})
    return br.read(pd.concat([*parts, ends]), time_unit="days")


def next_month(rates, change, rng):
    factor = np.full(len(rates), 2.0 if change == "the rate doubles" else 1.0)
    factor[rates.argmax()] *= 5 if change.startswith("one unit") else 1
    yield failures(rates * factor, RECORD, RECORD + MONTH, rng)
    if change == "a new cause":
        yield failures(rates / 2, RECORD, RECORD + MONTH, rng, "new")


def main():
    warnings.simplefilter("ignore", br.BayesRepairWarning)
    rows = []
    for design, (units, yearly, variance) in DESIGNS.items():
        for seed in range(FLEETS):
            rng = np.random.default_rng([seed, units])
            rates = yearly / 365 * rng.gamma(1 / variance, variance, units)
            past = failures(rates, 0, RECORD, rng)
            found = br.analyze(read([past], units, RECORD), progress=False)
            source = as_source(found, "review", with_optional=True)
            for change in CHANGES:
                for _ in range(MONTHS if change == "none" else MONTHS // 5):
                    log = read([past, *next_month(rates, change, rng)], units, RECORD + MONTH)
                    review = review_of(source, log, 0.9, 0)
                    held = review.lower <= review.actual <= review.upper
                    rows.append((change, design, review.alarm, held))
    table = pd.DataFrame(rows, columns=["change", "design", "alarm", "held"])
    print(table.groupby(["change", "design"], sort=False).agg(["mean", "size"]).round(2))


if __name__ == "__main__":
    main()
