"""Every question, asked of counts over intervals, cohorts, usage and records with breaks."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import app
from bayesrepair.fleet.fleet import calendar_of
from bayesrepair.inference.draws import Draws
from bayesrepair.prediction.drift_fitting import drift_of
from bayesrepair.reading import read_quietly

STEADY = br.Model(br.Minimal(), br.Constant(0.5))
WEARING = br.PowerLaw(1.3, 4.0)


def table(units=30, months=24, rate=0.5, seed=0, **columns):
    """Simulated counts by month."""
    unit, month = np.divmod(np.arange(units * months), months)
    means = rate * np.prod([np.ones(len(unit)), *columns.values()], axis=0)
    count = np.random.default_rng(seed).poisson(means)
    return pd.DataFrame(
        {"unit": unit, "start": month, "stop": month + 1, "count": count, **columns}
    )


def read(frame):
    return read_quietly(frame, time_unit="months")


def with_breaks(model=STEADY, units=30):
    rows = [(i, a + i % 3, b + i % 3, "end") for i in range(units) for a, b in ((0, 5), (9, 16))]
    like = read(pd.DataFrame(rows, columns=["unit", "start", "stop", "event"]))
    return br.simulate(model, like=like, seed=2)


MILES = np.random.default_rng(1).gamma(2, 500, 720)
FLEETS = {
    "counts": lambda: read(table().drop(index=[3, 4, 50])),
    "cohorts": lambda: read(table(rate=0.01, at_risk=np.tile(np.arange(100, 76, -1), 30))),
    "usage": lambda: read(table(rate=0.0005, exposure=MILES)),
    "totals": lambda: read(table(months=1, rate=6.0)),
    "one unit": lambda: read(table(units=1)),
    "breaks": with_breaks,
}


@pytest.mark.parametrize("kind", ["counts", "cohorts", "breaks"])
def test_the_mcf_matches_a_sum_over_units_and_ages(kind):
    records = (fleet := FLEETS[kind]()).internal
    curve, windows = br.mcf(fleet).to_frame(), records.windows
    ages = curve.index.to_numpy()
    covers = (windows.start[:, None] < ages) & (ages <= windows.stop[:, None])
    at_risk, failed = np.zeros((2, fleet.n_units, len(ages)))
    np.add.at(at_risk, windows.owners, covers * windows.at_risk[:, None])
    np.add.at(failed, (records.owners, np.searchsorted(ages, records.ages)), 1)
    risk, step = at_risk.sum(0), failed.sum(0) / at_risk.sum(0)
    variance = (np.cumsum((failed - at_risk * step) / risk, axis=1) ** 2).sum(0)
    np.testing.assert_allclose(curve["mean"], np.cumsum(step))
    np.testing.assert_allclose(curve["at_risk"], risk)
    expected = np.cumsum(step / risk) if kind == "cohorts" else variance
    np.testing.assert_allclose(curve["standard_error"] ** 2, expected)


@pytest.mark.parametrize("repair", [br.Minimal(), br.GPP(0.1), br.CountMemory(0.3, 2)])
def test_simulated_counts_have_the_model_s_distribution(repair):
    model, like = br.Model(repair, WEARING), read(table(units=20_000, months=3))
    made = br.simulate(model, like=like, seed=1).internal
    pmf = br.counts(model, age=3).pmf.values[:4]
    np.testing.assert_allclose(np.bincount(made.counts)[:4] / 20_000, pmf, atol=0.012)
    means = np.diff([0, *br.counts(model, age=[1, 2, 3]).expected.values])
    np.testing.assert_allclose(made.window_counts.reshape(-1, 3).mean(0), means, atol=0.015)


def test_a_forecast_covers_those_still_at_risk():
    fleet, known = FLEETS["cohorts"](), br.Model(br.Minimal(), br.Constant(0.01))
    assert br.forecast(known, 2, fleet).total_expected == pytest.approx(30 * 77 * 0.02)
    assert br.spares(known, 2, fleet=fleet).n_units == 30 * 77


def test_usage_ahead():
    fleet, known = FLEETS["usage"](), br.Model(br.Minimal(), br.Constant(0.0005))
    recent = MILES.reshape(30, 24)[:, -6:].mean(axis=1)
    np.testing.assert_allclose(br.forecast(known, 2, fleet).expected, 0.001 * recent)
    np.testing.assert_allclose(br.forecast(known, 2, fleet, usage=4000).expected, 2)
    some = br.forecast(known, 2, fleet, usage={0: 0, "1": 8000}).expected
    np.testing.assert_allclose(some, [0, 4, *(0.001 * recent[2:])])
    with pytest.raises(br.BayesRepairError, match="each row's exposure"):
        br.forecast(known, 2, FLEETS["counts"](), usage=4000)


@pytest.mark.slow
@pytest.mark.libraries
def test_a_new_unit_is_used_as_the_average_one(tmp_path):
    fit = br.fit(fleet := FLEETS["usage"](), br.Model(br.Minimal(), br.Constant()), progress=False)
    each_month = fleet.n_failures / 720
    assert float(br.counts(fit, age=10).expected) == pytest.approx(10 * each_month, rel=0.02)
    joined = br.forecast(fit, 2, arrivals={1: 1})
    assert float(joined.expected[-1]) == pytest.approx(each_month, rel=0.02)
    with pytest.raises(br.BayesRepairError, match="Read both logs with the same"):
        br.forecast(fit, 2, FLEETS["counts"]())
    fit.save(tmp_path / "fit.nc")
    ran = CliRunner().invoke(app, ["forecast", str(tmp_path), "--horizon", "2", "--usage", "4000"])
    assert "It assumes 120,000 of 'exposure' in all, as given." in ran.stdout


def test_a_backtest_is_told_the_hidden_usage():
    past = br.backtest(FLEETS["usage"](), br.Model(br.Minimal(), br.Constant(0.0005)), horizon=6.5)
    hidden = table(rate=0.0005, exposure=MILES).query("start >= 17")
    assert past.total_observed == hidden["count"].sum()
    assert abs(float(past.total_median[0]) - 0.0005 * hidden.exposure.sum()) < 1


def test_drift_is_found_in_counts_and_not_made_up():
    def chance(rates):
        fleet = read(table(units=60, rate=np.tile(rates, 60)))
        return drift_of(Draws(STEADY, {}), calendar_of(fleet)).p_drift

    assert chance(np.repeat([0.4, 0.7], [16, 8])) > 0.99
    assert chance(np.full(24, 0.5)) < 0.85  # its prior probability


@pytest.mark.slow
def test_checks_pass_the_right_model_and_flag_a_wrong_one():
    for fleet in (FLEETS["counts"](), with_breaks(units=60)):
        assert br.check(STEADY, fleet).passed
        status = br.check(br.Model(br.Minimal(), br.PowerLaw(2, 6.5)), fleet).to_frame().status
        assert status["trend"] == "flagged"
    unlike = read(table(rate=np.repeat(np.linspace(0.1, 0.9, 30), 24)))
    assert br.check(STEADY, unlike).to_frame().status["spread"] == "flagged"


@pytest.mark.slow
@pytest.mark.parametrize("kind", FLEETS)
def test_an_analysis_is_saved_whole_and_answers_or_refuses(kind, tmp_path):
    found = br.analyze(fleet := FLEETS[kind](), tmp_path, horizon=2, progress=False)
    ahead, records = br.forecast(tmp_path, 2), fleet.internal
    steady = 2 * records.pace.sum() * fleet.n_failures / records.exposure.sum()
    assert ahead.total_lower <= steady <= ahead.total_upper
    loaded = br.load(tmp_path).fleet
    assert loaded.to_frame().equals(fleet.to_frame())
    assert (found.track_record is None) == (kind == "totals")
    goal = {"mission": 1, "max_failures": 1, "confidence": 0.5}
    questions = {
        "replacement": lambda: br.replacement(found.fit, replacement_cost=5, repair_cost=1),
        "burn-in plan": lambda: br.burn_in(found.fit, duration=1, **goal),
        "burn-in log": lambda: br.burn_in(fleet, **goal),
        "frailty": lambda: br.frailty(found.fit),
        "backtest": lambda: br.backtest(found.fit, progress=False),
        "replays": lambda: br.backtest(found.fit, origins=2, progress=False),
        "simulate": lambda: br.simulate(found.fit),
        "forecast": lambda: br.forecast(found, 2, br.simulate(found.fit), every=1),
        "residuals": lambda: br.plot.residuals(br.check(found.fit)),
    }
    due = {} if kind == "breaks" else {"residuals": "no gaps to plot"}
    if kind == "totals":
        due |= dict.fromkeys(["backtest", "replays"], "no end to hide")
    elif kind not in ("one unit", "cohorts"):  # the counts have breaks
        due |= dict.fromkeys(["burn-in plan", "burn-in log"], "an unbroken time on test")
    for name, question in questions.items():
        if name in due:
            with pytest.raises(br.BayesRepairError, match=due[name]):
                question()
        else:
            assert repr(question()), name


@pytest.mark.slow
def test_unknown_ages_get_no_model_of_wear():
    days = np.random.default_rng(0).integers(0, 400, 90)
    log = pd.DataFrame({"unit": np.arange(90) % 12, "date": np.datetime64("2023-01-01") + days})
    fleet = read_quietly(log, in_service="unknown", since="2023-01-01", as_of="2024-02-05")
    found = br.analyze(fleet, progress=False)
    assert all(isinstance(x.model.baseline, br.Constant) for x in found.fit.internal.mix.members)
    with pytest.raises(br.BayesRepairError, match="ages are unknown"):
        br.replacement(found, replacement_cost=5, repair_cost=1)
    assert any("says nothing of wear" in x for x in br.fit(fleet, br.Model(br.Minimal())).notes)
