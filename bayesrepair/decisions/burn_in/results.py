"""The answers of `burn_in` and `burn_in_duration`, and their wording."""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._files import csv_text, write_text
from bayesrepair._notes import Note
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._wording import chance, counted, duration, interval, number, percent


@dataclass(frozen=True, eq=False, repr=False)
class BurnIn(Result):
    """A burn-in rule, and what it achieves. Times are in the data's time unit.

    `depends_on` says what about a test tells one unit from another: "nothing", its "count" of
    failures, or its whole "history". `threshold` is n*, the most failures that pass. It is infinite
    if every unit passes, and None if none does or if no count decides.

    `by_count` holds, over `count`, the `share` of tested units, their `mission_probability`, their
    mean `frailty` and their `pass_rate`. `populations` compares the `passed` units with the
    `unscreened` (all that were tested) and the `untested`: `mission_probability`, `p_no_failure`,
    `expected` failures, final `intensity` and the start of the `pmf`; and `frailty`, `frailty_cdf`
    and `class_probability`. `weak_passed` and `strong_scrapped` are shares of those kinds.
    Weak means any class but the strongest, or the frailest tenth of a continuous frailty.

    `verdicts` is over the `unit`s of the fleet given, best first. The pass rate has an equal-tailed
    interval with `probability`, and a Monte Carlo standard error.
    """

    duration: float
    mission: float
    max_failures: int
    confidence: float
    depends_on: str
    threshold: float | None
    pass_rate: float
    pass_rate_lower: float
    pass_rate_upper: float
    pass_rate_error: float
    probability: float
    best_mission_probability: float
    weak_passed: float | None
    strong_scrapped: float | None
    by_count: xr.Dataset
    populations: xr.Dataset
    time_unit: str | None
    notes: tuple[Note, ...]
    verdicts: xr.Dataset | None = None

    @property
    def mission_probability(self) -> xr.DataArray:
        """The chance of meeting the mission, over the `count` of failures on test."""
        return self.by_count.mission_probability

    def to_frame(self) -> pd.DataFrame:
        """The verdicts, best unit first; or with no fleet, a row for each count."""
        return (self.by_count if self.verdicts is None else self.verdicts).to_dataframe()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_frame()` as CSV."""
        write_text(path, csv_text(self.to_frame().reset_index()))


@brief_table.register
def _main_rows(rule: BurnIn) -> pd.DataFrame:
    table = rule.to_frame()
    if rule.verdicts is not None:
        return table[["rank", "verdict", "failures", "mission_probability", "frailty"]]
    return table[table.share.cumsum().shift(fill_value=0) < 0.999].dropna()


@sentences.register
def _about_rule(rule: BurnIn) -> list[str]:
    return [*_on_lot(rule), *_on_rule(rule), *_on_effect(rule), *rule.notes]


def _goal(rule: BurnIn) -> str:
    most = f"at most {counted(rule.max_failures, 'failure')}" if rule.max_failures else "no failure"
    return f"{most} in {duration(rule.mission, rule.time_unit)}"


def _on_lot(rule: BurnIn) -> list[str]:
    if rule.verdicts is None:
        return []
    passed, size = int((rule.verdicts.verdict == "pass").sum()), rule.verdicts.sizes["unit"]
    return [
        f"Pass {passed:,} of the {counted(size, 'tested unit')} and eliminate "
        f"{size - passed:,}. To pass, a unit needs a chance of {percent(rule.confidence)} or "
        f"more of {_goal(rule)}."
    ]


def _on_rule(rule: BurnIn) -> list[str]:
    test, asked = duration(rule.duration, rule.time_unit), percent(rule.confidence)
    best = f"a {chance(rule.best_mission_probability)} chance of {_goal(rule)}"
    if rule.depends_on == "nothing":
        why = "With no test, there is nothing to screen on."
        if rule.duration:
            why = (
                "This model gives screening nothing to work on: a unit's failures on test say "
                "nothing of its future."
            )
        outcome = "every unit passes" if rule.pass_rate else "no unit can pass"
        return [f"{why} Each unit has {best}, against the {asked} asked for, so {outcome}."]
    if not rule.pass_rate:
        return [
            f"No unit can pass. After a test of {test}, even the best record gives {best}, "
            f"against the {asked} asked for. Try another duration, or ease the mission."
        ]
    rate = chance(rule.pass_rate)
    if rule.pass_rate_upper - rule.pass_rate_lower > 1e-6:
        rate += f" {interval(rule.pass_rate_lower, rule.pass_rate_upper, rule.probability, chance)}"
    if rule.pass_rate == 1 and rule.threshold in (None, np.inf):
        return [f"Every unit passes a test of {test}, so it eliminates nothing."]
    if rule.threshold is None or np.isinf(rule.threshold):
        advice = "judge each by its whole history, since no count of failures decides"
    else:
        most = f"at most {counted(rule.threshold, 'failure')}"
        advice = f"pass those with {most if rule.threshold else 'no failure'}"
    passed, _, new = rule.populations.mission_probability.values
    if 1 - passed > 0.95 * (1 - new):  # it prevents under a twentieth of the failed missions
        return [
            f"A test of {test} is of little or no use: {chance(passed)} of passed units meet "
            f"the mission, against {chance(new)} with no burn-in. If you run it, {advice}. The "
            f"pass rate is {rate}."
        ]
    return [f"Test units for {test}, and {advice}. The pass rate is {rate}."]


def _on_effect(rule: BurnIn) -> list[str]:
    if not rule.pass_rate or not rule.duration:
        return []
    passed, tested, new = rule.populations.mission_probability.values
    found = [
        f"Of the passed units, {chance(passed)} will have {_goal(rule)}, against "
        f"{chance(tested)} of all tested units and {chance(new)} with no burn-in."
    ]
    if new > passed + 1e-3:
        found.append("So this burn-in makes things worse: it ages units more than it sorts them.")
    if rule.weak_passed is not None and rule.strong_scrapped is not None and rule.pass_rate < 1:
        weak = "weak units" if "class" in rule.populations.dims else "frailest tenth"
        strong = "strong ones" if "class" in rule.populations.dims else "rest"
        found.append(
            f"It lets through {chance(rule.weak_passed)} of the {weak}, and scraps "
            f"{chance(rule.strong_scrapped)} of the {strong}."
        )
    return found


@dataclass(frozen=True, eq=False, repr=False)
class BurnInDuration(Result):
    """How long to test, in the data's time unit. A duration of 0 means no burn-in.

    `shortest` is the least duration at which `min_pass_rate` of the units pass. `cheapest` has the
    least `cost` for each unit delivered, and `cost_without_burn_in` is that of sending every unit
    untested. Each is None if it was not asked for, or if no duration up to `longest` will do.
    `shortest_rule` and `cheapest_rule` are their BurnIn rules; the cheapest may ask for more
    confidence than was given. `curve` holds the `pass_rate` and `cost` over `duration`.
    """

    shortest: float | None
    cheapest: float | None
    cost: float | None
    cost_without_burn_in: float | None
    min_pass_rate: float | None
    confidence: float
    longest: float
    shortest_rule: BurnIn | None
    cheapest_rule: BurnIn | None
    curve: xr.Dataset
    time_unit: str | None
    notes: tuple[Note, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each duration that was tried."""
        return self.curve.to_dataframe()


@brief_table.register
def _plans(plan: BurnInDuration) -> pd.DataFrame:
    rules = {"cheapest": plan.cheapest_rule, "shortest": plan.shortest_rule}
    names = ("duration", "confidence", "pass_rate")
    rows = {
        which: {name: getattr(rule, name) for name in names}
        | {"mission_probability": float(rule.populations.mission_probability[0])}
        for which, rule in rules.items()
        if rule is not None
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("plan")


@sentences.register
def _about_duration(plan: BurnInDuration) -> list[str]:
    return [*_on_cheapest(plan), *_on_shortest(plan), *plan.notes]


def _on_cheapest(plan: BurnInDuration) -> list[str]:
    if plan.cost_without_burn_in is None:
        return []
    without, rule = number(plan.cost_without_burn_in), plan.cheapest_rule
    if rule is None and np.isinf(plan.cost_without_burn_in):
        return [
            "No duration is cheapest: failures may run away on the mission, so their expected "
            "cost is infinite. Choose the duration by a pass rate."
        ]
    if rule is None or plan.cost is None:
        most = duration(plan.longest, plan.time_unit)
        return [f"No test of up to {most} delivers passed units at a finite expected cost."]
    if not rule.duration:
        return [f"No burn-in is cheapest, at {without} for each unit delivered."]
    found = [
        f"The cheapest burn-in lasts {duration(rule.duration, plan.time_unit)}, and costs "
        f"{number(plan.cost)} for each unit delivered, against {without} with none.",
        *(_on_rule(rule) if rule.depends_on != "nothing" else ()),
        *_on_effect(rule),
    ]
    if rule.confidence > plan.confidence:
        found.append(
            f"It pays to be stricter than the {percent(plan.confidence)} asked for: use a "
            f"confidence of {rule.confidence:g}."
        )
    if plan.cost_without_burn_in < plan.cost:
        found.append("No burn-in would cost less, but untested units fall short of the mission.")
    if rule.duration > 0.9 * plan.longest:
        found.append("That is the longest test that was tried. A longer one may cost less.")
    return found


def _on_shortest(plan: BurnInDuration) -> list[str]:
    if plan.min_pass_rate is None:
        return []
    target, rule = percent(plan.min_pass_rate), plan.shortest_rule
    if rule is None:
        return [
            f"No test of up to {duration(plan.longest, plan.time_unit)} lets {target} of units "
            f"pass; the highest pass rate found is {chance(float(plan.curve.pass_rate.max()))}."
        ]
    if not rule.duration:
        best = chance(rule.best_mission_probability)
        return [f"No burn-in is needed: a new unit has a {best} chance of {_goal(rule)}."]
    return [
        f"The shortest test that lets {target} of units pass lasts "
        f"{duration(rule.duration, plan.time_unit)}.",
        *(_on_rule(rule) if rule.depends_on != "nothing" else ()),
    ]
