"""The Model: a repair, a baseline and a frailty."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.model.arrays import Array, is_symbolic
from bayesrepair.model.baselines import Baseline, PowerLaw
from bayesrepair.model.covariates import Covariates
from bayesrepair.model.frailties import Class, Fixed, Frailty
from bayesrepair.model.gaps import gaps_of
from bayesrepair.model.parts import NON_NEGATIVE, Links, Parameter, Part, Scales, Value, Visit
from bayesrepair.model.priors import Prior, Relative, brief, sampled
from bayesrepair.model.repairs.base import Repair

_NO_FRAILTY = Fixed()


@dataclass(frozen=True, repr=False)
class Model(Part):
    """How units fail: intensity = frailty × exp(covariates · coef) × repair's effect on baseline.

    Each parameter is a number (known), a prior, or left out (a default prior).

    `covariates` is a list of the fleet's columns, or a mapping from each to its coefficient or
    prior; a categorical column maps to a mapping over its levels. `initial_age` is how long the
    units had run before their clocks started: a number, a distribution from which each unit's is
    drawn, or `math.inf` for perfect repair in its steady state.

    >>> import bayesrepair as br
    >>> br.Model(br.GPP(alpha=br.Gamma(2, 4)), br.PowerLaw(shape=1.5))
    Model: GPP repair, PowerLaw baseline
      alpha ~ Gamma(shape=2, rate=4)
      shape = 1.5
      scale ~ default prior
    """

    repair: Repair
    baseline: Baseline = field(default_factory=PowerLaw)
    frailty: Frailty | None = None
    covariates: Any = ()
    initial_age: Value = None

    def __post_init__(self) -> None:
        for name, kind, example in (
            ("repair", Repair, "Minimal()"),
            ("baseline", Baseline, "PowerLaw()"),
            ("frailty", (Frailty, type(None)), "GammaFrailty()"),
        ):
            if not isinstance(getattr(self, name), kind):
                raise BayesRepairError(
                    f"{name} must be a {name} such as {example}, with its brackets, "
                    f"not {getattr(self, name)!r}."
                )
        if self._own_baselines() and self.baseline != PowerLaw():
            raise BayesRepairError(
                "The classes have their own baselines, so leave the model's out."
            )
        self._set("covariates", Covariates._of(self.covariates))
        if is_symbolic(self.initial_age):
            raise BayesRepairError("initial_age must be a number or a prior, not a PyMC variable.")
        if not self._is_steady():
            self._set("initial_age", NON_NEGATIVE.check("initial_age", self.initial_age))
        elif type(self.repair)._steady is Repair._steady:
            raise BayesRepairError(
                f"initial_age=inf needs a process that settles down, and {self._repair_name()} "
                "repair has no steady state here. Use Perfect, or a finite initial age."
            )
        elif any(group.baseline._weibull() is None for group in self._classes()):
            raise BayesRepairError(
                "initial_age=inf needs a PowerLaw or Constant baseline, whose mean life is always "
                "finite. With another, give a finite initial age of many lifetimes."
            )

    def __repr__(self) -> str:
        lines = [f"Model: {self._name()}"]
        for parameter in self._parameters():
            value = parameter.value
            if isinstance(value, Relative):
                lines.append(f"  {parameter.name}: {value}")
            elif value is None or isinstance(value, Prior):
                lines.append(f"  {parameter.name} ~ {value or 'default prior'}")
            else:
                lines.append(f"  {parameter.name} = {brief(value)}")
        shown = {parameter.field for parameter in self._parameters()}
        for part in (self.repair, *self.baseline._terms()):
            for name in ("beta", "k", "c", "knots"):
                if name not in shown and (value := getattr(part, name, None)) not in (None, 1.0):
                    sign = "for each unit ~" if isinstance(value, Prior) else "="
                    lines.append(f"  {name} {sign} {brief(value)}")
        if self.initial_age is not None:
            sign = "for each unit ~" if isinstance(self.initial_age, Prior) else "="
            lines.append(f"  initial_age {sign} {brief(self.initial_age)}")
        return "\n".join(lines)

    def _repair_name(self) -> str:
        return type(self.repair).__name__ + {1: " I", 2: " II"}.get(
            getattr(self.repair, "kind", 0), ""
        )

    def _name(self) -> str:
        """The model's parts, in a line."""
        baseline = " + ".join(type(term).__name__ for term in self.baseline._terms())
        parts = [f"{self._repair_name()} repair"]
        parts.append(
            "a baseline for each class" if self._own_baselines() else f"{baseline} baseline"
        )
        if self.frailty is not None:
            parts.append(type(self.frailty).__name__)
        if self.covariates:
            parts.append(f"covariates {', '.join(self.covariates)}")
        return ", ".join(parts)

    def _own_baselines(self) -> bool:
        return getattr(self.frailty, "baselines", None) is not None

    def _is_steady(self) -> bool:
        return isinstance(self.initial_age, float) and self.initial_age == math.inf

    def _classes(self) -> list[Class]:
        return (self.frailty or _NO_FRAILTY)._classes(self.baseline)

    def _each_part(self, change: Callable[[Any], Any], covariates: Covariates) -> Self:
        return self._copy(
            covariates=covariates,
            repair=change(self.repair),
            baseline=self.baseline if self._own_baselines() else change(self.baseline),
            frailty=self.frailty and change(self.frailty),
        )

    def _map(self, visit: Visit, pattern: str = "{}") -> Self:
        return self._each_part(lambda part: part._map(visit), self.covariates._map(visit))

    def _parameters(self) -> list[Parameter]:
        found: list[Parameter] = []

        def note(parameter: Parameter) -> Value:
            found.append(parameter)
            return parameter.value

        self._map(note)
        return found

    def _unknown(self) -> dict[str, Value]:
        """The priors, by parameter name. None stands for a default that is not resolved yet."""
        return {
            p.name: p.value
            for p in self._parameters()
            if p.value is None or isinstance(p.value, Prior)
        }

    def _sampled(self) -> dict[str, Prior]:
        """The distributions that the sampler moves in, by parameter name."""
        found = {name: sampled(prior) for name, prior in self._unknown().items()}
        hidden = self.repair._summed_out()
        return {name: law for name, law in found.items() if law is not None and name != hidden}

    def _at(self, values: Mapping[str, Value]) -> Self:
        """The model with these parameters known."""
        return self._map(lambda parameter: values.get(parameter.name, parameter.value))

    def _linked(self, raw: Mapping[str, Array]) -> dict[str, Array]:
        """The parameters' values, from the quantities that `_sampled` gives laws for."""
        values: dict[str, Array] = {}
        links = Links()

        def link(parameter: Parameter) -> Value:
            name, prior = parameter.name, parameter.value
            if isinstance(prior, Relative):
                values[name] = parameter.owner._link(parameter, raw.get(name), links)
            elif name in raw:
                values[name] = raw[name]
            return values.get(name, prior)

        covariates = self.covariates._map(link)
        links.shift = covariates._shift()
        self._each_part(lambda part: part._map(link), covariates)
        return values

    def _prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draws of every unknown parameter from a resolved model's priors."""
        laws = {name: sampled(prior) for name, prior in self._unknown().items()}
        return self._linked(
            {name: law._law.rvs(size=size, random_state=rng) for name, law in laws.items() if law}
        )

    def _for(self, fleet: Fleet) -> Self:
        """The model with default priors that suit this fleet's time unit."""
        covariates = self.covariates._for(fleet)
        if all(prior is not None for prior in self._unknown().values()):
            return self._copy(covariates=covariates)
        gaps = gaps_of(fleet._older(self._typical_initial_age()))
        ages, failure_ages = self.repair._lifetimes(gaps)
        age = float(ages[ages > 0].mean())
        rate = max(fleet.n_failures, 0.5) / float((fleet._end - fleet._entry).sum())
        scales = Scales(age, rate * age, failure_ages)
        return self._each_part(lambda part: part._resolve(scales), covariates)

    def _typical_initial_age(self) -> float:
        if isinstance(self.initial_age, Prior):
            return float(self.initial_age._law.median())
        return 0.0 if self.initial_age is None or self._is_steady() else self.initial_age

    def _require_known(self, purpose: str) -> None:
        if unknown := list(self._unknown()):
            raise BayesRepairError(
                f"{purpose} needs a Fit, or a model whose parameters are all numbers, and here "
                f"{', '.join(unknown)} {'is' if len(unknown) == 1 else 'are'} unknown. Give "
                "numbers, or fit the model to a fleet first."
            )
        if is_symbolic(*(parameter.value for parameter in self._parameters())):
            raise BayesRepairError(f"{purpose} needs numbers; PyMC variables are for observe().")
