"""`check`: whether a model could have produced the data."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import BayesRepairError, open_probability
from bayesrepair._results import Result
from bayesrepair.checks import replicates, residuals
from bayesrepair.checks.features import Features, Gauge
from bayesrepair.checks.findings import CAUTION, FLAGGED, PASSED, SKIPPED, Finding, Judge, on_priors
from bayesrepair.checks.replicates import Band, History
from bayesrepair.checks.sensitivity import sensitivity_of
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.draws import Draws
from bayesrepair.inference.result import Fit
from bayesrepair.prediction import subjects
from bayesrepair.prediction.present import Present

_MOST_SIZE = 12_000  # units and failures; a larger fleet is sampled
_WORK = 4e6
_FEWEST_REPLICATES, _MOST_REPLICATES = 400, 1000


@dataclass(frozen=True, eq=False, repr=False)
class Check(Result):
    """How well a model fits. `passed` is False if any of the `findings` is flagged.

    `mcf` is the predictive band of the mean cumulative function. `counts` sets the number of units
    with each `count` of failures beside the model's; its last count means "or more". `residuals`
    has a row for each gap, and `residual_curve` is their cumulative hazard, which should follow the
    diagonal. Limits have `probability`. `sensitivity` has a row for each fitted parameter.
    """

    passed: bool
    findings: tuple[Finding, ...]
    probability: float
    mcf: Band
    counts: xr.Dataset
    residuals: pd.DataFrame
    residual_curve: xr.Dataset
    sensitivity: pd.DataFrame | None
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each finding."""
        return pd.DataFrame(map(asdict, self.findings)).set_index("name")

    def _table(self) -> pd.DataFrame:
        return self.to_frame()[["status", "p_value"]]

    def _sentences(self) -> list[str]:
        made = sum(f.status != SKIPPED for f in self.findings if f.name != "priors")
        flags = sum(f.status == FLAGGED for f in self.findings)
        verdict = f"The model does not fit: {flags} of {made} checks flagged it."
        if self.passed:
            verdict = f"No sign of a poor fit in {made} check{'s' * (made != 1)}."
        order = [FLAGGED, CAUTION, PASSED, SKIPPED]
        ranked = sorted(self.findings, key=lambda finding: order.index(finding.status))
        return [verdict, *(finding.sentence for finding in ranked), *self.notes]


def _sample(fleet: Fleet, rng: np.random.Generator) -> tuple[Fleet, list[str]]:
    share = _MOST_SIZE / (fleet.n_units + fleet.n_failures)
    if (size := max(10, int(share * fleet.n_units))) >= fleet.n_units:
        return fleet, []
    some = fleet._take(np.sort(rng.choice(fleet.n_units, size, replace=False)))
    return some, [
        f"The checks use a random {size:,} of the {fleet.n_units:,} units, with "
        f"{some.n_failures:,} failures, so they cannot see a misfit of less than about "
        f"{min(1, 3 / np.sqrt(max(some.n_failures, 1))):.0%} in the failure rate."
    ]


def _counts(seen: Features, made: Features, probability: float) -> xr.Dataset:
    tail = (1 - probability) / 2
    limits = np.quantile(made.counts, [0.5, tail, 1 - tail], axis=0, method="inverted_cdf")
    rows = zip(("observed", "median", "lower", "upper"), (seen.counts, *limits), strict=True)
    return xr.Dataset({n: ("count", x) for n, x in rows}, {"count": np.arange(len(seen.counts))})


def _require_checkable(draws: Draws, fleet: Fleet) -> None:
    if not np.any(fleet._end > fleet._entry):
        raise BayesRepairError("No unit was watched for any time, so there is nothing to check.")
    with np.errstate(all="ignore"):
        Present.of(draws[0], draws.prepare(fleet), 0.0 * fleet._end).require_possible(fleet.units)


def check(
    source: Any, fleet: Fleet | None = None, *, probability: float = 0.9, seed: int | None = None
) -> Check:
    """Whether a Fit, or a known Model, could have produced a fleet: by default the fitted one.

    Simulated fleets are set beside the real one on the number of failures, the mean cumulative
    function, the spread between units, clustering and trend. Time-rescaled residuals are tested
    too. Each is flagged at p ≤ 0.01. For a Fit, it also finds the parameters that the data does not
    inform. `probability` is that of the bands for plots.

    >>> import bayesrepair as br
    >>> found = br.check(br.fit(br.dataset("cgd"), br.Model(br.Minimal())))
    >>> found.passed, found.to_frame().status["spread"]
    (False, 'flagged')
    """
    draws = Draws.of(source, "check")
    probability = open_probability("probability", probability)
    rng = np.random.default_rng(subjects.seed_of(seed))
    fleet, notes = _sample(subjects.fleet_of(draws, fleet, "check"), rng)
    _require_checkable(draws, fleet)
    count = _WORK / (fleet.n_units + fleet.n_failures)
    count = int(np.clip(count, _FEWEST_REPLICATES, _MOST_REPLICATES))
    histories = list(replicates.histories(draws, fleet, count, rng))
    gauge = Gauge(fleet, histories)
    seen = gauge.measure(History(fleet._owners, fleet._ages))
    made = Features(*map(np.array, zip(*map(gauge.measure, histories), strict=True)))
    gaps = residuals.residuals_of(draws, fleet, rng)
    judge = Judge(draws, fleet, gauge, seen, made)
    findings = [judge.total(), judge.curve(), judge.spread(), judge.clustering()]
    findings += [judge.residuals(gaps), judge.trend()]
    runaway = replicates.runaway_notes([history.capped for history in histories])
    sensitivity = None
    if isinstance(source, Fit):
        findings += on_priors(sensitivity := sensitivity_of(source))
        if not source.diagnostics.passed:
            notes.append("The sampler's checks failed, so these findings are rough.")
    return Check(
        passed=all(finding.status != FLAGGED for finding in findings),
        findings=tuple(findings),
        probability=probability,
        mcf=Band._of(fleet, gauge.grid, made.curve, probability, runaway),
        counts=_counts(seen, made, probability),
        residuals=gaps,
        residual_curve=residuals.curve_of(gaps, probability),
        sensitivity=sensitivity,
        notes=(*notes, *runaway),
    )
