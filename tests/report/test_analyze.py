"""`analyze`: its candidates, its choice and its files."""

import json
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from report.pages import reservations_of, text_of
from support import fleet_of, with_records

import bayesrepair as br
from bayesrepair._progress import Stages
from bayesrepair.analysis import assessing, candidates
from bayesrepair.analysis.analyzing import with_decisions
from bayesrepair.analysis.reservations import reservations
from bayesrepair.analysis.weights import Standing
from bayesrepair.inference.draws import Source
from bayesrepair.inference.result import is_approximate
from bayesrepair.report import page
from bayesrepair.report.folder import FILES

QUICK = list(candidates.ALL)[:4]  # the structures that other tests compile too


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("analysis")


@pytest.fixture(scope="module")
def analysis(seats, folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(candidates, "_STANDARD", QUICK)
        return br.analyze(seats, folder, progress=False)


def contest(fleet):
    return candidates.Candidates(fleet, (), 0.9, 0, Stages(False))


def test_the_valve_seats_get_the_simplest_model_and_its_reservations(analysis, folder):
    markup = (folder / "report.html").read_text("utf-8")
    assert (analysis.recommended, analysis.comparison.winner) == ("Minimal", None)
    assert analysis.reliable
    cause = "This data cannot tell harmful repair from differences between units"
    assert cause in text_of(markup)
    assert cause not in reservations_of(markup)  # the answer blames no repair, and advises nothing
    assert "cannot rule out another model, GPP" in reservations_of(markup)
    assert "Every fit passed the sampler's checks" in text_of(markup)


def test_a_model_that_scores_clearly_worse_is_not_also_called_possible(analysis):
    scores = analysis.comparison
    case = replace(analysis.internal, comparison=replace(scores, tied=scores.tied.model != "GPP"))
    (said,) = (x for x in reservations(case) if x.code == "Choice of model")
    assert "cannot rule out" not in said
    assert said.startswith("GPP scores worse on held-out data")
    assert f"{analysis.weights['GPP']:.0%} of the forecast's weight" in said


def test_the_four_files_agree(analysis, folder):
    assert sorted(path.name for path in folder.iterdir()) == sorted(FILES)
    summary = json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)
    table = pd.read_csv(folder / "forecast.csv")
    assert summary["answer"][0] in text_of((folder / "report.html").read_text("utf-8"))
    assert table.expected.sum() == pytest.approx(summary["forecast"]["total_expected"])
    assert len(table) == summary["fit"]["units"] == 41
    assert table.p_no_failure.is_monotonic_increasing
    assert {row["model"] for row in summary["comparison"]["table"]} == set(QUICK)
    assert br.load(folder / "fit.nc").posterior.equals(analysis.fit.posterior)


def test_drawing_the_page_asks_nothing_of_any_model(analysis, folder, monkeypatch):
    case = assessing.with_exhibits(analysis.internal)
    monkeypatch.setattr(Source, "blocks", lambda *_: pytest.fail("a model was evaluated"))
    assert page.render(case) == (folder / "report.html").read_text("utf-8")


def test_an_answer_that_a_decision_shows_is_not_worked_out_again(analysis, monkeypatch):
    (unasked,) = assessing.with_exhibits(analysis.internal).further
    monkeypatch.setattr(assessing, "mtbf", lambda *_, **__: pytest.fail("it was asked again"))
    assert not assessing.with_exhibits(with_decisions(analysis.internal, [unasked])).further


