"""Models as they are typed."""

import math
from dataclasses import dataclass

import pytest
from support import FRAILTIES, REPAIRS

import bayesrepair as br
from bayesrepair.cli.models import SHORT_NAMES, parse_decision, parse_model
from bayesrepair.model.parts import Part


@pytest.mark.parametrize(
    ("text", "model"),
    [
        ("gpp", br.Model(br.GPP())),
        ("minimal+gamma", br.Model(br.Minimal(), frailty=br.GammaFrailty())),
        ("Log_Linear + kijima 2", br.Model(br.Kijima(kind=2), br.LogLinear())),
        (
            "GammaFrailty, Constant(1/200)",
            br.Model(br.Minimal(), br.Constant(0.005), br.GammaFrailty()),
        ),
        ("br.Model(br.GPP(0.3))", br.Model(br.GPP(0.3))),
        ("LogLinear(-2, slope=-1e-3)", br.Model(br.Minimal(), br.LogLinear(-2, -0.001))),
        ("PowerLaw() + Constant()", br.Model(br.Minimal(), br.PowerLaw() + br.Constant())),
        ("Perfect(), initial_age=inf", br.Model(br.Perfect(), initial_age=math.inf)),
        (
            "covariates={'site': {'a': 0, 'b': 1}}",
            br.Model(br.Minimal(), covariates={"site": {"a": 0, "b": 1}}),
        ),
        (
            "GPP(alpha=0.3), PowerLaw(shape=1.5, scale=Between(100, 900)), GammaFrailty()",
            br.Model(br.GPP(0.3), br.PowerLaw(1.5, br.Between(100, 900)), br.GammaFrailty()),
        ),
    ],
)
def test_the_text_gives_the_model_that_python_would(text, model):
    assert parse_model(text) == model


def test_every_part_reads_back_from_its_repr():
    for repair in REPAIRS.values():
        assert parse_model(repr(repair)).repair == repair
    for frailty in filter(None, FRAILTIES.values()):
        assert parse_model(repr(frailty)).frailty == frailty


def test_the_short_names_cover_every_repair():
    assert {type(parse_model(name).repair) for name in SHORT_NAMES} == set(
        map(type, REPAIRS.values())
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gppp", "Did you mean gpp?"),
        ("", "No part of a model is named ''"),
        ("Powerlaw(2)", "Did you mean PowerLaw?"),
        ("GPP(alfa=1)", "GPP takes alpha, beta"),
        ("GPP(alpha=-1)", "alpha must be 0 or more"),
        ("GPP(alpha=1, alpha=2)", "given twice"),
        ("GPP(", "Write it as in Python"),
        ("GPP()) + (1", "brackets do not match"),
        ("gpp+minimal", "A model has one repair"),
        ("GPP() + GammaFrailty()", "Put commas between the parts"),
        ("Normal(0, 1)", "not a repair, a baseline or a frailty"),
        ("covariates=[site]", "Put a column's name in quotes"),
        ("Constant(1/0)", "cannot hold 1 / 0"),
        ("Constant(2**8)", "cannot hold 2 \\*\\* 8"),
        ("print('run')", "No part of a model is named 'print'"),
        ("GPP().beta", "means nothing in a model"),
    ],
)
def test_a_slip_is_explained(text, message):
    with pytest.raises(br.BayesRepairError, match=message):
        parse_model(text)


def test_a_decision_takes_the_options_that_it_knows_and_was_not_given():
    known = parse_model("Constant(0.1)")
    decide = parse_decision("spares(10, units=3, seed=2)")
    assert decide(known, {"seed": 1, "probability": 0.5}).stock == 6  # Poisson(3) reaches 95% at 6
    with pytest.raises(
        br.BayesRepairError, match="missing a required.* argument: 'replacement_cost'"
    ):
        parse_decision("replacement(repair_cost=1)")
    with pytest.raises(br.BayesRepairError, match="No decision is named 'load'"):
        parse_decision("load('fit.nc')")


@pytest.mark.parametrize("text", ["Forecast()", "forecast", "Fleet", "GPP(alpha=Analysis)"])
def test_a_result_is_no_part_of_a_model(text):
    with pytest.raises(br.BayesRepairError, match="No part of a model|means nothing in a model"):
        parse_model(text)


def test_a_new_argument_of_model_takes_its_part_by_its_annotation(monkeypatch):
    @dataclass(frozen=True)
    class Weather(Part):
        pass

    @dataclass(frozen=True)
    class Wider(br.Model):
        weather: Weather | None = None
        sites: str | list[str] = ""

    monkeypatch.setitem(vars(br), "Model", Wider)
    monkeypatch.setitem(vars(br), "Weather", Weather)
    monkeypatch.setitem(vars(br), "__all__", [*br.__all__, "Weather"])
    assert parse_model("gpp+weather") == Wider(br.GPP(), weather=Weather())
    assert parse_model("Weather(), sites='a'") == Wider(br.Minimal(), weather=Weather(), sites="a")


def test_a_decision_may_be_spelled_as_its_command_is():
    known = br.Model(br.Minimal(), br.PowerLaw(2, 1))
    fleet = br.read({"A": [1]}, end=3)
    assert isinstance(parse_decision("replace-now(1)")(known, {"fleet": fleet}), br.ReplaceNow)
