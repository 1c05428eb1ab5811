"""How the time of a whole fit grows with ten times the units, for each repair.

Run `python benchmarks/whole_fits.py` on an idle machine. The fleets are simulated, with no repair
types recorded, and each model is compiled before it is timed.
"""

import time
import warnings

from scaling import BASE, fleet_for

import bayesrepair as br

SMALL = 50  # units
REPAIRS = [
    *(br.Minimal(), br.GPP(0.3), br.Combined(0.8, 0.3), br.CountMemory(0.5, 3)),
    *(br.TimeMemory(0.5, 300), br.Perfect(), br.BrownProschan(0.3), br.Markov(0.3, 0.7)),
    br.Kijima(0.5),
]


def seconds(fleet: br.Fleet, model: br.Model) -> float:
    br.fit(fleet, model, draws=10, tune=20, chains=2, target_accept=0.8, progress=False)
    started = time.perf_counter()
    br.fit(fleet, model, progress=False)
    return time.perf_counter() - started


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BayesRepairWarning)
    print(f"| Repair | {SMALL} units | {10 * SMALL} units | Ratio |\n|---|---|---|---|")
    for repair in REPAIRS:
        fleets = (fleet_for(br.Model(repair, BASE), units) for units in (SMALL, 10 * SMALL))
        few, many = (seconds(fleet, br.Model(type(repair)())) for fleet in fleets)
        cells = f"{few:.1f} s | {many:.1f} s | {many / few:.1f}"
        print(f"| {type(repair).__name__} | {cells} |", flush=True)
