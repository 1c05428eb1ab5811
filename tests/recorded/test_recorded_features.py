"""The answers for preventive work, counts, lots and saved files, against those on record.

Every public number of a result is kept, with a few rows and the sum of each column, and so is a
refusal. A result may gain more. A change that is meant to move an answer writes `features.json`
again, by running this file with `PYTHONPATH=tests`, and says why in its commit.
"""

import dataclasses
import json
import math
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from recorded import logs
from recorded.recording import DEVIATIONS, SEEDS, assert_as_recorded, entry, on_record, write
from support import FRAILTIES, scattered_fit, slow_except

import bayesrepair as br

RECORD = Path(__file__).with_name("features.json")
FIXTURES = Path(__file__).parents[1] / "fixtures"
GOAL = {"mission": 400, "max_failures": 1, "confidence": 0.85}
TEST_COSTS = {"test_cost": 0.02, "scrap_cost": 30, "failure_cost": 100}


def about_work(source, model, fleet):
    priced = {"replacement_cost": 900, "repair_cost": 600}
    return {
        "likelihood": lambda _: br.log_likelihood(model, fleet),
        "forecast": lambda seed: br.forecast(source, 1.5, fleet, every=0.5, seed=seed),
        "forecast, more work": lambda seed: br.forecast(
            source, 1.5, fleet, pm_every=0.4, seed=seed
        ),
        "forecast, no work": lambda seed: br.forecast(
            source, 1.5, fleet, pm_every=math.inf, seed=seed
        ),
        "counts": lambda seed: br.counts(source, [0.5, 2.5], seed=seed),
        "frailty": lambda _: br.frailty(source, fleet),
        "mtbf": lambda seed: br.mtbf(source, fleet=fleet, seed=seed),
        "check": lambda seed: br.check(source, fleet, seed=seed),
        "preventive_work": lambda _: br.preventive_work(source, pm_cost=1, repair_cost=4, life=6),
        "preventive_work, the log's costs": lambda _: br.preventive_work(source),
        "costs": lambda seed: br.costs(source, 1.5, fleet, seed=seed),
        "spares": lambda seed: br.spares(source, 1.5, fleet=fleet, seed=seed),
        "replacement": lambda seed: br.replacement(source, seed=seed, **priced),
        "replace_now": lambda seed: br.replace_now(source, 1.5, fleet, seed=seed, **priced),
    }


def about_counts(source, model, fleet):
    priced = {"replacement_cost": 2, "repair_cost": 1}
    goal = {"mission": 1, "max_failures": 1, "confidence": 0.8}
    return {
        "likelihood": lambda _: br.log_likelihood(model, fleet),
        "forecast": lambda seed: br.forecast(source, 3, fleet, every=1, seed=seed),
        "forecast, given usage": lambda seed: br.forecast(source, 3, fleet, usage=4000, seed=seed),
        "frailty": lambda _: br.frailty(source, fleet),
        "mtbf": lambda seed: br.mtbf(source, fleet=fleet, seed=seed),
        "check": lambda seed: br.check(source, fleet, seed=seed),
        "costs": lambda seed: br.costs(source, 3, fleet, every=1, seed=seed),
        "downtime": lambda seed: br.costs(source, 3, fleet, of="downtime", seed=seed),
        "causes": lambda seed: br.causes(source, 3, fleet, seed=seed),
        "spares": lambda seed: br.spares(source, 3, fleet=fleet, seed=seed),
        "replace_now": lambda seed: br.replace_now(source, 3, fleet, seed=seed, **priced),
        "burn_in": lambda seed: br.burn_in(source, fleet=fleet, seed=seed, **goal),
    }


def about_a_table(model, fleet):
    return {
        "table": lambda _: fleet.to_frame(),
        "mcf": lambda _: br.mcf(fleet),
        "mcf of cost": lambda _: br.mcf(fleet, of="cost"),
        "mcf of downtime": lambda _: br.mcf(fleet, of="downtime"),
        "group_difference": lambda _: br.group_difference(fleet, "site"),
        "backtest": lambda seed: br.backtest(fleet, model, horizon=3, seed=seed, progress=False),
    }


def about_lots(source, tested):
    return {
        "the last lot": lambda seed: br.burn_in(source, fleet=tested, seed=seed, **GOAL),
        "a plan": lambda seed: br.burn_in(source, duration=300, seed=seed, **GOAL),
    }


