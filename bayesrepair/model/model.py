"""The Model: a repair, a baseline and a frailty, as its user describes them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._trees import altered
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.model import parts, refusals
from bayesrepair.model.arrays import Array, is_symbolic
from bayesrepair.model.baselines import Baseline, Constant, PowerLaw, terms_of
from bayesrepair.model.frailties import Frailty, Subpopulations
from bayesrepair.model.parts import Parameter, Part, Value, parameters_of, visit_parameters
from bayesrepair.model.priors import Gamma, Prior, Relative, brief, distribution, sampled
from bayesrepair.model.repairs.base import Repair
from bayesrepair.model.repairs.capabilities import SteadyState, summed_out
from bayesrepair.model.spec import assign
from bayesrepair.model.terms.base import Term
from bayesrepair.model.terms.covariates import Covariates, CovariateTerms
from bayesrepair.model.terms.drift import Drift, DriftTerm
from bayesrepair.model.terms.fading import Repeats
from bayesrepair.model.terms.groups import GroupColumns, Groups
from bayesrepair.model.terms.preventive import Preventive
from bayesrepair.model.timeline import timeline_of

# Jeffreys' prior is gamma(0.5, 0). This share of the time watched makes it proper, and lowers a
# rate by as little.
_JEFFREYS_TIME = 0.001


@dataclass(frozen=True, repr=False)
class Model(Part):
    """How units fail: rate = frailty × the baseline, as repairs and work leave it × the terms.

    Each parameter of a part is a number (known), a prior, or left out (a default prior).

    Args:
        repair: What a repair does to a unit, such as `Minimal()`.
        baseline: How the rate changes with age, by default `PowerLaw()`.
        frailty: How units differ for unknown reasons, such as `GammaFrailty()`. With none, they are
            alike.
        covariates: A list of the fleet's columns, or a mapping from each to its coefficient or
            prior. A categorical column maps to a mapping over its levels. A column of the fleet's
            `conditions` changes with time.
        initial_age: How long the units had run before their clocks started, in the log's time unit:
            a number, a distribution from which each unit's is drawn, or `math.inf` for perfect
            repair in its steady state.
        preventive: What the log's preventive work does. With none, it does nothing.
        repeats: `Repeats()`, if the rate is raised for a while after a repair.
        drift: `Drift()`, if the whole fleet's rate moves with the calendar.
        groups: A column or a list of them, such as the site or the lot. Each value has its own
            factor on the rate, and small groups borrow from the rest. A mapping gives each column's
            spread: the standard deviation of its log factors.

    Examples:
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
    covariates: CovariateTerms = ()
    initial_age: float | Prior | None = None
    preventive: Preventive | None = None
    repeats: Repeats | None = None
    drift: Drift | None = None
    groups: GroupColumns = ()

    def __post_init__(self) -> None:
        for name, kind, example in (
            ("repair", Repair, "Minimal()"),
            ("baseline", Baseline, "PowerLaw()"),
            ("frailty", (Frailty, type(None)), "GammaFrailty()"),
            ("preventive", (Preventive, type(None)), "Preventive()"),
            ("repeats", (Repeats, type(None)), "Repeats()"),
            ("drift", (Drift, type(None)), "Drift()"),
        ):
            if not isinstance(getattr(self, name), kind):
                raise BayesRepairError(
                    f"{name} must be a {name} such as {example}, with its brackets, "
                    f"not {getattr(self, name)!r}."
                )
        if class_baselines(self) and self.baseline != PowerLaw():
            raise BayesRepairError(
                "The classes have their own baselines, so leave the model's out."
            )
        assign(self, "covariates", Covariates.of(self.covariates))
        assign(self, "groups", Groups.of(self.groups))
        assign(self, "drift", drift_term(self))
        if twice := {x.column for x in groups_of(self)} & set(self.covariates):
            raise BayesRepairError(f"{min(twice)!r} cannot be both a covariate and the groups.")
        if is_symbolic(self.initial_age):
            raise BayesRepairError("initial_age must be a number or a prior, not a PyMC variable.")
        if not is_steady(self):
            assign(self, "initial_age", parts.NON_NEGATIVE.check("initial_age", self.initial_age))
        elif not isinstance(self.repair.internal, SteadyState):
            raise BayesRepairError(
                f"initial_age=inf needs a process that settles down, and {repair_name(self)} "
                "repair has no steady state here. Use Perfect, or a finite initial age."
            )
        elif any(b.internal.weibull() is None for b in class_baselines(self) or [self.baseline]):
            raise BayesRepairError(
                "initial_age=inf needs a PowerLaw or Constant baseline, whose mean life is always "
                "finite. With another, give a finite initial age of many lifetimes."
            )
        refusals.refuse_any(
            changing_terms(self), self.repair.internal.meets(bool(self.initial_age))
        )

    def __repr__(self) -> str:
        lines = [*map(_parameter_line, parameters_of(self)), *settings_of(self)]
        return "\n  ".join([f"Model: {model_name(self)}", *lines])


