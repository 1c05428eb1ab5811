"""A model and a fleet, ready to be sampled by NUTS or by importance sampling."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from bayesrepair._errors import BayesRepairError, warn
from bayesrepair._notes import Note, remark
from bayesrepair._spelling import option
from bayesrepair._trees import arrays_in
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.inference import compression, graph, nuts
from bayesrepair.inference.compiled import compiled_for
from bayesrepair.inference.coordinates import log_prior
from bayesrepair.inference.density import Density, Mode, modes_of
from bayesrepair.inference.diagnostics import Convergence, Diagnostics, diagnose
from bayesrepair.inference.draws import Block, flat, in_blocks, likelihood_size
from bayesrepair.inference.importance import importance_sample, resampled, rough_sample
from bayesrepair.inference.laplace import LaplaceDensity, can_integrate
from bayesrepair.inference.stand_in import StandIn
from bayesrepair.inference.starts import Starts, starts_about, starts_for
from bayesrepair.model import likelihood
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.model import (
    Model,
    changing_terms,
    for_fleet,
    linked_values,
    priors_of,
    sampled_priors,
    with_no_effects,
    with_priors_for,
)
from bayesrepair.model.parts import parameters_of
from bayesrepair.model.pools import pools_of
from bayesrepair.model.priors import is_discrete
from bayesrepair.model.process import Process
from bayesrepair.model.refusals import WORK
from bayesrepair.model.repairs.capabilities import HiddenParameter, summed_out
from bayesrepair.model.suitability import data_notes

_COMPRESSION_ERROR = 1e-6
_INTEGRAL_ERROR = 0.05  # how far an integral's error may vary over the posterior, in log density
_EXTREME = 1e250
_MOST_TERMS = 300_000  # in a likelihood. Near this, a fit takes minutes.
_MOST_PARAMETERS = 12  # for importance sampling, whose weights grow uneven with the dimension
_FOR_TERMS = 8  # more, where NUTS is so much slower that a failed try costs little
LONG_STEP = 2000  # terms in a likelihood, past which it is worth work to evaluate it less often


def require_unknown(model: Model) -> None:
    """Refuse a model with nothing to fit."""
    if not priors_of(model):
        raise BayesRepairError(
            "Every parameter of this model is known, so there is nothing to fit. Leave one out, or "
            "pass the model itself where a fit is asked for."
        )


def _require_something_to_learn(records: Records, model: Model) -> None:
    watched = float(records.exposure.sum())
    if watched <= 0:
        raise BayesRepairError("No unit was watched for any time, so there is nothing to fit.")
    require_unknown(model)
    if {"effect", "relief_ratio"} & priors_of(model).keys() and not len(records.pms):
        raise BayesRepairError(
            "The log has no preventive work, so its effect cannot be fitted. Mark that work with "
            f"the event pm, or give its code, as in {option('codes', {'SERVICE': 'pm'})}."
        )
    defaults = (p.value is None and isinstance(p.owner, Baseline) for p in parameters_of(model))
    if not records.n_failures and any(defaults):
        raise BayesRepairError(
            f"The fleet has no failure in a total time of {watched:,.6g}, so a forecast would come "
            f"from the default priors alone. The data says only that a constant rate is below "
            f"{3 / watched:.3g} for each unit of time (95% confidence). To go further, give the "
            "baseline's parameters priors of your own."
        )


class Problem:
    """A model with its priors filled in and a fleet, in the cheapest form that proves accurate."""

    def __init__(
        self, fleet: Fleet, described: Model, near: Mapping[str, np.ndarray] | None = None
    ) -> None:
        """`near` holds draws of the sampled quantities from a posterior like this one."""
        _require_something_to_learn(records := fleet.internal, for_fleet(described, fleet))
        self.fleet, self.described, self.records = fleet, described, records
        self.model = model = with_priors_for(described, fleet)
        self.priors = sampled_priors(model)
        self.near = near if near and near.keys() == self.priors.keys() else None
        self.outline = Process(with_no_effects(model))  # its other unknown parameters are NaN
        self.refine = 1
        self.full = likelihood.prepare(self.outline, records)
        self.notes = data_notes(self.outline, records, self.full.timeline)
        self.small = compression.compress(self.outline, self.full)
        if self.small is None:
            self.full = compression.merged(self.outline, records)
        self.pools = pools_of(model, records)
        if records.n_units == 1 and model.frailty is not None:
            text = "One unit cannot show how units differ: the frailty's posterior is its prior."
            self.notes.append(Note(text, "one-unit"))

    @cached_property
    def _full_cost(self) -> float:
        return likelihood.cost(self.outline, self.records)

    @property
    def has_terms(self) -> bool:
        """Whether it has any that make NUTS slow: all but covariates and plain preventive work."""
        model, changing = self.model, set(changing_terms(self.model, self.records))
        return bool(
            model.groups or changing - {WORK} or (model.preventive and model.preventive.relief)
        )

    @property
    def affordable(self) -> bool:
        """Whether it is quick enough to be tried without being asked for."""
        return self.cost <= _MOST_TERMS

    @property
    def cost(self) -> float:
        """About how many terms one evaluation of the likelihood has."""
        if self.small is not None:
            return max(values.size for values in arrays_in(self.small))
        return self._full_cost

    @property
    def density(self) -> Density:
        """The posterior, on the data in its present form."""
        return (
            self._laplace
            if self.pools
            else Density(self.model, self.small or self.full, self.cost, self.has_terms)
        )

    @cached_property
    def _laplace(self) -> LaplaceDensity:
        """There is one, since each search for its effects starts from the last."""
        return LaplaceDensity(self.model, self.full, self.cost)

    @property
    def has_few_parameters(self) -> bool:
        """Whether importance sampling can be tried. It cannot find a summed-out k or c."""
        most = _MOST_PARAMETERS + _FOR_TERMS * self.has_terms
        if not 0 < len(self.priors) <= most or summed_out(self.outline.repair):
            return False
        return can_integrate(self.outline, self.full)

    @cached_property
    def modes(self) -> list[Mode]:
        """The posterior's peaks. There are none where a search would be slow or unsound."""
        if not self.has_few_parameters:
            return []
        density = self.density
        return modes_of(density, density.points(self.near) if self.near else None)

    @property
    def at_mode(self) -> dict[str, np.ndarray]:
        """The parameters at the highest of the `modes`, as one draw."""
        return linked_values(self.model, self.density.quantities(self.modes[0].point[None])[0])

    def require_best_fit(self) -> None:
        """Refuse if it `runs_off`."""
        if self.runs_off:
            raise BayesRepairError(self.runs_off)

    @property
    def runs_off(self) -> str | None:
        """A refusal, if the posterior climbs until a parameter leaves the range of numbers."""
        for name, (value,) in self.at_mode.items() if self.modes else ():
            if value and not 1 / _EXTREME < abs(value) < _EXTREME:
                return (
                    f"This model has no best fit to this record: it goes on improving as {name} "
                    f"runs off to {'0' if abs(value) < 1 else 'infinity'}. Many failures at the "
                    "same age can do that. Count each such group as one failure, or use another "
                    "model."
                )
        return None

    @cached_property
    def starts(self) -> Starts:
        """Where the chains of NUTS start."""
        if self.small is None and self.cost > LONG_STEP and not self.pools and self.modes:
            self.require_best_fit()
            return starts_about(self.density, self.modes)
        return starts_for(self.outline.model, self.full)

    def approximate(self, wanted: int, seed: int) -> tuple[nuts.Run, Diagnostics] | None:
        """Draws worth `wanted` independent ones, or None if importance sampling fails here."""
        # A repair's parameters trade off against the baseline's, most of all in a short record.
        repair_unknown = any(x.name in self.priors for x in parameters_of(self.model.repair))
        explore = (repair_unknown or "effect" in self.priors) and self.cost <= LONG_STEP
        while self.modes:
            density, rng = self.density, np.random.default_rng(seed)
            modes = self.modes
            if (
                density.is_slow
                and len(modes) == 1
                and (smooth := StandIn(density, modes[0], rng)).modes
            ):
                density, modes, wanted = smooth, smooth.modes, max(wanted, 1000)
                text = (
                    "The draws were weighed by a smooth stand-in for the posterior, whose log "
                    f"density was right to about {smooth.error:.2f} where it was checked."
                )
                self.notes.append(remark(text, "stand-in"))
            if (found := importance_sample(density, modes, wanted, rng, explore)) is None:
                return None
            chosen = resampled(found.weights, 4 * min(wanted // 2, 1000), rng).reshape(4, -1)
            quantities = density.sampled(found.points[chosen.ravel()], rng)
            sampled = {
                name: x.reshape(*chosen.shape, *x.shape[1:]) for name, x in quantities.items()
            }
            with np.errstate(all="ignore"):
                lp = found.log_likelihood[chosen] + log_prior(self.priors, sampled)
            run = nuts.Run(sampled, {"diverging": np.zeros(chosen.shape, bool), "lp": lp})
            probes = self._probes(run)
            process, seen = (
                self._process(run).draws(probes),
                found.log_likelihood[chosen.ravel()[probes]],
            )
            if self._accurate(
                process, self._totals(process, self.full) if self.has_terms else seen
            ):
                effective = min(found.effective, chosen.size)
                rows = (
                    Convergence(n, 1.0, effective, effective)
                    for n in linked_values(self.model, sampled)
                )
                return run, Diagnostics(0, tuple(rows))
        return None

    def rough(self, size: int, seed: int) -> nuts.Run | None:
        """So many draws from about the modes, with no check, or None if there is no mode."""
        if not self.modes:
            return None
        density, rng = self.density, np.random.default_rng(seed)
        if (points := rough_sample(density, self.modes, size, rng)) is None:
            return None
        sampled = {name: x[None] for name, x in density.sampled(points, rng).items()}
        return nuts.Run(sampled, {"diverging": np.zeros((1, size), bool)})

    def sample(
        self, settings: nuts.Settings, earlier: nuts.Run | None = None
    ) -> tuple[nuts.Run, Diagnostics]:
        """A run of NUTS, pooled with an `earlier` one. It is redone if the likelihood is rough."""
        if not self.priors and not self.pools:  # only k or c is unknown, and its draws are exact
            diverging = np.zeros((settings.chains, settings.draws), dtype=bool)
            return nuts.Run({}, {"diverging": diverging}), Diagnostics(0, ())
        # Adapting to correlations has a cost of its own, which a few cheap parameters do not repay.
        least = 2 if self.cost > LONG_STEP else 4
        settings = settings._replace(low_rank=settings.low_rank and len(self.priors) >= least)
        afresh, starts = False, self.starts
        while True:
            data = self.small or replace(self.full, pools=self.pools)
            compiled = compiled_for(self.model, data, settings.progress, afresh)
            run = nuts.run(compiled, self.model, self.pools, starts, settings)
            probes = self._probes(run)
            process = self._process(run).draws(probes)
            seen = self._totals(process, data)
            quantities = {name: flat(x)[probes] for name, x in run.sampled.items()}
            with np.errstate(all="ignore"):
                error = run.stats["lp"].ravel()[probes] - log_prior(self.priors, quantities) - seen
            if np.any(np.abs(error[np.isfinite(error)]) > 1e-3 + 1e-9 * np.abs(seen).max()):
                if afresh:
                    raise RuntimeError(
                        f"The compiled log density is off by {np.abs(error).max():.2g}. This is a "
                        "fault in bayesrepair or a library under it; please report it."
                    )
                afresh = True
            elif not self._accurate(process, seen):
                earlier = None
            else:
                run = run if earlier is None else earlier.pooled(run)
                values = linked_values(self.model, run.sampled)
                return run, diagnose(values, int(run.stats["diverging"].sum()))

    def _process(self, run: nuts.Run) -> Process:
        quantities = {name: flat(x) for name, x in run.sampled.items()}
        return Process.of_draws(self.model, linked_values(self.model, quantities))

    @staticmethod
    def _probes(run: nuts.Run) -> np.ndarray:
        """A few draws from the edges of the posterior, where an approximation is at its worst."""
        first, *_, last = [
            x.reshape(run.stats["lp"].size, -1)[:, 0] for x in run.sampled.values()
        ] * 2
        return np.array([first.argmax(), last.argmin(), last.argmax(), run.stats["lp"].argmin()])

    @staticmethod
    def _totals(process: Process, data: graph.GraphData) -> np.ndarray:
        """One draw at a time, since the fleet may be very large."""
        with np.errstate(all="ignore"):
            each = (process.draws(slice(i, i + 1)) for i in range(len(process)))
            return np.concatenate([graph.total(one, data) for one in each])

    def _accurate(self, process: Process, seen: np.ndarray) -> bool:
        """Whether the run stands. If not, the problem moves to a more exact form."""
        if self.small is not None:
            error = np.abs(self._totals(process, self.full) - seen).max()
            if error <= _COMPRESSION_ERROR + 1e-13 * np.abs(seen).max():
                return True
            self.small, self.full = None, compression.merged(self.outline, self.records)
            text = f"The compressed likelihood was off by {error:.1g}, so the full one was used."
            self.notes.append(remark(text, "uncompressed"))
            return False
        if not likelihood.integrates(self.outline, self.full):
            return True
        finer = compression.merged(self.outline, self.records, 2 * self.refine)
        error = np.ptp(self._totals(process, finer) - seen)
        if error <= _INTEGRAL_ERROR:
            return True
        if self.refine >= 8:
            text = (
                "The sum over what happened before the records began could not be made accurate: "
                f"its error moves the log posterior by {error:.1g}. Treat the posterior as rough."
            )
            self.notes.append(Note(text, "rough-integral"))
            warn(self.notes[-1])
            return True
        self.full, self.refine = finer, 2 * self.refine
        vars(self).pop("_laplace", None)
        return False

    def values(self, run: nuts.Run, seed: int, progress: bool) -> dict[str, np.ndarray]:
        """Every unknown parameter's draws, with one that was summed out drawn given the rest."""
        values, shape = linked_values(self.model, run.sampled), run.stats["diverging"].shape
        return with_summed_out(self.model, values, shape, self.full, seed, progress)


def with_summed_out(
    model: Model,
    values: Mapping[str, np.ndarray],
    shape: tuple[int, ...],
    data: likelihood.LikelihoodData,
    seed: int,
    progress: bool,
) -> dict[str, np.ndarray]:
    """These draws, with those of a k or c that was summed out, each drawn given the rest."""
    values, repair, priors = dict(values), model.repair.internal, priors_of(model)
    if isinstance(repair, HiddenParameter) and (name := repair.summed_out):
        rng = np.random.default_rng(seed)
        process = Process.of_draws(model, {key: flat(x) for key, x in values.items()})
        size = likelihood_size(Block(0, slice(1), process, data))
        ranges = np.empty(math.prod(shape), dtype=int)
        for rows in in_blocks(len(ranges), size, f"Drawing {name}" if progress else ""):
            pooled = likelihood.by_hidden_range(process.draws(rows) if values else process, data)
            noise = rng.gumbel(size=(len(ranges[rows]), pooled.shape[-1]))
            ranges[rows] = np.argmax(pooled + noise, axis=-1)
        found = repair.draw_within(ranges, data.repair, rng).reshape(shape)
        values[name] = found.astype(int if is_discrete(priors[name]) else float)
    return {name: values[name] for name in priors}
