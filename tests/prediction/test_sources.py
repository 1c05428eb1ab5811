"""Draws as an array axis, and a source that weighs several models."""

import numpy as np
import pytest
from support import BASELINE, FRAILTIES, LATE_REPAIRS, REPAIRS, fleet_of, known_model, scattered_fit

import bayesrepair as br
from bayesrepair.inference import draws as draws_module
from bayesrepair.inference.draws import Draws, Source
from bayesrepair.inference.result import draws_of

HISTORIES = [([0.4, 1.1, 1.3], 2.0), ([], 1.5), ([1.2], 1.3)]
FLEET, LATE = fleet_of(*HISTORIES), fleet_of(*HISTORIES, entry=[0.3, 1.0, 0.0])
MODELS = br.Model(br.GPP(0.3), BASELINE), br.Model(br.Minimal(), BASELINE, FRAILTIES["classes"])
MIX = Source((Draws(MODELS[0], {}, 0.25), Draws(MODELS[1], {}, 0.75)), None)


def mixed(ask):
    first, second = (np.asarray(ask(model)) for model in MODELS)
    return 0.25 * first + 0.75 * second


@pytest.mark.parametrize("frailty", FRAILTIES)
@pytest.mark.parametrize(
    ("repair", "fleet"), [(r, FLEET) for r in REPAIRS] + [(r, LATE) for r in LATE_REPAIRS]
)
def test_a_block_scores_each_draw_as_it_is_scored_alone(repair, fleet, frailty):
    known = br.Model(REPAIRS[repair], BASELINE, FRAILTIES[frailty])
    source = draws_of(scattered_fit(known, fleet, draws=3, spread=0.3))
    alone = [br.log_likelihood(known_model(source.members[0], i), fleet) for i in range(3)]
    # Integrals over what came before entry are refined less for a fit than for a known model.
    tolerance = 1e-10 if fleet is FLEET else 2e-3
    np.testing.assert_allclose(source.log_likelihood(fleet.internal), alone, atol=tolerance)


@pytest.mark.parametrize("repair", ["gpp", "combined by age", "time memory by unit"])
def test_the_size_of_the_blocks_changes_no_answer(repair, monkeypatch):
    fit = scattered_fit(br.Model(REPAIRS[repair], BASELINE, FRAILTIES["gamma"]), FLEET, 5, 0.3)
    together = br.forecast(fit, 0.3)
    monkeypatch.setattr(draws_module, "BLOCK_VALUES", 1)
    apart = br.forecast(fit, 0.3)
    np.testing.assert_allclose(apart.to_frame(), together.to_frame(), rtol=1e-9)
    np.testing.assert_allclose(apart.total_pmf[:6], together.total_pmf[:6], atol=1e-8)


def test_each_drawn_k_applies_to_a_record_that_starts_late():
    unknown = br.Model(br.CountMemory(0.5, br.Geometric(2)), BASELINE)
    source = Source.single(unknown, {"k": np.array([0, 5])})
    alone = [br.log_likelihood(br.Model(br.CountMemory(0.5, k), BASELINE), LATE) for k in (0, 5)]
    np.testing.assert_allclose(source.log_likelihood(LATE.internal), alone, atol=1e-9)


def test_a_chosen_switch_takes_the_place_of_the_fitted_one():
    costs = {"replacement_cost": 5, "repair_cost": 1, "harmful_repair_cost": 0.3, "switch": "k"}
    unknown = br.Model(br.CountMemory(0.3, br.Geometric(2)), BASELINE)
    found = br.replacement(Source.single(unknown, {"k": np.array([0, 1])}), **costs)
    known = br.replacement(MODELS[0], **costs)
    assert found.switch == known.switch > 1
    assert found.cost_rate == pytest.approx(known.cost_rate, rel=1e-6)


@pytest.mark.parametrize(
    "ask",
    [
        lambda source: br.forecast(source, 1, FLEET).expected,
        lambda source: br.forecast(source, 1, FLEET).total_pmf[:8],
        lambda source: br.counts(source, [1, 2]).pmf[:, :5],
        lambda source: br.counts(source, 2).expected_by_repair.sel(repair="minimal"),
        lambda source: br.frailty(source, FLEET).mean,
        lambda source: br.spares(source, 1, units=2).curve.coverage.sel(stock=2),
        lambda source: (
            br.repair_policy(
                source, perfect_cost=3, minimal_cost=1, stay_perfect=0.2, stay_minimal=0.5
            ).cost_rate
        ),
        lambda source: (
            br.replacement(
                source, replacement_cost=3, repair_cost=1, harmful_repair_cost=2, current_age=2
            )
            .curve["mean"]
            .sel(age=2)
        ),
        lambda source: br.burn_in(
            source, duration=1, mission=1, max_failures=1, confidence=0.5
        ).populations.mission_probability[1:],
    ],
)
def test_a_mix_of_models_gives_the_weighted_mean_of_their_answers(ask):
    np.testing.assert_allclose(ask(MIX), mixed(ask), rtol=2e-3)


def test_a_history_that_a_mix_has_not_seen_reweighs_its_models():
    fitted = Source(MIX.members, fleet_of(([], 0.0)))
    unit = fleet_of(([0.2, 0.3, 0.5, 0.9], 1.0))

    def likelihood(model):
        return np.exp(br.log_likelihood(model, unit).item())

    joint = mixed(lambda model: likelihood(model) * br.forecast(model, 1, unit).total_expected)
    assert br.forecast(fitted, 1, unit).total_expected == pytest.approx(joint / mixed(likelihood))


def test_a_question_that_only_some_models_can_answer_is_refused():
    markov = Draws(br.Model(REPAIRS["markov"], BASELINE), {}, 0.75)
    for ask in (br.repair_cycle, lambda source: br.repair_types(source, FLEET)):
        with pytest.raises(br.BayesRepairError, match="GPP repair"):
            ask(Source((markov, MIX.members[0]), None))
