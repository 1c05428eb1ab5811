"""Burn-in from a log, lot by lot."""

import html
import json

import numpy as np
import pandas as pd
import pytest
from decisions.lines import COSTS, GOAL, RATES, line, lot, lots, passed, true_chance
from scipy import integrate, special, stats
from support import BASELINE, FRAILTIES, REPAIRS
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair._results import sentences
from bayesrepair.cli.app import app
from bayesrepair.inference.draws import Source
from bayesrepair.inference.line import LineProblem
from bayesrepair.inference.lots import effects_of, fitted_lot, in_lot, new_lot
from bayesrepair.model.lot_effects import lot_likelihood


@pytest.fixture(scope="module")
def history():
    return br.read(lot(0.12, 0), time_unit="hours")


@pytest.mark.parametrize("weak", [0.02, 0.12, 0.4, 0.5])
def test_each_lot_gets_its_own_assurance(history, weak):
    rule = br.burn_in(history, fleet=lot(weak, 1), **GOAL)
    units = passed(rule)
    truth = true_chance(weak, units.failures).mean()
    assert units.mission_probability.mean() == pytest.approx(truth, abs=0.02)
    assert rule.populations.mission_probability[0] == pytest.approx(truth, abs=0.02)
    assert rule.unusual == (weak != 0.12)
    assert rule.lots.weak_share["this lot"] == pytest.approx(weak, abs=0.06)


@pytest.mark.slow
def test_another_lot_with_the_same_serial_numbers_is_new():
    first, second = (br.simulate(line(x), 600, 20, seed=i) for i, x in enumerate((0.05, 0.3)))
    assert list(br.burn_in(first, fleet=second, **GOAL).lots.index) == ["earlier units", "this lot"]


@pytest.mark.slow
def test_lots_in_one_log_are_judged_apart():
    rule = br.burn_in(log := lots(0.12, 0.45, 0.1, 0.13), **GOAL, lot="B")
    assert rule.lots.unusual.tolist() == [False, True, False, False]
    assert rule.lots.weak_share.values == pytest.approx([0.12, 0.45, 0.1, 0.13], abs=0.05)
    assert (rule.lot, rule.unusual, len(rule.to_frame())) == ("B", True, 2400)
    units = passed(rule).query("lot == 'B'")
    assert units.mission_probability.values == pytest.approx(
        true_chance(0.45, units.failures), abs=0.03
    )
    with pytest.raises(br.BayesRepairError, match="has the lots A, B, C, D"):
        br.burn_in(log, **GOAL, lot="Z")


@pytest.mark.slow
def test_how_much_lots_vary_is_learned():
    steady, wild = (
        br.burn_in(lots(*weak), duration=300, **GOAL)
        for weak in ([0.12] * 6, [0.03, 0.3, 0.08, 0.45, 0.15, 0.22])
    )
    spreads = [np.median(x.internal.source.members[0].values["lot spread"]) for x in (steady, wild)]
    assert spreads[0] < 0.3 < 0.5 < spreads[1] < 1.5  # the true log odds have 0 and 1.1
    assert wild.pass_rate_lower < steady.pass_rate_lower - 0.05


@pytest.mark.slow
def test_units_that_ran_on_are_not_counted_twice():
    whole = br.read(lot(0.12, 0))
    early = br.Fleet(whole.internal.until(200.0))
    later, at_once = br.burn_in(early, fleet=whole, **GOAL), br.burn_in(whole, **GOAL)
    assert (later.unusual, later.threshold) == (None, at_once.threshold)
    assert later.mission_probability[0] == pytest.approx(
        at_once.mission_probability.values[0], abs=0.01
    )


@pytest.mark.slow
def test_a_fit_learns_from_a_new_lot_and_from_its_own_lots():
    fit = br.fit(
        br.read(lots(0.12, 0.1)), br.Model(br.Minimal(), frailty=br.GammaFrailty()), progress=False
    )
    rule = br.burn_in(fit, fleet=lot(0.12, 7, hours=200).assign(time=lambda x: x.time / 4), **GOAL)
    assert list(rule.lots.index) == ["A", "B", "this lot"]
    assert rule.lots.rate_ratio.values == pytest.approx([1, 1, 4], rel=0.25)
    assert rule.unusual


