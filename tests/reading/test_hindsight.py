"""Nothing that is made from a unit's own events may describe that unit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reading.logs import read

import bayesrepair as br
from bayesrepair.analysis import replays
from bayesrepair.analysis.forecasters import promising_covariates, usable_columns
from bayesrepair.checks.track_record import hidden_period
from bayesrepair.fleet.fleet import calendar_of

EXAMPLES = Path(__file__).with_name("examples")
DATES = {"in_service": "unknown", "since": "2023-01-01", "as_of": "2024-12-31"}


@pytest.fixture
def orders():
    """Sixty like pumps, with breakdowns and planned work."""
    return pd.read_csv(EXAMPLES / "where_leak.csv")


def site_of(names):
    return np.where(names.str[1:].astype(int) % 2, "North", "South")


@pytest.mark.parametrize(
    "options",
    [
        {"where": "Work type=Breakdown"},
        {"where": "Work type!=PM"},
        {"where": "Work type=Breakdown", "register": EXAMPLES / "where_leak_assets.csv"},
        {"codes": "Breakdown=failure,PM=ignore"},
    ],
)
def test_only_a_units_own_column_outlasts_the_rows_that_are_left_out(orders, options):
    broke = orders["Work type"] == "Breakdown"
    orders = orders.assign(
        Urgency=np.where(broke, "High", "Low"),
        Crew=np.where(broke, 2, 1),
        Alarm=np.where(broke, "A1", ""),
        Site=site_of(orders["Asset"]),
    )
    fleet = read(orders, **DATES, **options)
    assert (fleet.n_units, np.sum(fleet.internal.counts == 0)) == (60, 21)
    assert set(fleet.covariates) - {"Installed"} == {"Site"}
    assert list(fleet.covariates["Site"]) == list(site_of(fleet.covariates.index))


def test_a_column_that_marks_the_rows_goes_even_if_no_unit_has_both_kinds(orders):
    broke = orders["Work type"] == "Breakdown"
    orders = orders[broke | ~orders["Asset"].isin(orders["Asset"][broke])]
    orders = orders.assign(Urgency=np.where(orders["Work type"] == "PM", "Low", "High"))
    for options in ({}, {"where": "Work type=Breakdown"}):
        assert list(read(orders, **DATES, **options).covariates) == []


def test_rows_outside_the_dates_describe_every_unit_or_none(orders):
    orders = orders[orders["Work type"] == "Breakdown"].drop(columns="Work type")
    late = orders["Reported date"] > "2023-12-31"
    orders = orders.assign(Contract=np.where(late, "New", "Old"), Site=site_of(orders["Asset"]))
    fleet = read(orders, **DATES | {"as_of": "2023-12-31"})
    assert (fleet.internal.counts == 0).any()
    assert list(fleet.covariates) == ["Site"]
    assert fleet.covariates["Site"].notna().all()


def with_register(orders, **columns):
    """The fleet, where each column of its register is a function of the units' own failures."""
    orders = orders[orders["Work type"] == "Breakdown"].drop(columns="Work type")
    days = (pd.to_datetime(orders["Reported date"]) - pd.Timestamp("2023-01-01")).dt.days
    orders = orders.assign(Cost=100 + days)
    own = orders.assign(day=days).groupby("Asset")
    units = pd.read_csv(EXAMPLES / "where_leak_assets.csv")[["Asset"]].set_index("Asset")
    facts = units.assign(n=own.size(), last=own["day"].max(), spent=own["Cost"].sum())
    facts["n"] = facts["n"].fillna(0)
    register = units.assign(**{name: made(facts) for name, made in columns.items()})
    return read(
        orders, register=register.reset_index(), in_service="2023-01-01", as_of="2024-12-31"
    )


@pytest.mark.parametrize(
    ("name", "made"),
    [
        ("Antal", lambda x: x.n),
        ("Per year", lambda x: (x.n / 2).round(2)),
        ("Horas", lambda x: (24 * 730 / x.n).replace(np.inf, 99_999).round()),
        ("Dag", lambda x: x["last"].fillna(0)),
        ("Gasto", lambda x: x.spent.fillna(0)),
        ("Lifetime breaks", lambda x: x.n + np.arange(len(x)) % 3),
        ("Last repair", lambda x: 2020 + (x.n > 0) * 3 + np.arange(len(x)) % 2 * 3),
        ("Has failed", lambda x: np.where(x.n > 0, "Yes", "No")),
        ("Ever failed", lambda x: (x.n > 0) | (np.arange(len(x)) % 3 == 0)),
        ("Failures in 2024", lambda x: (x["last"] > 365).astype(int)),
        ("Nota", lambda x: np.where(x.n > 0, "Checked", None)),
    ],
)
def test_a_register_may_not_sum_up_the_log(orders, name, made):
    fleet = with_register(orders, **{name: made}, Site=lambda x: site_of(x.index))
    assert list(fleet.covariates) == ["Site"]
    assert any(repr(name) in note and "not the unit" in note for note in fleet.notes)