def _parameter_line(parameter: Parameter) -> str:
    name, value = parameter.name, parameter.value
    if isinstance(value, Relative):
        return f"{name}: {value}"
    if value is None or isinstance(value, Prior):
        return f"{name} ~ {value or 'default prior'}"
    return f"{name} = {brief(value)}"


def settings_of(model: Model) -> Iterator[str]:
    """A line for each number or distribution that was given and is no parameter, such as knots."""
    shown = {parameter.field for parameter in parameters_of(model)}
    given = [
        item
        for part in filter(None, (model.repair, *terms_of(model.baseline), model.preventive))
        for item in vars(part).items()
    ]
    given = [(name, value) for name, value in given if name not in shown and value != 1.0]
    given += [("period", model.drift.period)] if model.drift else []
    for name, value in (*given, ("initial_age", model.initial_age)):
        if isinstance(value, (float, tuple, Prior)):
            yield f"{name} {'for each unit ~' if isinstance(value, Prior) else '='} {brief(value)}"


def require_model(model: object) -> Model:
    """The argument, if it is a Model."""
    if not isinstance(model, Model):
        raise BayesRepairError(
            f"Expected a Model, such as Model(Minimal()), not {type(model).__name__}."
        )
    return model


def require_known(model: Model, purpose: str) -> None:
    """Refuse a model with any parameter that is not a number."""
    if unknown := list(priors_of(model)):
        raise BayesRepairError(
            f"{purpose} needs a Fit, or a model whose parameters are all numbers, and here "
            f"{', '.join(unknown)} {'is' if len(unknown) == 1 else 'are'} unknown. Give "
            "numbers, or fit the model to a fleet first."
        )
    if is_symbolic(*(parameter.value for parameter in parameters_of(model))):
        raise BayesRepairError(f"{purpose} needs numbers; PyMC variables are for observe().")


def repair_name(model: Model) -> str:
    """Such as "GPP" or "Kijima II"."""
    return f"{type(model.repair).__name__} {model.repair.internal.variant}".rstrip()


def part_names(model: Model) -> list[str]:
    """The repair, the baseline, and then the frailty and the terms if there are any."""
    baseline = " + ".join(type(term).__name__ for term in terms_of(model.baseline))
    names = [f"{repair_name(model)} repair"]
    names.append("a baseline for each class" if class_baselines(model) else f"{baseline} baseline")
    if model.frailty is not None:
        names.append(type(model.frailty).__name__)
    if model.preventive is not None:
        names.append("preventive work" + (" with relief" if model.preventive.relief else ""))
    names += [name for name in ("repeats", "drift") if getattr(model, name) is not None]
    if model.groups:
        names.append(f"groups by {', '.join(x.column for x in groups_of(model))}")
    if model.covariates:
        names.append(f"covariates {', '.join(model.covariates)}")
    return names


def model_name(model: Model) -> str:
    """The model's parts, in a line."""
    return ", ".join(part_names(model))


