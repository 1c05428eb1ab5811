"""From the candidates' fits to the mix that `analyze` forecasts from."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from bayesrepair._errors import BayesRepairError
from bayesrepair.analysis import weights
from bayesrepair.analysis.candidates import Candidates
from bayesrepair.analysis.forecasters import WITH_COVARIATES, forecasters
from bayesrepair.analysis.replays import ReplayedModel, Replays
from bayesrepair.checks.comparison_result import Comparison
from bayesrepair.fleet.fleet import calendar_of
from bayesrepair.fleet.hindsight import grouping_columns, usable_columns
from bayesrepair.inference import sampling
from bayesrepair.inference.draws import Draws
from bayesrepair.inference.like_dates.ageing import calendar_effect
from bayesrepair.inference.mix import Mix
from bayesrepair.inference.problem import Problem
from bayesrepair.inference.result import Fit, draws_of
from bayesrepair.model.baselines import Constant, PowerLaw
from bayesrepair.model.frailties import GammaFrailty
from bayesrepair.model.model import Model, priors_of
from bayesrepair.model.repairs.minimal import Minimal
from bayesrepair.model.terms.drift import Drift
from bayesrepair.prediction.drift_fitting import drift_of

_DRAWS = 2000  # of each member
_LEAD = 0.05  # in log weight, so that the leader is plain in a table of whole percentages
_AGEING_DRAWS = 800


def replayed_model_of(fit: Fit) -> ReplayedModel:
    """The fit's model, with its draws as the place to start each refit."""
    near = {name: x.ravel() for name, x in fit.internal.quantities.items()}
    return ReplayedModel(fit.internal.described, len(priors_of(fit.model)), near)


class Mixer:
    """The candidates, and further models that are sampled only if the replays call for them."""

    def __init__(self, candidates: Candidates, drift: bool, with_forecasters: bool) -> None:
        self.candidates, self.drift = candidates, drift
        self._with_forecasters = with_forecasters  # and so whether the models are ours to choose
        self._models = {name: replayed_model_of(fit) for name, fit in candidates.fits.items()}
        self._further: dict[str, Problem] = {}  # one of these is sampled if it earns a weight
        if not with_forecasters:
            return
        fleet, asked = candidates.fleet, candidates.covariates
        columns = () if asked else usable_columns(fleet.internal)
        for name, model in forecasters(fleet.internal, asked, columns).items():
            with suppress(BayesRepairError):  # the record does not allow this model
                if name not in self._models and (problem := Problem(fleet, model)).affordable:
                    self._further[name] = problem
                    own = columns if model.covariates else ()
                    self._models[name] = ReplayedModel(
                        problem.described, len(problem.priors), None, own
                    )

    def replayed(self, periods: list[tuple[float, float]]) -> Replays:
        """Every model, over these periods."""
        replays = Replays(
            self._models, self.drift, self.candidates.probability, self.candidates.seed
        )
        replays.run(self.candidates.fleet, periods, self.candidates.stages)
        return replays

    def admit_leader(self, replays: Replays) -> None:
        """Make a further model a candidate if the replays earn it the most weight."""
        standings, fitted = replays.standings(), self.candidates.fits
        leader = max(standings, key=standings.__getitem__)
        if leader in self._further and all(
            standings[leader].score > standings[x].score for x in fitted
        ):
            self.candidates.fit_each({leader: self._further[leader].described}, "all")

    def mix(self, replays: Replays, best: str, comparison: Comparison | None) -> Mix:
        """The `best` fit leads it. Any other model whose sampling fails has no part in it.

        The best is never far behind in the replays, and they are too few to overrule the scores
        and checks that chose it. So it gets the weight of the heaviest.
        """
        self.candidates.stages.begin("Finding the drift" if self.drift else "Mixing the models")
        log_weights, fits = replays.log_weights(), dict(self.candidates.fits)
        if not replays.done and comparison is not None and self.candidates.fleet.internal.grouped:
            # Totals cannot be replayed, however much they say of the models.
            behind = {name for name in fits if name != best and not comparison.tied.loc[name]}
            log_weights = {name: x for name, x in log_weights.items() if name not in behind}
        own = log_weights.pop(best)
        while True:
            shares = weights.shares_of(
                {best: max([own, *log_weights.values()]) + _LEAD} | log_weights
            )
            unsound = [name for name in shares if name != best and not self._sampled(name, fits)]
            if not unsound:
                break
            log_weights = {name: x for name, x in log_weights.items() if name not in unsound}
        optional = {name for name, model in self._models.items() if model.picks_from}
        if optional.issuperset(shares):  # new units, which lack those covariates, need a model too
            plain = [name for name in self.candidates.fits if name not in optional]
            twin = best.removesuffix(WITH_COVARIATES)
            spare = twin if twin in plain else max(plain, key=replays.log_weights().__getitem__)
            shares = {name: 0.98 * x for name, x in shares.items()} | {spare: 0.02}
        members, calendar = [], calendar_of(self.candidates.fleet)
        groupings = grouping_columns(calendar.records)
        for name, share in shares.items():
            (draws,) = draws_of(fits[name]).thinned(_DRAWS).members
            drift = drift_of(draws, calendar, groupings) if self.drift else None
            draws = replace(draws, name=name, described=fits[name].internal.described)
            members.append(replace(draws, share=share, drift=drift, optional=name in optional))
        return Mix(tuple(members), tuple(replays.done), ageing=self._ageing(members[0]))

    def _ageing(self, leader: Draws) -> Draws | None:
        """The leader with `Drift` in its likelihood, if it would mistake the calendar for ageing.

        Where that cannot be fitted quickly, its repair gives way to minimal repair and a frailty.
        """
        fleet, model = self.candidates.fleet, leader.described
        assert model is not None
        found = calendar_effect(fleet) if self.drift and model.drift is None else None
        if found is None or not found.misleads:
            return None
        self.candidates.stages.begin("Telling age from date")
        if model.baseline == Constant() and self._with_forecasters:
            model = replace(model, baseline=PowerLaw())
        plain = Model(Minimal(), PowerLaw(), GammaFrailty(), model.covariates)
        for each in dict.fromkeys([model, plain] if self._with_forecasters else [model]):
            with suppress(BayesRepairError):
                problem = Problem(fleet, replace(each, drift=Drift()))
                settings = sampling.first_settings(self.candidates.seed)
                fit = sampling.posterior(
                    problem, sampling.Effort.QUICK_OR_NONE, settings, _AGEING_DRAWS // 2
                )
                (draws,) = draws_of(fit).thinned(_AGEING_DRAWS).members
                return replace(draws, described=problem.described, optional=leader.optional)
        return None

    def _sampled(self, name: str, fits: dict[str, Fit]) -> bool:
        if name not in fits:
            settings = sampling.first_settings(self.candidates.seed)
            effort = sampling.Effort.QUICK_OR_NONE
            try:
                fits[name] = sampling.posterior(self._further[name], effort, settings, _DRAWS // 2)
            except BayesRepairError:
                return False
        return fits[name].diagnostics.passed
