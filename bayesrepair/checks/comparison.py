"""`compare`: which of several fits predicts best, and whether the data can tell."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._errors import BayesRepairError
from bayesrepair._progress import tracked
from bayesrepair._results import Result, number
from bayesrepair.checks import held_out
from bayesrepair.fleet.fleet import HARMFUL, Fleet
from bayesrepair.inference.result import Fit

_FEWEST = 10  # units or steps; with fewer, a standard error means little
_SURE = 0.975
_BOOTSTRAPS = 4000
_LEAST_GAP = 4.0  # a smaller difference in score is a tie, whatever its standard error
_NO_GAP = 1.0  # among equally simple models, the order given decides within this
_COLUMNS = (
    *("parameters", "elpd", "se", "difference", "difference_se", "p_worse"),
    *("monte_carlo_error", "tied"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """The fits' scores on data that they had not seen. Arrays are over `model`, best first.

    `recommended` names the fit to use, and `fit` is that fit. `winner` names one only if it is
    clearly ahead of all the others. `elpd` is the summed log predictive density, so higher is
    better. `difference` is from the best, `p_worse` is the chance that a model truly predicts
    worse than that one, and `tied` marks those that are not clearly behind it.
    `method` is "leave-one-unit-out" or "leave-future-out"; `pointwise` and `pareto_k` are over
    `unit` for the first, and over the `age` at which each step ends for the second.
    """

    recommended: str
    winner: str | None
    method: str
    fits: Mapping[str, Fit]
    parameters: xr.DataArray
    elpd: xr.DataArray
    se: xr.DataArray
    difference: xr.DataArray
    difference_se: xr.DataArray
    p_worse: xr.DataArray
    monte_carlo_error: xr.DataArray
    tied: xr.DataArray
    pointwise: xr.DataArray
    pareto_k: xr.DataArray
    notes: tuple[str, ...]
    _verdict: str

    @property
    def fit(self) -> Fit:
        """The recommended fit."""
        return self.fits[self.recommended]

    def to_frame(self) -> pd.DataFrame:
        """A row for each fit, with its largest Pareto k."""
        table = pd.DataFrame({name: getattr(self, name).to_series() for name in _COLUMNS})
        return table.assign(
            pareto_k=np.fmax.reduce(self.pareto_k.values, axis=1),
            recommended=table.index == self.recommended,
        )

    def _table(self) -> pd.DataFrame:
        shown = ["parameters", "elpd", "se", "difference", "difference_se", "pareto_k", "tied"]
        return self.to_frame()[shown].round(2)

    def _sentences(self) -> list[str]:
        return [self._verdict, *self.notes]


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
        if not fit.fleet._same_histories(fits[0].fleet):
            raise BayesRepairError(
                f"{names[0]} and {name} were fitted to different data ({fits[0].fleet}; "
                f"{fit.fleet}), so their scores cannot be compared. Fit every model to one fleet, "
                "with the same units, order, time unit and repair types."
            )
    return dict(zip(names, fits, strict=True))


def _labels(fits: list[Fit]) -> list[str]:
    """The models' names, without a baseline that they all share."""
    parts = [fit.model._name().split(", ") for fit in fits]
    shared = len({each[1] for each in parts}) == 1
    return [" + ".join(each[:1] + each[1 + shared :]) for each in parts]


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _standard_error(pointwise: np.ndarray) -> np.ndarray:
    """Of each row's sum."""
    size = pointwise.shape[1]
    return (
        np.sqrt(size * pointwise.var(axis=1, ddof=1))
        if size > 1
        else np.full(len(pointwise), np.inf)
    )


def _p_worse(gaps: np.ndarray, error: float) -> float:
    """The chance that the sum of these gaps is truly above 0, by the Bayesian bootstrap.

    A normal law would miss their skew: a few units often favour a frailty strongly, and none is
    strongly against it. It serves for the many small gaps of a large fleet.
    """
    rng = np.random.default_rng(0)
    large, small = np.split(gaps[np.argsort(-np.abs(gaps))], [300])
    rest = rng.normal(small.sum(), np.sqrt(small @ small + error**2), _BOOTSTRAPS)
    return float(np.mean(rng.exponential(size=(_BOOTSTRAPS, len(large))) @ large + rest > 0))


