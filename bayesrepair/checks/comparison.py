"""`compare`: which of several fits predicts best, and whether the data can tell."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import BayesRepairError
from bayesrepair._progress import tracked
from bayesrepair.checks import comparison_result as wording
from bayesrepair.checks import held_out
from bayesrepair.checks.comparison_result import COLUMNS, Comparison
from bayesrepair.checks.held_out import FEWEST
from bayesrepair.inference.result import Fit
from bayesrepair.model.model import part_names, sampled_priors
from bayesrepair.model.repairs.capabilities import RecordedTypes, summed_out

_SURE = 0.975
_BOOTSTRAPS = 4000
_LEAST_GAP = 4.0  # a smaller difference in score is a tie, whatever its standard error
_NO_GAP = 1.0  # among equally simple models, the order given decides within this


def _named(given: Sequence[Any]) -> dict[str, Fit]:
    several = (
        given[0] if len(given) == 1 and isinstance(given[0], (Mapping, list, tuple)) else given
    )
    fits = list(several.values() if isinstance(several, Mapping) else several)
    for fit in fits:
        if not isinstance(fit, Fit):
            raise BayesRepairError(
                f"compare needs fits, not {type(fit).__name__}. Make each with fit() or load()."
            )
    if len(fits) < 2:
        raise BayesRepairError(f"compare needs two or more fits, and was given {len(fits)}.")
    labels = list(map(str, several)) if isinstance(several, Mapping) else _labels(fits)
    names = [f"{x} ({i + 1})" if labels.count(x) > 1 else x for i, x in enumerate(labels)]
    for name, fit in zip(names, fits, strict=True):
        if not fit.fleet.internal.same_histories(fits[0].fleet.internal):
            raise BayesRepairError(
                f"{names[0]} and {name} were fitted to different data ({fits[0].fleet}; "
                f"{fit.fleet}), so their scores cannot be compared. Fit every model to one fleet, "
                "with the same units, order, time unit, repair types and preventive work."
            )
    return dict(zip(names, fits, strict=True))


def _labels(fits: list[Fit]) -> list[str]:
    """The models' names, without a baseline that they all share."""
    parts = [part_names(fit.model) for fit in fits]
    shared = len({each[1] for each in parts}) == 1
    return [" + ".join(each[:1] + each[1 + shared :]) for each in parts]


def standard_error(pointwise: np.ndarray) -> np.ndarray:
    """The standard error of each model's total score, from how its terms differ."""
    size = pointwise.shape[1]
    if size < 2:
        return np.full(len(pointwise), np.inf)
    return np.sqrt(size * pointwise.var(axis=1, ddof=1))


def _p_worse(gaps: np.ndarray, error: float) -> float:
    """The chance that the sum of these gaps is truly above 0, by the Bayesian bootstrap.

    A normal would miss their skew: a few units often favour a frailty strongly, and none is
    strongly against it. It serves for the many small gaps of a large fleet.
    """
    rng = np.random.default_rng(0)
    large, small = np.split(gaps[np.argsort(-np.abs(gaps), kind="stable")], [300])
    rest = rng.normal(small.sum(), np.sqrt(small @ small + error**2), _BOOTSTRAPS)
    return float(np.mean(rng.exponential(size=(_BOOTSTRAPS, len(large))) @ large + rest > 0))


def _table(fits: dict[str, Fit], pointwise: np.ndarray, errors: np.ndarray) -> pd.DataFrame:
    """A row for each fit, in the order given."""
    elpd = pointwise.sum(axis=1)
    best = int(np.argmax(elpd))
    gaps = pointwise[best] - pointwise
    p_worse = np.array(list(map(_p_worse, gaps, np.hypot(errors, errors[best]))))
    p_worse[best] = np.nan
    behind = (p_worse > _SURE) & (elpd[best] - elpd > _LEAST_GAP) & (gaps.shape[1] >= FEWEST)
    models = [fit.model for fit in fits.values()]
    sizes = [len(sampled_priors(m)) + bool(summed_out(m.repair.internal)) for m in models]
    columns = (
        *(sizes, elpd, standard_error(pointwise), elpd - elpd[best], standard_error(gaps)),
        *(p_worse, errors, ~behind),
    )
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), pd.Index(fits, name="model"))


