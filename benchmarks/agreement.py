"""How closely each approximate posterior that `analyze` makes agrees with a long run of NUTS.

Run `python benchmarks/agreement.py [LOG...]` on tidy logs, by default the shipped ones. An event
named pm is ignored. A row gives the worst parameter's gap in the mean, in standard deviations, and
in the standard deviation. A few draws can decide that where a tail is heavy, so it is given too for
the scale on which the prior is standard normal. The aim is a gap of at most 0.1 in the mean and 10%
in the spread.

NUTS is no perfect reference. Kijima's `q` can have a second peak very near 0, and the GPP and
Combined one at a large `alpha`. Its chains do not cross between peaks, and may miss a small one.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import bayesrepair as br
from bayesrepair._progress import Stages
from bayesrepair.analysis.candidates import Candidates, first_round
from bayesrepair.inference.density import to_score
from bayesrepair.inference.problem import Problem
from bayesrepair.inference.result import is_approximate
from bayesrepair.model.model import sampled_priors
from bayesrepair.model.terms.covariates import Covariates

SHIPPED = [
    Path(__file__).parents[1] / "data" / f"{name}.csv"
    for name in ("valve_seats", "cgd", "grampus", "halfbeak")
]


def reference_for(fit: br.Fit) -> br.Fit:
    cost = Problem(fit.fleet, fit.model).cost
    chains, tune = (4, 500) if cost < 2000 else (2, 120)
    draws = int(np.clip(1e7 / cost, 700, 2500))
    settings = {"draws": draws, "tune": tune, "chains": chains, "target_accept": 0.85}
    return br.fit(fit.fleet, fit.model, progress=False, **settings)


def gaps(fit: br.Fit, reference: br.Fit) -> np.ndarray:
    """The worst in the mean, in the spread, and in the spread of the normal scores."""
    found = []
    for name, prior in sampled_priors(fit.model).items():
        ours, theirs = (each.internal.quantities[name] for each in (fit, reference))
        scored = to_score(prior, ours).std() / to_score(prior, theirs).std()
        found.append(
            [
                (ours.mean() - theirs.mean()) / theirs.std(),
                ours.std() / theirs.std() - 1,
                scored - 1,
            ]
        )
    return np.abs(found).max(axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BayesRepairWarning)
    print("| Log | Model | Mean | Spread | Spread of scores | Effective draws of NUTS |")
    print("|---" * 6 + "|")
    for path in map(Path, sys.argv[1:] or SHIPPED):
        fleet = br.read(path, **({"codes": {"pm": "ignore"}} if ",pm" in path.read_text() else {}))
        found = Candidates(fleet, Covariates.of(()), 0.9, 0, Stages(shown=False))
        found.fit_each(first_round(fleet, "standard"), "standard")
        found.fit_each(found.second_round(), "standard")
        for name, fit in found.fits.items():
            cells = "fell back | | |"
            if is_approximate(fit):
                mean, spread, scored = gaps(fit, reference := reference_for(fit))
                effective = reference.diagnostics.ess_bulk
                cells = f"{mean:.3f} | {spread:.1%} | {scored:.1%} | {effective:.0f}"
            print(f"| {path.stem} | {name} | {cells} |", flush=True)
