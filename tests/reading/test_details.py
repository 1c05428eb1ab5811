"""Causes, costs, downtime and preventive work, as exports write them."""

import io

import numpy as np
import pandas as pd

import bayesrepair as br

EXPORT = """Asset,Hours,Type,Order,Failure mode,Total cost,Downtime (days)
A,10,CM,1,seal,"$1,200.50",0.5
A,11,CM,1,seal,$100,0.25
A,20,PM,2,,$75,
B,15,CM,3,belt,($40),
B,30,CM,4,,,1
"""


def fleet():
    return br.read(io.StringIO(EXPORT), end=50, gaps=False, merge="Order")


def test_amounts_are_read_and_a_jobs_lines_are_added_up():
    events = fleet().to_frame().query("event != 'end'")
    assert list(events["event"]) == ["failure", "pm", "failure", "failure"]
    np.testing.assert_allclose(events["cost"], [1300.5, 75, -40, np.nan])
    np.testing.assert_allclose(events["downtime_hours"], [18, np.nan, np.nan, 24])
    assert list(events["cause"].fillna("")) == ["seal", "", "belt", ""]


def test_the_tidy_table_reads_back_the_same():
    table = fleet().to_frame()
    pd.testing.assert_frame_equal(br.read(table).to_frame(), table)
