"""Whether the intervals of `analyze` hold on simulated fleets, with drift and without.

Run `python benchmarks/drift.py [FLEETS]`, with the number of fleets of each kind. Widths are set
beside those of the best fit alone, which has no drift and no mix.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from drifting_fleets import KINDS, case
from loky import get_reusable_executor

import bayesrepair as br


def scored(kind: str, number: int) -> dict:
    warnings.simplefilter("ignore", br.BayesRepairWarning)
    past, horizon, observed = case(kind, number)
    found = br.analyze(past, horizon=horizon, progress=False)
    row = {"kind": kind, "drift found": found.drift.found, "reliable": found.reliable}
    widths, total = [], observed.sum()
    for name, ahead in (
        ("held", found.forecast),
        ("held by one fit", br.forecast(found.fit, horizon)),
    ):
        row[name] = ahead.total_lower <= total <= ahead.total_upper
        widths.append(ahead.total_upper - ahead.total_lower)
    return row | {"width": widths[0] / widths[1]}


if __name__ == "__main__":
    fleets = int(sys.argv[1]) if sys.argv[1:] else 40
    jobs = [(kind, 1000 + number) for kind in KINDS for number in range(fleets)]
    pool = get_reusable_executor(2, env={"OMP_NUM_THREADS": "1"})
    table = pd.DataFrame(pool.map(scored, *zip(*jobs, strict=True))).groupby("kind", sort=False)
    summary = table.mean().assign(width=table["width"].median())
    print(summary.assign(error=np.sqrt(summary["held"] * (1 - summary["held"]) / fleets)).round(2))
