"""What a posterior with drift, repeats and many groups costs, and how that grows with the fleet.

Run `python benchmarks/terms.py [LOG COLUMN]` on an idle Unix machine. The unit is one whole process
of a hand-written GPP fit to 150 failures. The fleets are simulated, unless you name a tidy log in
days and the column of its groups.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from speed import SCRATCH, job, process

import bayesrepair as br

KNOWN = br.Model(
    br.Minimal(),
    br.PowerLaw(1.3, 250),
    br.GammaFrailty(0.4),
    repeats=br.Repeats(2.5, 15),
    drift=br.Drift(0.03, 0.08, 0.1),
    groups={"lot": 0.6},
)


def simulated(units: int, lots: int) -> Path:
    """Ten years of a fleet whose units came into service evenly."""
    ends = np.linspace(100, 3650, units)
    like = pd.DataFrame({"unit": range(units), "time": ends, "event": "end"})
    like = br.read(like.assign(lot=np.arange(units) % lots), time_unit="days")
    path = Path(SCRATCH.name, f"terms_{units}_{lots}.csv")
    br.simulate(KNOWN, like=like, seed=1).to_frame().to_csv(path, index=False)
    return path


def row(name: str, log: Path, column: str, unit: float) -> float:
    model = f"GammaFrailty(), Repeats(), Drift(), groups={column!r}"
    command = "fit", str(log), "--time-unit", "days", "--model", model, "--method", "importance"
    run = process("-m", "bayesrepair", *command, repeats=1)
    fit = br.load(Path(SCRATCH.name, "fit.nc"))
    assert fit.diagnostics.passed
    sizes = fit.fleet.n_units, fit.posterior.sizes[f"group_{column}"], fit.fleet.n_failures
    cost = f"{run['seconds']:.1f} s, {run['MB']:,.0f} MB | {run['seconds'] / unit:.1f}"
    print(f"| {name} | {'; '.join(f'{x:,}' for x in sizes)} | {cost} |", flush=True)
    return run["seconds"]


if __name__ == "__main__":
    unit = job("hand_written", "gpp", 30, 2)["seconds"]
    print(f"The unit is {unit:.1f} s.\n")
    print("| Fleet | Units; groups; failures | Cost | In units |\n|---|---|---|---|")
    if sys.argv[1:]:
        row(Path(sys.argv[1]).stem, Path(sys.argv[1]).absolute(), sys.argv[2], unit)
    small, many_units, many_groups = (
        row("Simulated", simulated(*sizes), "lot", unit)
        for sizes in ((400, 100), (4000, 100), (4000, 1000))
    )
    print(f"\nTen times the units take {many_units / small:.1f} times as long, ", end="")
    print(f"and ten times the groups {many_groups / many_units:.1f} times.")
