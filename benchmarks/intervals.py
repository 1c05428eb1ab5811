"""How often 90% forecast intervals cover, for small fleets, beside plug-in maximum likelihood.

Each case fixes a true model. A simulated fleet is fitted with that model's form and the default
priors, and its total over the next half of its age is forecast. The coverage of an interval is its
probability under the true model, given the same histories.

    python benchmarks/intervals.py

A second run goes on from the results under build/, so delete that folder after changing the code.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from calibration import header, resumed, row
from scipy import optimize

import bayesrepair as br
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.model import likelihood
from bayesrepair.model.model import with_values
from bayesrepair.model.process import Process
from bayesrepair.prediction.forecasts import Forecast

AGE, HORIZON = 1000, 500
MINIMAL, GPP = br.Model(br.Minimal()), br.Model(br.GPP())
FRAILTY = br.Model(br.Minimal(), frailty=br.GammaFrailty())
CASES = {
    "minimal, 1 unit": (MINIMAL, {"shape": 1.5, "scale": 200.0}, 1),
    "minimal, 5 units": (MINIMAL, {"shape": 1.5, "scale": 600.0}, 5),
    "minimal, 20 units": (MINIMAL, {"shape": 1.5, "scale": 600.0}, 20),
    "gamma frailty, 10 units": (FRAILTY, {"shape": 1.5, "scale": 600.0, "variance": 0.5}, 10),
    "GPP, 10 units": (GPP, {"shape": 1.2, "scale": 700.0, "alpha": 0.3}, 10),
}


def maximum_likelihood(model: br.Model, fleet: Fleet, start: dict[str, float]) -> br.Model:
    data = likelihood.prepare(Process(with_values(model, start)), fleet.internal)

    def at(logs: np.ndarray) -> br.Model:
        return with_values(model, dict(zip(start, np.exp(logs), strict=True)))

    found = optimize.minimize(
        lambda logs: -likelihood.evaluate(Process(at(logs)), data).sum(),
        np.log(list(start.values())),
        method="Nelder-Mead",
        bounds=[(-12, 12)] * len(start),
    )
    return at(found.x)


def _covered(ahead: Forecast, true: Forecast) -> float:
    count = true.total_pmf["count"]
    return float(true.total_pmf[(ahead.total_lower <= count) & (count <= ahead.total_upper)].sum())


def simulation(case: str, index: int) -> dict[str, Any]:
    model, values, units = CASES[case]
    truth = with_values(model, values)
    fleet = br.simulate(truth, units=units, until=AGE, seed=index)
    if fleet.n_failures < 2:  # maximum likelihood has no useful answer
        return {}
    fit = br.fit(fleet, model, seed=index, chains=2, draws=250, tune=300, cores=1, progress=False)
    sources = {"true": truth, "bayes": fit, "plug-in": maximum_likelihood(model, fleet, values)}
    ahead = {name: br.forecast(source, HORIZON, fleet) for name, source in sources.items()}
    found = {name: _covered(one, ahead["true"]) for name, one in ahead.items()}
    widths = {f"{n} width": one.total_upper - one.total_lower for n, one in ahead.items()}
    return found | widths | {"failures": fleet.n_failures}


def main() -> None:
    parser = argparse.ArgumentParser(description="Coverage of 90% forecast intervals.")
    parser.add_argument("--simulations", type=int, default=100)
    parser.add_argument("--out", type=Path, default=Path("build/coverage"))
    options = parser.parse_args()
    # To save time the chains are short, so nearly every fit fails the sampler's checks.
    warnings.simplefilter("ignore", br.BayesRepairWarning)
    header(
        *("Case", "Fleets", "Mean failures", "True model", "bayesrepair", "Plug-in"),
        "Median width, bayesrepair / plug-in",
    )
    for case in CASES:
        path = options.out / f"{case.replace(',', '').replace(' ', '-')}.jsonl"
        results = resumed(path, options.simulations, lambda i, case=case: simulation(case, i))
        table = pd.DataFrame(filter(None, results))
        shares = (
            f"{table[n].mean():.1%} ± {100 * table[n].sem():.1f}" for n in ("bayes", "plug-in")
        )
        row(
            *(
                case,
                len(table),
                f"{table.failures.mean():.0f}",
                f"{table.true.mean():.1%}",
                *shares,
            ),
            f"{table['bayes width'].median():.0f} / {table['plug-in width'].median():.0f}",
        )


if __name__ == "__main__":
    main()
