"""Saved fits."""

import pickle
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import fit_of, known_model, slow_except

import bayesrepair as br
from bayesrepair._notes import Note, Severity, remark
from bayesrepair.inference import storage
from bayesrepair.inference.result import draws_of
from bayesrepair.model.model import linked_values
from bayesrepair.model.spec import from_spec, to_spec

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def saved(seat_fit, tmp_path):
    seat_fit("frailty").save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize("name", slow_except(["frailty", "combined"], "frailty"))
def test_a_fit_comes_back_whole(seat_fit, name, tmp_path):
    seat_fit(name).save(tmp_path / "fit.nc")
    fit, loaded = seat_fit(name), br.load(tmp_path / "fit.nc")
    assert loaded.posterior.identical(fit.posterior)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(loaded.fleet.to_frame(), fit.fleet.to_frame())
    assert (loaded.model, loaded.versions, loaded.notes) == (fit.model, fit.versions, fit.notes)
    assert (loaded.fleet.notes, repr(loaded)) == (fit.fleet.notes, repr(fit))


def test_format_1_opens_in_a_fresh_process():
    code = f"import bayesrepair; print(bayesrepair.load({str(FIXTURES / 'format1.nc')!r}))"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert b"CountMemory repair" in printed


def test_every_format_has_a_fixture():
    assert all((FIXTURES / f"format{i + 1}.nc").exists() for i in range(storage.FORMAT))


def test_format_1_gains_no_dates_and_no_retirements(tmp_path):
    old = br.load(FIXTURES / "format1.nc")
    assert old.fleet.in_service.isna().all()
    assert not old.fleet.retired.any()
    old.save(tmp_path / "fit.nc")
    assert br.load(tmp_path).posterior.identical(old.posterior)
    assert br.counts(tmp_path, 9, covariates={"treat": "placebo", "age": 9}).expected > 0


def test_format_3_opens_whole():
    fit = br.load(FIXTURES / "format3.nc")
    table = fit.fleet.to_frame()
    assert table["count"].tolist() == [4, 7, 5, 3, 9, 2, 6]
    assert table["start"].tolist() == [0, 1, 2, 0, 2, 0, 1]
    assert table["at_risk"].tolist() == [50, 50, 48, 40, 40, 30, 30]
    np.testing.assert_allclose(table["exposure"], [500, 620, 480, 300, 700, 250, 410])
    ahead = br.forecast(fit, 1, usage=1000)
    assert ahead.until == pd.Timestamp("2024-04-30")
    assert ahead.total_lower < 3000 * 36 / 3260 < ahead.total_upper


def test_format_3_keeps_preventive_work_and_each_failures_details():
    fit = br.load(FIXTURES / "format3_details.nc")
    rows = fit.fleet.to_frame().query("event != 'end'").fillna({"cause": ""}).fillna(0)
    assert rows[["time", "event", "cause", "cost", "downtime_hours"]].to_numpy().tolist() == [
        [90, "failure", "seal", 420, 6],
        [180, "pm", "", 150, 0],
        [310, "failure", "belt", 1900, 30],
        [150, "failure", "seal", 0, 5],
    ]
    assert fit.model.preventive.effect == 0.5


@pytest.mark.parametrize("saved_again", [False, True])
def test_format_3_keeps_the_causes_and_costs_of_counts(saved_again, tmp_path):
    fit = br.load(FIXTURES / "format3_counts.nc")
    if saved_again:
        fit.save(tmp_path / "fit.nc")
        fit = br.load(tmp_path / "fit.nc")
    with xr.open_datatree(FIXTURES / "format3_counts.nc", engine="h5netcdf") as tree:
        assert fit.posterior[["shape", "scale"]].equals(tree["posterior"].ds[["shape", "scale"]])
    table = fit.fleet.to_frame()
    assert (fit.fleet.n_units, fit.fleet.n_failures, fit.fleet.time_unit) == (3, 20, "months")
    assert table["unit"].tolist() == [*"AAAABBBBCCC"]
    assert table["start"].tolist() == [0, 1, 2, 3, 0, 1, 2, 3, 0, 1, 2]
    assert table["stop"].tolist() == [1, 2, 3, 4, 1, 2, 3, 4, 1, 2, 3]
    assert table["count"].tolist() == [3, 0, 3, 1, 0, 4, 1, 2, 1, 0, 5]
    costs = [1200, 0, 2400, 120, 0, 520, 200, np.nan, 160, 0, 1950]
    np.testing.assert_allclose(table["cost"], costs)
    assert fit.fleet.in_service.dt.month.tolist() == [1, 1, 2]
    causes = br.causes(fit, 2).table
    assert causes["failures"].to_dict() == {"seal": 11, "belt": 8, "(not recorded)": 1}
    np.testing.assert_allclose(causes["cost"], [1550, 4800, 200])
    assert br.forecast(fit, 2).until == pd.Timestamp("2024-06-30")


