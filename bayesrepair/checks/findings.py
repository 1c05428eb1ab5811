"""What each check found, in a sentence, with what to try next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrepair._wording import duration, listed, number
from bayesrepair.checks import features, residuals, sensitivity
from bayesrepair.checks.features import FeatureMeter, Features
from bayesrepair.fleet.records import HARMFUL, Records
from bayesrepair.inference.draws import Source
from bayesrepair.model.repairs.capabilities import MovesAge

LEVEL = 0.01
PASSED, FLAGGED, CAUTION, SKIPPED = "passed", "flagged", "caution", "skipped"
_FEWEST_FAILURES = 5
# A large log shows a misfit however slight, so one is flagged only past these sizes. Each is what
# about 3,000 failures can just show, and moves a forecast or a cost by a few percent at most.
_LEAST_SIZES = {
    "total": 0.05,  # in the log of the count
    "mcf": 0.03,  # in the share of the failures before some age
    "spread": 0.05,  # in the log of the pairs of failures within a unit
    "clustering": 0.015,  # in a gap's mean chance of being exceeded, which is a half
    "residuals": 0.03,  # Kolmogorov's distance
    "trend": 0.015,  # in a failure's mean place in its record, from 0 to 1
}
_TOTALS = "the log gives only each unit's total"


@dataclass(frozen=True)
class Finding:
    """One check's outcome.

    `status` is "passed", "flagged" (the model does not fit), "caution" (a prior shapes the answer,
    or the model leaves out a drift) or "skipped" (the data does not allow the check). `p_value`
    is NaN where there is none.
    """

    name: str
    status: str
    p_value: float
    sentence: str


def _judged(name: str, p: float, size: float, sound: str, fault: str, remedy: str) -> Finding:
    if p > LEVEL:
        return Finding(name, PASSED, p, f"{sound}.")
    if abs(size) < _LEAST_SIZES[name]:
        return Finding(name, PASSED, p, f"{fault}, but by too little to matter.")
    return Finding(name, FLAGGED, p, f"{fault}: {remedy}.")


def _skipped(name: str, what: str, reason: str) -> Finding:
    return Finding(name, SKIPPED, np.nan, f"{what} was not checked, because {reason}.")


def _above(seen: np.ndarray, made: np.ndarray) -> float:
    return float((1 + np.sum(made >= seen)) / (1 + len(made)))


def _log_excess(seen: np.ndarray, made: np.ndarray) -> float:
    return float(np.log((seen + 1e-9) / (np.median(made) + 1e-9)))


def _excess_each(seen: np.ndarray, made: np.ndarray) -> float:
    """Of a feature that is a sum and its number of terms."""
    return float(seen[0] / max(seen[1], 1) - made[:, 0].sum() / max(made[:, 1].sum(), 1))


def _two_sided(seen: np.ndarray, made: np.ndarray) -> tuple[float, bool]:
    """The posterior predictive p-value, and whether the real fleet is on the high side."""
    high, low = _above(seen, made), _above(-seen, -made)
    return min(1.0, 2 * high, 2 * low), high < low


@dataclass(frozen=True)
class ReplicateTests:
    """The real fleet's features beside those of its replicates. Each method is a check."""

    source: Source
    records: Records
    time_unit: str | None
    meter: FeatureMeter
    seen: Features
    made: Features

    def _other_baseline(self) -> str:
        if not self.records.ages_known:
            return "the ages are unknown, so that is a change over time, which analyze allows for"
        if any(each.baseline.breaks() for p in self.source.processes for each in p.classes):
            return "give Piecewise more pieces, or knots where the curve bends"
        return "try a more flexible baseline, such as Piecewise()"

    def _too_even(self) -> str:
        if self.records.grouped:
            return "see whether the counts hold scheduled work, which is no failure"
        if not any(isinstance(process.repair, MovesAge) for process in self.source.processes):
            return "try a repair that restores the unit, such as Kijima() or Perfect()"
        return "see whether the log holds scheduled work, which is a renewal and no failure"

    def _cut_short(self, high: bool) -> bool:
        """Whether records that end at a failure may have had their counts fixed in advance."""
        records = self.records
        closed = int(records.ends_at_failure.sum())
        return closed > 0.2 * records.n_failures or (not high and closed > 0.5 * records.n_units)

    def _only_totals(self) -> bool:
        windows = self.records.windows
        return windows is not None and windows.grouped and np.diff(windows.offsets).max() < 2

    def _without_timing(self) -> str:
        """Why the record cannot show when in life the failures come, if it cannot."""
        if self.records.n_failures < _FEWEST_FAILURES:
            return "there are too few failures"
        return _TOTALS if self._only_totals() else ""

    def total(self) -> Finding:
        p, high = _two_sided(self.seen.total, self.made.total)
        usual = f"about {number(float(np.median(self.made.total)))}"
        return _judged(
            "total",
            p,
            _log_excess(self.seen.total, self.made.total),
            f"The number of failures, {self.records.n_failures:,}, is in line with the model",
            f"There were {self.records.n_failures:,} failures, far {'more' if high else 'fewer'} "
            f"than the model produces ({usual})",
            "check its priors, its known parameters and the time unit, or try another repair",
        )

    def curve(self) -> Finding:
        if reason := self._without_timing():
            return _skipped("mcf", "The mean cumulative function", reason)
        gaps, sizes = self.meter.shape_gaps(
            self.source,
            np.vstack([self.seen.curve, self.made.curve]),
            np.append(self.seen.total, self.made.total),
        )
        largest, at = np.abs(gaps).max(axis=1), np.argmax(np.abs(gaps[0]))
        return _judged(
            "mcf",
            _above(largest[0], largest[1:]),
            sizes[at],
            "The mean cumulative function has the shape that the model gives it",
            f"The mean cumulative function has the wrong shape, with too "
            f"{'many' if gaps[0, at] > 0 else 'few'} of the failures before the age of "
            f"{duration(self.meter.grid[at], self.time_unit)}",
            self._other_baseline(),
        )

    def spread(self) -> Finding:
        what = "The spread of counts between units"
        if self.records.n_units == 1:
            return _skipped("spread", what, "there is one unit")
        p, high = _two_sided(self.seen.spread, self.made.spread)
        if self._cut_short(high):
            return _skipped("spread", what, "many records end at a failure")
        if not high and self.records.grouped and any(x.frailty for x in self.source.models):
            remedy = "try another frailty, such as Subpopulations()"
        elif not high:
            remedy = self._too_even()
        elif any(model.frailty is not None for model in self.source.models):
            remedy = "try covariates, or another frailty such as Subpopulations()"
        elif any(process.repair.special_type == HARMFUL for process in self.source.processes):
            remedy = "try a frailty or covariates"
        else:
            remedy = "try GammaFrailty(), covariates, or harmful repair with GPP()"
        return _judged(
            "spread",
            p,
            _log_excess(self.seen.spread, self.made.spread),
            "Units differ in their numbers of failures about as much as the model expects",
            f"Units differ in their numbers of failures {'more' if high else 'less'} than the "
            "model allows",
            remedy,
        )

    def _gap_remedy(self, short: bool) -> str:
        if not short:
            return self._too_even()
        if self.records.grouped:
            return "mend any other flag first, then look for what sets the busy intervals apart"
        if np.sum((np.diff(self.records.ages) == 0) & (np.diff(self.records.owners) == 0)) > (
            0.05 * self.records.n_failures
        ):
            return "many are at the same age, so check whether those are one event logged twice"
        return "mend any other flag first, then look for repeat visits for one fault"

    def clustering(self) -> Finding:
        if self.records.n_failures - np.count_nonzero(self.records.counts) < _FEWEST_FAILURES:
            return _skipped("clustering", "Clustering", "too few units failed more than once")
        if self._only_totals():
            return _skipped("clustering", "Clustering", _TOTALS)
        p, high = _two_sided(*features.scores(self.seen.clustering, self.made.clustering))
        if self.records.pooled and not high and p <= LEVEL:  # no one unit's gaps are in the counts
            text = "The cohorts' counts are steadier than the model's, so its intervals err wide."
            return Finding("clustering", PASSED, p, text)
        return _judged(
            "clustering",
            p,
            # Stand-in ages give no measure of how uneven counts are.
            np.inf
            if self.records.grouped
            else _excess_each(self.seen.clustering, self.made.clustering),
            "A unit's failures cluster in time about as much as the model expects",
            f"A unit's failures come {'in bursts' if high else 'at even intervals'} more than the "
            "model allows",
            self._gap_remedy(high),
        )

    def residuals(self, table: pd.DataFrame) -> Finding:
        if self.records.grouped:
            return _skipped("residuals", "The law of the gaps", "counts do not give the gaps")
        if table.failed.sum() < _FEWEST_FAILURES:
            return _skipped("residuals", "The law of the gaps", "there are too few failures")
        p, distance, short = residuals.exponential_test(table)
        return _judged(
            "residuals",
            p,
            distance,
            "The gaps between failures, rescaled by the model, look exponential as they should",
            f"Too {'many' if short else 'few'} gaps between failures are short for this model",
            self._gap_remedy(short),
        )

    def trend(self) -> Finding:
        if reason := self._without_timing():
            return _skipped("trend", "The trend with age", reason)
        score, own_p = features.trend_test(self.records)
        shown = "p < 0.001" if own_p < 0.001 else f"p = {own_p:.2g}"
        trend = f"Failures come {'more' if score > 0 else 'less'} often later in a record ({shown})"
        if own_p >= 0.05:
            trend = f"The data shows no clear trend over a record ({shown})"
        p, high = _two_sided(*features.scores(self.seen.trend, self.made.trend))
        return _judged(
            "trend",
            p,
            _excess_each(self.seen.trend, self.made.trend),
            f"{trend}, and the model agrees with the data",
            f"{trend}, and the model puts failures too {'early' if high else 'late'} in life",
            self._other_baseline(),
        )


_ON_PRIORS = {
    sensitivity.CONFLICT: (
        "The prior of {names} disagrees with the data: check its time unit, or widen it."
    ),
    sensitivity.UNINFORMED: (
        "The data says little about {names}, so the estimate is mostly the prior: give a prior "
        "that you believe, fix the value, or use a simpler model."
    ),
    sensitivity.PARTLY: (
        "The estimate of {names} depends on the prior as well as the data: try another prior, and "
        "see whether your answer moves."
    ),
}


def on_priors(table: pd.DataFrame) -> list[Finding]:
    """From the table of `sensitivity_of`."""
    found = [
        Finding("priors", CAUTION, np.nan, text.format(names=listed(names)))
        for diagnosis, text in _ON_PRIORS.items()
        if (names := list(table.index[table.diagnosis == diagnosis]))
    ]
    return found or [
        Finding("priors", PASSED, np.nan, "The data, and not the prior, decides every parameter.")
    ]
