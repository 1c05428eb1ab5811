"""A fleet's likelihood inside a user's own PyMC model."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from bayesrepair._compat import library
from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.fleet import Fleet, require_fleet
from bayesrepair.inference.graph import as_tensors
from bayesrepair.inference.predictive_draws import replicated
from bayesrepair.model import likelihood
from bayesrepair.model.arrays import is_symbolic
from bayesrepair.model.model import (
    Model,
    linked_values,
    pooled_parameters,
    priors_of,
    require_model,
    sampled_priors,
    with_priors_for,
    with_values,
)
from bayesrepair.model.parts import numeric, parameters_of
from bayesrepair.model.priors import pymc_variable
from bayesrepair.model.process import Process
from bayesrepair.model.repairs.capabilities import summed_out

_TAG = "bayesrepair"  # where a PyMC variable keeps its Observation
REFINE = 2  # with no draws to check an integral against, it gets more nodes from the start


class Observation(NamedTuple):
    """One call of `observe`."""

    model: Model  # in which the parameters that PyMC draws are left out
    variables: dict[str, Any]  # the PyMC expression of each of those
    fleet: Fleet

    def simulated(self, _: Any, *values: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        """Each unit's count under one draw. PyMC may repeat each value for every unit."""
        pairs = zip(self.variables.items(), values, strict=True)
        draw = {
            name: np.reshape(x, (-1, *np.shape(x)[np.ndim(x) - v.ndim :]))[:1]
            for (name, v), x in pairs
        }
        (made,) = replicated(Process.of_draws(self.model, draw), self.fleet.internal, rng)
        return made.records.counts


def _allowed(name: str) -> str:
    """PyMC refuses a slash in a variable's name, since netCDF would take it for a group's."""
    return name.replace("/", "_")


def _variable_names(prefix: str, parameters: Iterable[str]) -> dict[str, str]:
    """A name for each, which keeps apart two that differ only by a slash."""
    names: dict[str, str] = {}
    for parameter in sorted(parameters, key=lambda x: "/" in x):  # the others keep their own
        name = f"{prefix}_{_allowed(parameter)}"
        while name in names.values():
            name += "_"
        names[parameter] = name
    return names


def _with_variables(name: str, model: Model) -> Model:
    """With a variable of the open PyMC model in the place of each prior."""
    priors, quantities = priors_of(model), {}
    names = _variable_names(name, priors)
    for parameter, prior in sampled_priors(model).items():
        suffix = "" if prior is priors[parameter] else "_standard"
        quantities[parameter] = pymc_variable(prior, names[parameter] + suffix)
    for each in pooled_parameters(with_values(model, linked_values(model, quantities))):
        weights = each.pooling.weights(each.owner)
        standard = library("pymc").Normal(f"{names[each.name]}_standard", shape=len(weights))
        quantities[each.name] = each.pooling.spread(each.owner, weights) * standard
    values = linked_values(model, quantities)
    for parameter, value in values.items():
        if value is not quantities.get(parameter) or value.ndim:
            library("pymc").Deterministic(names[parameter], value)
    return with_values(model, values)


def observe(name: str, model: Model, fleet: Fleet) -> Any:
    """Add a fleet's likelihood to your own PyMC model, inside `with pm.Model():`.

    It adds the observed variable `NAME_failures`, with each unit's count. Its log density is that
    of the unit's whole history, so `pm.compute_log_likelihood` and `az.loo` leave out one unit at a
    time, and PyMC's predictive sampling simulates the fleet. An unknown `k` or `c` that the units
    share ties them together, and then the likelihood is one Potential.

    Args:
        name: What the new variables' names begin with.
        model: Any continuous parameter may be a scalar PyMC variable or expression. One that has a
            prior, or is left out, becomes the variable `NAME_PARAMETER`, with `_` for any `/`.
        fleet: The histories.

    Returns:
        The fleet's log-likelihood, as a PyMC expression.

    Examples:
        >>> import pymc as pm
        >>> import bayesrepair as br
        >>> with pm.Model() as mine:
        ...     shape = pm.LogNormal("shape", 0, 0.5)
        ...     model = br.Model(br.Minimal(), br.PowerLaw(shape, scale=br.Between(200, 2000)))
        ...     _ = br.observe("seats", model, br.dataset("valve_seats"))
        >>> [variable.name for variable in mine.free_RVs + mine.observed_RVs]
        ['shape', 'seats_scale', 'seats_failures']
    """
    pm = library("pymc")
    if (graph := pm.Model.get_context(error_if_none=False)) is None:
        raise BayesRepairError("observe() adds to a PyMC model: call it inside `with pm.Model():`.")
    name, records = _allowed(name), require_fleet(fleet).internal
    model = _with_variables(name, filled := with_priors_for(require_model(model), fleet))
    variables = {x.name: numeric(x.value) for x in parameters_of(model) if is_symbolic(x.value)}
    vectors = {x.name: x.value for x in pooled_parameters(filled)}  # they keep their priors
    seen = Observation(with_values(model, dict.fromkeys(variables) | vectors), variables, fleet)
    process = Process(model)
    data = as_tensors(likelihood.prepare(process, records, REFINE), name)
    if summed_out(process.repair):
        total = pm.Potential(name, likelihood.total(process, data))
    else:
        graph.add_coord(units := f"{name}_unit", list(fleet.units))
        by_unit = likelihood.by_unit(process, data)
        pm.Deterministic(f"{name}_log_likelihood", by_unit, dims=units)
        pm.CustomDist(
            f"{name}_failures",
            by_unit,
            *variables.values(),
            signature=",".join(
                ["()", *(f"(n{i})" if x.ndim else "()" for i, x in enumerate(variables.values()))]
            )
            + "->()",
            logp=lambda counts, log_likelihood, *_: log_likelihood,
            random=seen.simulated,
            observed=records.counts,
            dtype="int64",
            dims=units,
        )
        total = by_unit.sum()
        total.name = graph.name_for(name)
        graph.add_named_variable(total)
    setattr(total.tag, _TAG, seen)
    return total


def observation_in(graph: Any, name: str | None) -> Observation:
    """What `observe` was given in this PyMC model, under this name or as its only fleet."""
    tags = {key: getattr(x.tag, _TAG, None) for key, x in graph.named_vars.items()}
    found = {key: tag for key, tag in tags.items() if tag is not None}
    if not found:
        raise BayesRepairError("observe() was not called in this PyMC model.")
    if name is None and len(found) == 1:
        (name,) = found
    if (key := _allowed(str(name))) not in found:
        raise BayesRepairError(f"Give the name of one fleet that was observed: {list(found)}.")
    return found[key]