def test_an_interruption_leaves_the_old_files_and_no_other(analysis, tmp_path, monkeypatch):
    def interrupted(path, content):
        path.write_text("half")
        raise KeyboardInterrupt

    (tmp_path / "report.html").write_text("old")
    monkeypatch.setattr(page, "render", lambda contents: "new")
    monkeypatch.setattr(Path, "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        analysis.save(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_name_like_a_formula_is_defused_in_the_csv(analysis, tmp_path, monkeypatch):
    fleet = with_records(analysis.fit.fleet, units=np.array(["=1+1"] * 41, dtype=object))
    monkeypatch.setattr(page, "render", lambda contents: "")
    replace(analysis, forecast=replace(analysis.forecast, fleet=fleet)).save(tmp_path)
    assert set(pd.read_csv(tmp_path / "forecast.csv").unit) == {"'=1+1"}


def test_a_refused_candidate_is_skipped_with_its_reason(seats):
    perfect = with_records(seats, repairs=np.full(48, 3, np.int8))
    models = {"plain": br.Model(br.Minimal()), "mixed": br.Model(br.Combined())}
    found = br.analyze(perfect, models=models, horizon=10, progress=False)
    assert (found.recommended, found.comparison) == ("plain", None)
    assert "has a perfect repair" in found.skipped["mixed"]
    assert f"mixed was not fitted. {found.skipped['mixed']}" in repr(found)


def test_recorded_perfect_repairs_call_for_their_models(seats):
    standard = list(candidates.first_round(seats, "standard"))
    assert standard == [*QUICK, "Kijima I"]
    renewed = fleet_of(([1], 2), types=[["perfect"]])
    assert list(candidates.first_round(renewed, "standard")) == [
        *standard,
        "Brown-Proschan",
        "Markov",
    ]
    assert len({type(m.repair) for m in candidates.first_round(seats, "all").values()}) == 9


def test_a_wrong_shape_calls_for_a_piecewise_baseline():
    halfbeak = contest(br.dataset("halfbeak"))
    halfbeak.fit_each({name: candidates.ALL[name] for name in QUICK[:2]}, "standard")
    assert halfbeak.skipped == {QUICK[1]: "One unit cannot show how units differ."}
    assert list(halfbeak.second_round()) == ["Minimal + piecewise"]


def test_slow_candidates_wait_to_be_asked_for(monkeypatch):
    monkeypatch.setattr("bayesrepair.inference.problem._MOST_TERMS", 15_000)
    large = contest(br.simulate(br.Model(br.Minimal(), br.Constant(1)), 10_000, 1))
    large.fit_each({name: candidates.ALL[name] for name in ("Minimal", "Kijima I")}, "standard")
    assert list(large.fits) == ["Minimal"]
    assert "use models='all'" in large.skipped["Kijima I"]


@pytest.mark.slow
@pytest.mark.parametrize("units", [3, 300])
@pytest.mark.parametrize(("variance", "dropped"), [(1.5, True), (1e-6, False)])
def test_a_costly_candidate_is_dropped_only_when_far_behind(units, variance, dropped):
    frailty = br.GammaFrailty(variance) if units > 10 else None
    repair = br.GPP(variance / 100) if units < 10 else br.Minimal()
    # A few units with a steeply rising rate, or many that differ: neither is a renewal process.
    known = br.Model(repair, br.Constant(1), frailty)
    end = 3000 / units if units > 10 or not dropped else 200
    found = contest(br.simulate(known, units, end, seed=1))
    names = ["Minimal", "GPP" if units < 10 else QUICK[1], "Perfect"]
    found.fit_each({name: candidates.ALL[name] for name in names}, "standard")
    assert ("Perfect" not in found.fits) == dropped
    assert not dropped or "Even at its best" in found.skipped["Perfect"]


def test_only_the_chosen_fit_is_sampled_by_nuts(analysis, seats):
    fits = analysis.comparison.fits
    assert [name for name in fits if not is_approximate(fits[name])] == ["Minimal"]
    alone = br.fit(seats, br.Model(br.Minimal()), progress=False)
    np.testing.assert_array_equal(analysis.fit.posterior["shape"], alone.posterior["shape"])


def test_a_candidate_that_cannot_be_weighted_falls_back_to_nuts(seats, monkeypatch):
    monkeypatch.setattr("bayesrepair.inference.importance._MOST_ROUNDS", 1)
    found = contest(seats)
    found.fit_each({name: candidates.ALL[name] for name in QUICK[:2]}, "standard")
    assert [is_approximate(fit) for fit in found.fits.values()] == [False, False]


@pytest.mark.usefixtures("ctrl_c")
def test_an_interrupt_while_files_move_leaves_them_all_new(analysis, tmp_path, monkeypatch):
    for name in FILES:
        (tmp_path / name).write_text("old")
    move = Path.replace

    def interrupted(scratch, target):
        if target.name in FILES:
            signal.raise_signal(signal.SIGINT)
        return move(scratch, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        analysis.save(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(FILES)
    assert all((tmp_path / name).read_bytes() != b"old" for name in FILES)


def test_a_tied_model_that_passes_its_checks_beats_a_simpler_one_that_fails(analysis):
    tie = contest(analysis.fit.fleet)
    tie.fits = {name: analysis.comparison.fits[name] for name in ("Minimal", "GPP")}
    flag = replace(analysis.check.findings[0], status="flagged")
    tie._checks = {
        "Minimal": replace(analysis.check, passed=False, findings=(flag,)),
        "GPP": analysis.check,
    }
    name, comparison = tie.choose({"Minimal": Standing(0, 0), "GPP": Standing(0, 0)})
    assert name == comparison.recommended == "GPP"
    assert "Minimal does not match the record" in repr(comparison)
    assert tie.misfits() == ("Minimal",)


def test_a_fit_that_forecast_far_worse_is_not_the_best(analysis):
    found = contest(analysis.fit.fleet)
    found.fits = {name: analysis.comparison.fits[name] for name in ("Minimal", "GPP")}
    name, comparison = found.choose({"Minimal": Standing(0, 0), "GPP": Standing(4, 5)})
    assert name == comparison.recommended == "GPP"
    assert "later periods better than Minimal" in repr(comparison)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": "most"}, "'standard', 'all' or Models"),
        ({"models": []}, "models is empty"),
        ({"models": [br.GPP()]}, "Expected a Model"),
        ({"horizon": 0}, "horizon must be greater than 0"),
        ({"covariates": ["colour"]}, "needs the covariate 'colour'"),
        ({"out": __file__}, "is a file"),
    ],
)
def test_bad_arguments_are_refused(seats, options, message):
    with pytest.raises(br.BayesRepairError, match=message):
        br.analyze(seats, progress=False, **options)


@pytest.mark.slow
def test_a_poor_fit_is_repeated_by_every_later_answer(tmp_path):
    found = br.analyze(br.dataset("cgd"), tmp_path, models=[br.Model(br.Minimal())], progress=False)
    assert not found.reliable
    with pytest.warns(br.BayesRepairWarning, match="does not match the record"):
        br.spares(br.load(tmp_path), 100, service_level=0.9)


def test_a_later_report_keeps_the_rival_model(analysis, folder):
    later = br.report(br.load(folder), folder.parent / "later.html", check=False)
    assert "cannot rule out another model, GPP" in reservations_of(later.read_text("utf-8"))
    with pytest.raises(br.BayesRepairError, match="name it later.html"):
        br.report(analysis.fit, folder / "later.pdf")
