"""`fit`: sample a posterior, check it, and try harder where the checks fail."""

from __future__ import annotations

from functools import cache, cached_property
from importlib.metadata import version

import numpy as np

from bayesrepair._errors import BayesRepairError, open_probability, warn, whole
from bayesrepair._progress import tracked
from bayesrepair._version import __version__
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference import compression, graph, nuts
from bayesrepair.inference.compiled import compiled_for
from bayesrepair.inference.coordinates import log_prior
from bayesrepair.inference.diagnostics import Diagnostics
from bayesrepair.inference.draws import Draws
from bayesrepair.inference.result import Fit
from bayesrepair.inference.starts import Starts, starts_for
from bayesrepair.model import likelihood
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Data
from bayesrepair.model.model import Model

DEFAULT_SEED = 0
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
    _require_something_to_learn(likelihood.require_fleet(fleet), likelihood.require_model(model))
    problem = _Problem(model._for(fleet), fleet)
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
        problem.notes.append(
            f"The first run failed the sampler's checks, so it was run again with "
            f"{settings.draws:,} draws for each chain and target_accept={settings.target_accept}."
        )
    if not diagnostics.passed:
        warn(f"{model._name()}: {' '.join(diagnostics.problems)}")
    return Fit(
        fleet,
        problem.model,
        diagnostics,
        tuple(problem.notes),
        settings.seed,
        dict(_versions()),
        model,
        problem.values(run, settings),
        run.sampled,
        run.stats,
    )


def first_settings(
    seed: int | None, draws: int | None, tune: int, chains: int, target_accept: float | None
) -> nuts.Settings:
    usual_draws, usual_target = _ATTEMPTS[0]
    return nuts.Settings(
        usual_draws if draws is None else whole("draws", draws, 10),
        whole("tune", tune, 20),
        whole("chains", chains, 2),
        usual_target if target_accept is None else open_probability("target_accept", target_accept),
        DEFAULT_SEED if seed is None else whole("seed", seed),
    )


def require_unknown(model: Model) -> None:
    if not model._unknown():
        raise BayesRepairError(
            "Every parameter of this model is known, so there is nothing to fit. Leave one out, or "
            "pass the model itself where a fit is asked for."
        )


@cache
def _versions() -> dict[str, str]:
    libraries = ("pymc", "pytensor", "nutpie", "numba", "numpy", "arviz", "xarray")
    return {"bayesrepair": __version__} | {name: version(name) for name in libraries}


def _require_something_to_learn(fleet: Fleet, model: Model) -> None:
    watched = float((fleet._end - fleet._entry).sum())
    if watched <= 0:
        raise BayesRepairError("No unit was watched for any time, so there is nothing to fit.")
    require_unknown(model)
    defaults = (p.value is None and isinstance(p.owner, Baseline) for p in model._parameters())
    if not fleet.n_failures and any(defaults):
        raise BayesRepairError(
            f"The fleet has no failure in a total time of {watched:,.6g}, so a forecast would come "
            f"from the default priors alone. The data says only that a constant rate is below "
            f"{3 / watched:.3g} for each unit of time (95% confidence). To go further, give the "
            "baseline's parameters priors of your own."
        )


