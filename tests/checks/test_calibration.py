"""A small run of benchmarks/calibration.py."""

import runpy
from pathlib import Path

import numpy as np
import pytest

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "calibration.py"))


@pytest.mark.slow
def test_the_gpp_is_calibrated_and_a_planted_bug_is_not(tmp_path):
    sound = SCRIPT["calibrate"]("gpp", 30, tmp_path, None)
    assert sound["p"] > SCRIPT["LEAST_P"]
    assert sound["failed diagnostics"] <= 1
    assert SCRIPT["calibrate"]("gpp", 15, tmp_path, "censoring")["p"] < SCRIPT["LEAST_P"]


@pytest.mark.parametrize(("a", "b"), [(1.4, 1), (0.65, 0.65), (1.8, 1.8)])
def test_the_rank_test_sees_bias_and_wrong_widths(a, b):
    assert SCRIPT["uniformity"](np.random.default_rng(0).beta(a, b, 400)) < SCRIPT["LEAST_P"]


def test_a_stopped_run_goes_on_where_it_was(tmp_path):
    path = tmp_path / "run.jsonl"
    path.write_text('{"old": 0}\n{"ol')
    assert SCRIPT["resumed"](path, 2, lambda i: {"new": i}) == [{"old": 0}, {"new": 1}]
