"""`fit`: sample a posterior, check it, and try harder where the checks fail."""

from __future__ import annotations

from functools import cache, cached_property
from importlib.metadata import version

import numpy as np

from bayesrepair._errors import BayesRepairError, open_probability, seed_of, warn, whole
from bayesrepair._notes import Note, remark
from bayesrepair._version import __version__
from bayesrepair.fleet.fleet import Fleet, require_fleet
from bayesrepair.fleet.records import Records
from bayesrepair.inference import compression, graph, nuts
from bayesrepair.inference.compiled import compiled_for
from bayesrepair.inference.coordinates import log_prior
from bayesrepair.inference.diagnostics import Diagnostics, diagnose
from bayesrepair.inference.draws import Block, in_blocks, likelihood_size
from bayesrepair.inference.result import Fit
from bayesrepair.inference.samples import Samples
from bayesrepair.inference.starts import Starts, starts_for
from bayesrepair.model import likelihood
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.model import (
    Model,
    linked_values,
    model_name,
    priors_of,
    require_model,
    sampled_priors,
    with_priors_for,
)
from bayesrepair.model.parts import parameters_of
from bayesrepair.model.priors import is_discrete
from bayesrepair.model.process import Process
from bayesrepair.model.repairs.capabilities import HiddenParameter

# Draws for each chain and the target acceptance rate, at the first attempt and at each retry.
_ATTEMPTS = ((1000, 0.85), (2000, 0.95), (4000, 0.99))
_COMPRESSION_ERROR = 1e-6
_INTEGRAL_ERROR = 0.05  # how far an integral's error may vary over the posterior, in log density


