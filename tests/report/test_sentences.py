"""Each sentence about a model agrees with the numbers that it describes."""

import re

import numpy as np
import pytest
from made_up import log_of, read, thinned
from report.pages import reservations_of, text_of

import bayesrepair as br

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning"),
]


def makes_that_differ():
    log = log_of(1, 200, failures=6, frailty=lambda rng, units: rng.gamma(4, 1 / 4, units))
    log["make"] = np.where(log["unit"] % 2, "B", "A")
    return read(thinned(log, np.where(log["make"] == "B", 0.2, 1)))


FLEETS = {
    "valve seats": lambda: br.dataset("valve_seats"),
    "makes that differ": makes_that_differ,
    "wear and a trend": lambda: read(log_of(1, 100, failures=8, shape=2.5, trend=1.5)),
}


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    done = {}

    def of(name):
        if name not in done:
            folder = tmp_path_factory.mktemp("analysis")
            found = br.analyze(FLEETS[name](), folder, progress=False)
            done[name] = found, (folder / "report.html").read_text("utf-8")
        return done[name]

    return of


@pytest.mark.parametrize("name", FLEETS)
def test_the_model_that_is_described_is_the_one_that_leads_the_forecast(analysed, name):
    found, markup = analysed(name)
    text, model = text_of(markup), found.fit.model
    leader = max(found.weights, key=found.weights.get)
    assert re.findall(r"Use ([A-Z][^:.]+?)(?: with care)?:", text) == [leader]
    assert found.recommended == leader
    assert found.comparison.fits[leader].model == model
    shares = re.findall(r"leads the forecast, with (\d+)% of its weight", text)
    assert shares == [f"{100 * found.weights[leader]:.0f}"] * (len(found.weights) > 1)

    (assumed,) = re.findall(r"model assumes that (.*?)\. ", text)
    assert ("as it was before the failure" in assumed) == (model.repair == br.Minimal())
    assert ("weaker than others" in assumed) == (model.frailty is not None)
    assert ("start out alike" in assumed) == (model.frailty is None and not model.covariates)
    assert all(term in assumed for term in model.covariates)
    for beta in re.findall(r"Crow-AMSAA model, beta is (\S+)", text):
        assert float(beta) == pytest.approx(found.fit.summary()["median"]["shape"], rel=0.006)

    age = found.effects.table.loc["age"]
    assert ("more often as a unit ages" in text) == (age["lower"] > 1)
    assert f"fails {age['ratio']:.3g} times as often" in text


def test_a_covariate_that_leads_the_forecast_has_its_effect_on_the_page(analysed):
    found, markup = analysed("makes that differ")
    assert list(found.fit.model.covariates) == ["make=B"]
    assert "Crow-AMSAA" not in text_of(markup)  # which only a model with little weight is
    (ratio,) = set(re.findall(r"make B goes with (\S+) times", text_of(markup)))
    assert float(ratio) == pytest.approx(
        found.fit.summary()["median"].filter(like="rate_ratio").item(), rel=0.1
    )
    assert float(ratio) == pytest.approx(0.2, rel=0.3)


def test_repairs_are_not_blamed_for_a_trend_in_the_calendar(analysed):
    found, markup = analysed("wear and a trend")
    assert all(fit.model.repair == br.Minimal() for fit in found.comparison.fits.values())
    assert "GPP, Combined and Kijima I were not fitted. The rate moved with" in text_of(markup)
    assert "harmful repair" not in reservations_of(markup)
    assert "Its baseline follows the calendar as well" in text_of(markup)


def test_the_oldest_age_is_a_reservation_only_where_much_of_the_forecast_lies_past_it(analysed):
    (_, much), (found, _) = analysed("valve seats"), analysed("makes that differ")
    assert "no unit was watched past" in reservations_of(much)
    brief = br.analyze(found.fit.fleet, horizon=30, models=br.Model(br.Minimal()), progress=False)
    assert any("no unit was watched past" in x for x in brief.forecast.notes)
    assert not any("no unit was watched past" in x for x in brief.reservations)
