"""A test that is harsher than the field."""

import numpy as np
import pandas as pd
import pytest
from decisions.lines import COSTS, GOAL, RATES, line, lot
from scipy import stats
from support import BASELINE, FRAILTIES, REPAIRS, known_model, slow_except
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import app
from bayesrepair.inference.draws import Draws
from bayesrepair.inference.field_returns import FieldReturns
from bayesrepair.inference.line import LineProblem
from bayesrepair.model.model import linked_values


def in_chamber(log, factor=8):
    return log.assign(time=log.time / factor)


def assert_same(ours, theirs):
    assert (ours.threshold, ours.pass_rate) == pytest.approx((theirs.threshold, theirs.pass_rate))
    for name in ("mission_probability", "expected", "intensity"):
        assert ours.populations[name].values == pytest.approx(
            theirs.populations[name].values, nan_ok=True
        )


@pytest.mark.parametrize(
    "repair", slow_except(["minimal", "gpp", "kijima 1", "time memory by unit"], "minimal")
)
def test_50_at_8_is_400_at_1_for_any_model(repair):
    model = br.Model(REPAIRS[repair], BASELINE, FRAILTIES["classes"])
    goal = {"mission": 1, "max_failures": 1, "confidence": 0.5}
    assert_same(
        br.burn_in(model, duration=0.25, acceleration=8, **goal),
        br.burn_in(model, duration=2, **goal),
    )


def test_50_at_8_is_400_at_1_from_a_log():
    log = lot(0.12, 0)
    plain = br.burn_in(log, **GOAL)
    for rule in (
        br.burn_in(in_chamber(log), acceleration=8, **GOAL),
        br.burn_in(br.read(in_chamber(log), acceleration=8), **GOAL),
        br.burn_in(br.read(in_chamber(log), acceleration=8), acceleration=8, **GOAL),
    ):
        assert (rule.duration, rule.acceleration) == (50, 8)
        assert_same(rule, plain)


def test_tested_units_are_converted_once():
    log, known = lot(0.12, 1, units=100), line(0.12)
    plain = br.burn_in(known, fleet=log, **GOAL).to_frame()
    stressed = br.read(in_chamber(log), acceleration=8)
    for fleet, factor in ((in_chamber(log), 8), (stressed, None), (stressed, 8)):
        found = br.burn_in(known, fleet=fleet, acceleration=factor, **GOAL).to_frame()
        pd.testing.assert_frame_equal(found, plain.assign(age=50.0))
    with pytest.raises(br.BayesRepairError, match="Give only one"):
        br.burn_in(known, fleet=stressed, acceleration=4, **GOAL)
    with pytest.raises(br.BayesRepairError, match="already read"):
        br.read(stressed, acceleration=8)


@pytest.mark.slow
def test_durations_and_their_cost_are_in_time_on_test():
    plain = br.burn_in_duration(line(0.12), **GOAL, **COSTS)
    hot = br.burn_in_duration(line(0.12), acceleration=8, **GOAL, **COSTS | {"test_cost": 0.16})
    assert (8 * hot.cheapest, hot.cost) == pytest.approx((plain.cheapest, plain.cost), rel=5e-3)


def test_a_prior_on_a_known_model_matches_quadrature():
    rule = br.burn_in(line(0.12), duration=30, acceleration=br.LogNormal(2, 0.4), **GOAL)
    factors = np.exp(2 + 0.4 * stats.norm.ppf((np.arange(4000) + 0.5) / 4000))
    joint = [0.88, 0.12] * stats.poisson(30 * factors[:, None] * RATES).pmf(
        np.arange(3)[:, None, None]
    )
    chance = (joint @ stats.poisson(400 * RATES).cdf(1)).sum(axis=1) / joint.sum(axis=(1, 2))
    assert rule.mission_probability.values[:3] == pytest.approx(chance, abs=2e-3)
    rates = joint[: rule.threshold + 1].sum(axis=(0, 2))
    ends = np.quantile(rates, [0.05, 0.95])
    assert (rule.pass_rate_lower, rule.pass_rate_upper) == pytest.approx(ends, abs=0.02)


@pytest.mark.slow
def test_a_prior_on_a_log_leaves_the_test_sure_and_the_field_in_doubt():
    log = in_chamber(lot(0.12, 0))
    sure, unsure = (br.burn_in(log, acceleration=x, **GOAL) for x in (8, br.Between(2, 32)))
    assert unsure.by_count.share.values[:4] == pytest.approx(sure.by_count.share[:4], abs=0.005)
    assert (unsure.acceleration_lower, unsure.acceleration_upper) == pytest.approx(
        (2, 32), rel=0.01
    )
    # With a constant rate, the mean grows by that of the log-normal factor.
    ratio = (unsure.populations.expected / sure.populations.expected).sel(population="untested")
    assert ratio == pytest.approx(np.exp((np.log(4) / stats.norm.ppf(0.95)) ** 2 / 2), rel=0.06)


