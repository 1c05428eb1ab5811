"""A page that is about a burn-in, and has no forecast. Its sections are in reading order."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from bayesrepair._notes import Severity
from bayesrepair._results import Result, advice, answer_of
from bayesrepair._wording import chance, counted, duration, listed, number, percent, ratio, span
from bayesrepair.analysis.assessment import Assessment
from bayesrepair.analysis.reservations import on_records, on_results, serious_first
from bayesrepair.decisions.burn_in.advice import step_in_words
from bayesrepair.decisions.burn_in.lot_wording import by_urgency
from bayesrepair.decisions.burn_in.results import (
    HOLD,
    RELEASE,
    TEST_LONGER,
    BurnIn,
    BurnInDuration,
    each_product,
    passing_counts,
    rule_shown,
)
from bayesrepair.decisions.burn_in.trade_offs import by_threshold, of_the_rule
from bayesrepair.decisions.burn_in.wording import is_of_cohorts, stated_chance
from bayesrepair.model.model import model_name
from bayesrepair.report import answer, burn_in_plots, decision_plots, sections, style, words
from bayesrepair.report.layout import Page, Picture, Section, across, of_result, picture
from bayesrepair.report.tables import Cell, Columns, shares, table_of, text

_ROWS = 8
_MOST_LISTED = 400  # serial numbers
_TONES = {RELEASE: "good", TEST_LONGER: "wary", HOLD: "bad"}


def burn_in_page(decisions: tuple[Result, ...], title: str | None, case: Assessment | None) -> Page:
    """The first decision leads. `case` has the one model behind it, where there is just one."""
    first, *others = decisions
    assert isinstance(first, (BurnIn, BurnInDuration))
    rule, front = rule_shown(first), advice(first)
    rules, basis = each_product(rule), rule.internal
    points = [line for line in answer_of(first) if line != front.answer]
    doubts = list(on_results(decisions))
    for own in rules:  # a result may have these already, by its product's name
        said = on_records(own.internal.source.fleet, own.internal.tested)
        doubts += [note for note in said if not any(note in x for x in doubts)]
    shown = list(_to_act_on(rule))
    for own in rules:
        for part in (_rejects, _trade_off, _duration, _lots, _savings, _models):
            name = f"{own.product}: " if own.product else ""
            shown += [section._replace(title=name + section.title) for section in part(own)]
    shown += map(of_result, others)
    if case is not None:
        doubts += case.reservations
        shown += sections.evidence(case)
    fleets = [x for x in (basis.source.fleet, basis.tested) if x is not None]
    notes: list[str] = list(dict.fromkeys(note for fleet in fleets for note in fleet.notes))
    if rule.models is not None:
        notes.append(
            "The models were fitted by importance sampling, with lots' effects summed out."
        )
    one_lot = rule.lot and len(by_urgency(rule)) == 1
    return Page(
        title=title or (f"Burn-in: lot {rule.lot}" if one_lot else "Burn-in"),
        about=_about(rules),
        advice=front,
        points=[*points, *map(answer.in_brief, others)],
        reservations=serious_first(doubts),
        opening=_opening(rule),
        sections=[*shown, sections.how_it_was_made(notes, basis.seed)],
    )


def _about(rules: list[BurnIn]) -> str:
    bases = [rule.internal for rule in rules]
    if not (fitted := [x.source.records for x in bases if x.source.records is not None]):
        return model_name(bases[0].source.models[0])
    failures, units = sum(x.n_failures for x in fitted), sum(x.members.sum() for x in fitted)
    line = f"From {counted(failures, 'failure')} of {counted(units, 'unit')}"
    if tested := sum(x.tested.internal.members.sum() for x in bases if x.tested is not None):
        line += f", and the test of {counted(tested, 'unit')}"
    return line


def _opening(rule: BurnIn) -> Picture | None:
    if len(by_urgency(rule)) > 1:
        return across("The rejects of each lot", partial(burn_in_plots.rejects, rule), "")
    name = f" ({rule.product})" if rule.product else ""
    if is_of_cohorts(rule):
        return across(f"The failure rate on test{name}", partial(burn_in_plots.rates, rule), "")
    caption = "Bars are the shares of the tested units. The line is their chance on the mission."
    return across(f"Who passes{name}", partial(decision_plots.burn_in, rule), caption)


def _step(action: str, concern: str) -> Cell:
    tone = "wary" if action == RELEASE and concern else _TONES[action]
    return Cell(step_in_words(action, concern), tone=tone)


def _to_act_on(rule: BurnIn) -> Iterator[Section]:
    lots = by_urgency(rule)
    if len(lots) < 2 or (marked := lots[lots.concern != ""]).empty:
        return
    columns: Columns = {
        "Lot": marked.label,
        "Units": marked.units,
        "Rejected": marked.rejects,
        "Action": map(_step, marked.action, marked.concern),
    }
    yield Section("The lots to act on", [], [table_of(columns)])


def _share(value: float) -> str:
    return "" if pd.isna(value) else chance(value)


def _rejects(rule: BurnIn) -> Iterator[Section]:
    if rule.verdicts is None or is_of_cohorts(rule):
        return
    units = rule.to_frame()
    units = units if rule.lot is None else units[units.lot == rule.lot]
    rejects = units[units.verdict != "pass"].iloc[::-1]
    if rejects.empty:
        yield Section(
            "The rejects",
            [f"Every unit of lot {rule.lot} passes." if rule.lot else "Every unit passes."],
            [],
        )
        return
    tested = counted(len(units), "unit") + (f" of lot {rule.lot}" if rule.lot else "")
    lead = f"{len(rejects):,} of the {tested} fall short of the mission."
    if rule.action != RELEASE:
        lead += " These verdicts are for the test so far, and the lot is not to be released on it."
    last = int(
        max(min(units.failures.max(), _ROWS - 1), np.nan_to_num(rule.threshold or 0, posinf=0) + 1)
    )
    groups = units.groupby(units.failures.clip(upper=last))
    by_count: Columns = {
        "Failures on test": [f"{n} or more" if x.failures.max() > n else n for n, x in groups],
        "Units": groups.size(),
        "Rejected": [(own.verdict != "pass").sum() for _, own in groups],
        "Chance on the mission": shares(groups.mission_probability.mean()),
    }
    shown = rejects.head(_ROWS)
    worst: Columns = {
        "Unit": map(str, shown.index),
        style.with_unit("Tested", rule.time_unit): [number(x, 4) for x in shown.age],
        "Failures": shown.failures,
        "Chance on the mission": map(_share, shown.mission_probability),
    }
    blocks = (
        table_of(by_count, "", "By failures on test", labels=0),
        table_of(worst, "", "The worst units"),
    )
    notes = []
    if rule.action == RELEASE and len(rejects) > _ROWS:
        notes.append(f"Reject: {listed(sorted(rejects.index), _MOST_LISTED)}.")
    yield Section("The rejects", [lead], blocks, notes)


def _trade_off(rule: BurnIn) -> Iterator[Section]:
    if rule.depends_on == "nothing" or len(table := by_threshold(rule)) < 2:
        return
    own = (1000 * of_the_rule(rule)).round()
    lead = (
        f"Of 1,000 tested units, this rule lets through {own.escapes:,.0f} that will miss the "
        f"mission, and rejects {own.rejected:,.0f} that would have met it. A stricter rule has "
        "fewer escapes and rejects more."
    )
    if rule.threshold != np.inf:
        table = table[table.index > (rule.threshold or 0) - _ROWS / 2]
    table = table.head(_ROWS)
    columns: Columns = {
        "Pass those with": [
            Cell(passing_counts(n), "this rule" if n == rule.threshold else "") for n in table.index
        ],
        "Pass rate": map(chance, table.passed),
        "Escapes": map(round, 1000 * table.escapes),
        "Good units rejected": map(round, 1000 * table.rejected),
    }
    caption = "Counts are per 1,000 tested units. Even a strong unit can miss a mission by chance."
    mistakes = picture("The two mistakes", burn_in_plots.trade_off(rule))
    blocks = mistakes, table_of(columns, caption, "Other rules")
    yield Section("Escapes against good units rejected", [lead], blocks)


def _duration(rule: BurnIn) -> Iterator[Section]:
    if (plan := rule.plan) is None:
        lead = (
            "No costs were given. With those of testing, a reject and a field failure, this section"
        )
        yield Section("Cost against duration", [f"{lead} finds the cheapest test."], [])
        return
    priced, curve = "cost" in plan.curve, plan.curve.to_dataframe()
    title = "Cost against duration" if priced else "Pass rate against duration"
    best = plan.cheapest or plan.shortest or plan.longest / 4
    lengths = curve.index.to_numpy()
    near = np.unique([np.abs(lengths - best * x).argmin() for x in (0, 0.25, 0.5, 1, 1.5, 2, 4)])
    shown = curve.iloc[near]
    columns: Columns = {
        style.with_unit("Test", rule.time_unit): shown.index,
        "Pass rate": map(chance, shown.pass_rate),
    }
    if priced:
        columns["Cost per unit delivered"] = ["none pass" if x == np.inf else x for x in shown.cost]
    caption = "The curve has a step or a gap wherever the most failures that pass changes."
    plot = picture(
        "For a lot that is not tested yet", decision_plots.burn_in_duration(plan), caption
    )
    yield Section(
        title, answer_of(plan)[:2], [plot, table_of(columns, "", "Some durations", labels=0)]
    )


def _lots(rule: BurnIn) -> Iterator[Section]:
    if rule.lots is None or len(rule.lots) < 2:
        return
    lots, measure = rule.lots.tail(burn_in_plots.MOST_LOTS), burn_in_plots.measure_of(rule.lots)
    write: Callable[[float], str] = "{:.0%}".format if measure == "weak_share" else ratio
    columns: Columns = {
        "Lot": [Cell(str(x), "unusual" if odd is True else "") for x, odd in lots.unusual.items()],
        "Units": lots.units,
        "Failures": lots.failures,
    }
    caption = ""
    if estimated := measure in lots:
        ends = zip(*(lots[measure + x] for x in ("", "_lower", "_upper")), strict=True)
        name = "Weak units" if measure == "weak_share" else "Relative rate"
        columns[name] = [Cell(write(x), span(low, high, write)) for x, low, high in ends]
    if "action" in lots:
        columns["Passed"] = [
            Cell("") if pd.isna(count) else Cell(text(int(count)), _share(mean))
            for count, mean in zip(lots.passed, lots.mission_probability, strict=True)
        ]
        columns["Action"] = [
            "" if pd.isna(action) else _step(action, concern)
            for action, concern in zip(lots.action, lots.concern, strict=True)
        ]
        caption = "Under the number that passed is their chance on the mission."
    if len(rule.lots) > len(lots):
        caption += f" These are the last {len(lots)} of {len(rule.lots):,} lots."
    lead = "Each lot is judged on its own record, and on what the others show of the product."
    if not estimated:
        lead = "Each lot's record is set beside the given model."
    title = "The lots so far" if rule.verdicts is None else "This lot beside the others"
    figure = picture("How the lots differ", burn_in_plots.lots(rule)) if estimated else None
    yield Section(title, [lead], [figure, table_of(columns, caption, "The lots")])


def _savings(rule: BurnIn) -> Iterator[Section]:
    if not rule.pass_rate or not rule.duration:
        return
    units = rule.populations.sel(population=["untested", "unscreened", "passed"])
    before, _, after = failures = 1000 * units.expected.values
    columns: Columns = {
        "Units": ["With no burn-in", "Tested, and all sent", "Screened"],
        "Meet the mission": shares([*units.mission_probability.values[:2], stated_chance(rule)]),
        "Failures per 1,000": failures,
    }
    if is_of_cohorts(rule):  # which show nothing of the units that failed
        columns = {name: list(values)[::2] for name, values in columns.items()}
    mission = duration(rule.mission, rule.time_unit)
    delivered = f"delivered units like lot {rule.lot}'s" if rule.lot else "delivered units"
    lead = f"In their first {mission} in the field, 1,000 {delivered} will have about "
    lead += f"{number(after)} failures, against {number(before)} with no burn-in."
    if after < before < np.inf:
        lead += f" The screen prevents {percent(round(1 - after / before, 2))} of them."
    yield Section("What the screen saves in the field", [lead], [table_of(columns)])


def _models(rule: BurnIn) -> Iterator[Section]:
    about, blocks = rule.internal, []
    if rule.models is not None:
        described = words.peculiar({x.name: x.model for x in about.source.members})
        models = rule.models.reindex(columns=["weight", "pass_rate", "mission_probability"])
        columns: Columns = {
            "Model": [Cell(name, described[name]) for name in models.index],
            "Weight": shares(models.weight, "{:.0%}".format),
            "Pass rate": map(_share, models.pass_rate),
            "Of those, meet the mission": map(_share, models.mission_probability),
        }
        if len(models) == 1:  # its rule is the answer itself
            columns = {name: columns[name] for name in ("Model", "Weight")}
        caption = "Weights are by marginal likelihood. Each row has that model's own rule."
        blocks.append(table_of(columns, caption, "The models"))
    if about.counts is not None:
        expected = about.counts[["expected", "lower", "upper"]].to_numpy()
        columns = {
            "Failures on test": [*about.counts.index[:-1], f"{about.counts.index[-1]} or more"],
            "Units": about.counts.observed,
            "Expected": [Cell(f"{mean:,.0f}", span(*ends)) for mean, *ends in expected],
        }
        caption = f"Expected, with a {percent(rule.probability)} interval, from simulated lots."
        if about.lot and about.counts.observed.sum() < about.lot["units"]:
            caption += " This is a sample of the lot."
        blocks.append(table_of(columns, caption, "The lot beside what was expected"))
    notes = [note for note in rule.notes if note.severity < Severity.CAUTION]
    if blocks or notes:
        yield Section("What this rests on", [], blocks, notes)