def fit(
    fleet: Fleet,
    model: Model,
    *,
    seed: int | None = None,
    draws: int | None = None,
    tune: int = 500,
    chains: int = 4,
    target_accept: float | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> Fit:
    """The posterior of a model's unknown parameters, by PyMC's NUTS through nutpie.

    `draws` (for each chain) and `target_accept` start at 1,000 and 0.85. Where they are left out
    and a check fails, they are raised for up to two more runs. A fit that still fails warns, and
    says why in `diagnostics`. The default seed is fixed.

    >>> import bayesrepair as br
    >>> fit = br.fit(br.dataset("valve_seats"), br.Model(br.Minimal()), seed=1)
    >>> fit.diagnostics.passed, round(float(fit.posterior["shape"].median()), 1)
    (True, 1.4)
    """
    settings = first_settings(seed, draws, tune, chains, target_accept)._replace(
        cores=None if cores is None else whole("cores", cores, 1), progress=progress
    )
    records = require_fleet(fleet).internal
    _require_something_to_learn(records, require_model(model))
    problem = _Problem(with_priors_for(model, records), records)
    run, diagnostics = problem.sample(settings)
    first = settings
    for more_draws, higher_target in _ATTEMPTS[1:]:
        if diagnostics.passed:
            break
        mixed = len(diagnostics.problems) == bool(diagnostics.divergences)
        harder = settings._replace(
            draws=settings.draws if draws or mixed else more_draws,
            target_accept=target_accept or higher_target,
        )
        if harder == settings or (draws and not diagnostics.divergences):
            break
        settings = harder._replace(tune=max(tune, 1000), low_rank=False)
        run, diagnostics = problem.sample(settings)
    if settings != first:
        text = (
            f"The first run failed the sampler's checks, so it was run again with "
            f"{settings.draws:,} draws for each chain and target_accept={settings.target_accept}."
        )
        problem.notes.append(remark(text, "resampled"))
    if not diagnostics.passed:
        warn(f"{model_name(model)}: {' '.join(diagnostics.problems)}")
    return Fit(
        fleet,
        problem.model,
        diagnostics,
        tuple(problem.notes),
        settings.seed,
        dict(_versions()),
        Samples(model, problem.values(run, settings), run.sampled, run.stats),
    )


def first_settings(
    seed: int | None, draws: int | None, tune: int, chains: int, target_accept: float | None
) -> nuts.Settings:
    """The checked arguments of `fit`, with their defaults."""
    usual_draws, usual_target = _ATTEMPTS[0]
    return nuts.Settings(
        usual_draws if draws is None else whole("draws", draws, 10),
        whole("tune", tune, 20),
        whole("chains", chains, 2),
        usual_target if target_accept is None else open_probability("target_accept", target_accept),
        seed_of(seed),
    )


def require_unknown(model: Model) -> None:
    """Refuse a model with nothing to fit."""
    if not priors_of(model):
        raise BayesRepairError(
            "Every parameter of this model is known, so there is nothing to fit. Leave one out, or "
            "pass the model itself where a fit is asked for."
        )


@cache
def _versions() -> dict[str, str]:
    libraries = ("pymc", "pytensor", "nutpie", "numba", "numpy", "arviz", "xarray")
    return {"bayesrepair": __version__} | {name: version(name) for name in libraries}


def _require_something_to_learn(records: Records, model: Model) -> None:
    watched = float(records.watched.sum())
    if watched <= 0:
        raise BayesRepairError("No unit was watched for any time, so there is nothing to fit.")
    require_unknown(model)
    defaults = (p.value is None and isinstance(p.owner, Baseline) for p in parameters_of(model))
    if not records.n_failures and any(defaults):
        raise BayesRepairError(
            f"The fleet has no failure in a total time of {watched:,.6g}, so a forecast would come "
            f"from the default priors alone. The data says only that a constant rate is below "
            f"{3 / watched:.3g} for each unit of time (95% confidence). To go further, give the "
            "baseline's parameters priors of your own."
        )


class _Problem:
    """A model with its priors filled in and a fleet, in the cheapest form that proves accurate."""

    def __init__(self, model: Model, records: Records) -> None:
        self.model, self.records, self.priors = model, records, sampled_priors(model)
        self.outline, self.refine = Process(model), 1  # its unknown parameters are NaN
        self.full = likelihood.prepare(self.outline, records)
        self.notes = likelihood.data_notes(self.outline, records, self.full)
        self.small = compression.compress(self.outline, self.full)
        if self.small is None:
            self.full = compression.merged(self.outline, records)
        if records.n_units == 1 and model.frailty is not None:
            text = "One unit cannot show how units differ: the frailty's posterior is its prior."
            self.notes.append(Note(text, "one-unit"))

    @cached_property
    def starts(self) -> Starts:
        return starts_for(self.model, self.full)

    def sample(self, settings: nuts.Settings) -> tuple[nuts.Run, Diagnostics]:
        if not self.priors:  # only k or c is unknown, and its draws are exact
            diverging = np.zeros((settings.chains, settings.draws), dtype=bool)
            return nuts.Run({}, {"diverging": diverging}), Diagnostics(0, ())
        afresh = False
        while True:
            data = self.small or self.full
            compiled = compiled_for(self.model, data, settings.progress, afresh)
            run = nuts.run(compiled, self.model, self.starts, settings)
            probes = self._probes(run)
            process = self._process(run).draws(probes)
            seen = self._totals(process, data)
            quantities = {name: x.ravel()[probes] for name, x in run.sampled.items()}
            with np.errstate(all="ignore"):
                error = run.stats["lp"].ravel()[probes] - log_prior(self.priors, quantities) - seen
            if np.any(np.abs(error[np.isfinite(error)]) > 1e-3 + 1e-9 * np.abs(seen).max()):
                if afresh:
                    raise RuntimeError(
                        f"The compiled log density is off by {np.abs(error).max():.2g}. This is a "
                        "fault in bayesrepair or a library under it; please report it."
                    )
                afresh = True
            elif self._accurate(process, seen):
                values = linked_values(self.model, run.sampled)
                return run, diagnose(values, int(run.stats["diverging"].sum()))

    def _process(self, run: nuts.Run) -> Process:
        quantities = {name: x.ravel() for name, x in run.sampled.items()}
        return Process.of_draws(self.model, linked_values(self.model, quantities))

    @staticmethod
    def _probes(run: nuts.Run) -> np.ndarray:
        """A few draws from the edges of the posterior, where an approximation is at its worst."""
        first, *_, last = [x.ravel() for x in run.sampled.values()] * 2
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
        return False

    def values(self, run: nuts.Run, settings: nuts.Settings) -> dict[str, np.ndarray]:
        """Every unknown parameter's draws, with one that was summed out drawn given the rest."""
        values, repair = linked_values(self.model, run.sampled), self.outline.repair
        priors = priors_of(self.model)
        if isinstance(repair, HiddenParameter) and (name := repair.summed_out):
            rng, process = np.random.default_rng(settings.seed), self._process(run)
            size = likelihood_size(Block(0, slice(1), process, self.full))
            ranges = np.empty(settings.chains * settings.draws, dtype=int)
            for rows in in_blocks(
                len(ranges), size, f"Drawing {name}" if settings.progress else ""
            ):
                some = process.draws(rows) if self.priors else process
                pooled = likelihood.by_hidden_range(some, self.full)
                noise = rng.gumbel(size=(len(ranges[rows]), pooled.shape[-1]))
                ranges[rows] = np.argmax(pooled + noise, axis=-1)
            found = repair.draw_within(ranges, self.full.repair, rng).reshape(settings.chains, -1)
            values[name] = found.astype(int if is_discrete(priors[name]) else float)
        return {name: values[name] for name in priors}
