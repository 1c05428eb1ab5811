"""A page that is about a burn-in, and has no forecast."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from bayesrepair._results import Result, answer_of
from bayesrepair._wording import counted
from bayesrepair.analysis.assessment import Assessment
from bayesrepair.analysis.reservations import on_records, on_results, serious_first
from bayesrepair.decisions.burn_in.results import BurnIn, BurnInDuration
from bayesrepair.model.model import model_name
from bayesrepair.report import answer, decision_plots, sections
from bayesrepair.report.blocks import Section
from bayesrepair.report.burn_in_sections import burn_in_sections
from bayesrepair.report.layout import Page


def _rule_in(decision: Result) -> BurnIn:
    if isinstance(decision, BurnIn):
        return decision
    assert isinstance(decision, BurnInDuration)
    return replace(decision.internal, plan=decision)


def burn_in_page(decisions: tuple[Result, ...], title: str | None, case: Assessment | None) -> Page:
    """The first decision leads. `case` has the one model behind it, where there is just one."""
    first, *others = decisions
    rule = _rule_in(first)
    assert rule.internal is not None
    headline, *points = answer_of(first)
    doubts = [*on_results(decisions), *on_records(rule.internal.fitted, rule.internal.tested)]
    doubts += () if case is None else case.reservations
    return Page(
        title=title or (f"Burn-in: lot {rule.lot}" if rule.lot else "Burn-in"),
        about=_about(rule),
        headline=headline,
        points=[*points, *map(answer.in_brief, others)],
        reservations=serious_first(doubts),
        opening=sections.across(
            "Who passes",
            partial(decision_plots.burn_in, rule),
            "Bars are the shares of the tested units. The line is their chance on the mission.",
        ),
        sections=list(_sections(rule, tuple(others), case)),
    )


def _about(rule: BurnIn) -> str:
    assert rule.internal is not None
    assert rule.internal.source is not None
    if (fitted := rule.internal.fitted) is None:
        return model_name(rule.internal.source.models[0])
    found = f"From {counted(fitted.n_failures, 'failure')} of {counted(fitted.n_units, 'unit')}"
    tested = rule.internal.tested
    return (
        found if tested is None else f"{found}, and the test of {counted(tested.n_units, 'unit')}"
    )


def _sections(
    rule: BurnIn, others: tuple[Result, ...], case: Assessment | None
) -> Iterator[Section]:
    assert rule.internal is not None
    yield from burn_in_sections(rule)
    yield from map(sections.of_result, others)
    if case is not None:
        yield from sections.evidence(case)
    fleets = [x for x in (rule.internal.fitted, rule.internal.tested) if x is not None]
    notes: list[str] = list(dict.fromkeys(note for fleet in fleets for note in fleet.notes))
    if rule.models is not None:
        notes.append(
            "The models were fitted by importance sampling, with lots' effects summed out."
        )
    yield sections.how_it_was_made(notes, rule.internal.seed)
