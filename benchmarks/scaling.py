"""How the time and memory of each model grow: a usual fleet, ten times it, and one long history.

Run `python benchmarks/scaling.py`, or name some of the models. The fleets are simulated, with no
repair types recorded. Each cell is a process of its own, with the model already compiled.
"""

import json
import sys
import warnings

import numpy as np
from jobs import timed
from speed import process

import bayesrepair as br

BASE, LOT = br.PowerLaw(1.4, 260), br.Subpopulations(weights=[0.8, 0.2], levels=[1, 3])
# The repair and frailty that make the data, and those that are fitted.
MODELS = {
    "Combined": ((br.Combined(0.8, 0.3), None), (br.Combined(), None)),
    "CountMemory": ((br.CountMemory(0.5, 3), None), (br.CountMemory(), None)),
    "TimeMemory": ((br.TimeMemory(0.5, 300), None), (br.TimeMemory(), None)),
    "Perfect": ((br.Perfect(), None), (br.Perfect(), None)),
    "Markov": ((br.Markov(0.3, 0.7), None), (br.Markov(), None)),
    "Kijima": ((br.Kijima(0.5), None), (br.Kijima(), None)),
    "Subpopulations": ((br.Minimal(), LOT), (br.Minimal(), br.Subpopulations())),
    "GPP, log-normal": ((br.GPP(0.1), br.LogNormalFrailty(0.3)), (br.GPP(), br.LogNormalFrailty())),
}


SIZES = {"100 units": 100, "1,000 units": 1000, "One unit, 2,000 failures": 1}


def fleet_for(name: str, units: int) -> br.Fleet:
    if units == 1:
        steady = br.Model(br.Minimal(), br.PowerLaw(1.1, 600 / 2000 ** (1 / 1.1)))
        return br.simulate(steady, 1, 600)
    repair, frailty = MODELS[name][0]
    ends = np.random.default_rng(0).uniform(400, 800, units)
    return br.simulate(br.Model(repair, BASE, frailty), units, ends, record_repairs=False)


def measure(name: str, units: int) -> dict[str, float]:
    """The seconds for a tenth of a default fit's iterations, and for a forecast from it."""
    repair, frailty = MODELS[name][1]
    model, fleet = br.Model(repair, frailty=frailty), fleet_for(name, units)
    br.fit(fleet_for(name, 100), model, draws=10, tune=20, chains=2, progress=False)
    short = {"draws": 150, "tune": 150, "chains": 2, "target_accept": 0.85, "progress": False}
    fit, fitting = timed(lambda: br.fit(fleet, model, **short))
    return {"fit": fitting, "forecast": timed(br.forecast, fit, 20)[1]}


if __name__ == "__main__":
    if sys.argv[1:2] == ["--cell"]:
        warnings.simplefilter("ignore", br.BayesRepairWarning)  # short runs fail their checks
        print(json.dumps(measure(sys.argv[2], int(sys.argv[3]))))
        raise SystemExit
    print("| Model |", " | ".join(SIZES), "|\n|---|---|---|---|")
    for name in sys.argv[1:] or MODELS:
        process(__file__, "--cell", name, "100", repeats=1)
        runs = (process(__file__, "--cell", name, str(n), repeats=1) for n in SIZES.values())
        cells = (f"{r['fit']:.1f} s, {r['forecast']:.1f} s, {r['MB']:.0f} MB" for r in runs)
        print(f"| {name} |", " | ".join(cells), "|", flush=True)