def about_a_saved_file(path, horizon):
    priced = {"replacement_cost": 1500}
    return {
        "table": lambda _: br.load(path).fleet.to_frame(),
        "forecast": lambda seed: br.forecast(path, horizon, every=horizon / 2, seed=seed),
        "forecast, with an arrival": lambda seed: br.forecast(
            path, horizon, arrivals={horizon / 2: 2}, seed=seed
        ),
        "counts": lambda seed: br.counts(path, horizon, seed=seed),
        "frailty": lambda _: br.frailty(path),
        "mtbf": lambda seed: br.mtbf(path, seed=seed),
        "costs": lambda seed: br.costs(path, horizon, seed=seed),
        "downtime": lambda seed: br.costs(path, horizon, of="downtime", seed=seed),
        "causes": lambda seed: br.causes(path, horizon, seed=seed),
        "spares": lambda seed: br.spares(path, horizon, seed=seed),
        "replacement": lambda seed: br.replacement(path, seed=seed, **priced),
        "replace_now": lambda seed: br.replace_now(path, horizon, seed=seed, **priced),
    }


def worked(effect, frailty=None, every=None):
    preventive = br.Preventive(effect, every)
    return br.Model(br.Minimal(), br.PowerLaw(1.8, 1.4), frailty, preventive=preventive)


def wearing(scale, repair=None, frailty=None):
    return br.Model(repair or br.Minimal(), br.PowerLaw(1.3, scale), frailty)


def known(ask, model, log):
    return lambda: ask(model, model, log())


def fitted(ask, model, log):
    def questions():
        fleet = log()
        return ask(scattered_fit(model, fleet, draws=12), model, fleet)

    return questions


WORK = {
    "partial": worked(0.6),
    "renewing, on a schedule": worked(1.0, every=0.8),
    "harmful": worked(-0.3, every=1.0),
    "partial, gamma": worked(0.6, FRAILTIES["gamma"], every=1.0),
    "partial, classes": worked(0.4, FRAILTIES["classes"]),
}
TABLES = {
    logs.monthly: wearing(3.0, frailty=FRAILTIES["gamma"]),
    logs.nevada: wearing(20.0),
    logs.cohorts: wearing(22.0),
    logs.inspections: wearing(3.5, br.GPP(0.1)),
    logs.totals: wearing(3.0, frailty=FRAILTIES["classes"]),
    logs.usage: br.Model(br.Minimal(), br.Constant(0.0005), FRAILTIES["log-normal"]),
    logs.itemised: wearing(2.5),
}
LINE = br.Model(
    br.Minimal(), br.Constant(0.001), br.Subpopulations(weights=[0.88, 0.12], levels=[1.0, 10.0])
)
USUAL_LOTS = logs.lot("A", 18, 0), logs.lot("B", 15, 1000)
NEW_LOTS = {"usual": logs.lot("C", 19, 2000), "weak": logs.lot("D", 70, 3000)}

CASES = {f"work: {name}, known": known(about_work, x, logs.serviced) for name, x in WORK.items()}
CASES |= {
    f"work: {name}, fitted": fitted(about_work, WORK[name], logs.serviced)
    for name in ("partial", "partial, gamma")
}
for log, model in TABLES.items():
    CASES[f"counts: {log.__name__}"] = lambda x=model, log=log: about_a_table(x, log())
    CASES[f"counts: {log.__name__}, known"] = known(about_counts, model, log)
    CASES[f"counts: {log.__name__}, fitted"] = fitted(about_counts, model, log)
for name, lot in NEW_LOTS.items():
    CASES[f"lots: {name}, known"] = lambda x=lot: about_lots(LINE, logs.lots(*USUAL_LOTS, x))
    CASES[f"lots: {name}, fitted"] = lambda x=lot: about_lots(
        scattered_fit(LINE, logs.lots(USUAL_LOTS[0]), draws=200), logs.lots(x)
    )
# These fit the models for screening, so the deviations on record include the sampler's.
CASES["lots: in one log"] = lambda: about_lots(logs.lots(*USUAL_LOTS, NEW_LOTS["weak"]), None)
CASES |= {
    f"saved: {name}": lambda name=name, x=horizon: about_a_saved_file(FIXTURES / name, x)
    for name, horizon in {
        "analysis": 180,
        "analysis/fit.nc": 180,
        "format3.nc": 2,
        "format3_counts.nc": 2,
        "format3_details.nc": 100,
    }.items()
}

