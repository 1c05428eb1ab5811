"""Conditions of `where` on one column, however its name is spelled."""

import pandas as pd
import pytest
from reading.logs import read

import bayesrepair as br

LOG = "unit,age,Work type|P,1,A|P,2,B|P,3,C|Q,4,A|Q,5,C"


@pytest.mark.parametrize(
    ("where", "ages"),
    [
        (["Work type=A", "work_type=B"], [1, 2, 4]),
        (["Work type!=A", "work_type!=B"], [3, 5]),
        (["Work type=A,B", "work_type=A"], [1, 4]),
        (["Work type=A,B", "work_type=A", "Work type=C"], [1, 3, 4, 5]),
    ],
)
def test_conditions_on_one_column_add_up(where, ages):
    fleet = read(LOG, where=where, end=9, event="none")
    assert fleet.internal.ages.tolist() == ages


def test_columns_with_like_names_stay_apart():
    log = "unit,age,work type,work_type|P,1,A,B|P,2,A,A|P,3,B,B"
    fleet = read(log, where=["work type=A", "work_type=B"], end=9, event="none")
    assert fleet.internal.ages.tolist() == [1]


def test_conditions_that_no_row_of_a_wide_table_meets_together_are_refused():
    with pytest.raises(br.BayesRepairError, match="meets all the conditions"):
        br.read(pd.DataFrame({"A1": [1, 2], "A2": [3, 4]}), where=["A1=1", "A2=4"], end=9)
