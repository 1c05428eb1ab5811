"""The same few made-up failures, as plants in many countries would write them down."""

import warnings
from pathlib import Path

import pytest

import bayesrepair as br
from bayesrepair.reading.questions import Unanswered

LOGS = Path(__file__).with_name("examples") / "plants"
DATES = {"in_service": "unknown", "since": "2024-01-01", "as_of": "2024-04-30"}


def after_one_stop(name, **options):
    """The fleet that the likeliest answers give, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fleet = br.read(LOGS / f"{name}.csv", **options)
        except Unanswered as stop:
            fleet = br.read(LOGS / f"{name}.csv", **options | stop.answers)
    return fleet, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("sap_en", "ymd_de", "state_pt", "state_de", "state_alarm")),
        ("dur_mn", {"downtime": "Durée arrêt (mn)"}),
        ("dur_sec", {"downtime": "downtime_s"}),
        ("dur_bare", {"downtime": "Downtime"}),
        ("state_01", {"restored": "is_running"}),
        ("split_dur_pt", {"restored": "Duração (min)"}),
        ("clock_fr", {"time": "Date + Heure début", "restored": "Heure fin"}),
    ],
)
def test_twelve_outages_of_three_units(name, options):
    fleet, _ = after_one_stop(name, **DATES, **options)
    assert (fleet.n_units, fleet.n_failures) == (3, 12)
    assert fleet.to_frame()["downtime_hours"].sum() == pytest.approx(25.25)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("dur_id", {"downtime": "Downtime (menit)"}, "large for hours"),
        ("dur_two", {}, "'Downtime minutes' is to be added"),
        ("split_dur_pt", {}, "restored='Duração (min)'"),
    ],
)
def test_a_downtime_that_may_be_misread_is_warned_of(name, options, words):
    assert words in after_one_stop(name, **DATES, **options)[1]


@pytest.mark.parametrize(
    ("name", "units"),
    [*((f"spell_{x}", 2) for x in ("es", "de", "pt", "zh")), ("one_fr", 1), ("ymd_en", 3)],
)
def test_the_units_are_those_of_the_plant(name, units):
    fleet, _ = after_one_stop(name, **DATES)
    assert (fleet.n_units, fleet.n_failures) == (units, 12)


@pytest.mark.parametrize(("name", "cost"), [("money_clp", 2_785_000), ("money_ch", 15_812.45)])
def test_money_as_it_is_written_there(name, cost):
    assert after_one_stop(name, **DATES)[0].to_frame()["cost"].sum() == pytest.approx(cost)


@pytest.mark.parametrize("name", ["ship_en", "ship_fr", "ship_de", "ship_it", "coh_de"])
def test_the_returns_are_the_count_and_not_the_shipments(name):
    fleet, warned = after_one_stop(name)
    assert fleet.n_failures == 28
    if name == "ship_it":
        assert "shipped='Spediti'" in warned
    else:
        assert fleet.internal.members.sum() == (200 if name == "coh_de" else 1000)


@pytest.mark.parametrize("name", ["grow_en", "grow_de"])
def test_a_growth_test_is_one_system(name):
    fleet, _ = after_one_stop(name)
    assert (fleet.n_units, fleet.n_failures, fleet.internal.end[0]) == (1, 10, 1141)


def test_an_answer_that_only_the_user_knows_is_refused_by_name():
    with pytest.raises(br.BayesRepairError, match=r"Only you can know .*end"):
        br.read(LOGS / "grow_en.csv", end=...)