class _Problem:
    """A resolved model and a fleet, in the cheapest form that proves accurate."""

    def __init__(self, model: Model, fleet: Fleet) -> None:
        self.model, self.fleet, self.laws, self.refine = model, fleet, model._sampled(), 1
        self.full = likelihood.prepare(model, fleet)
        self.notes = likelihood.data_notes(model, fleet, self.full)
        typical = model._at(model._linked({n: law._law.median() for n, law in self.laws.items()}))
        self.small = compression.compress(typical, self.full)
        if self.small is None:
            self.full = compression.merged(model, fleet)
        if fleet.n_units == 1 and model.frailty is not None:
            self.notes.append(
                "One unit cannot show how units differ: the frailty's posterior is its prior."
            )

    @cached_property
    def starts(self) -> Starts:
        return starts_for(self.model, self.full)

    def sample(self, settings: nuts.Settings) -> tuple[nuts.Run, Diagnostics]:
        if not self.laws:  # only k or c is unknown, and its draws are exact
            diverging = np.zeros((settings.chains, settings.draws), dtype=bool)
            return nuts.Run({}, {"diverging": diverging}), Diagnostics(0, ())
        afresh = False
        while True:
            data = self.small or self.full
            compiled = compiled_for(self.model, data, settings.progress, afresh)
            run = nuts.run(compiled, self.model, self.starts, settings)
            probes = self._probes(run)
            draws = self._draws(run).pick(probes)
            seen = self._totals(draws, data)
            raw = {name: x.ravel()[probes] for name, x in run.sampled.items()}
            with np.errstate(all="ignore"):
                error = run.stats["lp"].ravel()[probes] - log_prior(self.laws, raw) - seen
            if np.any(np.abs(error[np.isfinite(error)]) > 1e-3 + 1e-9 * np.abs(seen).max()):
                if afresh:
                    raise RuntimeError(
                        f"The compiled log density is off by {np.abs(error).max():.2g}. This is a "
                        "fault in bayesrepair or a library under it; please report it."
                    )
                afresh = True
            elif self._accurate(draws, seen):
                values = self.model._linked(run.sampled)
                return run, Diagnostics._of(values, int(run.stats["diverging"].sum()))

    def _draws(self, run: nuts.Run) -> Draws:
        values = self.model._linked({name: x.ravel() for name, x in run.sampled.items()})
        return Draws(self.model, values, self.fleet)

    @staticmethod
    def _probes(run: nuts.Run) -> np.ndarray:
        """A few draws from the edges of the posterior, where an approximation is at its worst."""
        first, *_, last = [x.ravel() for x in run.sampled.values()] * 2
        return np.array([first.argmax(), last.argmin(), last.argmax(), run.stats["lp"].argmin()])

    @staticmethod
    def _totals(draws: Draws, data: Data) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.array([graph.total(draws[i], data) for i in range(len(draws))])

    def _accurate(self, draws: Draws, seen: np.ndarray) -> bool:
        """Whether the run stands. If not, the problem moves to a more exact form."""
        if self.small is not None:
            error = np.abs(self._totals(draws, self.full) - seen).max()
            if error <= _COMPRESSION_ERROR + 1e-13 * np.abs(seen).max():
                return True
            self.small, self.full = None, compression.merged(self.model, self.fleet)
            self.notes.append(
                f"The compressed likelihood was off by {error:.1g}, so the full one was used."
            )
            return False
        if not likelihood.integrates(self.model, self.full):
            return True
        finer = compression.merged(self.model, self.fleet, 2 * self.refine)
        error = np.ptp(self._totals(draws, finer) - seen)
        if error <= _INTEGRAL_ERROR:
            return True
        if self.refine >= 8:
            self.notes.append(
                "The sum over what happened before the records began could not be made accurate: "
                f"its error moves the log posterior by {error:.1g}. Treat the posterior as rough."
            )
            warn(self.notes[-1])
            return True
        self.full, self.refine = finer, 2 * self.refine
        return False

    def values(self, run: nuts.Run, settings: nuts.Settings) -> dict[str, np.ndarray]:
        """Every unknown parameter's draws, with one that was summed out drawn given the rest."""
        values = self.model._linked(run.sampled)
        if name := self.model.repair._summed_out():
            rng, draws = np.random.default_rng(settings.seed), self._draws(run)
            cases = np.empty(settings.chains * settings.draws, dtype=int)
            for i in tracked(range(len(cases)), f"Drawing {name}", settings.progress):
                if i < len(draws):
                    model = draws[i]
                    pooled = model.repair._pool(likelihood.by_row(model, self.full), self.full)
                cases[i] = np.argmax(pooled + rng.gumbel(size=len(pooled)))
            found = self.model.repair._draw(cases, self.full, rng)
            kind = int if self.model._unknown()[name]._DISCRETE else float
            values[name] = found.reshape(settings.chains, -1).astype(kind)
        return {name: values[name] for name in self.model._unknown()}
