"""Replaying a method at earlier moments: each model is fitted again to what was known then."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesrepair._errors import BayesRepairError, BayesRepairWarning
from bayesrepair._lanes import in_two_lanes
from bayesrepair._progress import Stages
from bayesrepair.analysis import weights
from bayesrepair.analysis.forecasters import promising_covariates
from bayesrepair.checks.replayed_parts import replayed_parts
from bayesrepair.checks.track_record import HiddenPeriod, hidden_period, replay_of
from bayesrepair.fleet.calendar import DAY, Calendar
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.inference.draws import Draws, Source
from bayesrepair.inference.mix import Replay
from bayesrepair.inference.problem import Problem
from bayesrepair.inference.result import draws_of
from bayesrepair.inference.sampling import Effort, first_settings, posterior
from bayesrepair.model.model import Model, priors_of
from bayesrepair.prediction.drift_fitting import drift_of
from bayesrepair.prediction.mixed import mixed
from bayesrepair.prediction.planning import ROUGH
from bayesrepair.prediction.predictive import Prediction, predict
from bayesrepair.prediction.schedule import schedule_of

ORIGINS = 4
_THREADED = 2000  # units and failures. With fewer, threads would only wait for each other.
_FEWEST_DRAWS, _DRAWS_BY_FAILURES = 12, 20_000
# Of the record's length. Four replays then leave half of it to learn from, and are long enough for
# their counts to tell the models apart.
_SHORTEST, _LONGEST = 1 / 16, 1 / 8


class ReplayedModel(NamedTuple):
    """A model to replay."""

    described: Model  # with its default priors and knots open, since they must not see the future
    size: int  # its number of parameters
    near: Mapping[str, np.ndarray] | None = None  # draws from which to seek its mode
    # The log's columns, where its covariates were picked from those. A replay picks again, since
    # the first choice saw the failures that are to be forecast.
    picks_from: tuple[str, ...] = ()


def usual_periods(
    calendar: Calendar, horizon: float | None, origins: int
) -> list[tuple[float, float]]:
    """Back to back, up to the present, and each as near to the horizon as the record allows."""
    longest = min(_LONGEST, 0.75 / origins) * calendar.span
    length = min(max(horizon or longest, _SHORTEST * calendar.span), longest)
    if calendar.records.grouped:  # a period is a whole number of intervals
        step = calendar.records.resolution
        length = step * max(1, int(length / step + 0.05))
    elif calendar.dated and (days := length * calendar.length / DAY) > 7:
        length *= int(days) / days  # so that a period runs from one date to another
    return back_to_back(length, origins)


def back_to_back(length: float, origins: int) -> list[tuple[float, float]]:
    """So many periods of this length, the last of which ends at the present."""
    return [(-length * back, -length * (back - 1) + 0.0) for back in range(origins, 0, -1)]


@dataclass
class Replays:
    """At each moment, the models are weighted by the replays that had ended by then.

    No group has a drift here, or it would take the credit from a covariate that explains the group.
    """

    models: Mapping[str, ReplayedModel]
    drift: bool
    probability: float
    seed: int
    done: list[Replay] = field(default_factory=list)
    scores: list[dict[str, float]] = field(default_factory=list)

    def run(self, fleet: Fleet, periods: Iterable[tuple[float, float]], stages: Stages) -> None:
        """Replay each of these periods that the record allows."""
        calendar = calendar_of(fleet)
        allowed = [x for start, stop in periods if (x := hidden_period(calendar, start, stop))]
        for number, period in enumerate(allowed, 1):
            stages.begin(f"Replaying the forecast at an earlier point ({number} of {len(allowed)})")
            sources, found = self._forecasts(period)
            if not found:
                continue
            known = self.log_weights(until=period.start + 1e-9 * calendar.span)
            shares = weights.shares_of({name: known[name] for name in found})
            whole = mixed(found, shares)
            of_units = partial(self._total_of, period, {x: sources[x] for x in shares}, shares)
            parts = replayed_parts(period, whole, of_units, self.probability, self.seed)
            self.done.append(replay_of(period, whole, self.probability)._replace(parts=parts))
            self.scores.append({n: weights.score_of(period.hidden, x) for n, x in found.items()})

    def log_weights(self, until: float = np.inf) -> dict[str, float]:
        """Each model's, up to a constant, as they stood at this moment."""
        scores = [
            x for x, replay in zip(self.scores, self.done, strict=True) if replay.stop <= until
        ]
        return weights.log_weights({name: x.size for name, x in self.models.items()}, scores)

    def standings(self) -> dict[str, weights.Standing]:
        """Each model's, after all the replays."""
        scores = weights.log_weights(dict.fromkeys(self.models, 0), self.scores)
        return {name: weights.Standing(x, scores[name]) for name, x in self.log_weights().items()}

    def _total_of(
        self,
        period: HiddenPeriod,
        sources: Mapping[str, Source],
        shares: Mapping[str, float],
        units: np.ndarray,
    ) -> np.ndarray:
        """The table of these units' total, by the mix."""
        plan = schedule_of(period.fleet, period.hidden.horizon).take(units)
        found = {name: predict(x, plan, self.seed, effort=ROUGH) for name, x in sources.items()}
        return mixed(found, shares).total_pmf

    def _forecasts(self, period: HiddenPeriod) -> tuple[dict[str, Source], dict[str, Prediction]]:
        plan, sources, found = schedule_of(period.fleet, period.hidden.horizon), {}, {}

        def work(lane: int, names: Iterable[str]) -> None:
            for name in names:
                # The earlier record may be too short for a model, or its counts ahead too large.
                with suppress(BayesRepairError):
                    member = self._fitted(self.models[name], period.fleet)
                    if self.drift:
                        member = replace(member, drift=drift_of(member, plan.calendar))
                    sources[name] = Source((member,), period.fleet)
                    found[name] = predict(sources[name], plan, self.seed, effort=ROUGH)

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BayesRepairWarning)
            if period.fleet.n_units + period.fleet.n_failures > _THREADED:
                in_two_lanes(self.models, work, "")
            else:
                work(0, self.models)
        return sources, {name: found[name] for name in self.models if name in found}

    def _fitted(self, model: ReplayedModel, fleet: Fleet) -> Draws:
        if not priors_of(model.described):
            return Draws(model.described, {})
        described = model.described
        if model.picks_from:
            terms = promising_covariates(fleet.internal, model.picks_from)
            described = replace(described, covariates=terms)
        problem = Problem(fleet, described, model.near)
        draws = draws_of(posterior(problem, Effort.ROUGH, first_settings(self.seed)))
        # The more failures, the less the doubt about the parameters adds to a forecast's spread.
        return draws.thinned(max(_FEWEST_DRAWS, _DRAWS_BY_FAILURES // fleet.n_failures)).members[0]