def test_a_known_model_keeps_its_rule_and_warns():
    planned = br.burn_in(line(0.12), duration=100, **GOAL)
    with pytest.warns(br.BayesRepairWarning, match="contradicts the model"):
        rule = br.burn_in(line(0.12), fleet=lot(0.45, 1, hours=100), **GOAL)
    assert (rule.threshold, rule.pass_rate) == (planned.threshold, planned.pass_rate)
    assert (rule.unusual, rule.action) == (True, "hold")
    fine = br.burn_in(line(0.12), fleet=lot(0.12, 1, hours=100), **GOAL)
    assert (fine.unusual, fine.action, fine.notes) == (False, "release", ())


@pytest.mark.slow
def test_a_lot_is_tested_long_enough_or_held(history):
    rule = br.burn_in(history, fleet=lot(0.45, 2, hours=100), **GOAL)
    assert (rule.action, rule.threshold) == ("test longer", None)
    hours = 100 + rule.test_longer_by
    assert true_chance(0.45, [0], hours) >= GOAL["confidence"] > true_chance(0.45, [0], hours / 2)
    assert sentences(rule)[0].startswith(f"Test the lot for another {rule.test_longer_by:g} hours")
    assert br.burn_in(history, fleet=lot(0.45, 2), **GOAL, min_pass_rate=0.8).action == "hold"


def test_the_rule_from_a_log_costs_near_the_least(history):
    def cost(hours, threshold):
        passing = [0.88, 0.12] * stats.poisson(hours[..., None] * RATES).cdf(threshold[..., None])
        rate = passing.sum(axis=-1)
        return (0.02 * hours + 30 * (1 - rate) + 100 * 400 * passing @ RATES) / rate

    rule = br.burn_in(history, **GOAL, **COSTS)
    least = cost(*np.meshgrid(np.arange(1.0, 2000), np.arange(9))).min()
    assert cost(np.array(rule.duration), np.array(rule.threshold)) < 1.05 * least
    assert (rule.plan.cheapest, rule.verdicts) == (rule.duration, None)
    assert rule.models.index[0] == "Two classes"