WORDS = ("verdict", "action", "lot")
BAND = (".mcf.lower", ".mcf.median", ".mcf.upper")
TABLES_APART = ("Check", "BurnIn", "GroupDifference")  # their fields leave out their `to_frame()`
# Not answers: what was given, what the package is free to choose, and how exact a simulation was.
UNRECORDED = {"probability", "horizon", "service_level", "confidence", "mission", "max_failures"}
UNRECORDED |= {"internal", "fit", "fleet", "frailty_law", "curve", "pmf", "total_pmf", "replicates"}
UNRECORDED |= {"expected_error", "total_expected_error", "pass_rate_error", "optimal_age", "cdf"}
UNRECORDED |= {"sensitivity"}  # it means nothing for draws that are not from the posterior


def figures(name, value):
    """Each number in an answer, by its path. A word goes in the path."""
    if name.endswith(BAND):  # its points move in steps, and their mean does not
        value = float(value.mean())
    if isinstance(value, xr.DataArray):
        value = value.to_series() if value.ndim else value.item()
    if isinstance(value, pd.DataFrame):
        for column in value.columns:
            yield from figures(f"{name}.{column}", value[column])
    elif isinstance(value, pd.Series):
        if pd.api.types.is_numeric_dtype(value) and len(value):
            rows = value.sort_index(kind="stable").to_numpy(float)
            ends_and_sum = [rows[0], rows[len(rows) // 2], rows[-1], np.nansum(rows)]
            yield name, rows if len(rows) <= 4 else np.array(ends_and_sum)
    elif isinstance(value, (int, float, np.number, np.bool_)):
        yield name, np.array([value], float)
    elif isinstance(value, str) and name.endswith(WORDS):
        yield f"{name} is {value}", np.zeros(0)
    elif dataclasses.is_dataclass(value):
        for part in dir(value):
            if not part.startswith("_") and part not in UNRECORDED:
                with suppress(br.BayesRepairError):  # a property for other models
                    yield from figures(f"{name}.{part}", getattr(value, part))
        if type(value).__name__ in TABLES_APART:
            table = value.to_frame()
            # A plan's table runs to the largest count that any draw makes likely.
            is_plan = getattr(value, "verdicts", ...) is None
            yield from figures(f"{name}.to_frame()", table.head(3) if is_plan else table)


def answer(ask, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BayesRepairWarning)
        try:
            result = ask(seed)
        except br.BayesRepairError:
            return {"refused": np.zeros(0)}
        return dict(figures("answer", result))


SLOW = {"saved: analysis/fit.nc", "saved: format3_details.nc", "counts: inspections, fitted"}


@pytest.mark.parametrize("case", slow_except(CASES, *set(CASES) - SLOW))
def test_the_answers_are_those_on_record(case):
    found, recorded = {}, {}
    for question, ask in CASES[case]().items():
        found |= {f"{question}: {name}": x for name, x in answer(ask, 0).items()}
        kept = on_record(RECORD)[f"{case}: {question}"]
        recorded |= {f"{question}: {name}": x for name, x in kept.items()}
    # Some figures rest on an optimum, which is found only to the root of the rounding error.
    assert_as_recorded(found, recorded, rtol=1e-6)


def test_a_saved_analysis_forecasts_what_its_folder_says():
    folder = FIXTURES / "analysis"
    said = json.loads((folder / "summary.json").read_text())["forecast"]["total_expected"]
    (mean,), (noise,) = on_record(RECORD)["saved: analysis: forecast"]["answer.total_expected"]
    assert said == pytest.approx(mean, abs=DEVIATIONS * noise)
    assert br.forecast(folder, 180).total_expected == pytest.approx(said, abs=DEVIATIONS * noise)


def record(ask):
    runs = [answer(ask, seed) for seed in range(SEEDS)]
    names = [name for name in runs[0] if all(name in run for run in runs)]
    simulated = any(len(entry([run[name] for run in runs])) > 1 for name in names)
    for name in names:
        values = np.array([run[name] for run in runs])
        # A simulated quantile of a count can be the same for twelve seeds, and move with the next.
        is_quantile = name.endswith(("lower", "median", "upper", "stock", "spares", "demand"))
        may_step = simulated and is_quantile and np.array_equal(values, values.round())
        yield name, entry(values, least_noise=1.1 / DEVIATIONS if may_step else 0.0)


if __name__ == "__main__":
    asked = {f"{case}: {name}": x for case in CASES for name, x in CASES[case]().items()}
    write(RECORD, {question: dict(record(ask)) for question, ask in asked.items()})
