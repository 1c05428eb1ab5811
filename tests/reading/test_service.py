"""Dates of age 0, and units that have left service."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesrepair as br
from bayesrepair.fleet.fleet import calendar_of

EXAMPLES = Path(__file__).with_name("examples")
KNOWN = br.Model(br.Minimal(), br.Constant(0.01))


def read(text, **options):
    return br.read(io.StringIO(text.replace(" | ", "\n")), **options)


def pumps(as_of):
    register = EXAMPLES / "pumps_register.csv"
    return br.read(EXAMPLES / "pumps_log.csv", register=register, as_of=as_of)


def test_retired_pumps_add_nothing_ahead():
    fleet = pumps("2023-12-31")
    assert fleet.retired.tolist() == [False] * 4 + [True] * 8
    assert (fleet.in_service == pd.Timestamp("2018-01-01")).all()
    ahead = br.forecast(KNOWN, "year", fleet)
    np.testing.assert_allclose(ahead.expected, [3.66] * 4 + [0] * 8)  # 2024 is a leap year
    assert ahead.until == pd.Timestamp("2024-12-31")
    assert ahead.intensity.values.tolist() == ahead.current_intensity.values.tolist()
    assert not ahead.intensity[4:].any()
    assert "leaves out 8 units that are out of service" in repr(ahead)
    assert br.spares(KNOWN, 365, fleet=fleet).n_units == 4


def test_a_retirement_after_the_log_ends_is_a_planned_one():
    fleet = pumps("2021-06-30")
    ahead = br.forecast(KNOWN, 365, fleet)
    assert not fleet.retired["P06"]  # it goes on 26 October
    assert ahead.expected.sel(unit="P06") == pytest.approx(0.01 * 118)


def test_a_fleet_that_is_all_retired_needs_no_spares():
    log = "Asset,Date,Retired | A,2019-01-05,2020-01-01 | B,2019-02-05,2020-06-01"
    with pytest.warns(br.BayesRepairWarning):
        fleet = read(log, in_service="2018-01-01", as_of="2023-06-01")
    plan = br.spares(KNOWN, 365, fleet=fleet)
    assert (plan.stock, plan.n_units) == (0, 0)
    assert "Every unit is out of service" in repr(plan)


@pytest.mark.parametrize(
    ("first", "second", "retired"),
    [
        ("end", "end", [False, False]),
        ("retired", "retired", [False, False]),  # as Minitab ends every record
        ("Retired", "end", [True, False]),
        ("scrapped", "scrapped", [True, True]),
    ],
)
def test_only_some_end_rows_are_retirements(first, second, retired):
    fleet = read(f"unit,time,event | A,5,failure | A,10,{first} | B,20,{second}")
    assert fleet.retired.tolist() == retired


@pytest.mark.parametrize(
    ("cells", "retirement"),
    [
        (("yes", "no"), [10, np.inf]),
        (("10", "25"), [10, 25]),
        (("2020-01-11", ""), [10, np.inf]),
        (("2019", "2021"), None),  # years, most likely
        (("3", ""), None),  # before its end
    ],
)
def test_the_tidy_column_retired(cells, retirement):
    log = "unit,time,event,in_service,retired | A,10,end,2020-01-01,{} | B,20,end,2020-01-01,{}"
    fleet = read(log.format(*cells), time_unit="days")
    assert fleet.internal.retirement.tolist() == (retirement or [np.inf] * 2)
    assert ("retired" in fleet.covariates) == (retirement is None)


def test_dates_and_retirements_survive_the_tidy_layout():
    fleet = pumps("2021-06-30")
    for tidy in (fleet.to_frame(), io.StringIO(fleet.to_frame().to_csv(index=False))):
        again = br.read(tidy, time_unit="days")
        np.testing.assert_array_equal(again.internal.in_service, fleet.internal.in_service)
        np.testing.assert_array_equal(again.internal.retirement, fleet.internal.retirement)
        assert again.covariates.empty


@pytest.mark.parametrize(
    ("column", "dates", "time_unit", "dated"),
    [
        ("in_service", ("2020-01-01", "2020-01-11"), "d", True),
        ("in_service", ("13/01/2020", "23/01/2020"), "days", True),
        ("in_service", ("2020-01-01", "2020-01-11"), None, False),
        ("in_service", ("01/02/2020", "03/02/2020"), "days", False),  # day or month first?
        ("in_service", ("2020-01-01", ""), "days", False),
        ("Installed", ("2020-01-01", "2020-01-11"), "days", True),
        ("Installed", ("2020-01-01", "2020-01-11"), "hours", False),  # may be running hours
    ],
)
def test_ages_get_a_calendar_only_where_it_is_sure(column, dates, time_unit, dated):
    log = f"unit,time,event,{column} | A,30,end,{dates[0]} | B,10,end,{dates[1]}"
    calendar = calendar_of(read(log, time_unit=time_unit))
    assert calendar.dated == dated
    assert calendar.birth.tolist() == ([-30, -20] if dated else [-30, -10])


def test_a_closed_renewal_cycle_is_out_of_service():
    log = "unit,time,event,in_service | A,4,renewal,2020-01-01 | A,10,end,2020-01-01"
    fleet = read(log, time_unit="days", split_renewals=True)
    assert fleet.retired.tolist() == [True, False]
    assert fleet.in_service["A-2"] == pd.Timestamp("2020-01-05")


def test_a_record_that_stopped_long_ago_is_no_retirement_but_is_mentioned():
    log = "unit,time,event,in_service | A,30,end,2020-01-01 | B,900,end,2020-01-01"
    ahead = br.forecast(KNOWN, 100, read(log, time_unit="days"))
    np.testing.assert_allclose(ahead.expected, 1.0)
    assert "stale-records" in [note.code for note in ahead.notes]
