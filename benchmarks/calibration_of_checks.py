"""How often `check` flags a model that is right.

Each case fits a model to a real data set. Fleets are simulated from that fit, over the same
windows, and each is fitted afresh and checked.

    python benchmarks/calibration_of_checks.py

A second run goes on from the results under build/, so delete that folder after changing the code.
"""

from __future__ import annotations

import argparse
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from calibration import header, resumed, row

import bayesrepair as br
from bayesrepair.inference.result import draws_of
from bayesrepair.model.replication import replicate
from bayesrepair.prediction.simulation import without_types

MODELS = {
    "minimal": br.Model(br.Minimal()),
    "gamma frailty": br.Model(br.Minimal(), frailty=br.GammaFrailty()),
    "GPP": br.Model(br.GPP()),
}
CASES = [
    *(("valve_seats", "minimal"), ("valve_seats", "GPP")),
    *(("cgd", "gamma frailty"), ("halfbeak", "minimal")),
]
CHECKS = ["total", "mcf", "spread", "clustering", "residuals", "trend"]


@cache
def _source(data: str, model: str) -> br.Fit:
    return br.fit(br.dataset(data), MODELS[model], cores=1, progress=False)


def simulation(data: str, model: str, index: int) -> dict[str, bool]:
    source, rng = _source(data, model), np.random.default_rng(index)
    while True:
        truth = draws_of(source).pick(rng.integers(len(draws_of(source)), size=1))
        made = replicate(truth.processes[0], source.fleet.internal, rng, most=1000)
        if not made.capped.any():
            break
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BayesRepairWarning)
        fleet = br.Fleet(without_types(made.records))
        fit = br.fit(fleet, MODELS[model], seed=index, chains=2, draws=250, cores=1, progress=False)
        return {f.name: f.status == "flagged" for f in br.check(fit, seed=index).findings}


def main() -> None:
    parser = argparse.ArgumentParser(description="The false-alarm rate of check.")
    parser.add_argument("--simulations", type=int, default=75)
    parser.add_argument("--out", type=Path, default=Path("build/false-alarms"))
    options = parser.parse_args()
    header("Simulated from", "Fleets", "Any flag", *CHECKS)
    for data, model in CASES:
        path = options.out / f"{data}-{model.replace(' ', '-')}.jsonl"
        results = resumed(path, options.simulations, lambda i, c=(data, model): simulation(*c, i))
        flags = pd.DataFrame(results)[CHECKS]
        row(f"{model} on {data}", len(flags), flags.any(axis=1).sum(), *flags.sum())


if __name__ == "__main__":
    main()
