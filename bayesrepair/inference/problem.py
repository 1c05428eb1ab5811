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
    jeffreys_baseline,
    linked_values,
    priors_of,
    rests_on_jeffreys,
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
    if {"effect", "relief_ratio"} & priors_of(model).keys() and not len(records.pms):
        raise BayesRepairError(
            "The log has no preventive work, so its effect cannot be fitted. Mark that work with "
            f"the event pm, or give its code, as in {option('codes', {'SERVICE': 'pm'})}."
        )
    defaults = (p.value is None and isinstance(p.owner, Baseline) for p in parameters_of(model))
    if not records.n_failures and any(defaults) and not rests_on_jeffreys(model, records):
        raise BayesRepairError(
            f"The fleet has no failure in a total time of {watched:,.6g}, so this model would come "
            f"from the default priors alone. The data says only that a constant rate is below "
            f"{3 / watched:.3g} for each unit of time (95% confidence). Fit Minimal repair with "
            "nothing else, or give the baseline's parameters priors of your own."
        )


class Problem:
    """A model with its priors filled in and a fleet, in the cheapest form that proves accurate."""

    def __init__(
        self, fleet: Fleet, described: Model, near: Mapping[str, np.ndarray] | None = None
    ) -> None:
        """`near` holds draws of the sampled quantities from a posterior like this one."""
        _require_something_to_learn(records := fleet.internal, described)
        self.fleet, self.described, self.records = fleet, described, records
        if rests_on_jeffreys(described, records):
            described = replace(described, baseline=jeffreys_baseline(records))
        self.model = model = with_priors_for(described, fleet)
        require_unknown(model)  # only now, since the effects of its groups and periods count
        self.priors = sampled_priors(model)
        self.near = near if near and near.keys() == self.priors.keys() else None
        self.outline = Process(with_no_effects(model))  # its other unknown parameters are NaN
        self.refine = 1
        self.log_evidence = math.nan  # the log marginal likelihood, once `approximate` has found it
        self.full = likelihood.prepare(self.outline, records)
        self.notes = data_notes(self.outline, records, self.full.timeline)
        self.small = compression.compress(self.outline, self.full)
        if self.small is None:
            self.full = compression.merged(self.outline, records)
        self.pools = pools_of(model, records)
        if records.n_units == 1 and model.frailty is not None:
            text = "One unit cannot show how units differ: the frailty's posterior is its prior."
            self.notes.append(Note(text, "one-unit"))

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

    @cached_property
    def cost(self) -> float:
        """About how many terms one evaluation of the likelihood has."""
        if self.small is not None:
            return max(values.size for values in arrays_in(self.small))
        return likelihood.cost(self.outline, self.records)

    @cached_property
    def density(self) -> Density:
        """The posterior on the data in its present form. Laplace's keeps its last search."""
        if self.pools:
            return LaplaceDensity(self.model, self.full, self.cost)
        return Density(self.model, self.small or self.full, self.cost, self.has_terms)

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
        return modes_of(self.density, self.density.points(self.near) if self.near else None)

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

    @property
    def explores(self) -> bool:
        """Whether importance sampling first looks for mass far from the modes."""
        # A repair's parameters trade off against the baseline's, most of all in a short record.
        repair_unknown = any(x.name in self.priors for x in parameters_of(self.model.repair))
        return (repair_unknown or "effect" in self.priors) and self.cost <= LONG_STEP

    def approximate(self, wanted: int, seed: int) -> tuple[nuts.Run, Diagnostics] | None:
        """Draws worth `wanted` independent ones, or None if importance sampling fails here."""
        while self.modes and (found := self._by_importance(wanted, seed)):
            run, effective = found
            if self._accurate(run):
                names = linked_values(self.model, run.sampled)
                rows = (Convergence(name, 1.0, effective, effective) for name in names)
                return run, Diagnostics(0, tuple(rows))
        return None

    def _by_importance(self, wanted: int, seed: int) -> tuple[nuts.Run, float] | None:
        """Draws from the present `density`, and how many independent ones they are worth."""
        density, modes, rng = self.density, self.modes, np.random.default_rng(seed)
        smooth = StandIn(density, modes[0], rng) if density.is_slow and len(modes) == 1 else None
        if smooth is not None and smooth.modes:
            density, modes, wanted = smooth, smooth.modes, max(wanted, 1000)
            text = (
                "The draws were weighed by a smooth stand-in for the posterior, whose log "
                f"density was right to about {smooth.error:.2f} where it was checked."
            )
            self.notes.append(remark(text, "stand-in"))
        if (found := importance_sample(density, modes, wanted, rng, self.explores)) is None:
            return None
        self.log_evidence = found.log_evidence
        chosen = resampled(found.weights, 4 * min(wanted // 2, 1000), rng)
        run = _in_chains(4, density.sampled(found.points[chosen], rng))
        with np.errstate(all="ignore"):
            prior = log_prior(self.priors, run.sampled)
            run.stats["lp"] = found.log_likelihood[chosen].reshape(4, -1) + prior
        return run, min(found.effective, len(chosen))

    def rough(self, size: int, seed: int) -> nuts.Run | None:
        """So many draws from about the modes, with no check, or None if there is no mode."""
        rng = np.random.default_rng(seed)
        if not self.modes or (points := rough_sample(self.density, self.modes, size, rng)) is None:
            return None
        return _in_chains(1, self.density.sampled(points, rng))

    @property
    def sampler_data(self) -> graph.GraphData:
        """What the compiled model reads."""
        return self.small or replace(self.full, pools=self.pools)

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
            data = self.sampler_data
            compiled = compiled_for(self.model, data, settings.progress, afresh)
            run = nuts.run(compiled, self.model, self.pools, starts, settings)
            quantities, lp = _probes(run)
            seen = self._totals(quantities, data)
            with np.errstate(all="ignore"):
                error = lp - log_prior(self.priors, quantities) - seen
            if np.any(np.abs(error[np.isfinite(error)]) > 1e-3 + 1e-9 * np.abs(seen).max()):
                if afresh:
                    raise RuntimeError(
                        f"The compiled log density is off by {np.abs(error).max():.2g}. This is a "
                        "fault in bayesrepair or a library under it; please report it."
                    )
                afresh = True
            elif not self._accurate(run):
                earlier = None
            else:
                run = run if earlier is None else earlier.pooled(run)
                values = linked_values(self.model, run.sampled)
                return run, diagnose(values, int(run.stats["diverging"].sum()))

    def _totals(self, quantities: Mapping[str, np.ndarray], data: graph.GraphData) -> np.ndarray:
        """The log-likelihood of one draw at a time, since the fleet may be very large."""
        with np.errstate(all="ignore"):
            process = Process.of_draws(self.model, linked_values(self.model, quantities))
            each = (process.draws(slice(i, i + 1)) for i in range(len(process)))
            return np.concatenate([graph.total(one, data) for one in each])

    def _move_to(self, full: likelihood.LikelihoodData) -> None:
        """Take this form of the data, and forget what was made from the last."""
        self.small, self.full = None, full
        for name in ("cost", "density"):
            vars(self).pop(name, None)

    def _accurate(self, run: nuts.Run) -> bool:
        """Whether the run stands. If not, the problem moves to a more exact form."""
        if self.small is None and not likelihood.integrates(self.outline, self.full):
            return True
        quantities, _ = _probes(run)
        seen = self._totals(quantities, self.small or self.full)
        if self.small is not None:
            error = np.abs(self._totals(quantities, self.full) - seen).max()
            if error <= _COMPRESSION_ERROR + 1e-13 * np.abs(seen).max():
                return True
            self._move_to(compression.merged(self.outline, self.records))
            text = f"The compressed likelihood was off by {error:.1g}, so the full one was used."
            self.notes.append(remark(text, "uncompressed"))
            return False
        finer = compression.merged(self.outline, self.records, 2 * self.refine)
        error = np.ptp(self._totals(quantities, finer) - seen)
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
        self.refine *= 2
        self._move_to(finer)
        return False

    def values(self, run: nuts.Run, seed: int, progress: bool) -> dict[str, np.ndarray]:
        """Every unknown parameter's draws, with one that was summed out drawn given the rest."""
        values, shape = linked_values(self.model, run.sampled), run.stats["diverging"].shape
        return with_summed_out(self.model, values, shape, self.full, seed, progress)


def _in_chains(chains: int, draws: Mapping[str, np.ndarray]) -> nuts.Run:
    """Independent draws, dealt out as if they came from so many chains."""
    sampled = {name: x.reshape(chains, -1, *x.shape[1:]) for name, x in draws.items()}
    shape = next(iter(sampled.values())).shape[:2]
    return nuts.Run(sampled, {"diverging": np.zeros(shape, bool)})


def _probes(run: nuts.Run) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """A few draws and their `lp`, from the posterior's edges, where an approximation is worst."""
    draws, lp = {name: flat(x) for name, x in run.sampled.items()}, run.stats["lp"].ravel()
    columns = [x.reshape(len(lp), -1)[:, 0] for x in draws.values()]
    chosen = [columns[0].argmax(), columns[-1].argmin(), columns[-1].argmax(), lp.argmin()]
    return {name: x[chosen] for name, x in draws.items()}, lp[chosen]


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