def class_baselines(model: Model) -> tuple[Baseline, ...]:
    """The baseline of each class, where they have their own in place of the model's."""
    return tuple(model.frailty.baselines or ()) if isinstance(model.frailty, Subpopulations) else ()


def covariates_of(model: Model) -> Covariates:
    """The terms of its covariates, with their coefficients."""
    return Covariates.of(model.covariates)


def groups_of(model: Model) -> tuple[Groups, ...]:
    """A term for each column."""
    return Groups.of(model.groups)


def drift_term(model: Model) -> DriftTerm | None:
    """Its drift, with its periods once it has met a fleet."""
    return None if model.drift is None else DriftTerm.of(model.drift)


def stepping_terms(model: Model) -> tuple[Term, ...]:
    """Its covariates, which may be none, and then any groups and drift."""
    return (covariates_of(model), *groups_of(model), *filter(None, [drift_term(model)]))


def changing_terms(model: Model, records: Records | None = None) -> list[str]:
    """What moves its rate within a gap, by the names in `refusals`. Conditions need the records."""
    has = {
        refusals.WORK: model.preventive,
        refusals.REPEATS: model.repeats,
        refusals.DRIFT: model.drift,
        refusals.CONDITIONS: records is not None and covariates_of(model).change_in(records),
    }
    return [name for name, part in has.items() if part]


def for_fleet(model: Model, fleet: Fleet, *, to_fit: bool = False) -> Model:
    """With what its terms take from the first fleet that they meet, or from one to be fitted."""

    def met(term: Any) -> Any:
        return term.covering(fleet) if to_fit else term.for_fleet(fleet)

    return altered(
        model,
        covariates=met(covariates_of(model)),
        groups=tuple(map(met, groups_of(model))),
        drift=model.drift and met(model.drift),
    )


def without_sizes(model: Model) -> Model:
    """Without the labels and lengths of its vectors, which no formula for fitted records reads."""
    groups = tuple(altered(term, labels=()) for term in groups_of(model))
    return altered(model, groups=groups, drift=model.drift and altered(model.drift, periods=0))


def is_steady(model: Model) -> bool:
    """Whether its units have been failing and repaired for ever."""
    return isinstance(model.initial_age, float) and model.initial_age == math.inf


def typical_initial_age(model: Model) -> float:
    """The known initial age, or its median. In the steady state it does not matter, and is 0."""
    if isinstance(model.initial_age, Prior):
        return float(distribution(model.initial_age).median())
    return 0.0 if model.initial_age is None or is_steady(model) else model.initial_age


def _with_parts(model: Model, change: Callable[[Any], Part]) -> Model:
    return altered(
        model,
        repair=change(model.repair),
        baseline=model.baseline if class_baselines(model) else change(model.baseline),
        frailty=model.frailty and change(model.frailty),
        preventive=model.preventive and change(model.preventive),
        repeats=model.repeats and change(model.repeats),
        drift=model.drift and change(model.drift),
        groups=tuple(map(change, groups_of(model))),
    )


@visit_parameters.register
def _visit_parts(model: Model, visit: parts.Visit, pattern: str = "{}") -> Model:
    model = altered(model, covariates=visit_parameters(covariates_of(model), visit))
    return _with_parts(model, lambda part: visit_parameters(part, visit))


def priors_of(model: Model) -> dict[str, Prior | None]:
    """By the name of each unknown parameter. None stands for a default that is not filled in."""
    found = {parameter.name: parameter.value for parameter in parameters_of(model)}
    return {name: x for name, x in found.items() if x is None or isinstance(x, Prior)}


def sampled_priors(model: Model) -> dict[str, Prior]:
    """The distributions that the sampler moves in, by parameter name."""
    found = {name: prior and sampled(prior) for name, prior in priors_of(model).items()}
    hidden = summed_out(model.repair.internal)
    return {name: prior for name, prior in found.items() if prior is not None and name != hidden}


def pooled_parameters(model: Model) -> list[Parameter]:
    """Its vectors, such as the effects of its groups."""
    return [x for x in parameters_of(model) if x.role.pooling is not None]


