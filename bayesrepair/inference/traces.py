"""`from_trace`: the draws of a user's own PyMC model, as a source."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._compat import library
from bayesrepair._errors import BayesRepairError, seed_of
from bayesrepair._notes import Note, Severity
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.diagnostics import Diagnostics, diagnose
from bayesrepair.inference.draws import Draws, Source, flat
from bayesrepair.inference.observing import REFINE, observation_in
from bayesrepair.inference.problem import with_summed_out
from bayesrepair.inference.result import summary_of
from bayesrepair.inference.samples import CHAINS, labelled
from bayesrepair.inference.sources import Drawn
from bayesrepair.model import likelihood
from bayesrepair.model.model import model_name
from bayesrepair.model.process import Process
from bayesrepair.model.repairs.capabilities import summed_out


@dataclass(frozen=True, eq=False, repr=False)
class TraceDraws(Drawn, Result):
    """The draws of your own PyMC model for one observed fleet. It is a source, for any question.

    Attributes:
        fleet: The histories that were observed.
        posterior: The draws, over `chain` and `draw`, named as the model's arguments.
        diagnostics: The sampler's checks, for those parameters.
        notes: What the checks found, if they failed.
    """

    fleet: Fleet
    posterior: xr.Dataset
    diagnostics: Diagnostics
    notes: tuple[Note, ...]
    internal: Source

    def to_frame(self) -> pd.DataFrame:
        """A row for each parameter, with its median and 90% interval."""
        return summary_of(self.internal.members[0].values, 0.9).join(self.diagnostics.to_frame())


@brief_table.register
def _estimates(found: TraceDraws) -> pd.DataFrame:
    table = found.to_frame()[["median", "lower", "upper"]]
    return table.rename(columns={"lower": "5%", "upper": "95%"})


@sentences.register
def _about_draws(found: TraceDraws) -> list[str]:
    heading = f"Draws of your PyMC model: {model_name(found.internal.models[0])}"
    return [heading, repr(found.fleet), *sentences(found.diagnostics)]


def _evaluated(graph: Any, variables: dict[str, Any], posterior: Any) -> dict[str, np.ndarray]:
    """Each expression at every draw of the free variables that it depends on."""
    import pytensor
    from pytensor.graph import ancestors, clone_replace

    read = set(ancestors(list(variables.values()), blockers=graph.free_RVs))
    free = [x for x in graph.free_RVs if x in read]
    if missing := [x.name for x in free if x.name not in posterior]:
        raise BayesRepairError(
            f"The trace has no draws of {', '.join(missing)}. Give the trace of this PyMC model, "
            "sampled with those among its var_names."
        )
    inputs = {x: x.type() for x in free}
    outputs = clone_replace(list(variables.values()), inputs)
    function = pytensor.function(list(inputs.values()), outputs, mode="FAST_COMPILE")
    draws = [posterior[x.name].transpose(*CHAINS, ...).values.astype(x.dtype) for x in free]
    shape = tuple(posterior.sizes[name] for name in CHAINS)
    rows = [function(*(x[index] for x in draws)) for index in np.ndindex(shape)]
    columns = (np.array(x, dtype=float) for x in zip(*rows, strict=True))
    return {n: x.reshape(*shape, *x.shape[1:]) for n, x in zip(variables, columns, strict=True)}


def from_trace(
    trace: Any, name: str | None = None, *, model: Any = None, seed: int | None = None
) -> TraceDraws:
    """The posterior of your own PyMC model, as a source for `forecast` and the other questions.

    Args:
        trace: What `pm.sample` returned.
        name: The name that was given to `observe`. It is needed if you observed several fleets.
        model: Your PyMC model. Inside `with pm.Model():` it may be left out.
        seed: For drawing a `k` or `c` that was summed out. The default is fixed.

    Examples:
        >>> import pymc as pm
        >>> import bayesrepair as br
        >>> with pm.Model():
        ...     rate = pm.Gamma("rate", 2, 1000)
        ...     model = br.Model(br.Minimal(), br.Constant(rate))
        ...     _ = br.observe("seats", model, br.dataset("valve_seats"))
        ...     trace = pm.sample(nuts_sampler="nutpie", random_seed=1, progressbar=False)
        ...     source = br.from_trace(trace)
        >>> round(br.forecast(source, 365).total_expected)
        28
    """
    pm = library("pymc")
    graph = pm.Model.get_context(error_if_none=False) if model is None else model
    if not isinstance(graph, pm.Model):
        raise BayesRepairError(
            "from_trace needs your PyMC model: call it inside `with`, or give that as model=."
        )
    posterior, stats = getattr(trace, "posterior", None), getattr(trace, "sample_stats", {})
    if posterior is None or not set(CHAINS) <= set(posterior.sizes):
        raise BayesRepairError(
            "from_trace needs what pm.sample returned, with a posterior over chain and draw, not "
            f"{type(trace).__name__}."
        )
    described, variables, fleet = observation_in(graph, name)
    shape = tuple(posterior.sizes[x] for x in CHAINS)
    values = _evaluated(graph, variables, posterior)
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    checks = diagnose({key: x for key, x in values.items() if np.ptp(x)}, divergences)
    seed = seed_of(seed)
    if summed_out(described.repair.internal):
        data = likelihood.prepare(Process(described), fleet.internal, REFINE)
        values = with_summed_out(described, values, shape, data, seed, progress=False)
    notes: tuple[Note, ...] = ()
    if not checks.passed:
        text = "This trace fails the sampler's checks, so answers from it are rough."
        notes = (Note(" ".join([text, *checks.problems]), "sampler", Severity.SERIOUS),)
    draws = {key: flat(x) for key, x in values.items()}
    source = Source((Draws(described, draws, copies=int(np.prod(shape))),), fleet)
    return TraceDraws(fleet, labelled(described, values, shape), checks, notes, source)