def test_format_4_keeps_large_counts_with_their_causes_and_costs():
    fit = br.load(FIXTURES / "format4.nc")
    table = fit.fleet.to_frame()
    assert table["count"].tolist() == [120_001, 98_000, 51_003, 7]
    assert table["at_risk"].tolist() == [10**7, 10**7, 5 * 10**6, 1000]
    np.testing.assert_allclose(table["cost"], [2_600_000, 1_960_000, 1_500_000, 140])
    assert br.causes(fit).table["failures"].to_dict() == {"seal": 198_008, "belt": 71_003}
    assert float(fit.posterior["rate"].mean()) == pytest.approx(269_011 / 25_001_000, rel=1e-3)


def test_format_2_opens_whole(tmp_path):
    shutil.copy(FIXTURES / "format2.nc", tmp_path / "fit.nc")
    fleet = br.load(tmp_path).fleet
    assert (fleet.n_failures, fleet.retired.sum()) == (109, 2)
    assert (fleet.in_service == pd.Timestamp("2021-01-01")).all()
    ahead = br.forecast(tmp_path, 180)  # by its mix, with the drift
    assert ahead.until == pd.Timestamp("2023-12-16")
    assert ahead.total_expected == pytest.approx(9.6134, rel=0.02)
    assert [x.observed for x in br.load(tmp_path).internal.mix.replays] == [17, 7, 5, 3]


def test_format_1_opens_whole():
    fit = br.load(FIXTURES / "format1.nc")
    assert repr(fit.fleet) == "Fleet: 128 units, 76 failures, watched up to age 439 days"
    assert fit.fleet.covariates.treat.value_counts().to_dict() == {"placebo": 65, "rIFN-g": 63}
    with xr.open_datatree(FIXTURES / "format1.nc", engine="h5netcdf") as tree:
        saved = tree["posterior"].to_dataset().load()
    # A rate ratio is worked out again on loading, and the last bit of `exp` is the processor's.
    ratios = [name for name in saved if name.startswith("rate_ratio")]
    assert fit.posterior.drop_vars(ratios).equals(saved.drop_vars(ratios))
    xr.testing.assert_allclose(fit.posterior[ratios], saved[ratios], rtol=1e-14, atol=0)
    assert fit.summary().prior["alpha"] == "Gamma(shape=2, rate=2)"
    assert fit.summary().prior_source.to_dict()["k"] == "default"
    # The draws, the priors and the data still give the values that were worked out from them.
    for name, values in linked_values(fit.model, fit.internal.quantities).items():
        np.testing.assert_allclose(values, fit.internal.values[name])
    assert float(
        br.log_likelihood(known_model(draws_of(fit).members[0], 0), fit.fleet).sum()
    ) == pytest.approx(-526.209588)


def test_a_newer_format_is_refused(saved):
    with h5netcdf.File(saved, "a") as file:
        file.attrs["bayesrepair_format"] = storage.FORMAT + 1
    with pytest.raises(br.BayesRepairError, match="Upgrade bayesrepair"):
        br.load(saved)


def test_no_array_has_an_index_without_a_checksum(saved):
    assert b"TREE" not in saved.read_bytes()  # that kind's mark; HDF5 crashes if one is damaged