def test_a_saved_fit_keeps_its_acceleration(tmp_path):
    fleet = br.read(in_chamber(lot(0.12, 0, units=50)), acceleration=br.Between(4, 16))
    assert fleet.internal.end == pytest.approx(np.full(50, 400))
    br.fit(fleet, br.Model(br.Minimal()), progress=False).save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").fleet.acceleration == br.Between(4, 16)
    assert br.burn_in(tmp_path / "fit.nc", duration=50, **GOAL).acceleration == pytest.approx(8)
    with pytest.warns(br.BayesRepairWarning, match="takes it at its median"):
        br.forecast(tmp_path / "fit.nc", 100)


def screened_and_shipped(factor, units=1000):
    log = lot(0.12, 3, units, hours=200 + 1500)
    early = (log.event == "failure") & (log.time <= 200)
    test = pd.concat([log[early], log[log.event == "end"].assign(time=200)])
    field = log[~log.unit.isin(log.unit[early])]
    return in_chamber(test, factor), field.assign(time=field.time - 200)


def test_the_factor_is_recovered_though_only_passed_units_reach_the_field():
    test, field = screened_and_shipped(8)
    rule = br.burn_in(test, field=field, probability=0.99, **GOAL)
    assert 5 < rule.acceleration_lower < 8 < rule.acceleration_upper < 13
    crude = ((test.event == "failure").sum() / 25_000) / (
        (field.event == "failure").sum() / 1500 / field.unit.nunique()
    )
    assert crude > rule.acceleration_upper  # what ignoring the screen would give
    assert (rule.duration, rule.unusual) == (25, None)


@pytest.mark.parametrize(
    "model", [br.Model(br.GPP()), br.Model(br.Minimal(), frailty=br.GammaFrailty())]
)
def test_the_joint_likelihood_is_that_of_the_joined_histories(model):
    test, field = map(br.read, screened_and_shipped(8, units=60))
    returns = FieldReturns.of(test.internal, field, None)
    problem = LineProblem(br.Fleet(returns.joined(10)), model, (returns, br.LogNormal(2, 1)))
    density = problem.density
    points = np.random.default_rng(0).normal(0, 0.5, (3, 4))
    quantities = density.quantities(points)[0]
    draws = Draws(problem.model, linked_values(problem.model, quantities))
    expected = [
        br.log_likelihood(known_model(draws, i), br.Fleet(returns.joined(factor))).values.sum()
        + test.n_failures * np.log(factor)
        for i, factor in enumerate(quantities["acceleration"])
    ]
    assert density.terms(points)[1] == pytest.approx(expected)


@pytest.mark.slow
def test_returns_that_lack_the_sound_units_are_refused(tmp_path):
    test, field = screened_and_shipped(8, units=300)
    files = {name: tmp_path / f"{name}.csv" for name in ("test", "returns", "shipped")}
    test.to_csv(files["test"], index=False)
    field.query("event == 'failure'").to_csv(files["returns"], index=False)
    field[["unit"]].drop_duplicates().to_csv(files["shipped"], index=False)
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in GOAL.items()]
    command = [
        "burn-in",
        str(files["test"]),
        *flags,
        f"--field={files['returns']}",
        "--field-end=1500",
    ]
    refused = CliRunner().invoke(app, command)
    assert (refused.exit_code, "--field-register" in refused.stderr) == (2, True)
    done = CliRunner().invoke(app, [*command, f"--field-register={files['shipped']}"])
    assert f"counts as {br.burn_in(test, field=field, **GOAL).acceleration:.3g} in" in done.stdout
    with pytest.raises(br.BayesRepairError, match="that the test log lacks: other"):
        br.burn_in(test, field=pd.concat([field, field.tail(1).assign(unit="other")]), **GOAL)


def test_arrhenius():
    assert br.arrhenius(125, 55, 0.7) == pytest.approx(
        np.exp(0.7 * 11604.518 * 70 / 398.15 / 328.15)
    )
    assert br.arrhenius(125, 55, br.Between(0.6, 0.8)).upper == br.arrhenius(125, 55, 0.8)
    assert br.arrhenius(125, 55, br.Normal(0.7, 0.1)).sigma == pytest.approx(
        np.log(br.arrhenius(125, 55, 0.1))
    )
    for bad, message in (((55, 125), "must be hotter"), ((125, 55, 67), "kJ/mol")):
        with pytest.raises(br.BayesRepairError, match=message):
            br.arrhenius(*bad)
    flags = ["--duration=2", "--mission=400", "--max-failures=1", "--confidence=0.5"]
    done = CliRunner().invoke(
        app, ["burn-in", "Constant(0.001)", *flags, "--acceleration=arrhenius(125, 55, 0.7)"]
    )
    assert "counts as 77.6 in the field" in done.stdout