def _choice(
    table: pd.DataFrame, fits: dict[str, Fit], shaky: list[str]
) -> tuple[str, str | None, str]:
    """The recommended fit, the winner if there is one, and the reason."""
    tied = table[table.tied]
    if len(tied) == 1:
        name = tied.index[0]
        reliable = name not in shaky
        return name, name if reliable else None, wording.on_lead(table, name, reliable)
    sound = tied[[fits[name].diagnostics.passed for name in tied.index]]
    among = sound if len(sound) else tied
    simplest = among[among.parameters == among.parameters.min()]
    name = simplest.index[simplest.elpd >= simplest.elpd.max() - _NO_GAP][0]
    return name, None, wording.on_tie(table, name, len(simplest) == 1, len(among) < len(tied))


def compare(*fits: Fit | Sequence[Fit] | Mapping[str, Fit], refit: bool = True) -> Comparison:
    """Which of several fits to one fleet best predicts a unit that it has not seen.

    The score is leave-one-unit-out cross-validation (PSIS-LOO). With fewer than ten units, later
    failures are predicted from earlier ones instead. In a tie, the simplest model is recommended.

    Args:
        *fits: The fits one by one, as a list, or as a mapping from their names.
        refit: Whether to fit again without a unit whose Pareto k is too high, for up to five units
            of each fit. With fewer than ten units it always refits.

    Examples:
        >>> import bayesrepair as br
        >>> seats = br.dataset("valve_seats")
        >>> models = {"minimal": br.Model(br.Minimal()), "gpp": br.Model(br.GPP())}
        >>> found = br.compare({name: br.fit(seats, model) for name, model in models.items()})
        >>> found.winner, found.recommended
        (None, 'minimal')
    """
    return compared(_named(fits), refit, effort=1.0)


def compared(named: dict[str, Fit], refit: bool, effort: float) -> Comparison:
    """`compare`, with a share of its usual work on a large fleet."""
    records = next(iter(named.values())).fleet.internal
    by_unit = held_out.can_leave_units_out(records)
    scores = {
        name: held_out.by_unit(named[name], refit, effort)
        if by_unit
        else held_out.by_step(named[name])
        for name in tracked(list(named), "Comparing")
    }
    pointwise = np.array([score.pointwise for score in scores.values()])
    notes = list(wording.on_method(records, scores, by_unit))
    blind = np.array(
        [not isinstance(f.model.repair.internal, RecordedTypes) for f in named.values()]
    )
    if records.repairs.any() and 0 < blind.sum() < len(blind):
        pointwise[blind] += (held_out.types_by_unit if by_unit else held_out.types_by_step)(records)
        notes.append(wording.TYPES_SCORED)
    if failed := [name for name, fit in named.items() if not fit.diagnostics.passed]:
        notes.append(wording.on_sampling(failed))
    table = _table(named, pointwise, np.array([score.error for score in scores.values()]))
    shaky = failed + [name for name, score in scores.items() if score.unreliable]
    recommended, winner, verdict = _choice(table, named, shaky)
    order = np.argsort(-table.elpd.to_numpy(), kind="stable")
    models = {"model": table.index.to_numpy(dtype=object)[order]}
    terms = models | (
        {"unit": records.units} if by_unit else {"age": held_out.cuts_of(records)[1:]}
    )
    pareto_k = np.array([score.pareto_k for score in scores.values()])
    return Comparison(
        recommended=recommended,
        winner=winner,
        method="leave-one-unit-out" if by_unit else "leave-future-out",
        fits=MappingProxyType(named),
        pointwise=xr.DataArray(pointwise[order], terms, tuple(terms)),
        pareto_k=xr.DataArray(pareto_k[order], terms, tuple(terms)),
        notes=(*wording.on_causes(named, table, records), *notes),
        internal=verdict,
        **{
            name: xr.DataArray(table[name].to_numpy()[order], models, name=name) for name in COLUMNS
        },
    )
