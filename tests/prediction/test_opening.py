"""Every question treats preventive work, and ages that are unknown, in the same way."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import scattered_fit

import bayesrepair as br

# The rate is twice the virtual age, and the work renews the unit.
SERVICED = br.Model(br.Minimal(), br.PowerLaw(2, 1), preventive=br.Preventive(1, 0.25))
GOAL = {"duration": 0.3, "mission": 0.5, "max_failures": 1, "confidence": 0.5}


def log(visits):
    """One unit that is watched to the age of 4, with work at these ages."""
    events = ["failure", "failure", *["pm"] * len(visits)]
    rows = pd.DataFrame({"time": [0.7, 2.9, *visits], "event": events, "cost": 10.0})
    return br.read(rows, end=4, gaps=False)


def test_the_rate_of_unfailed_units_allows_for_the_schedule():
    assert float(br.mixture_failure_rate(SERVICED, 1.9)) == pytest.approx(2 * 0.15)
    frail = br.Model(
        br.Minimal(), br.PowerLaw(2, 1), br.GammaFrailty(2), preventive=br.Preventive(1, 0.25)
    )
    found = br.mixture_failure_rate(frail, 1.9)
    assert float(found) == pytest.approx(2 * 0.15 / (1 + 2 * (7 * 0.25**2 + 0.15**2)))
    assert "every 0.25" in found.attrs["notes"]


@pytest.mark.parametrize(
    ("ask", "said"),
    [
        (lambda: br.counts(SERVICED, 1), "preventive work every 0.25"),
        (lambda: br.mtbf(SERVICED, 1), "preventive work every 0.25"),
        (lambda: br.burn_in(SERVICED, **GOAL), "preventive work every 0.25"),
        (lambda: br.spares(SERVICED, 1, units=3), "preventive work every 0.25"),
        (lambda: br.replacement(SERVICED, replacement_cost=4, repair_cost=1), "no more preventive"),
        (lambda: br.repair_policy(SERVICED, perfect_cost=4, minimal_cost=1), "no more preventive"),
    ],
)
def test_an_answer_says_which_schedule_it_assumes(ask, said):
    assert sum(said in note for note in ask().notes) == 1


@pytest.mark.parametrize(("every", "failures"), [(0.5, 4 * 0.5**2), (math.inf, 2.0**2)])
def test_a_bill_and_a_stock_take_another_schedule(every, failures):
    fleet = log([1, 2, 3, 4])
    assert br.costs(SERVICED, 2, fleet, pm_every=every).total_expected == pytest.approx(
        10 * failures
    )
    stock = br.spares(SERVICED, 2, fleet=fleet, pm_every=every).stock
    assert stock == stats.poisson.ppf(0.95, failures)


def test_a_new_unit_gets_the_same_work_as_the_one_that_it_would_replace():
    as_before = br.Model(br.Minimal(), br.PowerLaw(2, 1), preventive=br.Preventive(1))
    table = br.replace_now(as_before, 3, log([1, 2, 3, 4])).table
    np.testing.assert_allclose(table[["if_kept", "if_new"]], [[3, 3]])


def test_fits_of_logs_with_other_work_are_not_compared():
    fits = [scattered_fit(SERVICED, log(visits), 10) for visits in ([1, 2, 3], [1, 2.5, 3])]
    with pytest.raises(br.BayesRepairError, match="preventive work"):
        br.compare(*fits)


def test_unknown_ages_give_counts_only_at_a_rate_that_never_changes():
    rows = {"Pump": ["A", "B"], "Date": ["2024-02-01", "2024-03-01"], "event": ["failure"] * 2}
    with pytest.warns(br.BayesRepairWarning, match="Every unit here has failed"):
        fleet = br.read(rows, in_service="unknown", since="2024-01-01", as_of="2024-12-31")
    steady = scattered_fit(br.Model(br.Minimal(), br.Constant(0.01)), fleet, 10, spread=0)
    assert float(br.counts(steady, 100).expected) == pytest.approx(1)
    with pytest.raises(br.BayesRepairError, match="ages are unknown"):
        br.repair_policy(steady, perfect_cost=4, minimal_cost=1)
    for model in (
        br.Model(br.Minimal(), br.PowerLaw(2, 100)),
        br.Model(br.GPP(0.5), br.Constant(0.01)),
    ):
        for ask in (br.counts, br.mixture_failure_rate):
            with pytest.raises(br.BayesRepairError, match="ages are unknown"):
                ask(scattered_fit(model, fleet, 10), 100)