def with_values(model: Model, values: Mapping[str, Value]) -> Model:
    """The model with these parameters known."""
    return visit_parameters(model, lambda parameter: values.get(parameter.name, parameter.value))


def with_no_effects(model: Model) -> Model:
    """The model with every pooled vector at 0."""
    sizes = {x.name: len(x.pooling.axis(x.owner)[1]) for x in pooled_parameters(model)}
    return with_values(model, {name: np.zeros(size) for name, size in sizes.items()})


def with_work_every(model: Model, every: float) -> Model:
    """The model with preventive work at this interval from now on, if it has any."""
    return altered(model, preventive=model.preventive and altered(model.preventive, every=every))


def linked_values(model: Model, quantities: Mapping[str, Array]) -> dict[str, Array]:
    """The parameters' values, from the quantities that `sampled_priors` is for.

    A pooled vector has a value if its coefficients are given, under its name.
    """
    values: dict[str, Array] = {}
    heights = parts.Heights()

    def link(parameter: Parameter) -> Value:
        name, quantity = parameter.name, quantities.get(parameter.name)
        if parameter.role.pooling and quantity is None:
            return parameter.value
        if isinstance(parameter.value, Relative):
            # The last class's weight has no quantity of its own, and its link expects None.
            values[name] = parameter.role.link(parameter, quantity, heights)  # type: ignore[arg-type]
        elif quantity is not None:
            values[name] = quantity
        return values.get(name, parameter.value)

    covariates = visit_parameters(covariates_of(model), link)
    heights.average_unit = covariates.log_ratio(covariates.means)
    _with_parts(model, lambda part: visit_parameters(part, link))
    return values


def prior_draws(model: Model, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draws of every unknown parameter, for a model whose priors are all filled in."""
    found = {name: prior and sampled(prior) for name, prior in priors_of(model).items()}
    drawn = {n: distribution(x).rvs(size=size, random_state=rng) for n, x in found.items() if x}
    columns = {name: x[:, None] for name, x in linked_values(model, drawn).items()}
    for each in pooled_parameters(with_values(model, columns)):
        pooling = each.pooling
        weights = pooling.weights(each.owner)
        noise = rng.standard_normal((size, len(weights)))
        drawn[each.name] = pooling.spread(each.owner, weights) * noise
    return linked_values(model, drawn)


def rests_on_jeffreys(model: Model, records: Records) -> bool:
    """Whether no unit failed, and all that the model leaves open is a plain default baseline."""
    plain = model.baseline in (Constant(), PowerLaw()) and not (model.groups or model.drift)
    alone = priors_of(model).keys() == {x.name for x in parameters_of(model.baseline)}
    return not records.n_failures and plain and alone


def jeffreys_baseline(records: Records) -> Constant:
    """For a record with no failure, which shows nothing but a bound on the rate."""
    return Constant(Gamma(0.5, _JEFFREYS_TIME * float(records.exposure.sum())))


def with_priors_for(model: Model, fleet: Fleet) -> Model:
    """The model with default priors that suit this fleet's time unit."""
    model, records = for_fleet(model, fleet, to_fit=True), fleet.internal
    filled = altered(model, covariates=covariates_of(model).for_records(records))
    if model.preventive is not None and model.preventive.every is None:
        filled = with_work_every(filled, records.scheduled_pm_interval)
    if all(prior is not None for prior in priors_of(model).values()):
        return filled
    timeline = timeline_of(records.older(typical_initial_age(model)))
    ages, failure_ages = model.repair.internal.lifetimes(timeline)
    age = float(ages[ages > 0].mean())
    rate = max(records.n_failures, 0.5) / float(records.exposure.sum())
    step = records.resolution if model.repeats or model.preventive else 0.0  # slow to find
    scales = parts.Scales(age, rate * age, failure_ages, step, records.usual_pm_interval)
    return _with_parts(filled, lambda part: parts.with_default_priors(part, scales))
