"""`check`: whether a model could have produced the data."""

from __future__ import annotations

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import BayesRepairError, open_probability, seed_of
from bayesrepair._notes import Note
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._wording import counted
from bayesrepair.checks import replicates, residuals
from bayesrepair.checks.features import FeatureMeter, Features
from bayesrepair.checks.findings import (
    CAUTION,
    FLAGGED,
    PASSED,
    SKIPPED,
    Finding,
    ReplicateTests,
    on_priors,
)
from bayesrepair.checks.replicates import Band, History
from bayesrepair.checks.sensitivity import sensitivity_of
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.inference.like_dates.ageing import on_calendar
from bayesrepair.inference.predictive_draws import runaway_notes
from bayesrepair.inference.result import Fit
from bayesrepair.inference.sources import SourceLike, single_model
from bayesrepair.prediction.averaging import weighted_limits
from bayesrepair.prediction.opening import about_units
from bayesrepair.prediction.posterior import require_possible

_MOST_SIZE = 12_000  # units and failures; a larger fleet is sampled
_CHANGES_EACH = 4  # of a term, that take as long to check as a failure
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
    notes: tuple[Note, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each finding."""
        return pd.DataFrame(map(asdict, self.findings)).set_index("name")


@brief_table.register
def _statuses(found: Check) -> pd.DataFrame:
    return found.to_frame()[["status", "p_value"]]


@sentences.register
def _about_check(found: Check) -> list[str]:
    made = sum(f.status != SKIPPED for f in found.findings if f.name not in ("priors", "drift"))
    flags = sum(f.status == FLAGGED for f in found.findings)
    verdict = f"The model does not fit: {flags} of {made} checks flagged it."
    if found.passed:
        verdict = f"No sign of a poor fit in {counted(made, 'check')}."
    order = [FLAGGED, CAUTION, PASSED, SKIPPED]
    ranked = sorted(found.findings, key=lambda finding: order.index(finding.status))
    return [verdict, *(finding.sentence for finding in ranked), *found.notes]


def _sample(records: Records, changes: int, rng: np.random.Generator) -> tuple[Records, list[Note]]:
    share = _MOST_SIZE / max(records.size, changes / _CHANGES_EACH)
    if (size := max(10, int(share * records.n_units))) >= records.n_units:
        return records, []
    some = records.take(np.sort(rng.choice(records.n_units, size, replace=False)))
    text = (
        f"The checks use a random {size:,} of the {records.n_units:,} units, with "
        f"{some.n_failures:,} failures, so they cannot see a misfit of less than about "
        f"{min(1, 3 / np.sqrt(max(some.n_failures, 1))):.0%} in the failure rate."
    )
    return some, [Note(text, "sampled-units")]


def _counts(seen: Features, made: Features, probability: float) -> xr.Dataset:
    limits = weighted_limits(made.counts, None, probability)
    rows = zip(("observed", "median", "lower", "upper"), (seen.counts, *limits), strict=True)
    return xr.Dataset({n: ("count", x) for n, x in rows}, {"count": np.arange(len(seen.counts))})


def check(
    source: SourceLike,
    fleet: Fleet | None = None,
    *,
    probability: float = 0.9,
    seed: int | None = None,
) -> Check:
    """Whether a model could have produced a fleet's record: a test of goodness of fit.

    Simulated fleets are set beside the real one on the number of failures, the mean cumulative
    function, the spread between units, clustering and trend. Time-rescaled residuals are tested
    too. Each is flagged at p ≤ 0.01, unless the misfit is too small to matter. For a Fit, it also
    finds the parameters that the data does not inform, and any drift that the model leaves out.

    Args:
        source: A Fit or a known Model. Of an Analysis, its best fit is checked.
        fleet: The units to ask about, by default the fitted ones. A known model needs them.
        probability: The probability of the bands for plots.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import bayesrepair as br
        >>> found = br.check(br.fit(br.dataset("cgd"), br.Model(br.Minimal())))
        >>> found.passed, found.to_frame().status["spread"]
        (False, 'flagged')
    """
    draws, fleet, _ = about_units(source := single_model(source), "check", fleet)
    probability = open_probability("probability", probability)
    rng, changes = np.random.default_rng(seed_of(seed)), draws.processes[0].n_changes
    records, notes = _sample(fleet.internal, changes(fleet.internal), rng)
    if not records.watched.any():
        raise BayesRepairError("No unit was watched for any time, so there is nothing to check.")
    require_possible(draws, records)
    count = _WORK / records.size
    count = int(np.clip(count, _FEWEST_REPLICATES, _MOST_REPLICATES))
    histories = list(replicates.histories(draws, records, count, rng))
    meter = FeatureMeter(records, histories)
    seen = meter.measure(History.of(records))
    made = Features(*map(np.array, zip(*map(meter.measure, histories), strict=True)))
    gaps = residuals.residuals_of(draws, records, rng)
    tests = ReplicateTests(draws, records, fleet.time_unit, meter, seen, made)
    findings = [tests.total(), tests.curve(), tests.spread(), tests.clustering()]
    findings += [tests.residuals(gaps), tests.trend()]
    runaway = runaway_notes(float(np.mean([history.capped for history in histories])))
    sensitivity = None
    if isinstance(source, Fit):
        findings += [Finding("drift", CAUTION, np.nan, x) for x in on_calendar(draws)]
        findings += on_priors(sensitivity := sensitivity_of(source))
        if not source.diagnostics.passed:
            notes.append(
                Note("The sampler's checks failed, so these findings are rough.", "sampler")
            )
    return Check(
        passed=all(finding.status != FLAGGED for finding in findings),
        findings=tuple(findings),
        probability=probability,
        mcf=replicates.band_of(records, meter.grid, made.curve, probability, runaway),
        counts=_counts(seen, made, probability),
        residuals=gaps,
        residual_curve=residuals.curve_of(gaps, probability),
        sensitivity=sensitivity,
        notes=(*notes, *runaway),
    )
