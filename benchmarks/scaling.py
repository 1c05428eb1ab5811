"""How the time and memory of each model grow: a usual fleet, ten times it, and one long history.

Run `python benchmarks/scaling.py`. The fleets are simulated, with no repair types recorded. A cell
gives the processor time and the peak of traced memory for one evaluation of the full likelihood in
NumPy, whose compiled form is what a fit repeats; and then the same for a forecast.
"""

import time
import tracemalloc
from collections.abc import Callable

import numpy as np

import bayesrepair as br
from bayesrepair.model import likelihood
from bayesrepair.model.model import priors_of, with_priors_for, with_values
from bayesrepair.model.parts import parameters_of
from bayesrepair.model.process import Process
from bayesrepair.model.repairs.capabilities import summed_out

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


SIZES = {"1,000 units": 1000, "10,000 units": 10_000, "One unit, 2,000 failures": 1}


def fleet_for(known: br.Model, units: int) -> br.Fleet:
    if units == 1:
        return br.simulate(br.Model(br.Minimal(), br.Constant(1 / 300)), 1, 600_000)
    ends = np.random.default_rng(0).uniform(400, 800, units)
    return br.simulate(known, units, ends, record_repairs=False)


def cost(job: Callable[[], object]) -> str:
    job()  # loads its kernels
    started = time.process_time()
    job()
    seconds = time.process_time() - started
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{1000 * seconds:,.{int(seconds < 0.01)}f} ms, {peak / 2**20:.0f} MB"


def cell(name: str, units: int) -> str:
    (repair, frailty), (unknown, its_frailty) = MODELS[name]
    known = br.Model(repair, BASE if units > 1 else br.PowerLaw(1.01, 300), frailty)
    fleet = fleet_for(known, units)
    fitted = with_priors_for(br.Model(unknown, known.baseline, its_frailty), fleet)
    truth = {p.name: p.value for p in parameters_of(known) if p.name in priors_of(fitted)}
    truth.pop(summed_out(fitted.repair.internal), None)
    model = Process(with_values(fitted, truth))
    data = likelihood.prepare(model, fleet.internal)
    jobs = (lambda: likelihood.total(model, data), lambda: br.forecast(known, 20, fleet))
    return "; ".join(map(cost, jobs))


if __name__ == "__main__":
    print("| Model |", " | ".join(SIZES), "|\n|---|---|---|---|")
    for name in MODELS:
        print(f"| {name} |", " | ".join(cell(name, n) for n in SIZES.values()), "|", flush=True)
