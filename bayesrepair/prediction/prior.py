"""`prior_predictive`: what a model's priors say of a fleet before it is fitted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair import _compat
from bayesrepair._errors import BayesRepairError, open_probability, seed_of, whole
from bayesrepair._notes import Note, remark
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._wording import counted, interval, percent
from bayesrepair.fleet.fleet import Fleet, require_fleet
from bayesrepair.inference.draws import Draws, Source
from bayesrepair.inference.predictive_draws import (
    FAILURES,
    STOPPED,
    observed_counts,
    predictive_counts,
    runaway_notes,
)
from bayesrepair.inference.result import summary_of
from bayesrepair.inference.samples import labelled
from bayesrepair.inference.sources import Drawn
from bayesrepair.model.arrays import is_symbolic
from bayesrepair.model.model import Model, prior_draws, priors_of, require_model, with_priors_for
from bayesrepair.model.parts import parameters_of
from bayesrepair.prediction.averaging import weighted_limits

_SURPRISING = 0.01  # a tail probability of the observed total


@dataclass(frozen=True, eq=False, repr=False)
class PriorPredictive(Drawn, Result):
    """What the priors alone imply for a fleet. It is a source, for any question.

    Attributes:
        model: The model, with its default priors filled in.
        fleet: The units that were simulated.
        prior: The parameters' draws, over `chain` and `draw`.
        failures: Each unit's simulated failures, over `chain`, `draw` and `unit`.
        total_median: The median of the simulated fleets' failures.
        total_lower: The lower end of their equal-tailed interval.
        total_upper: Its upper end.
        total_observed: The real fleet's failures.
        probability: The probability of the intervals.
        notes: Whether the priors conflict with the log, and whether simulated units ran away.
    """

    model: Model
    fleet: Fleet
    prior: xr.Dataset
    failures: xr.DataArray
    total_median: int
    total_lower: int
    total_upper: int
    total_observed: int
    probability: float
    notes: tuple[Note, ...]
    internal: Source

    @cached_property
    def idata(self) -> Any:
        """The groups `prior`, `prior_predictive` and `observed_data`, for ArviZ."""
        groups = {"prior": self.prior, "prior_predictive": self.failures.to_dataset()}
        return _compat.inference_data(groups | {"observed_data": observed_counts(self.fleet)})

    def to_frame(self) -> pd.DataFrame:
        """A row for each unknown parameter, with its prior's median and interval."""
        return summary_of(self.internal.members[0].values, self.probability)


@brief_table.register
def _ranges(found: PriorPredictive) -> pd.DataFrame:
    return found.to_frame()[["median", "lower", "upper"]]


@sentences.register
def _about_prior(found: PriorPredictive) -> list[str]:
    limits = interval(found.total_lower, found.total_upper, found.probability, "{:,}".format)
    return [
        f"By the priors alone, this fleet would have had {counted(found.total_median, 'failure')} "
        f"{limits}. It had {found.total_observed:,}.",
        *found.notes,
    ]


def _conflict(totals: np.ndarray, observed: int) -> list[Note]:
    for side, share in ("many", np.mean(totals >= observed)), ("few", np.mean(totals <= observed)):
        if share < _SURPRISING:
            text = (
                f"The priors conflict with the log: under {percent(_SURPRISING)} of the simulated "
                f"fleets had so {side} failures. Check that the priors are in the log's time unit, "
                "or widen them."
            )
            return [Note(text, "prior-conflict")]
    return []


def prior_predictive(
    model: Model,
    fleet: Fleet,
    *,
    draws: int = 1000,
    probability: float = 0.9,
    seed: int | None = None,
) -> PriorPredictive:
    """What a model's priors imply for a fleet, before any fit.

    Each draw takes the parameters from their priors, and simulates the units over the same ages at
    which they were really watched. The result is a source: `plot.mcf` draws its band, and `counts`,
    `mtbf` or `replacement` say what the priors alone would answer.

    Args:
        model: The model, whose parameters may be priors, numbers or left out.
        fleet: The units. Their failures set the scale of default priors, and update nothing.
        draws: How many sets of parameters to draw.
        probability: The probability of the equal-tailed intervals.
        seed: The seed of the random draws. The default is fixed.

    Examples:
        >>> import bayesrepair as br
        >>> model = br.Model(br.Minimal(), br.Constant(rate=br.Between(0.001, 0.004)))
        >>> found = br.prior_predictive(model, br.dataset("valve_seats"))
        >>> found.total_lower < found.total_observed < found.total_upper
        True
    """
    described, records = require_model(model), require_fleet(fleet).internal
    if is_symbolic(*(parameter.value for parameter in parameters_of(described))):
        raise BayesRepairError(
            "This model has PyMC variables. Use observe(), and then pm.sample_prior_predictive()."
        )
    if not records.exposure.any():
        raise BayesRepairError("No unit was watched for any time, so there is nothing to simulate.")
    size, rng = whole("draws", draws, 10), np.random.default_rng(seed_of(seed))
    probability = open_probability("probability", probability)
    model = with_priors_for(model, fleet)
    drawn = prior_draws(model, size, rng)
    values = {name: drawn[name] for name in priors_of(model)}
    counts = predictive_counts(
        model, {name: x[None] for name, x in values.items()}, (1, size), fleet, rng
    )
    totals = counts[FAILURES].sum("unit").values.ravel()
    median, lower, upper = map(int, weighted_limits(totals, None, probability))
    notes = [*_conflict(totals, fleet.n_failures), *runaway_notes(counts.attrs[STOPPED])]
    if None in priors_of(described).values():
        text = "Default priors take their scale from this log, so they agree with it by design."
        notes.append(remark(text, "default-priors"))
    return PriorPredictive(
        model=model,
        fleet=fleet,
        prior=labelled(model, values, (1, size)),
        failures=counts[FAILURES],
        total_median=median,
        total_lower=lower,
        total_upper=upper,
        total_observed=fleet.n_failures,
        probability=probability,
        notes=tuple(notes),
        internal=Source((Draws(model, values, copies=size),), fleet),
    )