def _table(fits: dict[str, Fit], pointwise: np.ndarray, errors: np.ndarray) -> pd.DataFrame:
    """A row for each fit, in the order given."""
    elpd = pointwise.sum(axis=1)
    best = int(np.argmax(elpd))
    gaps = pointwise[best] - pointwise
    p_worse = np.array(list(map(_p_worse, gaps, np.hypot(errors, errors[best]))))
    p_worse[best] = np.nan
    behind = (p_worse > _SURE) & (elpd[best] - elpd > _LEAST_GAP) & (gaps.shape[1] >= _FEWEST)
    sizes = [len(f.model._sampled()) + bool(f.model.repair._summed_out()) for f in fits.values()]
    columns = (
        *(sizes, elpd, _standard_error(pointwise), elpd - elpd[best], _standard_error(gaps)),
        *(p_worse, errors, ~behind),
    )
    return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)), pd.Index(fits, name="model"))


def _choice(
    table: pd.DataFrame, fits: dict[str, Fit], shaky: list[str]
) -> tuple[str, str | None, str]:
    """The recommended fit, the winner if there is one, and the reason."""
    tied = table[table.tied]
    if len(tied) == 1:
        name, next_best = tied.index[0], table[~table.tied].sort_values("elpd").iloc[-1]
        lead = (
            f"{number(-next_best.difference)} ahead of {next_best.name} in log score (standard "
            f"error {number(next_best.difference_se, 2)})"
        )
        if name in shaky:
            return (
                name,
                None,
                f"Use {name} with care: it is {lead}, but that score is not reliable.",
            )
        return name, name, f"Use {name}: it predicts clearly best, {lead}."
    sound = tied[[fits[name].diagnostics.passed for name in tied.index]]
    among = sound if len(sound) else tied
    simplest = among[among.parameters == among.parameters.min()]
    name = simplest.index[simplest.elpd >= simplest.elpd.max() - _NO_GAP][0]
    reason = "is the simplest" if len(simplest) == 1 else "is as simple as any"
    reason += "" if len(among) == len(tied) else " that passed the sampler's checks"
    verdict = (
        f"Use {name}: the data does not show which of {listed(list(tied.index))} predicts best, "
        f"and it {reason}."
    )
    if len(worse := table.index[~table.tied]):
        verdict += f" Predictions by {listed(list(worse))} are clearly worse."
    return name, None, verdict


def _harm_or_frailty(fits: dict[str, Fit], table: pd.DataFrame) -> list[str]:
    harmful = [name for name, fit in fits.items() if fit.model.repair._TYPE == HARMFUL]
    frail = [name for name, fit in fits.items() if fit.model.frailty is not None]
    if not any(a != b for a in harmful for b in frail):
        return []
    remedies = "The remedies differ: better repairs, or screening out weak units."
    if any(fits[n].model.repair._READS_TYPES and fits[n].fleet._repairs.any() for n in harmful):
        return [
            "Failure times alone cannot tell harmful repair from differences between units. Here "
            f"the recorded repair types can, for the models that use them. {remedies}"
        ]
    apart = table.tied[harmful].any() != table.tied[frail].any()
    return [
        "This data cannot tell harmful repair from differences between units: both make a unit "
        "that has failed more likely to fail again. "
        + "The gap between their scores comes from the assumed shape of the baseline. " * int(apart)
        + f"{remedies} Recording the type of each repair would tell them apart."
    ]


