"""The answer of `compare`, and its wording."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._notes import Note, monte_carlo, remark
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._wording import counted, listed, number
from bayesrepair.checks import held_out
from bayesrepair.checks.held_out import FEWEST
from bayesrepair.fleet.records import HARMFUL, Records
from bayesrepair.inference.result import Fit
from bayesrepair.model.repairs.capabilities import RecordedTypes

HARM_OR_FRAILTY = "harm-or-frailty"  # the code of the note that the two cannot be told apart
TYPES_SCORED = remark(
    "Every score covers the recorded repair types as well as the failure times. A model that does "
    "not use the types is scored as if they came by chance and changed nothing.",
    "types-scored",
)
COLUMNS = (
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
    notes: tuple[Note, ...]
    internal: str  # the reason for the recommendation, in words

    @property
    def fit(self) -> Fit:
        """The recommended fit."""
        return self.fits[self.recommended]

    def to_frame(self) -> pd.DataFrame:
        """A row for each fit, with its largest Pareto k."""
        table = pd.DataFrame({name: getattr(self, name).to_series() for name in COLUMNS})
        return table.assign(
            pareto_k=np.fmax.reduce(self.pareto_k.values, axis=1),
            recommended=table.index == self.recommended,
        )


@brief_table.register
def _main_columns(found: Comparison) -> pd.DataFrame:
    shown = ["parameters", "elpd", "se", "difference", "difference_se", "pareto_k", "tied"]
    return found.to_frame()[shown].round(2)


@sentences.register
def _about_comparison(found: Comparison) -> list[str]:
    return [found.internal, *found.notes]


def on_lead(table: pd.DataFrame, name: str, reliable: bool) -> str:
    """The verdict when this fit is clearly ahead of all the others."""
    next_best = table.loc[table.elpd[~table.tied].idxmax()]
    lead = (
        f"{number(-next_best.difference)} ahead of {next_best.name} in log score (standard error "
        f"{number(next_best.difference_se, 2)})"
    )
    if reliable:
        return f"Use {name}: it predicts clearly best, {lead}."
    return f"Use {name} with care: it is {lead}, but that score is not reliable."


def on_tie(table: pd.DataFrame, name: str, simplest: bool, some_failed: bool) -> str:
    """The verdict when this fit is chosen from among several that are tied."""
    reason = "is the simplest" if simplest else "is as simple as any"
    if some_failed:
        reason += " that passed the sampler's checks"
    verdict = (
        f"Use {name}: the data does not show which of {listed(table.index[table.tied])} predicts "
        f"best, and it {reason}."
    )
    if len(worse := table.index[~table.tied]):
        verdict += f" Predictions by {listed(worse)} are clearly worse."
    return verdict


def on_causes(fits: Mapping[str, Fit], table: pd.DataFrame, records: Records) -> Iterator[Note]:
    """A note, if harmful repair is compared with a frailty."""
    repairs = {name: fit.model.repair.internal for name, fit in fits.items()}
    harmful = [name for name, repair in repairs.items() if repair.special_type == HARMFUL]
    frail = [name for name, fit in fits.items() if fit.model.frailty is not None]
    if not any(a != b for a in harmful for b in frail):
        return
    remedies = "The remedies differ: better repairs, or screening out weak units."
    if records.repairs.any() and any(isinstance(repairs[n], RecordedTypes) for n in harmful):
        yield Note(
            "Failure times alone cannot tell harmful repair from differences between units. Here "
            f"the recorded repair types can, for the models that use them. {remedies}",
            HARM_OR_FRAILTY,
        )
        return
    text = (
        "This data cannot tell harmful repair from differences between units: both make a unit "
        "that has failed more likely to fail again. "
    )
    if table.tied[harmful].any() != table.tied[frail].any():
        text += "The gap between their scores comes from the assumed shape of the baseline. "
    text += f"{remedies} Recording the type of each repair would tell them apart."
    yield Note(text, HARM_OR_FRAILTY)


def on_method(
    records: Records, scores: Mapping[str, held_out.Scores], by_unit: bool
) -> Iterator[Note]:
    """How the scores were made, and which of them are in doubt."""
    if not by_unit:
        cuts = held_out.cuts_of(records)
        later = records.multiplicity[records.ages > cuts[0]].sum()
        text = (
            f"With {counted(records.n_units, 'unit')}, there are too few to leave one out, so the "
            f"last {later:,} of the {records.n_failures:,} failures "
            "were each predicted from those at earlier ages."
        )
        if len(cuts) - 1 < FEWEST:
            text += " That is too few to show that any model is better."
        yield Note(text, "few-units")
    elif (fewest := min(s.draws for s in scores.values())) < 400 and records.n_units > 1000:
        error = max(score.error for score in scores.values())
        yield monte_carlo(
            f"Every unit was scored, from as few as {fewest} posterior draws. The Monte Carlo "
            f"standard error of a score is at most {number(error, 2)}."
        )
    for name, score in scores.items():
        if by_unit and score.refits:
            text = f"For {name}, {score.refits} unit(s) with much sway were left out by refitting."
            yield remark(text, "refitted")
        if score.unreliable:
            yield Note(
                f"The score of {name} is unreliable, and may be too high: {score.unreliable} "
                f"term(s) have a Pareto k above {score.k_limit:.2f}, or come from a refit whose "
                "chains disagree. Tighter priors or a simpler model would help.",
                "unreliable-score",
            )


def on_sampling(failed: list[str]) -> Note:
    """For fits that failed the sampler's checks."""
    text = f"The sampler's checks failed for {listed(failed)}, so those scores are rough."
    return Note(text, "sampler")
