"""The models that `analyze` tries, and its choice among them."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import TypeAlias

import numpy as np

from bayesrepair._errors import BayesRepairError, BayesRepairWarning
from bayesrepair._progress import Stages, working
from bayesrepair._wording import listed
from bayesrepair.analysis.shortlist import (
    likeliest_to_lead,
    misled_by_the_calendar,
    not_worth_sampling,
)
from bayesrepair.analysis.weights import Standing
from bayesrepair.checks.comparison import compared
from bayesrepair.checks.comparison_result import Comparison
from bayesrepair.checks.findings import FLAGGED
from bayesrepair.checks.model_check import Check, check
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import PERFECT
from bayesrepair.inference import sampling
from bayesrepair.inference.compiled import compiling_ahead, is_first_run
from bayesrepair.inference.problem import LONG_STEP, Problem
from bayesrepair.inference.result import Fit, is_approximate
from bayesrepair.model.baselines import Constant, LogLinear, Piecewise, PowerLaw
from bayesrepair.model.frailties import GammaFrailty, LogNormalFrailty, Subpopulations
from bayesrepair.model.model import Model, model_name, require_model
from bayesrepair.model.repairs.combined import Combined
from bayesrepair.model.repairs.count_memory import CountMemory
from bayesrepair.model.repairs.gpp import GPP
from bayesrepair.model.repairs.kijima import Kijima
from bayesrepair.model.repairs.markov import BrownProschan, Markov
from bayesrepair.model.repairs.minimal import Minimal
from bayesrepair.model.repairs.perfect import Perfect
from bayesrepair.model.repairs.time_memory import TimeMemory
from bayesrepair.model.terms.covariates import Covariates

# "standard", "all", or a user's own, as a list or by name.
Models: TypeAlias = str | Model | Sequence[Model] | Mapping[str, Model]

# Among equally simple models that tie, the first is recommended.
ALL = {
    "Minimal": Model(Minimal()),
    "Minimal + gamma frailty": Model(Minimal(), frailty=GammaFrailty()),
    "GPP": Model(GPP()),
    "Combined": Model(Combined()),
    "Kijima I": Model(Kijima(kind=1)),
    "Kijima II": Model(Kijima(kind=2)),
    "Perfect": Model(Perfect()),
    "Brown-Proschan": Model(BrownProschan()),
    "Markov": Model(Markov()),
    "Count memory": Model(CountMemory()),
    "Time memory": Model(TimeMemory()),
    "Minimal + log-normal frailty": Model(Minimal(), frailty=LogNormalFrailty()),
    "Minimal + two classes": Model(Minimal(), frailty=Subpopulations()),
    "Perfect + gamma frailty": Model(Perfect(), frailty=GammaFrailty()),
    "Minimal + log-linear": Model(Minimal(), LogLinear()),
    "Minimal + bathtub": Model(Minimal(), PowerLaw() + PowerLaw()),
    "Minimal + piecewise": Model(Minimal(), Piecewise()),
    "Minimal + piecewise + gamma frailty": Model(Minimal(), Piecewise(), GammaFrailty()),
}
# Where the units' ages are unknown, or the log cannot show their effect, a rate that follows age
# would be made up.
_AGELESS = {
    "Minimal + constant": Model(Minimal(), Constant()),
    "Minimal + constant + gamma frailty": Model(Minimal(), Constant(), GammaFrailty()),
    "Minimal + constant + log-normal frailty": Model(Minimal(), Constant(), LogNormalFrailty()),
    "Minimal + constant + two classes": Model(Minimal(), Constant(), Subpopulations()),
}
_STANDARD = list(ALL)[:5]
_FOR_PERFECT_REPAIRS = ["Brown-Proschan", "Markov"]
_PIECEWISE = ["Minimal + piecewise", "Minimal + piecewise + gamma frailty"]
_ON_BASELINE = {"mcf", "trend"}  # the checks whose flag calls for those
_MOST_CHECKED = 5
# On a record with more units and failures than this, a check can flag any small fault, so there is
# little hope that a tied fit passes where another fails.
_LARGE = 2500
# In the replays' log score: factors of 3 and of 20 in weight. The second is needed to set aside a
# model that the scores for held-out data clearly prefer, or to keep one that is hard to sample.
_BEHIND, _FAR_BEHIND = 1.1, 3.0
_USABLE_R_HAT = 1.05


def first_round(fleet: Fleet, models: Models) -> dict[str, Model]:
    """The candidates, by name, for the argument `models` of `analyze`."""
    if isinstance(models, str):
        if models not in ("standard", "all"):
            raise BayesRepairError(f"models must be 'standard', 'all' or Models, not {models!r}.")
        if not fleet.n_failures:
            return dict(list(_AGELESS.items())[:1])
        if not fleet.internal.ages_known or fleet.internal.are_like_totals:
            return dict(list(_AGELESS.items())[: None if models == "all" else 2])
        perfect = (fleet.internal.repairs == PERFECT).any()
        names = _STANDARD + _FOR_PERFECT_REPAIRS if perfect else _STANDARD
        return {name: ALL[name] for name in (ALL if models == "all" else names)}
    if isinstance(models, Mapping):
        named = {str(name): require_model(model) for name, model in models.items()}
    else:
        named = {}
        for model in map(require_model, models if isinstance(models, Sequence) else [models]):
            name = next((n for n in ALL if ALL[n] == model), None) or model_name(model)
            named[f"{name} ({len(named) + 1})" if name in named else name] = model
    if not named:
        raise BayesRepairError("models is empty. Give at least one, or leave it out.")
    return named


@dataclass
class Candidates:
    """The fits so far, and the one to use."""

    fleet: Fleet
    covariates: Covariates
    probability: float
    seed: int
    stages: Stages
    fits: dict[str, Fit] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    _checks: dict[str, Check] = field(default_factory=dict)
    _problems: dict[str, Problem] = field(default_factory=dict)  # of those to sample further
    # While it is open, the likely leader may be compiled on another core.
    helpers: ExitStack | None = None

    def fit_all(self, models: Models, drift: bool = True) -> None:
        """Every candidate that these arguments of `analyze` call for."""
        first = first_round(self.fleet, models)
        if models == "standard" and drift:
            self.skipped |= misled_by_the_calendar(self.fleet, first)
        self.fit_each({name: x for name, x in first.items() if name not in self.skipped}, models)
        if models == "standard":
            self.fit_each(self.second_round(), models)

    def fit_each(self, models: Mapping[str, Model], asked: Models) -> None:
        """Fit each model that the data allows. `asked` is the argument `models` of `analyze`."""
        problems = dict(self._set_up(models, built_in=isinstance(asked, str)))
        if asked == "standard" and problems:
            self.skipped |= not_worth_sampling(problems)
        problems = {name: x for name, x in problems.items() if name not in self.skipped}
        if isinstance(asked, str) and not self.fits:
            self._compile_ahead(problems)
        alone = len(problems) + len(self.fits) == 1
        effort = sampling.Effort.THRIFTY if alone else sampling.Effort.QUICK
        for number, (name, problem) in enumerate(problems.items(), 1):
            self.stages.begin(f"Fitting {name} ({number} of {len(problems)})")
            try:
                self.fits[name] = self._fit(problem, effort)
            except BayesRepairError as refusal:
                self.skipped[name] = str(refusal)
                continue
            if is_approximate(self.fits[name]) or not self.fits[name].diagnostics.passed:
                self._problems[name] = problem
        if not self.fits:
            reasons = list(dict.fromkeys(self.skipped.values()))
            raise BayesRepairError(reasons[0] if isinstance(asked, str) else "\n".join(reasons))

    def _compile_ahead(self, problems: Mapping[str, Problem]) -> None:
        """Half of a first run is compiling. A small record leaves a core free for that."""
        if self.helpers is None or self.fleet.internal.size > _LARGE or not is_first_run():
            return
        if likely := likeliest_to_lead(problems):
            self.helpers.enter_context(compiling_ahead(likely.model, likely.sampler_data))

    def _set_up(self, models: Mapping[str, Model], built_in: bool) -> Iterator[tuple[str, Problem]]:
        for name, model in models.items():
            if self.covariates and not model.covariates:
                model = replace(model, covariates=self.covariates)
            if built_in and model.frailty is not None and self.fleet.n_units == 1:
                self.skipped[name] = "One unit cannot show how units differ."
                continue
            try:
                yield name, Problem(self.fleet, model)
            except BayesRepairError as refusal:
                self.skipped[name] = str(refusal)

    def _fit(self, problem: Problem, effort: sampling.Effort) -> Fit:
        bars = self.stages.shown and problem.cost > LONG_STEP
        settings = sampling.first_settings(self.seed)._replace(progress=bars)
        shown = self.stages.shown and not (bars or effort == sampling.Effort.QUICK)
        with warnings.catch_warnings(), working("A model's first use compiles it", shown):
            warnings.simplefilter("ignore", BayesRepairWarning)  # they are told with the answer
            return sampling.posterior(problem, effort, settings)

    def check(self, name: str) -> Check:
        """One fit's checks against the record, made once."""
        if name not in self._checks:
            self.stages.begin(f"Checking {name} against the record")
            self._checks[name] = check(
                self.fits[name], probability=self.probability, seed=self.seed
            )
        return self._checks[name]

    def flags(self, name: str) -> set[str]:
        """The names of those that flag it."""
        return {x.name for x in self.check(name).findings if x.status == FLAGGED}

    def second_round(self) -> dict[str, Model]:
        """A flexible baseline, if the checks of the plainest model flag the power law's shape."""
        if "Minimal" not in self.fits or not (flags := self.flags("Minimal")) & _ON_BASELINE:
            return {}
        return {name: ALL[name] for name in (_PIECEWISE if "spread" in flags else _PIECEWISE[:1])}

    def misfits(self) -> tuple[str, ...]:
        """The names of the fits that were checked against the record, and failed."""
        return tuple(name for name, found in self._checks.items() if not found.passed)

    def choose(self, standings: Mapping[str, Standing]) -> tuple[str, Comparison | None]:
        """The best fit, which is sampled by NUTS, and the comparison behind the choice.

        `standings` says how well each forecast the record's later periods.
        """
        scored = None
        if len(self.fits) > 1:
            self.stages.begin("Comparing the fits")
            scored = compared(dict(self.fits), refit=True, effort=0.25)
        while True:
            name, comparison = self._preferred(scored, standings)
            if name not in self._problems:
                fits = MappingProxyType(dict(self.fits))
                return name, None if comparison is None else replace(comparison, fits=fits)
            self._sample_further(name, self._problems.pop(name))

    def _sample_further(self, name: str, problem: Problem) -> None:
        """By NUTS, with longer chains if short ones fail. Draws that passed are never given up."""
        first = self.fits[name]
        efforts = [sampling.Effort.THRIFTY] if is_approximate(first) else []
        if problem.cost > LONG_STEP and problem.affordable:  # a cheaper one had long chains
            efforts.append(sampling.Effort.NUTS)
        for effort in efforts:
            self.stages.begin(f"Sampling {name} by NUTS")
            fit = self._fit(problem, effort)
            if fit.diagnostics.passed or not first.diagnostics.passed:
                self.fits[name] = fit
            if fit.diagnostics.passed:
                break
        if not first.diagnostics.passed:
            self._checks.pop(name, None)

    def _is_usable(self, name: str, standings: Mapping[str, Standing]) -> bool:
        """A slightly rough posterior of a far better model does less harm than a worse model."""
        sound = [standings[x].score for x, fit in self.fits.items() if fit.diagnostics.passed]
        far_better = standings[name].score > max(sound, default=np.inf) + _FAR_BEHIND
        checks = self.fits[name].diagnostics
        hopeful = name in self._problems or (far_better and checks.r_hat < _USABLE_R_HAT)
        return checks.passed or hopeful

    def _preferred(
        self, comparison: Comparison | None, standings: Mapping[str, Standing]
    ) -> tuple[str, Comparison | None]:
        """What `compare` points to, unless it forecast far worse than another, or fits poorly."""
        if comparison is None:
            return next(iter(self.fits)), None
        first = comparison.recommended
        sound = [name for name in self.fits if self._is_usable(name, standings)] or [first]
        leader = max(sound, key=standings.__getitem__)
        allowed = _BEHIND if comparison.tied.loc[leader] else _FAR_BEHIND
        outdone = {n for n in self.fits if standings[n].score < standings[leader].score - allowed}
        if first not in sound:
            reason = f"it has the most weight in the forecast. NUTS could not sample {first}"
        elif first in outdone:
            reason = f"it forecast the record's later periods better than {first}"
        elif self.fleet.n_units + self.fleet.n_failures <= _LARGE:
            return self._simplest_that_fits(comparison, outdone)
        elif first == leader or not self.flags(first):
            return first, comparison
        else:
            reason = f"it has the most weight in the forecast. The record does not match {first}"
        verdict = f"Use {leader}: {reason}, which the scores for held-out data point to."
        return leader, replace(comparison, recommended=leader, winner=None, internal=verdict)

    def _simplest_that_fits(
        self, comparison: Comparison, outdone: set[str]
    ) -> tuple[str, Comparison]:
        """The recommended fit, unless that fails its checks and a tied one does better."""
        table, first = comparison.to_frame(), comparison.recommended
        tied = table[table["tied"]].sort_values("parameters", kind="stable").index
        others = [
            name
            for name in tied
            if name not in {first, *outdone} and self.fits[name].diagnostics.passed
        ]
        if not others or not self.flags(first):
            return first, comparison
        flags = {name: self.flags(name) for name in [first, *others][:_MOST_CHECKED]}
        if name := next((name for name in flags if not flags[name]), ""):
            reason = f"{first} does not match the record, and {name} is the simplest that does"
        else:
            name = min(flags, key=lambda name: (len(flags[name]), -table["elpd"][name]))
            reason = "None that was checked matches the record, and it comes closest"
        verdict = (
            f"Use {name}: the scores do not show which of {listed(list(tied))} predicts best. "
            f"{reason}."
        )
        return name, replace(comparison, recommended=name, internal=verdict)
