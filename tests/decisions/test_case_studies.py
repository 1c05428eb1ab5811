import re
import runpy
from pathlib import Path

import numpy as np
import pytest

STUDIES = Path(__file__).parents[2] / "case_studies"
# Cha and Finkelstein's Table 1: T* for each slope and alpha, and T** for each harmful cost too.
UPPER = [[3.6, 3.2, 2.9], [2.5, 2.2, 2.1], [2.1, 1.8, 1.7]]
LOWER = [
    [[2.8, 2.5, 2.4], [2.3, 2.2, 2.1], [1.9, 1.8, 1.7]],
    [[1.9, 1.8, 1.7], [1.7, 1.5, 1.5], [1.3, 1.3, 1.2]],
    [[1.6, 1.5, 1.4], [1.3, 1.3, 1.2], [1.1, 1.0, 1.0]],
]


@pytest.fixture
def study(tmp_path, monkeypatch):
    def run(name):
        monkeypatch.syspath_prepend(STUDIES)
        found = runpy.run_path(STUDIES / f"{name}.py")["main"](["--small", f"--out={tmp_path}"])
        shown = set(re.findall(r"figures/(\w+\.png)", (STUDIES / f"{name}.md").read_text()))
        assert {file.name for file in tmp_path.glob("*.png")} == shown
        assert all((STUDIES / "figures" / file).exists() for file in shown)
        return found

    return run


@pytest.mark.slow
def test_the_papers(study):
    table, misprints, bound = study("papers")
    assert table["T*"].round(1).tolist() == np.repeat(UPPER, 3, axis=0).ravel().tolist()
    assert table["T**"].round(1).tolist() == np.ravel(LOWER).tolist()
    assert ((table["T**"] < table.T_m) & (table.T_m < table["T*"])).all()
    assert ((misprints.simulated - misprints.corrected).abs() < 4 * misprints.standard_error).all()
    assert ((misprints.simulated - misprints.printed).abs() > 4 * misprints.standard_error).all()
    assert bound.age[["T_m", "T**"]].tolist() == pytest.approx([1.695, 1.891], abs=5e-4)
    assert ((bound.simulated - bound.cost_rate).abs() < 4 * bound.standard_error).all()


@pytest.mark.slow
def test_burn_in(study):
    lots = study("burn_in")
    assert list(lots.action) == ["release", "hold", "test longer", "release"]
    assert list(lots.unusual) == [False, True, True, True]
    errors = (lots.stated - lots.met) / np.sqrt(lots.met * (1 - lots.met) / lots.passed)
    assert (errors.abs() > 3).tolist() == [False, True, False, False]  # only the stale model is off


@pytest.mark.slow
def test_field_data(study):
    seats, halfbeak = study("field_data")
    assert all(plan.beyond_data for plan in seats.values())
    assert "mcf" in halfbeak.flagged["minimal, power law"]