def test_models_that_disagree_say_so_first():
    harm = br.simulate(br.Model(br.GPP(2.5), br.PowerLaw(0.85, 900)), 600, 200, seed=1)
    rule = br.burn_in(harm, **GOAL)
    assert rule.models.pass_rate["Harmful repair"] == 0 < rule.models.pass_rate["Two classes"]
    assert sentences(rule)[0].startswith("The models disagree about which units should pass")
    assert "To settle it" in sentences(rule)[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")
def test_an_analysis_is_screened_by_the_models_for_screening(history, tmp_path):
    found = br.analyze(history, tmp_path, models=[br.Model(br.GPP())], drift=False, progress=False)
    alone, mixed = (br.burn_in(x, duration=400, **GOAL) for x in (found.fit, tmp_path))
    assert alone.pass_rate < mixed.pass_rate - 0.2
    assert "led by Two classes" in sentences(alone)[0]
    assert mixed.pass_rate == pytest.approx(
        br.burn_in(line(0.12), duration=400, **GOAL).pass_rate, abs=0.03
    )


@pytest.mark.parametrize("repair", ["minimal", "gpp", "kijima 1", "time memory by unit"])
@pytest.mark.parametrize("frailty", ["none", "gamma", "classes"])
def test_an_effect_is_the_same_in_the_likelihood_and_in_the_draws(repair, frailty):
    baseline = BASELINE + br.LogLinear(-2, 0.1) + br.Piecewise([1], [0.1, 0.2]) + br.Constant(0.1)
    source = Source.single(model := br.Model(REPAIRS[repair], baseline, FRAILTIES[frailty]), {})
    records = br.simulate(model, 8, 1.5, seed=1).internal
    (block,), effect = source.blocks(records), np.array([0.7])
    for by_share in {False, frailty == "classes"}:
        found = lot_likelihood(block.process, block.data, np.zeros(8, int), np.ones(8), by_share)
        moved = Source(
            (in_lot(source.members[0], effect * by_share, effect * (not by_share)),), None
        )
        expected = moved.log_likelihood(records).sum() - source.log_likelihood(records).sum()
        assert found(effect[None]).item() == pytest.approx(expected, abs=1e-5)


def prior_density(effect, spread=0.2, wide=0.5):
    ordinary, odd = (stats.norm(0, sd).pdf(effect) for sd in (spread, np.hypot(spread, 1.5)))
    return (1 - wide) * ordinary + wide * odd


@pytest.mark.parametrize(
    ("failures", "expected"), [(0, 3), (5, 5), (40, 10), (3000, 2900), (9000, 100)]
)
def test_the_sum_over_a_lots_effect_matches_a_fine_grid(failures, expected):
    def likelihood(effect):
        return failures * effect / 2 - expected * np.expm1(effect / 2)

    grid = np.linspace(-15, 15, 300_001)
    exact = special.logsumexp(likelihood(grid), b=prior_density(grid) * 1e-4)
    found = effects_of(likelihood, np.full((1, 1), 0.2), (1, 1), 1).log_marginal
    assert found.item() == pytest.approx(exact, abs=0.01)


def test_a_new_lots_posterior_matches_quadrature():
    source = Source.single(br.Model(br.Minimal(), br.Constant(1.0)), {})
    records = br.read({"a": [0.1, 0.5, 0.7, 0.8], "b": [0.2, 0.3, 0.9]}, end=1).internal
    grid = np.linspace(-10, 10, 20_001)
    weights = prior_density(grid) * stats.poisson(2 * np.exp(grid / 2)).pmf(7)
    rates = new_lot(source, records, np.random.default_rng(0))[0].members[0].values["rate"]
    assert rates.mean() == pytest.approx(np.average(np.exp(grid / 2), weights=weights), rel=0.05)


def test_the_marginal_likelihood_matches_quadrature():
    fleet, prior = br.read({"a": [1, 5, 7], "b": [2]}, end=10), stats.gamma(2, scale=0.25)
    problem = LineProblem(fleet, br.Model(br.Minimal(), br.Constant(br.Gamma(2, 4))))
    exact, _ = integrate.quad(lambda x: prior.pdf(x) * x**4 * np.exp(-20 * x), 0, 10, points=[0.25])
    found = problem.fit(seed=0)
    assert found.log_evidence == pytest.approx(np.log(exact), abs=0.02)


def test_one_command_from_a_chamber_log_to_its_report(tmp_path):
    log = lots(0.12, 0.1, 0.45).replace({"event": {"failure": "FAIL", "end": "COMPLETE"}})
    log.set_axis(["Serial", "Test hours", "Result", "Lot"], axis=1).to_csv(
        tmp_path / "a.csv", index=False
    )
    given = GOAL | COSTS | {"report": tmp_path / "a.html", "out": tmp_path / "b.csv", "lot": "C"}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in given.items()]
    done = CliRunner().invoke(app, ["burn-in", str(tmp_path / "a.csv"), "--json", *flags])
    assert done.exit_code == 0, done.output
    found, page = json.loads(done.stdout), html.unescape((tmp_path / "a.html").read_text())
    assert (found["lot"], found["unusual"], len(found["lots"])) == ("C", True, 3)
    assert len(pd.read_csv(tmp_path / "b.csv")) == 1800
    order = [found["summary"][0], "The rejects", "Escapes against", "Cost against duration"]
    order += ["This lot beside the others", "What the screen saves"]
    places = [page.index(text.partition(". ")[0]) for text in order]
    assert places == sorted(places)
    assert "Expect " not in page


def test_units_that_come_off_test_at_a_failure_do_not_contradict_their_model():
    log = lot(0.12, 0).sort_values("time").groupby("unit").head(1)
    rule = br.burn_in(line(0.12), fleet=br.read(log, end="last-failure"), **GOAL)
    assert (rule.duration, rule.unusual) == (400, False)


@pytest.mark.parametrize("fault", ["weights", "compression"])
def test_a_bad_lot_stands_out_when_a_check_of_the_fit_fails(monkeypatch, fault):
    if fault == "weights":
        monkeypatch.setattr("bayesrepair.inference.problem.importance_sample", lambda *_: None)
    else:
        monkeypatch.setattr("bayesrepair.inference.problem._COMPRESSION_ERROR", -1.0)
    problem = LineProblem(br.read(lots(0.12, 0.1, 0.6)), br.Model(br.Minimal()))
    assert problem.small is not None
    found = problem.fit(seed=0)
    assert (found.sound, problem.small is None) == (fault == "compression",) * 2
    ranks = [fitted_lot(Source((found.draws,), None), i)[1] for i in range(3)]
    assert max(ranks[:2]) < 0.9 < 0.98 < ranks[2]
