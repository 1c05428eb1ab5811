"""`backtest`: how a model, or the whole method of `analyze`, would have forecast the record."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, overload

from bayesrepair._errors import BayesRepairError, open_probability, seed_of, whole
from bayesrepair._notes import remark
from bayesrepair._progress import Stages
from bayesrepair._spelling import option
from bayesrepair._wording import counted
from bayesrepair.analysis.assessment import length_of_horizon
from bayesrepair.analysis.candidates import Candidates
from bayesrepair.analysis.forecast_mix import Mixer, replayed_model_of
from bayesrepair.analysis.replays import (
    ORIGINS,
    ReplayedModel,
    Replays,
    back_to_back,
    usual_periods,
)
from bayesrepair.checks.backtesting import Backtest, held_out_end, require_time
from bayesrepair.checks.track_record import FEWEST_FAILURES, TrackRecord, track_record_of
from bayesrepair.fleet.calendar import Calendar, When, is_words_or_date
from bayesrepair.fleet.fleet import Fleet, calendar_of
from bayesrepair.fleet.hindsight import usable_columns
from bayesrepair.inference.result import Fit
from bayesrepair.inference.sources import Analysed, opened
from bayesrepair.model.model import Model, require_model
from bayesrepair.model.terms.covariates import Covariates

_MOST_ORIGINS = 100


@overload
def backtest(
    source: Fit | Fleet,
    model: Model | None = None,
    *,
    holdout: float | None = None,
    horizon: When | None = None,
    probability: float = 0.9,
    seed: int | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> Backtest: ...


@overload
def backtest(
    source: Any,
    model: Model | None = None,
    *,
    horizon: When | None = None,
    origins: int | None = None,
    cuts: When | Iterable[When] | None = None,
    probability: float = 0.9,
    seed: int | None = None,
    progress: bool = True,
) -> TrackRecord: ...


def backtest(
    source: Any,
    model: Model | None = None,
    *,
    holdout: float | None = None,
    horizon: When | None = None,
    origins: int | None = None,
    cuts: When | Iterable[When] | None = None,
    probability: float = 0.9,
    seed: int | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> Backtest | TrackRecord:
    """Would the forecast have been right? Hide the end of the record, fit again, and score it.

    By default it hides the end of each unit's history and gives a Backtest, whose rivals are a
    constant rate and Crow-AMSAA at their maximum likelihood. With `origins` or `cuts`, or for an
    Analysis, it cuts the whole fleet at earlier moments and gives a TrackRecord.

    Args:
        source: A Fit; a Fleet, with a `model`; or an Analysis or its folder, whose mix of models is
            replayed. A Fleet alone, with `origins` or `cuts`, replays the standard method of
            `analyze`.
        model: The model to fit, when the source is a Fleet.
        holdout: The share of each unit's watched time to hide, by default a quarter.
        horizon: How much time to hide, or the length of each period, written as for `forecast`.
        origins: A number of periods, each as long as `horizon`, that run back to back up to the
            present.
        cuts: The last dates to be seen, or lengths of time before the present. Each forecast runs
            for `horizon`, or else up to the next cut.
        probability: The probability that each equal-tailed interval holds, such as 0.9.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.
        cores: How many chains run at once. By default it uses every core.
        progress: Whether to show progress on standard error.

    Examples:
        >>> import bayesrepair as br
        >>> past = br.backtest(br.dataset("valve_seats"), br.Model(br.Minimal()), horizon=200)
        >>> past.total_observed, bool(past.total_covered.sel(forecaster="model"))
        (22, True)
        >>> record = br.backtest(br.dataset("valve_seats"), br.Model(br.Minimal()), origins=3)
        >>> record.observed.size, record.passed
        (3, True)
    """
    source = source if isinstance(source, Fleet) else opened(source)
    probability = open_probability("probability", probability)
    fit = source.fit if isinstance(source, Analysed) else source
    rolling = origins is not None or cuts is not None or (source is not fit and holdout is None)
    if isinstance(fit, Fit) and model is None:
        fleet, model = fit.fleet, fit.internal.described  # its priors and knots saw the end
    elif isinstance(fit, Fleet) and (model is not None or rolling):
        fleet, model = fit, None if model is None else require_model(model)
    else:
        raise BayesRepairError(
            "backtest needs a Fit alone, or a Fleet and a Model: backtest(fleet, "
            "Model(Minimal())). "
            f"To replay the method of analyze on a Fleet, give {option('origins')}."
        )
    calendar, length = calendar_of(fleet), length_of_horizon(fleet, horizon)
    if not rolling:
        assert model is not None
        return held_out_end(fleet, model, probability, seed, holdout, length, cores, progress)
    if holdout is not None or (origins is not None and cuts is not None):
        raise BayesRepairError("Give only one of holdout, origins and cuts.")
    require_time(calendar)
    if not calendar.is_fair:
        raise BayesRepairError(
            "So many records end at a failure that a replay would be biased. Give the ages "
            "at which observation really ended."
        )
    periods, stages = _periods(calendar, length, origins, cuts), Stages(progress)
    if model is None:
        candidates = Candidates(fleet, Covariates.of(()), probability, seed_of(seed), stages)
        candidates.fit_all("standard")
        replays = Mixer(candidates, drift=True, with_forecasters=True).replayed(periods)
    else:
        replays = Replays(*_replayed_models(source, model), probability, seed_of(seed))
        replays.run(fleet, periods, stages)
    lacking = f"fewer than {FEWEST_FAILURES} failures came before, or no model could be fitted"
    if not replays.done:
        raise BayesRepairError(f"Nothing could be replayed: {lacking}. Cut the record later.")
    notes = []
    if skipped := len(periods) - len(replays.done):
        notes.append(remark(f"It left out {counted(skipped, 'period')}: {lacking}.", "skipped"))
    return track_record_of(replays.done, calendar, notes)


def _replayed_models(source: object, model: Model) -> tuple[dict[str, ReplayedModel], bool]:
    """The models to replay, and whether they drift."""
    if isinstance(source, Fit):
        return {"model": replayed_model_of(source)}, False
    if not isinstance(source, Analysed) or (mix := source.fit.internal.mix) is None:
        return {"model": ReplayedModel(model, 0)}, False
    columns, models = usable_columns(source.fit.fleet.internal), {}
    for x in mix.members:
        own = columns if x.optional else ()
        models[x.name] = ReplayedModel(x.described or x.model, len(x.values), picks_from=own)
    return models, any(member.drift is not None for member in mix.members)


def _periods(
    calendar: Calendar, length: float | None, origins: int | None, cuts: Any
) -> list[tuple[float, float]]:
    if cuts is None:
        count = ORIGINS if origins is None else whole("origins", origins, 1)
        if count > _MOST_ORIGINS:
            raise BayesRepairError(f"origins can be at most {_MOST_ORIGINS}.")
        return back_to_back(length, count) if length else usual_periods(calendar, None, count)
    starts = set()
    for cut in [cuts] if is_words_or_date(cuts) or not isinstance(cuts, Iterable) else cuts:
        moment = calendar.moment_before("A cut", cut)
        if not -calendar.span < moment < 0:
            raise BayesRepairError(f"The cut {cut} does not lie within the record. Move it.")
        starts.add(moment)
    stops = [*sorted(starts)[1:], 0.0]
    return [
        (start, min(start + length, 0.0) if length else stop)
        for start, stop in zip(sorted(starts), stops, strict=False)
    ]
