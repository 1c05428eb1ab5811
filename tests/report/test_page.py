"""What the page says, and when it holds back."""

import base64
import re
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from report.pages import KNOWN, ODD_NAMES, odd_fleet, reservations_of, text_of
from support import fleet_of, take, with_samples

import bayesrepair as br
from bayesrepair._results import sentences
from bayesrepair._wording import chance
from bayesrepair.fleet.fleet import calendar_of
from bayesrepair.inference.diagnostics import Convergence, Diagnostics


@pytest.fixture
def page(tmp_path):
    return lambda source, **options: br.report(source, tmp_path / "r.html", **options).read_text(
        "utf-8"
    )


def thin(fit, **changes):
    """The fit with a tenth of its draws, which is quicker to forecast from."""
    names = ("values", "quantities", "stats")
    fewer = {
        name: {k: x[:, ::10] for k, x in getattr(fit.internal, name).items()} for name in names
    }
    return replace(with_samples(fit, **fewer), **changes)


def test_the_answer_comes_first_and_is_the_forecast(page, seat_fit):
    fit = thin(seat_fit("frailty"))
    markup, ahead = page(fit, horizon=200, probability=0.8), br.forecast(fit, 200, probability=0.8)
    text = text_of(markup)
    assert (
        "761 days How many failures will there be in the next 200 days? "
        f"Expect {ahead.total_median:.0f} failures in the next 200 days (80% interval: "
        f"{ahead.total_lower:.0f} to {ahead.total_upper:.0f})."
    ) in text
    assert f"planning for {ahead.total_upper:.0f} failures is enough 90% of the time" in text
    assert f"Most at risk: unit {ahead.p_no_failure.idxmin().item()}," in text
    assert "a unit had 1.54 failures on average" in text
    assert "no unit was watched past 761 days" in reservations_of(markup)
    assert "Do not rely" not in text


def test_failed_diagnostics_stand_beside_the_answer(page, seat_fit):
    failed = Diagnostics(7, (Convergence("shape", 1.2, 50.0, 40.0),))
    markup = page(thin(seat_fit("minimal"), diagnostics=failed), check=False)
    assert "Do not rely on this yet" in markup
    assert reservations_of(markup).startswith("Before you rely on it Serious: computation.")
    assert "7 draw(s) diverged" in reservations_of(markup)
    assert "did not pass the sampler's checks" in text_of(markup)


def test_a_failed_check_and_a_missed_backtest_are_serious(page, seats):
    wrong = br.Model(br.Minimal(), br.Constant(0.02))
    said = reservations_of(page(wrong, fleet=seats, backtest=br.backtest(seats, wrong)))
    assert "Serious: poor fit. The model does not match the record. There were 48" in said
    assert "Serious: backtest." in said
    assert "The parameters were given, not fitted" in said


def test_an_infinite_mean_is_a_reservation(page, seats):
    runaway = br.Model(br.GPP(1), br.PowerLaw(2, 500), br.GammaFrailty(1))
    markup = page(runaway, fleet=take(seats, np.arange(3)), horizon=900, check=False)
    assert "mean number of failures is infinite" in reservations_of(markup)
    assert not re.search(r"\b(nan|inf)\b", text_of(markup))


def test_a_model_that_lost_the_comparison_is_called_so(page, seat_fit):
    good = thin(seat_fit("minimal"))
    bad = thin(seat_fit("gpp"))
    bad = with_samples(
        bad, values=bad.internal.values | {"scale": bad.internal.values["scale"] * 8}
    )
    comparison = br.compare({"good": good, "bad": bad}, refit=False)
    said = reservations_of(page(bad, comparison=comparison, check=False))
    assert "This page uses bad, but good predicts clearly better" in said
    with pytest.raises(br.BayesRepairError, match="does not hold the fit"):
        page(seat_fit("frailty"), comparison=comparison)


def test_harmful_repair_is_not_blamed_without_a_caveat(page, seat_fit):
    markup = page(thin(seat_fit("gpp")), check=False)
    assert "cannot tell harmful repair from differences" in reservations_of(markup)


