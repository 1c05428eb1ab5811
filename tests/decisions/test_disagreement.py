"""A decision from a mix says first where its models would decide otherwise."""

from dataclasses import replace

import numpy as np
import pytest
from report.pages import text_of

import bayesrepair as br
from bayesrepair._results import answer_of, sentences
from bayesrepair.inference.draws import Draws, Source

QUESTIONS = {
    "when to replace": lambda source: br.replacement(source, replacement_cost=5, repair_cost=1),
    "which repairs": lambda source: br.repair_policy(source, perfect_cost=3, minimal_cost=1),
    "how many spares": lambda source: br.spares(source, 300, units=10),
}


def mix(*shapes):
    model, noise = br.Model(br.Minimal(), br.PowerLaw(scale=100)), np.linspace(0.98, 1.02, 40)
    members = (Draws(model, {"shape": x * noise}, 0.5, name=f"shape {x}") for x in shapes)
    return Source(tuple(members), None)


@pytest.mark.parametrize("about", QUESTIONS)
def test_a_disagreement_comes_first(about):
    first = sentences(QUESTIONS[about](mix(0.9, 3)))[0]
    assert first.startswith(f"The models disagree about {about}")
    assert all(words in first for words in ("shape 0.9 (50%", "shape 3 (50%", "To settle it"))
    assert "disagree" not in repr(QUESTIONS[about](mix(2.9, 3)))


def test_the_heaviest_model_is_named_before_a_lighter_one_that_is_further_out():
    shares = zip(mix(3, 0.9, 4).members, (0.6, 0.25, 0.15), strict=True)
    source = Source(tuple(replace(member, share=x) for member, x in shares), None)
    first = sentences(QUESTIONS["how many spares"](source))[0]
    assert first.index("shape 3 (60%") < first.index("shape 0.9 (25%")
    assert "shape 4" not in first


@pytest.mark.slow
@pytest.mark.parametrize("about", ["when to replace", "how many spares"])
def test_a_report_leads_with_its_decision(about, seats, tmp_path):
    known = br.Model(br.Minimal(), br.PowerLaw(2, 500))
    decision = QUESTIONS[about](known)
    page = br.report(known, tmp_path / "a.html", fleet=seats, decisions=decision, check=False)
    text = text_of(page.read_text())
    assert text.index(answer_of(decision)[0]) < text.index("Expect ")
