"""Small fleets and reference values that several test files use."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bayesrepair as br
from bayesrepair.fleet.fleet import calendar_of
from bayesrepair.fleet.hindsight import grouping_columns
from bayesrepair.fleet.records import REPAIR_TYPES, Records
from bayesrepair.inference.diagnostics import Diagnostics
from bayesrepair.inference.draws import Draws, Source
from bayesrepair.inference.samples import Samples
from bayesrepair.model import likelihood
from bayesrepair.model.model import with_priors_for, with_values
from bayesrepair.model.parts import parameters_of
from bayesrepair.model.process import Process
from bayesrepair.prediction.drift_fitting import drift_of

# reference_values.py makes these, apart from the package.
REFERENCE = json.loads((Path(__file__).parent / "reference_values.json").read_text())


def slow_except(cases, *quick):
    """The values of one test parameter, with all but the `quick` ones marked slow."""
    assert all(case in cases for case in quick), "a quick case is not among the cases"
    return [pytest.param(x, marks=() if x in quick else pytest.mark.slow) for x in cases]


def fleet_of(*histories, entry=None, types=None, renewals=None, covariates=None):
    """A fleet from (failure ages, end) pairs."""
    import pandas as pd

    def flat(lists):
        owner = np.repeat(np.arange(len(lists)), [len(items) for items in lists])
        return owner, np.array([item for items in lists for item in items])

    owner, ages = flat([failures for failures, _ in histories])
    renewal_unit, renewal_ages = flat(renewals) if renewals else (None, None)
    records = Records.build(
        np.array([f"u{i}" for i in range(len(histories))]),
        np.array([end for _, end in histories], dtype=float),
        owner,
        ages,
        entry=entry,
        repairs=types and [REPAIR_TYPES.index(kind or "") for unit in types for kind in unit],
        renewal_unit=renewal_unit,
        renewals=renewal_ages,
        covariates=covariates and pd.DataFrame(covariates),
    )
    return br.Fleet(records)


def until(fleet, age):
    return br.Fleet(fleet.internal.until(age), fleet.time_unit)


def take(fleet, positions):
    return br.Fleet(fleet.internal.take(positions), fleet.time_unit)


def with_records(fleet, **changes):
    return replace(fleet, internal=replace(fleet.internal, **changes))


def with_samples(fit, **changes):
    return replace(fit, internal=replace(fit.internal, **changes))


def prepared(model, fleet, refine=1):
    """A model's formulas, with scalar parameters, and the fleet's data for them."""
    return Process(model), likelihood.prepare(Process(model), fleet.internal, refine)


def fit_of(fleet, model, values, divergences=0):
    """A Fit from given draws, of parameters that the sampler would move in as they are."""
    values = {name: np.reshape(x, (1, -1)) for name, x in values.items()}
    stats = {"diverging": np.zeros(next(iter(values.values())).shape, bool)}
    stats["lp"] = np.zeros(stats["diverging"].shape)
    model = with_priors_for(model, fleet)
    return br.Fit(
        fleet, model, Diagnostics(divergences, ()), (), 0, {}, Samples(model, values, values, stats)
    )


def known_model(draws, index):
    """One draw, as a model whose parameters are numbers."""
    return with_values(draws.model, {name: x[index] for name, x in draws.values.items()})


def scattered_fit(known, fleet, draws, spread=0.1):
    """A Fit whose draws lie about a known model's real parameters, each in an order of its own."""
    real = [p for p in parameters_of(known) if isinstance(p.value, float)]
    free = [p for p in real if p.field != "weights" and p.name != "levels[0]"]
    values = {
        p.name: p.value * np.exp(spread * np.cos((2.4 + i) * np.arange(1, draws + 1)))
        for i, p in enumerate(free)
    }
    return fit_of(fleet, with_values(known, dict.fromkeys(values)), values)


def reference_model(spec):
    arguments = dict(spec.get("repair", {"kind": "Minimal"}))
    repair = getattr(br, arguments.pop("kind"))
    if "type" in arguments:
        arguments["kind"] = arguments.pop("type")
    frailty = spec.get("frailty")
    if frailty:
        frailty = (br.GammaFrailty if "variance" in frailty else br.Subpopulations)(**frailty)
    return br.Model(repair(**arguments), br.PowerLaw(spec["shape"], spec["scale"]), frailty)


def reference_fleet(types=None, **options):
    units = REFERENCE["log_likelihood"]["units"]
    return fleet_of(*((unit["failures"], unit["end"]) for unit in units), types=types, **options)


REPAIRS = {
    "minimal": br.Minimal(),
    "gpp": br.GPP(0.3, beta=1.2),
    "combined": br.Combined(0.5, 0.4),
    "combined by age": br.Combined(0.5, br.Logistic(-1.5, 1.0)),
    "count memory": br.CountMemory(0.5, 3, beta=0.8),
    "count memory by unit": br.CountMemory(0.4, br.Poisson(2), per_unit=True),
    "time memory": br.TimeMemory(0.4, 2.3),
    "time memory by unit": br.TimeMemory(0.3, br.Uniform(0.5, 2.8), per_unit=True),
    "perfect": br.Perfect(),
    "markov": br.Markov(0.3, 0.6),
    "brown-proschan": br.BrownProschan(0.35),
    "kijima 1": br.Kijima(0.4),
    "kijima 2": br.Kijima(0.7, kind=2),
}
LATE_REPAIRS = [
    *("minimal", "gpp", "combined", "combined by age", "count memory", "time memory", "perfect")
]
FRAILTIES = {
    "none": None,
    "gamma": br.GammaFrailty(0.15),
    "log-normal": br.LogNormalFrailty(0.3),
    "classes": br.Subpopulations(weights=[0.7, 0.3], levels=[1, 2]),
}
BASELINE = br.PowerLaw(1.4, 1.6)


def drifting(model, fleet, copies=1):
    """A known model, with the drift that the fleet shows from it."""
    member = Draws(model, {}, copies=copies, name="known")
    drift = drift_of(member, calendar_of(fleet), grouping_columns(fleet.internal))
    return Source((replace(member, drift=drift),), fleet)