def test_damage_gives_an_error_or_the_same_fit(saved):
    content, whole, rng = saved.read_bytes(), br.load(saved), np.random.default_rng(0)
    for size in (0, 7, len(content) // 2, len(content) - 100):
        saved.write_bytes(content[:size])
        with pytest.raises(br.BayesRepairError, match="damaged"):
            br.load(saved)
    refused = 0
    for position in rng.integers(len(content), size=15):
        saved.write_bytes(content[:position] + bytes(64) + content[position + 64 :])
        try:
            loaded = br.load(saved)
        except br.BayesRepairError:
            refused += 1
        else:
            assert loaded.posterior.equals(whole.posterior)
            assert loaded.fleet.internal.same_histories(whole.fleet.internal)
    assert refused


def test_damage_to_the_heap_of_text_is_seen_before_it_is_read(saved):
    content = saved.read_bytes()
    heap = content.index(b"GCOL") + 16  # its first entry, after its mark and its size
    saved.write_bytes(content[:heap] + bytes(64) + content[heap + 64 :])
    with pytest.raises(br.BayesRepairError, match="checksum"):
        br.load(saved)


def test_other_files_are_named_for_what_they_are(tmp_path):
    xr.Dataset({"x": ("i", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(br.BayesRepairError, match="not a fit saved by bayesrepair"):
        br.load(tmp_path / "other.nc")
    with pytest.raises(br.BayesRepairError, match="There is no file"):
        br.load(tmp_path / "missing.nc")


def test_an_interrupted_save_keeps_the_earlier_file(seat_fit, saved, monkeypatch):
    def interrupted(path, content):
        path.write_text("half")
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        seat_fit("gpp").save(saved)
    assert list(saved.parent.iterdir()) == [saved]
    assert saved.read_bytes() == before


def test_a_saved_model_may_lack_a_field_that_was_added_later():
    spec = to_spec(model := br.Model(br.CountMemory(0.5, 2), br.PowerLaw()))
    del spec["repair"]["per_unit"], spec["repair"]["beta"], spec["baseline"], spec["initial_age"]
    assert from_spec(spec) == model


def test_a_field_from_a_later_release_is_never_dropped_in_silence():
    assert from_spec(to_spec(br.Minimal()) | {"unset": None}) == br.Minimal()
    with pytest.warns(br.BayesRepairWarning, match="has the setting delay"):
        assert from_spec(to_spec(br.Minimal()) | {"delay": 2.0}) == br.Minimal()
    with pytest.raises(br.BayesRepairError, match="part named Later"):
        from_spec({"type": "Later"})


def test_notes_keep_their_codes_in_a_file_and_a_pickle(seat_fit, tmp_path):
    notes = Note("Reworded.", "ties", Severity.SERIOUS), remark("Warning: only in name.", "reading")
    fit = seat_fit("minimal")
    replace(fit, notes=notes, fleet=replace(fit.fleet, notes=notes)).save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    for kept in (loaded.notes, loaded.fleet.notes, pickle.loads(pickle.dumps(notes))):
        assert [(x, vars(x)) for x in kept] == [(x, vars(x)) for x in notes]


@pytest.mark.parametrize(
    "times",
    [
        {"unit": ["A", "A", "B"], "start": [0, 1, 0], "stop": [1, 9, 3]},
        {"date": ["2024-01-01", "2024-01-03", "2024-01-05"]},
    ],
)
def test_a_fit_keeps_its_conditions(times, tmp_path):
    values = {"load": [0.1, 2.0, 3.0], "duty": ["7", "b", "7"], "wet": [True, False, True]}
    dated = {"in_service": "2024-01-01", "time_unit": "days"}
    fleet = br.read({"A": [1, 2], "B": []}, end=3, conditions=times | values, **dated)
    fit_of(fleet, br.Model(br.Minimal(), br.Constant()), {"rate": [1.0, 2.0]}).save(tmp_path / "f")
    ours, loaded = fleet.internal.conditions, br.load(tmp_path / "f").fleet.internal.conditions
    pd.testing.assert_frame_equal(loaded.values, ours.values)
    for name in vars(ours).keys() - {"values"}:
        np.testing.assert_array_equal(getattr(loaded, name), getattr(ours, name))


def test_format_4_keeps_every_term_and_the_conditions():
    fit = br.load(FIXTURES / "format4_terms.nc")
    assert (fit.fleet.n_failures, len(fit.fleet.conditions)) == (314, 36)
    assert list(fit.posterior["group_site"]) == [*"ABCD"]
    assert fit.posterior["drift_level"].shape == (4, 500, 7)
    assert float(fit.posterior["ratio"].median()) == pytest.approx(3.24, abs=0.005)
    likelihood = draws_of(fit).thinned(10).log_likelihood(fit.fleet.internal).sum()
    assert likelihood == pytest.approx(-14147.04092, abs=1e-4)
    assert br.forecast(draws_of(fit).thinned(200), 180).total_expected == pytest.approx(
        122, rel=0.08
    )
