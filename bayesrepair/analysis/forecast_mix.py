"""From the candidates' fits to the mix that `analyze` forecasts from."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from bayesrepair._errors import BayesRepairError
from bayesrepair.analysis import weights
from bayesrepair.analysis.candidates import Candidates
from bayesrepair.analysis.forecasters import forecasters, usable_columns
from bayesrepair.analysis.replays import ReplayedModel, Replays
from bayesrepair.checks.comparison_result import Comparison
from bayesrepair.fleet.fleet import calendar_of
from bayesrepair.inference import sampling
from bayesrepair.inference.mix import Mix
from bayesrepair.inference.problem import Problem
from bayesrepair.inference.result import Fit, draws_of
from bayesrepair.model.model import priors_of
from bayesrepair.prediction.drift_fitting import drift_of

_DRAWS = 2000  # of each member


def replayed_model_of(fit: Fit) -> ReplayedModel:
    """The fit's model, with its draws as the place to start each refit."""
    near = {name: x.ravel() for name, x in fit.internal.quantities.items()}
    return ReplayedModel(fit.internal.described, len(priors_of(fit.model)), near)


class Mixer:
    """The candidates, and any further models that serve the forecast alone."""

    def __init__(self, candidates: Candidates, drift: bool, with_forecasters: bool) -> None:
        self.candidates, self.drift = candidates, drift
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

    def mix(self, replays: Replays, best: str, comparison: Comparison | None) -> Mix:
        """A model whose sampling fails has no part in it, unless it is the `best` fit."""
        self.candidates.stages.begin("Finding the drift" if self.drift else "Mixing the models")
        log_weights, fits = replays.log_weights(), dict(self.candidates.fits)
        if not replays.done and comparison is not None and self.candidates.fleet.internal.grouped:
            # Totals cannot be replayed, however much they say of the models.
            behind = {name for name in fits if name != best and not comparison.tied.loc[name]}
            log_weights = {name: x for name, x in log_weights.items() if name not in behind}
        while True:
            shares = weights.shares_of(log_weights)
            unsound = [name for name in shares if name != best and not self._sampled(name, fits)]
            if not unsound:
                break
            log_weights = {name: x for name, x in log_weights.items() if name not in unsound}
        optional = {name for name, model in self._models.items() if model.picks_from}
        if optional.issuperset(shares):  # new units, which lack those covariates, need a model too
            shares = {name: 0.98 * x for name, x in shares.items()} | {best: 0.02}
        members, calendar = [], calendar_of(self.candidates.fleet)
        for name, share in shares.items():
            (draws,) = draws_of(fits[name]).thinned(_DRAWS).members
            drift = drift_of(draws, calendar) if self.drift else None
            draws = replace(draws, name=name, described=fits[name].internal.described)
            members.append(replace(draws, share=share, drift=drift, optional=name in optional))
        return Mix(tuple(members), tuple(replays.done))

    def _sampled(self, name: str, fits: dict[str, Fit]) -> bool:
        if name not in fits:
            settings = sampling.first_settings(self.candidates.seed)
            effort = sampling.Effort.QUICK_OR_NONE
            try:
                fits[name] = sampling.posterior(self._further[name], effort, settings, _DRAWS // 2)
            except BayesRepairError:
                return False
        return fits[name].diagnostics.passed
