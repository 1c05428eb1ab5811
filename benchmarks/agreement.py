"""How closely each approximate posterior that `analyze` makes agrees with a long run of NUTS.

Run `python benchmarks/agreement.py [LOG...]` on tidy logs, by default the shipped ones. An event
named pm is ignored. A row gives the worst parameter's gap in the mean, in standard deviations, and
in the standard deviation. The reference's own error in a mean is about 1/√(effective draws).
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import bayesrepair as br
from bayesrepair._progress import Stages
from bayesrepair.analysis.candidates import Candidates, first_round
from bayesrepair.inference.problem import Problem
from bayesrepair.inference.sampling import is_approximate
from bayesrepair.model.covariates import Covariates

SHIPPED = [
    Path(__file__).parents[1] / "data" / f"{name}.csv"
    for name in ("valve_seats", "cgd", "grampus", "halfbeak")
]


def reference_for(fit: br.Fit) -> br.Fit:
    cost = Problem(fit.fleet, fit.model).cost
    draws = int(np.clip(2e7 / cost, 800, 6000))
    tune = 500 if cost < 10_000 else 120
    return br.fit(
        fit.fleet, fit.model, draws=draws, tune=tune, chains=2, target_accept=0.85, progress=False
    )


def gaps(fit: br.Fit, reference: br.Fit) -> tuple[float, float]:
    """In the quantities that are sampled: a scale can have no finite variance, and its log has."""
    pairs = [
        (fit.internal.quantities[name], x) for name, x in reference.internal.quantities.items()
    ]
    return (
        max(abs(ours.mean() - theirs.mean()) / theirs.std() for ours, theirs in pairs),
        max(abs(ours.std() / theirs.std() - 1) for ours, theirs in pairs),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BayesRepairWarning)
    print("| Log | Model | Mean | Spread | Effective draws of NUTS |\n|---|---|---|---|---|")
    for path in map(Path, sys.argv[1:] or SHIPPED):
        fleet = br.read(path, **({"codes": {"pm": "ignore"}} if ",pm" in path.read_text() else {}))
        found = Candidates(fleet, Covariates.of(()), 0.9, 0, Stages(shown=False))
        found.fit_each(first_round(fleet, "standard"), "standard")
        found.fit_each(found.second_round(), "standard")
        for name, fit in found.fits.items():
            cells = "fell back | |"
            if is_approximate(fit):
                mean, spread = gaps(fit, reference := reference_for(fit))
                cells = f"{mean:.3f} | {spread:.1%} | {reference.diagnostics.ess_bulk:.0f}"
            print(f"| {path.stem} | {name} | {cells} |", flush=True)
