"""An answer's first sentences must not advise what its later ones take back."""

import numpy as np
import pandas as pd
import pytest
from support import fit_of, fleet_of

import bayesrepair as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")
GOAL = {"mission": 60, "max_failures": 1, "confidence": 0.8}


def chamber_log(hours, results):
    serials = [f"S{i}" for i in range(len(hours))]
    return pd.DataFrame({"Serial": serials, "Test hours": hours, "Result": results, "Batch": "B41"})


def test_the_rule_says_that_it_is_not_for_units_that_came_off_early():
    lot = br.Subpopulations(weights=[0.85, 0.15], levels=[1, 8])
    tested = br.read(chamber_log([50] * 8 + [2, 3], ["PASS"] * 8 + ["FAIL"] * 2))
    rule = br.burn_in(br.Model(br.Minimal(), br.Constant(0.01), lot), fleet=tested, **GOAL)
    assert rule.threshold == 1
    assert "came off early, 2 are rejected" in repr(rule)


@pytest.mark.slow
def test_a_log_of_one_named_lot_has_no_other_lots():
    hours = [48] * 40 + list(range(2, 42, 4))
    rule = br.burn_in(chamber_log(hours, ["PASS"] * 40 + ["FAIL"] * 10), **GOAL)
    assert list(rule.lots.index) == ["B41"]
    assert "other lots" not in repr(rule)


@pytest.mark.slow
def test_a_log_whose_failures_all_come_as_the_test_ends_is_held():
    log = chamber_log([48] * 150, ["PASS"] * 124 + ["FAIL"] * 26)
    assert br.burn_in(log, acceleration=8, **GOAL | {"mission": 400}).action == "hold"


def test_no_age_is_advised_where_most_likely_none_pays():
    draws = {"shape": np.repeat([0.9, 1.5], [7, 3]), "scale": np.full(10, 100.0)}
    fit = fit_of(fleet_of(([50], 200)), br.Model(br.Minimal()), draws)
    plan = br.replacement(fit, replacement_cost=5, repair_cost=1)
    assert (plan.p_no_optimum, np.isfinite(plan.age)) == (pytest.approx(0.7), True)
    assert repr(plan).startswith("Set no replacement age yet")


def test_a_report_states_the_planned_changes_that_it_assumes(seats, tmp_path):
    known, plans = br.Model(br.Minimal(), br.Constant(0.002)), {"retirements": {"327": 100}}
    page = br.report(
        known, tmp_path / "x.html", fleet=seats, check=False, arrivals={50: 4}, **plans
    )
    top = page.read_text(encoding="utf-8").partition("planning for")[0]
    assert "1 unit only up to a planned retirement" in top
    assert "4 units still to come" in top