def test_decisions_need_no_fleet(page):
    decisions = [
        br.replacement(KNOWN, replacement_cost=10, repair_cost=1),
        br.burn_in(KNOWN, duration=100, mission=200, max_failures=1, confidence=0.9),
        br.spares(KNOWN, 300, units=10),
    ]
    markup = page(KNOWN, decisions=decisions)
    top = text_of(markup[: markup.index("<aside")])
    assert all(sentences(decision)[0] in top for decision in decisions)
    behind = markup[markup.index("</aside>") :]
    assert re.findall("<h2>(.*)</h2>", behind)[:3] == ["Replacement", "Burn-in", "Spares"]


def test_users_text_stays_text_and_every_picture_is_well_formed(page):
    markup = page(KNOWN, fleet=odd_fleet(), title="<i>Pumps</i>", check=False)
    assert "<script" not in markup
    assert "<i>" not in markup
    assert "\a" not in markup
    assert all(name in text_of(markup) for name in ODD_NAMES[:4])
    pictures = [base64.b64decode(x) for x in re.findall(r'base64,([^"]+)"', markup)]
    labels = [text for svg in pictures for text in ElementTree.fromstring(svg).itertext()]
    assert ODD_NAMES[2] in labels
    assert page(KNOWN, fleet=odd_fleet(), title="<i>Pumps</i>", check=False) == markup


@pytest.mark.slow
def test_a_large_fleet_makes_a_small_page(page):
    busy = br.Model(br.Minimal(), br.PowerLaw(1.2, 2))
    markup = page(busy, fleet=br.simulate(busy, 2000, 50), check=False)
    assert len(markup) < 400_000
    assert "a random 50 of the 2,000 units" in markup
    assert "The failures are not real" in reservations_of(markup)


def test_a_fleet_with_no_failure_gets_a_page(page):
    text = text_of(page(KNOWN, fleet=fleet_of(([], 10.0), ([], 20.0))))
    assert "No unit failed by the age of 20 time units" in text
    assert "Expect 0 failures" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fleet": None}, "needs the units' histories or a decision"),
        ({"horizon": -1}, "horizon must be greater than 0"),
        ({"decisions": ["replace"]}, "decisions must be results"),
        ({"comparison": 3}, "result of compare"),
        ({"backtest": True}, "needs a fit"),
        ({"probability": 90}, "Write 90% as 0.9"),
    ],
)
def test_bad_arguments_write_nothing(page, seats, tmp_path, options, message):
    with pytest.raises(br.BayesRepairError, match=message):
        page(KNOWN, **{"fleet": seats} | options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("end", "unit", "horizon"),
    [
        (600, "days", 365),
        (270, "days", 50),
        (600, None, 200),
        (16e3, "hours", 5e3),
        (1.1, None, 0.2),
    ],
)
def test_the_default_horizon_is_a_year_or_a_round_quarter(end, unit, horizon):
    assert calendar_of(replace(fleet_of(([], end)), time_unit=unit)).usual_horizon == horizon


def test_a_chance_never_rounds_to_a_certainty():
    shown = [chance(p, rough=True) for p in (0.0, 0.00042, 0.0996, 0.5, 0.9951)]
    assert shown == ["under 0.01%", "0.042%", "10%", "50%", "over 99%"]


@pytest.mark.slow
def test_report_stays_a_function_and_pyplot_is_never_started():
    script = (
        "import sys, bayesrepair.report.style, bayesrepair as br\n"
        "first = br.report\n"
        "from bayesrepair import plot, report\n"
        "assert callable(report) and report is first and plot is br.plot\n"
        "plot.events(br.dataset('valve_seats'))\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.slow
def test_a_close_verdict_is_a_reservation_and_the_error_of_a_pass_rate_is_not(page):
    model, lot = br.Model(br.Kijima(0.5), br.PowerLaw(2, 1)), fleet_of(([0.5], 1), ([], 1))
    goal = {"fleet": lot, "mission": 1, "max_failures": 2}
    edge = br.burn_in(model, confidence=0.5, **goal).verdicts.mission_probability[0].item()
    rule = br.burn_in(model, confidence=edge, **goal)
    assert {"close-verdicts", "monte-carlo"} <= {note.code for note in rule.notes}
    said = reservations_of(page(model, decisions=[rule]))
    assert "within Monte Carlo error of going the other way" in said
    assert "simulated histories" not in said
