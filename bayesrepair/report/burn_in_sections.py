"""The sections of a burn-in report, in the order in which they are read."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._notes import Severity
from bayesrepair._results import answer_of
from bayesrepair._wording import chance, counted, duration, listed, number, percent, ratio, span
from bayesrepair.decisions.burn_in.results import HOLD, RELEASE, BurnIn, passing_counts
from bayesrepair.decisions.burn_in.trade_offs import by_threshold, of_the_rule
from bayesrepair.report import burn_in_plots, decision_plots, style, words
from bayesrepair.report.blocks import Picture, Section, picture
from bayesrepair.report.tables import Cell, Table, text

_ROWS = 8
_MOST_LISTED = 400  # serial numbers


def burn_in_sections(rule: BurnIn) -> Iterator[Section]:
    for make in (_rejects, _trade_off, _duration, _lots, _savings, _models):
        yield from make(rule)


def _share(value: float) -> str:
    return "" if pd.isna(value) else chance(value)


def _rejects(rule: BurnIn) -> Iterator[Section]:
    if rule.verdicts is None:
        return
    units = rule.to_frame()
    units = units if rule.lot is None else units[units.lot == rule.lot]
    rejects = units[units.verdict != "pass"].iloc[::-1]
    if rejects.empty:
        yield Section("The rejects", ["There are none: every unit passes."], [])
        return
    lead = f"{len(rejects):,} of the {counted(len(units), 'unit')} fall short of the mission."
    if rule.action != RELEASE:
        lead += " These verdicts are for the test so far, and the lot is not to be released on it."
    last = int(
        max(min(units.failures.max(), _ROWS - 1), np.nan_to_num(rule.threshold or 0, posinf=0) + 1)
    )
    groups = [
        [
            Cell(f"{count} or more" if own.failures.max() > count else text(count)),
            Cell(text(len(own))),
            Cell(text(int((own.verdict != "pass").sum()))),
            Cell(chance(mean := own.mission_probability.mean()), bar=mean),
        ]
        for count, own in units.groupby(units.failures.clip(upper=last))
    ]
    columns = ["Failures on test", "Units", "Eliminated", "Chance on the mission"]
    by_count = Table(columns, groups, range(4), title="By failures on test")
    rows = [
        [
            Cell(str(name)),
            Cell(number(x.age, 4)),
            Cell(text(x.failures)),
            Cell(_share(x.mission_probability)),
        ]
        for name, x in zip(rejects.index[:_ROWS], rejects.itertuples(), strict=False)
    ]
    columns = ["Unit", style.with_unit("Tested", rule.time_unit), "Failures", columns[-1]]
    worst = Table(columns, rows, [1, 2, 3], title="The worst units")
    notes = []
    if rule.action == RELEASE and len(rejects) > len(rows):
        notes.append(f"Eliminate: {listed(sorted(rejects.index), _MOST_LISTED)}.")
    yield Section("The rejects", [lead], [by_count, worst], notes)


def _trade_off(rule: BurnIn) -> Iterator[Section]:
    if rule.depends_on == "nothing" or len(table := by_threshold(rule)) < 2:
        return
    own = (1000 * of_the_rule(rule)).round()
    lead = (
        f"Of 1,000 tested units, this rule lets through {own.escapes:,.0f} that will miss the "
        f"mission, and scraps {own.scrapped:,.0f} that would have met it. A stricter rule has "
        "fewer escapes and scraps more."
    )
    table = (
        table[table.index > (rule.threshold or 0) - _ROWS / 2]
        if rule.threshold != np.inf
        else table
    )
    rows = [
        [
            Cell(passing_counts(count), "this rule" if count == rule.threshold else ""),
            Cell(chance(x.passed)),
            Cell(f"{1000 * x.escapes:,.0f}"),
            Cell(f"{1000 * x.scrapped:,.0f}"),
        ]
        for count, x in zip(table.index[:_ROWS], table.itertuples(), strict=False)
    ]
    columns = ["Pass those with", "Pass rate", "Escapes", "Good units scrapped"]
    caption = "Counts are per 1,000 tested units. Even a strong unit can miss a mission by chance."
    blocks: list[Picture | Table] = [
        picture("The two mistakes", burn_in_plots.trade_off(rule)),
        Table(columns, rows, [1, 2, 3], caption, "Other rules"),
    ]
    yield Section("Escapes against good units scrapped", [lead], blocks)


def _duration(rule: BurnIn) -> Iterator[Section]:
    if (plan := rule.plan) is None:
        lead = (
            "No costs were given. With those of testing, scrap and a field failure, this section "
        )
        yield Section("Cost against duration", [lead + "finds the cheapest test."], [])
        return
    priced, curve = "cost" in plan.curve, plan.curve.to_dataframe()
    title = "Cost against duration" if priced else "Pass rate against duration"
    best = plan.cheapest or plan.shortest or plan.longest / 4
    lengths = curve.index.to_numpy()
    near = np.unique([np.abs(lengths - best * x).argmin() for x in (0, 0.25, 0.5, 1, 1.5, 2, 4)])
    rows = [
        [Cell(number(length)), Cell(chance(x["pass_rate"])), Cell(_cost(x.get("cost")))][
            : 2 + priced
        ]
        for length, x in curve.iloc[near].iterrows()
    ]
    columns = [style.with_unit("Test", rule.time_unit), "Pass rate", "Cost per unit delivered"]
    caption = "The curve has a step or a gap wherever the most failures that pass changes."
    blocks: list[Picture | Table] = [
        picture("For a lot that is not tested yet", decision_plots.burn_in_duration(plan), caption),
        Table(columns[: 2 + priced], rows, [0, 1, 2], title="Some durations"),
    ]
    yield Section(title, answer_of(plan)[:2], blocks)


def _cost(cost: float | None) -> str:
    return "none pass" if cost == np.inf else text(cost)


def _lots(rule: BurnIn) -> Iterator[Section]:
    if rule.lots is None or len(rule.lots) < 2:
        return
    lots, measure = rule.lots.tail(burn_in_plots.MOST_LOTS), burn_in_plots.measure_of(rule.lots)
    write: Callable[[float], str] = ratio
    if measure == "weak_share":
        write = "{:.0%}".format
    columns = {
        "Lot": [
            Cell(str(name), "unusual" if odd is True else "") for name, odd in lots.unusual.items()
        ],
        "Units": [Cell(text(x)) for x in lots.units],
        "Failures": [Cell(text(x)) for x in lots.failures],
    }
    if estimated := measure in lots:
        ends = zip(*(lots[measure + x] for x in ("", "_lower", "_upper")), strict=True)
        name = "Weak units" if measure == "weak_share" else "Relative rate"
        columns[name] = [Cell(write(x), span(low, high, write)) for x, low, high in ends]
    if "action" in lots:
        columns["Passed"] = [
            Cell("") if pd.isna(count) else Cell(text(int(count)), _share(mean))
            for count, mean in zip(lots.passed, lots.mission_probability, strict=True)
        ]
        columns["Action"] = list(map(_action, lots.action))
    caption = "Under the number that passed is their chance on the mission." * ("action" in lots)
    if len(rule.lots) > len(lots):
        caption += f" These are the last {len(lots)} of {len(rule.lots):,} lots."
    table = Table(
        list(columns), list(zip(*columns.values(), strict=True)), [1, 2, 3, 4], caption, "The lots"
    )
    lead = "Each lot is judged on its own record, and on what the others show of the product."
    if not estimated:
        lead = "Each lot's record is set beside the given model."
    title = "The lots so far" if rule.verdicts is None else "This lot beside the others"
    figure = picture("How the lots differ", burn_in_plots.lots(rule)) if estimated else None
    yield Section(title, [lead], [figure, table])


def _action(action: Any) -> Cell:
    if pd.isna(action):
        return Cell("")
    return Cell(action, tone={RELEASE: "good", HOLD: "bad"}.get(action, "wary"))


def _savings(rule: BurnIn) -> Iterator[Section]:
    if not rule.pass_rate or not rule.duration:
        return
    found = rule.populations[["mission_probability", "expected"]].to_dataframe()
    names = {
        "untested": "With no burn-in",
        "unscreened": "Tested, and all sent",
        "passed": "Screened",
    }
    rows = [
        [
            Cell(name),
            Cell(chance(met := found.mission_probability[key]), bar=met),
            Cell(text(1000 * found.expected[key])),
        ]
        for key, name in names.items()
    ]
    before, after = 1000 * found.expected[["untested", "passed"]]
    mission = duration(rule.mission, rule.time_unit)
    lead = f"In their first {mission} in the field, 1,000 delivered units will have about "
    lead += f"{number(after)} failures, against {number(before)} with no burn-in."
    if after < before < np.inf:
        lead += f" The screen prevents {percent(round(1 - after / before, 2))} of them."
    columns = ["Units", "Meet the mission", "Failures per 1,000"]
    yield Section("What the screen saves in the field", [lead], [Table(columns, rows, [1, 2])])


def _models(rule: BurnIn) -> Iterator[Section]:
    about, blocks = rule.internal, []
    if about is None or about.source is None:
        return
    if rule.models is not None:
        described = words.peculiar({x.name: x.model for x in about.source.members})
        rows = [
            [
                Cell(str(name), described[str(name)]),
                Cell(f"{x['weight']:.0%}", bar=x["weight"]),
                Cell(_share(x.get("pass_rate"))),
                Cell(_share(x.get("mission_probability"))),
            ]
            for name, x in rule.models.iterrows()
        ]
        columns = ["Model", "Weight", "Pass rate", "Of those, meet the mission"]
        caption = "Weights are by marginal likelihood. Each row has that model's own rule."
        blocks.append(Table(columns, rows, [1, 2, 3], caption, "The models"))
    if about.counts is not None:
        last = about.counts.index[-1]
        rows = [
            [
                Cell(f"{count} or more" if count == last else str(count)),
                Cell(text(int(x.observed))),
                Cell(f"{x.expected:,.0f}", span(x.lower, x.upper)),
            ]
            for count, x in about.counts.iterrows()
        ]
        caption = f"Expected, with a {percent(rule.probability)} interval, from simulated lots."
        if about.lot and about.counts.observed.sum() < about.lot["units"]:
            caption += " This is a sample of the lot."
        columns = ["Failures on test", "Units", "Expected"]
        blocks.append(Table(columns, rows, [1, 2], caption, "The lot beside what was expected"))
    notes = [note for note in rule.notes if note.severity < Severity.CAUTION]
    if blocks or notes:
        yield Section("What this rests on", [], blocks, notes)