@pytest.mark.parametrize("least", [1, 2])
def test_a_column_that_sorts_the_units_too_well_is_used_only_on_request(orders, least):
    fleet = with_register(orders, Class=lambda x: np.where(x.n >= least, "B", "A"))
    assert any(note.startswith("Warning: 'Class' sorts the units") for note in fleet.notes)
    assert usable_columns(fleet.internal) == ()
    asked = br.Model(br.Minimal(), br.Constant(0.001), covariates={"Class=B": 1.0})
    assert "'Class' sorts the units" in br.log_likelihood(asked, fleet).attrs["notes"]


@pytest.mark.parametrize("ending", ["retired", "failure"])
def test_how_a_record_ended_was_not_known_before(ending):
    rng, gone = np.random.default_rng(0), np.arange(40) % 3 == 0
    ends = pd.DataFrame({"unit": range(40), "time": np.where(gone, 8.0, 10.0), "event": "end"})
    log = pd.DataFrame({"unit": rng.integers(40, size=80), "time": rng.uniform(0, 7, 80)})
    log = pd.concat([log, ends[gone & (ending == "failure")]]).assign(event="failure")
    log = pd.concat([log, ends])
    left, odd = gone[log["unit"]], log["unit"] % 2
    log = log.assign(end_reason=np.where(left, "sold", "running"), Grupo=1 * left, make=odd)
    if ending == "retired":
        log["retired"] = np.where(left, "yes", "no")
    fleet = read(log)
    assert list(fleet.covariates) == ["Grupo", "make"]
    assert usable_columns(fleet.internal) == ("make",)


@pytest.mark.parametrize(("rate", "factor"), [(0.2, 3), (0.5, 6), (3, 10)])
def test_true_covariates_are_kept_and_not_doubted(rate, factor):
    rng = np.random.default_rng(0)
    for _ in range(10):
        load, before = rng.integers(1, 4, 60), rng.poisson(300, 60)
        make, length = rng.choice(["A", "B"], 60), rng.lognormal(0, 0.7, 60)
        counts = rng.poisson(rate * np.where(make == "B", factor, 1) * length * load / 2)
        register = pd.DataFrame({"unit": range(60), "make": make, "length": length, "load": load})
        register["Failures before 2020"] = before
        log = pd.DataFrame({"unit": np.repeat(range(60), counts), "age": rng.random(counts.sum())})
        fleet = read(log, register=register, end=1)
        assert list(fleet.covariates) == list(register)[1:]
        assert not any("sorts the units" in note for note in fleet.notes)


def test_a_replay_picks_its_covariates_from_what_was_known_then():
    rng, make = np.random.default_rng(0), np.repeat(["A", "B"], 20)
    early = [(unit, age) for unit in range(40) for age in rng.uniform(0, 5, 2)]
    late = [(unit, age) for unit in range(20, 40) for age in rng.uniform(5, 10, 8)]
    register = pd.DataFrame({"unit": range(40), "make": make, "load": np.tile([0, 1], 20)})
    fleet = read(pd.DataFrame(early + late, columns=["unit", "age"]), register=register, end=10)
    (term,) = promising_covariates(fleet.internal, ["make", "load"])
    replayed = replays.ReplayedModel(
        br.Model(br.Minimal(), covariates=[term]), 3, picks_from=("make", "load")
    )
    method = replays.Replays({"picked": replayed}, False, 0.9, 0)
    known = hidden_period(calendar_of(fleet), -5, 0).fleet
    assert list(method._fitted(replayed, known).model.covariates) == []
    assert list(method._fitted(replayed, fleet).model.covariates) == [term]


@pytest.mark.slow
def test_the_pumps_that_have_not_failed_are_as_likely_to_as_the_rest():
    fleet = read(EXAMPLES / "where_leak.csv", **DATES, where="Work type=Breakdown")
    ahead = br.analyze(fleet, horizon=365, progress=False).forecast.to_frame()
    chance = 1 - ahead["p_no_failure"][ahead["failures"] == 0]
    # The log was made with a rate of 0.5 a year, and has about 60 failures to find that from.
    assert chance.mean() == pytest.approx(1 - np.exp(-0.5), abs=0.08)
