"""A maintenance system's export, whose status says how far each job has come."""

import numpy as np
import pandas as pd
import pytest

import bayesrepair as br

pytestmark = pytest.mark.filterwarnings("ignore:Every unit here has failed")
DATES = {"in_service": "2023-01-01", "as_of": "2024-12-31"}


def orders(states, costs=100):
    dates = pd.date_range("2023-02-01", periods=12, freq="37D")
    log = pd.DataFrame({"Asset": [*"ABCDEF"] * 2, "Reported date": dates, "Cost": costs})
    return log.assign(Status=(states * 12)[:12])


@pytest.mark.parametrize("states", [["Closed"] * 4 + ["Open"], ["COMP"] * 4 + ["CLOSE"]])
def test_jobs_at_any_stage_are_failures(states):
    assert br.read(orders(states), **DATES).n_failures == 12


@pytest.mark.parametrize("word", ["Cancelled", "CAN", "Duplicate"])
def test_cancelled_jobs_are_asked_about_and_the_advice_works(word):
    log = orders(["Closed"] * 4 + [word], costs=([100] * 4 + [0]) * 2 + [100] * 2)
    with pytest.raises(br.BayesRepairError, match=f"If '{word}' is no failure"):
        br.read(log, **DATES)
    for options in {"where": f"Status!={word}"}, {"codes": {"Closed": "failure", word: "ignore"}}:
        assert br.read(log, **DATES, **options).n_failures == 10


def test_a_free_repair_is_a_failure_and_no_end_of_observation():
    fleet = br.read(orders(["Closed"], costs=[0] + [100] * 11), **DATES)
    assert (fleet.n_failures, set(fleet.internal.end)) == (12, {730})


def steady_orders():
    """Ten units that fail every 100 days through 2022 to 2024."""
    dates = pd.date_range("2022-01-05", "2024-12-28", freq="10D")
    return pd.DataFrame({"Asset": np.arange(len(dates)) % 10, "Reported date": dates})


def test_an_export_that_surely_starts_late_is_not_to_be_relied_on(tmp_path):
    dates = {"in_service": "2012-01-01", "as_of": "2024-12-31"}
    quick = {"models": [br.Model(br.Minimal())], "drift": False, "progress": False}
    with pytest.warns(br.BayesRepairWarning, match="If it began then, give since='2022-01-05'"):
        found = br.analyze(steady_orders(), tmp_path, **dates, **quick)
    assert any(x.startswith("Serious: The first failure") for x in found.reservations)
    for source in tmp_path, tmp_path / "fit.nc":
        with pytest.warns(br.BayesRepairWarning, match="long after units entered service"):
            br.mtbf(source)
    assert "long after" not in str(br.read(steady_orders(), **dates, since="2022-01-01").notes)


@pytest.mark.parametrize(("as_of", "warns"), [("2025-01-31", False), ("2025-12-31", True)])
def test_an_as_of_date_long_after_the_last_failure_is_doubted(as_of, warns, recwarn):
    br.read(steady_orders(), in_service="2022-01-01", as_of=as_of)
    assert any("The last failure is on" in str(x.message) for x in recwarn) == warns


def test_a_name_that_the_register_spells_otherwise_is_the_registers_unit():
    log = pd.DataFrame({"Asset": ["P-1", "p 02"], "Reported date": ["2023-05-01", "2023-06-01"]})
    register = pd.DataFrame({"Asset": ["P-1", "P-2"]})
    fleet = br.read(log, register=register, **DATES)
    assert fleet.internal.counts.tolist() == [1, 1]
    assert "Taken as other spellings of a unit: 'p 02'." in fleet.notes
    with pytest.raises(br.BayesRepairError, match="'p 02' is not in"):
        br.read(log, register=register, spellings="keep", **DATES)