def _method_notes(fleet: Fleet, scores: dict[str, held_out.Scores], by_unit: bool) -> list[str]:
    notes = []
    if not by_unit:
        cuts = held_out.cuts_of(fleet)
        later, steps = int(np.sum(fleet._ages > cuts[0])), len(cuts) - 1
        notes.append(
            f"With {fleet.n_units} unit{'s' * (fleet.n_units > 1)}, there are too few to leave one "
            f"out, so the last {later:,} of the {fleet.n_failures:,} failures were each predicted "
            "from those at earlier ages."
            + " That is too few to show that any model is better."
            * (steps < _FEWEST)
        )
    elif (fewest := min(s.draws for s in scores.values())) < 400 and fleet.n_units > 1000:
        error = max(score.error for score in scores.values())
        notes.append(
            f"Every unit was scored, from as few as {fewest} posterior draws. The Monte Carlo "
            f"standard error of a score is at most {number(error, 2)}."
        )
    for name, score in scores.items():
        if by_unit and score.refits:
            notes.append(
                f"For {name}, {score.refits} unit(s) with much sway were left out by refitting."
            )
        if score.unreliable:
            notes.append(
                f"The score of {name} is unreliable, and may be too high: {score.unreliable} "
                f"term(s) have a Pareto k above {held_out.MOST_K}, or come from a refit whose "
                "chains disagree. Tighter priors or a simpler model would help."
            )
    return notes


def compare(*fits: Fit | Sequence[Fit] | Mapping[str, Fit], refit: bool = True) -> Comparison:
    """Which of several fits to one fleet best predicts a unit that it has not seen.

    Give the fits one by one, as a list, or as a mapping from their names. The score is
    leave-one-unit-out PSIS-LOO. With `refit`, up to five units for each fit whose Pareto k is above
    0.7 are left out exactly. With fewer than ten units, later failures are predicted from earlier
    ones instead, which always refits. In a tie, the simplest model is recommended.

    >>> import bayesrepair as br
    >>> seats = br.dataset("valve_seats")
    >>> models = {"minimal": br.Model(br.Minimal()), "gpp": br.Model(br.GPP())}
    >>> found = br.compare({name: br.fit(seats, model) for name, model in models.items()})
    >>> found.winner, found.recommended
    (None, 'minimal')
    """
    named = _named(fits)
    fleet = next(iter(named.values())).fleet
    by_unit = fleet.n_units >= _FEWEST
    scores = {
        name: held_out.by_unit(named[name], refit) if by_unit else held_out.by_step(named[name])
        for name in tracked(list(named), "Comparing")
    }
    pointwise = np.array([score.pointwise for score in scores.values()])
    notes = _method_notes(fleet, scores, by_unit)
    blind = np.array([not fit.model.repair._READS_TYPES for fit in named.values()])
    if fleet._repairs.any() and 0 < blind.sum() < len(blind):
        pointwise[blind] += (held_out.types_by_unit if by_unit else held_out.types_by_step)(fleet)
        notes.append(
            "Every score covers the recorded repair types as well as the failure times. A model "
            "that does not use the types is scored as if they came by chance and changed nothing."
        )
    if failed := [name for name, fit in named.items() if not fit.diagnostics.passed]:
        notes.append(
            f"The sampler's checks failed for {listed(failed)}, so those scores are rough."
        )
    table = _table(named, pointwise, np.array([score.error for score in scores.values()]))
    shaky = failed + [name for name, score in scores.items() if score.unreliable]
    recommended, winner, verdict = _choice(table, named, shaky)
    order = np.argsort(-table.elpd.to_numpy(), kind="stable")
    models = {"model": table.index.to_numpy(dtype=object)[order]}
    terms = models | ({"unit": fleet.units} if by_unit else {"age": held_out.cuts_of(fleet)[1:]})
    pareto_k = np.array([score.pareto_k for score in scores.values()])
    return Comparison(
        recommended=recommended,
        winner=winner,
        method="leave-one-unit-out" if by_unit else "leave-future-out",
        fits=MappingProxyType(named),
        pointwise=xr.DataArray(pointwise[order], terms, tuple(terms)),
        pareto_k=xr.DataArray(pareto_k[order], terms, tuple(terms)),
        notes=(*_harm_or_frailty(named, table), *notes),
        _verdict=verdict,
        **{
            name: xr.DataArray(table[name].to_numpy()[order], models, name=name)
            for name in _COLUMNS
        },
    )
