"""From the candidates' fits to the mix that `analyze` forecasts from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bayesrepair._errors import BayesRepairError
from bayesrepair.analysis import weights
from bayesrepair.analysis.candidates import Candidates
from bayesrepair.analysis.forecasters import forecasters, usable_columns
from bayesrepair.analysis.replays import Entrant, Replays
from bayesrepair.checks.comparison_result import Comparison
from bayesrepair.fleet.fleet import calendar_of
from bayesrepair.inference import sampling
from bayesrepair.inference.draws import Draws
from bayesrepair.inference.mix import Mix
from bayesrepair.inference.problem import Problem
from bayesrepair.inference.result import Fit, draws_of
from bayesrepair.model.model import priors_of
from bayesrepair.prediction.drift_fitting import drift_of

_DRAWS = 2000  # of each member


def entrant_of(fit: Fit) -> Entrant:
    """Its model, to be replayed."""
    near = {name: x.ravel() for name, x in fit.internal.quantities.items()}
    return Entrant(fit.internal.described, len(priors_of(fit.model)), near)


@dataclass
class Mixer:
    """The candidates, and the further models that serve the forecast alone."""

    candidates: Candidates
    drift: bool
    _further: dict[str, Problem] = field(default_factory=dict)

    def add_forecasters(self) -> None:
        """They are only set up. One is sampled if it earns a weight."""
        fleet = self.candidates.fleet
        for name, model in forecasters(fleet.internal, self.candidates.covariates).items():
            try:
                if (
                    name not in self.candidates.fits
                    and (problem := Problem(fleet, model)).affordable
                ):
                    self._further[name] = problem
            except BayesRepairError:  # the record does not allow this model
                continue

    @property
    def _optional(self) -> set[str]:
        """The models with covariates that the user did not ask for."""
        asked = bool(self.candidates.covariates)
        return {name for name, x in self._further.items() if x.model.covariates and not asked}

    def replayed(self, periods: list[tuple[float, float]]) -> Replays:
        """Every model, over these periods."""
        found = self.candidates
        entrants = {name: entrant_of(fit) for name, fit in found.fits.items()}
        columns = usable_columns(found.fleet.internal) if self._optional else ()
        entrants |= {
            name: Entrant(
                x.described, len(x.priors), picks_from=columns if name in self._optional else ()
            )
            for name, x in self._further.items()
        }
        replays = Replays(entrants, self.drift, found.probability, found.seed)
        replays.run(found.fleet, periods, found.stages)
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
        optional = self._optional
        if optional.issuperset(shares):  # new units, which lack those covariates, need a model too
            shares = {name: 0.98 * x for name, x in shares.items()} | {best: 0.02}
        members = (self._member(name, fits, shares, name in optional) for name in shares)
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

    def _member(
        self, name: str, fits: Mapping[str, Fit], shares: Mapping[str, float], optional: bool
    ) -> Draws:
        (draws,) = draws_of(fits[name]).thinned(_DRAWS).members
        drift = drift_of(draws, calendar_of(self.candidates.fleet)) if self.drift else None
        about: Any = {
            "name": name,
            "described": fits[name].internal.described,
            "optional": optional,
        }
        return replace(draws, share=shares[name], drift=drift, **about)
