"""Time-rescaled residuals: each gap between failures, in failures that the model expected in it.

A residual is -log P(no failure in the gap | the unit's history before it). That is a difference of
two log-likelihoods, so it serves every model, with frailty and unrecorded repairs summed out.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair.fleet.records import Records
from bayesrepair.fleet.segments import owners_of
from bayesrepair.inference.draws import Source
from bayesrepair.model import likelihood

_MOST_TERMS = 3e5  # failures in the histories before all the gaps that are scored
_WORK = 1e7
_POINTS = 100


def residuals_of(source: Source, records: Records, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each gap, or for a sample of them where histories are very long.

    Counts over intervals have no gaps.
    """
    if records.grouped:
        kinds = {"unit": object, "start": float, "stop": float, "failed": bool, "residual": float}
        return pd.DataFrame(columns=list(kinds)).astype(kinds)
    offsets = records.offsets + np.arange(records.n_units + 1)
    unit = owners_of(offsets)
    earlier = np.arange(len(unit)) - offsets[unit]
    start = np.insert(records.ages, records.offsets[:-1], records.entry)
    stop = np.insert(records.ages, records.offsets[1:], records.end)
    failed = earlier < records.counts[unit]
    kept = (failed | (stop > start)) & (rng.random(len(unit)) * earlier.sum() <= _MOST_TERMS)
    unit, earlier, start, stop, failed = (x[kept] for x in (unit, earlier, start, stop, failed))

    before = records.take(np.tile(unit, 2)).until(np.append(start, stop))
    before = before.first_failures(np.tile(earlier, 2))
    draws = source.thinned(
        int(np.clip(_WORK / likelihood.cost(source.processes[0], before), 8, 100))
    )
    opening, closing = np.split(draws.log_likelihood(before), 2, axis=1)
    residual = np.maximum(draws.weights @ (opening - closing), 0.0)
    columns = {"start": start, "stop": stop, "failed": failed, "residual": residual}
    return pd.DataFrame({"unit": records.units[unit], **columns})


def _ordered(residuals: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The residuals in order, whether each ended in a failure, and how many reach each."""
    order = np.lexsort((~residuals.failed.to_numpy(), residuals.residual))
    values, failed = residuals.residual.to_numpy()[order], residuals.failed.to_numpy()[order]
    return values, failed, np.arange(len(values), 0, -1)


def exponential_test(residuals: pd.DataFrame) -> tuple[float, float, bool]:
    """The p-value of their being exponential, the distance, and whether too many are short.

    The total time on test at each failure is then uniform, whatever the censoring and the rate.
    """
    from scipy import stats

    values, failed, reaching = _ordered(residuals)
    on_test = np.cumsum(reaching * np.diff(values, prepend=0.0))
    result = stats.ks_1samp(on_test[failed] / max(on_test[-1], 1e-300), stats.uniform.cdf)
    return float(result.pvalue), float(result.statistic), bool(result.statistic_sign > 0)


def curve_of(residuals: pd.DataFrame, probability: float) -> xr.Dataset:
    """Their Nelson-Aalen cumulative hazard, and pointwise limits about the diagonal."""
    from scipy import stats

    values, failed, reaching = _ordered(residuals)
    observed, variance = (
        np.cumsum(failed / reaching)[failed],
        np.cumsum(failed / reaching**2)[failed],
    )
    at = values[failed]
    last = np.flatnonzero(np.append(np.diff(at) > 0, True)[: len(at)])
    if len(last) > _POINTS:
        last = last[np.unique(np.searchsorted(at[last], np.linspace(0, at[-1], _POINTS)))]
    # The hazard at the k-th failure is a sum of k scaled exponentials, so close to a gamma.
    observed, variance, at = observed[last], variance[last], at[last]
    shape, tail = observed**2 / variance, (1 - probability) / 2
    lower, upper = (at * shape / stats.gamma.isf(q, shape) for q in (tail, 1 - tail))
    columns = {"observed": observed, "lower": lower, "upper": upper}
    return xr.Dataset({name: ("residual", x) for name, x in columns.items()}, {"residual": at})
