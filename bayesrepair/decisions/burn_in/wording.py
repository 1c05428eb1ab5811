"""The answers of `burn_in` and `burn_in_duration`, in words."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesrepair._results import brief_table, sentences, with_notes
from bayesrepair._wording import (
    chance,
    counted,
    duration,
    interval,
    interval_of,
    listed,
    money,
    number,
    percent,
    plural,
    ratio,
    time_name,
)
from bayesrepair.decisions.burn_in import lot_wording
from bayesrepair.decisions.burn_in.cohorts import shows_age_alone
from bayesrepair.decisions.burn_in.results import (
    HOLD,
    RELEASE,
    UNEXPLAINED,
    BurnIn,
    BurnInDuration,
    each_product,
    passing_counts,
    stacked,
)


@brief_table.register
def _main_rows(rule: BurnIn) -> pd.DataFrame:
    if rule.verdicts is not None:
        shown = ["rank", "product", "verdict", "failures", "mission_probability", "frailty"]
        return rule.to_frame().filter(shown)
    if rule.products:
        return stacked({name: _main_rows(own) for name, own in rule.products.items()})
    table = rule.to_frame()
    if is_of_cohorts(rule):  # which show nothing of a unit with failures
        return table.head(0)
    return table[table.share.cumsum().shift(fill_value=0) < 0.999].dropna()


@sentences.register
def _about_rule(rule: BurnIn) -> list[str]:
    """Among several lots, those that need action come before all else."""
    body = [line for own in each_product(rule) for line in _named(own.product, _of_product(own))]
    return [*lot_wording.overview(rule), *with_notes(body, rule.notes)]


def _named(product: str | None, lines: list[str]) -> list[str]:
    return [f"{product}: {line}" if product else line for line in lines]


def _of_product(rule: BurnIn) -> list[str]:
    plan, found = rule.plan, [*_on_lot(rule), *_on_rule(rule), *_on_effect(rule)]
    planning = rule.verdicts is None
    if plan is not None and planning and rule.duration in (plan.cheapest, plan.shortest):
        chosen = [*_on_cheapest(plan, False), *_on_shortest(plan, False)]
        found = [*found[:1], *chosen, *found[1:]] if rule.duration else chosen
    elif plan is not None and planning and not (plan.cheapest_rule or plan.shortest_rule):
        found = [*_on_cheapest(plan), *_on_shortest(plan)]
    elif plan is not None:
        first, *rest = [*_on_cheapest(plan), *_on_shortest(plan)]
        found.append(" ".join([f"For the lots to come, {first[0].lower()}{first[1:]}", *rest[:1]]))
    level = on_levelling(rule)
    found = [*level, *found] if planning else [*found, *level]
    return [*found, *_on_other_lots(rule), *_on_basis(rule)]


def is_of_cohorts(rule: BurnIn) -> bool:
    """Whether it rests on counts for whole cohorts."""
    return shows_age_alone(rule.internal.source)


def stated_chance(rule: BurnIn) -> float:
    """That of a passed unit on its mission: of the lot's own, if there are any."""
    lot, planned = rule.internal.lot, rule.populations.mission_probability.values[0]
    return float(lot["mission_probability"] if lot.get("passed") else planned)


def cost_in_words(amount: float, rule: BurnIn) -> str:
    """In the currency of the rule's log, if that has one."""
    fleet = rule.internal.source.fleet
    return money(amount, None if fleet is None else fleet.currency)


def on_levelling(rule: BurnIn) -> list[str]:
    """What a table of cohorts shows by itself."""
    if (level := rule.internal.levelling) is None:
        return []
    if level.start is None:
        return ["The table does not show the failure rate levelling off: run a longer test to see."]
    start = duration(level.start, rule.time_unit)
    if level.rises:
        return [f"The failure rate rises after about {start} on test, so more testing wears units."]
    rate = f"{number(1000 * level.rate, 2)} failures in 1,000 unit-{time_name(rule.time_unit)}"
    if not level.start:
        return [f"The failure rate is level from the start of the test, at {rate}."]
    return [
        f"The failure rate is level from about {start} on test, at {rate}, against "
        f"{number(1000 * level.first_rate, 2)} at first."
    ]


def goal_in_words(rule: BurnIn) -> str:
    """Such as "at most 1 failure in 400 hours"."""
    return f"{passing_counts(rule.max_failures)} in {duration(rule.mission, rule.time_unit)}"


def _on_lot(rule: BurnIn) -> list[str]:
    if not (lot := rule.internal.lot):
        return []
    name, passed, size = f"lot {rule.lot}" if rule.lot else "the lot", lot["passed"], lot["units"]
    tested = counted(size, "tested unit") + (f" of {name}" if rule.lot else "")
    so_far = f"Only {passed:,} of its {counted(size, 'unit')} pass" if passed else "No unit passes"
    if rule.action == RELEASE:
        found = [f"Pass {passed:,} of the {tested} and reject {size - passed:,}."]
        found[0] += " Release those that pass." if passed < size else " Release them all."
        if lot["concern"]:
            found[0] += f" {lot_wording.CONCERN_IN_WORDS[lot['concern']]}"
    elif rule.action != HOLD:
        more = duration(lot["test_longer_by"], rule.time_unit)
        then = chance(lot["pass_rate_then"], rough=True)
        found = [f"Test {name} for another {more}. {so_far} now, and about {then} should then."]
    elif lot["concern"] == UNEXPLAINED:
        found = [f"Hold {name}. It is worse than the model allows for, so its verdicts are unsafe."]
    else:
        found = [f"Hold {name}. {so_far}, and a test ten times as long would not pass enough."]
    asked = f"{percent(rule.confidence)} or more of {goal_in_words(rule)}"
    need = f"To pass, a unit needs a chance of {asked}."
    return [*found, *_on_likeness(rule, name), need]


def _on_likeness(rule: BurnIn, name: str) -> list[str]:
    lot, name = rule.internal.lot, name[0].upper() + name[1:]
    if rule.internal.known:
        return [] if rule.unusual is not False else [f"{name}'s record agrees with the model."]
    if rule.unusual is None or rule.lots is None:
        return []
    measure, write = ("weak_share", _share) if "weak_share" in lot else ("rate_ratio", ratio)
    limits = interval(lot[f"{measure}_lower"], lot[f"{measure}_upper"], rule.probability, write)
    figure = f"It fails {ratio(lot[measure])} times as often as a typical lot {limits}"
    if measure == "weak_share":
        figure = f"About {_share(lot[measure])} of its units are weak {limits}"
        others = rule.lots[measure][rule.lots[measure] != lot[measure]].dropna()
        figure += f", against a usual {_share(others.median())}" if len(others) else ""
    if lot["worse"]:
        like = "is worse than" if rule.unusual else "is probably worse than"
    else:
        like = "is better than" if rule.unusual else "is like"
    whom = "the other lots" if len(rule.lots) > 2 else "the earlier units"
    if len(rule.lots) == 2 and (other := rule.lots.index[0]) not in ("earlier units", rule.lot):
        whom = f"lot {other}"
    return [f"{name} {like} {whom}. {figure}."]


def _share(share: float) -> str:
    return chance(share, rough=True)


def _on_other_lots(rule: BurnIn) -> list[str]:
    if rule.lots is None:
        return []
    others = rule.lots.drop(index=rule.lot or "this lot", errors="ignore")
    odd = others.index[others.unusual.eq(True)]
    return [f"Unlike the rest: {plural(len(odd), 'lot')} {listed(odd, 6)}."] if len(odd) else []


def _on_basis(rule: BurnIn) -> list[str]:
    found = []
    if (rule.acceleration, rule.acceleration_upper) != (1, 1):
        found.append(
            f"One {time_name(rule.time_unit, one=True)} on test counts as "
            f"{number(rule.acceleration)} in the field{interval_of(rule, 'acceleration')}."
        )
    if rule.models is not None and len(rule.models) > 1:
        weights = (f"{name} ({weight:.0%})" for name, weight in rule.models.weight.items())
        found.append(f"This rests on a mix of models: {listed(weights)}.")
    elif rule.models is not None:
        found.append(f"This rests on the model {rule.models.index[0]}, which fits far the best.")
    return found


def _on_rule(rule: BurnIn) -> list[str]:
    test, asked = duration(rule.duration, rule.time_unit), percent(rule.confidence)
    best = f"a {chance(rule.best_mission_probability)} chance of {goal_in_words(rule)}"
    if is_of_cohorts(rule) and rule.duration and rule.pass_rate:
        who = "every unit" if rule.pass_rate == 1 else "those with no failure"
        if rule.verdicts is not None:
            return [f"The rule{_for_lot(rule)} after {test} is to pass {who}."]
        return [
            f"Test units for {test}, and pass {who}. The pass rate is {chance(rule.pass_rate)}."
        ]
    if rule.depends_on == "nothing" and not (is_of_cohorts(rule) and rule.duration):
        why = "With no test, there is nothing to screen on."
        if rule.duration:
            why = (
                "This model gives screening nothing to work on: a unit's failures on test say "
                "nothing of its future."
            )
        outcome = "every unit passes" if rule.pass_rate else "no unit can pass"
        return [f"{why} Each unit has {best}, against the {asked} asked for, so {outcome}."]
    if not rule.pass_rate and rule.verdicts is not None:
        return [f"After a test of {test}, even the best record gives {best}."]
    if not rule.pass_rate:
        return [
            f"No unit can pass. After a test of {test}, even the best record gives {best}, "
            f"against the {asked} asked for. Try another duration, or ease the mission."
        ]
    rate = chance(rule.pass_rate)
    if rule.pass_rate_upper - rule.pass_rate_lower > 1e-6:
        rate += interval_of(rule, "pass_rate", chance)
    if rule.pass_rate == 1 and rule.threshold in (None, np.inf):
        return [f"Every unit passes a test of {test}, so it rejects nothing."]
    if rule.threshold is None or np.isinf(rule.threshold):
        advice = "judge each by its whole history, since no count of failures decides"
    else:
        advice = f"pass those with {passing_counts(rule.threshold)}"
    passed, new = stated_chance(rule), rule.populations.mission_probability.values[2]
    if 1 - passed > 0.95 * (1 - new):  # it prevents under a twentieth of the failed missions
        return [
            f"A test of {test} is of little or no use: {chance(passed)} of passed units meet "
            f"the mission, against {chance(new)} with no burn-in. If you run it, {advice}. The "
            f"pass rate is {rate}."
        ]
    if rule.verdicts is not None:
        return [f"The rule{_for_lot(rule)} after {test} is to {advice}.{_on_early_leavers(rule)}"]
    return [f"Test units for {test}, and {advice}. The pass rate is {rate}."]


def _for_lot(rule: BurnIn) -> str:
    """Each lot has a rule of its own, and the one that is stated is that of `rule.lot`."""
    assert rule.verdicts is not None
    several = "lot" in rule.verdicts and len(set(rule.verdicts["lot"].values)) > 1
    return f" for lot {rule.lot}" if several and rule.lot is not None else ""


def _on_early_leavers(rule: BurnIn) -> str:
    """Without this, the rule would seem to pass units that the verdicts reject."""
    assert rule.verdicts is not None
    units = rule.verdicts.to_dataframe()
    if "lot" in units:
        units = units[units["lot"] == rule.lot]
    few = units["failures"] <= (-1 if rule.threshold is None else rule.threshold)
    early = few & (units["age"] < 0.999 * rule.duration) & (units["verdict"] != "pass")
    if not early.any():
        return ""
    return (
        f" It holds only for a whole test: of the units that came off early, {early.sum():,} "
        f"{'is' if early.sum() == 1 else 'are'} rejected with no more failures than that."
    )


def _on_effect(rule: BurnIn) -> list[str]:
    if not rule.pass_rate or not rule.duration:
        return []
    passed = stated_chance(rule)
    _, tested, new = rule.populations.mission_probability.values
    of_all = "" if is_of_cohorts(rule) else f"{chance(tested)} of all tested units and "
    found = [
        f"Of the passed units, {chance(passed)} will have {goal_in_words(rule)}, against "
        f"{of_all}{chance(new)} with no burn-in."
    ]
    if new > passed + 1e-3:
        found.append("So this burn-in makes things worse: it ages units more than it sorts them.")
    if rule.weak_passed is not None and rule.strong_scrapped is not None and rule.pass_rate < 1:
        weak = "weak units" if "class" in rule.populations.dims else "frailest tenth"
        strong = "strong ones" if "class" in rule.populations.dims else "other units"
        found.append(
            f"It lets through {chance(rule.weak_passed)} of the {weak}, and rejects "
            f"{chance(rule.strong_scrapped)} of the {strong}."
        )
    return found


@brief_table.register
def _plans(plan: BurnInDuration) -> pd.DataFrame:
    if plan.products:
        return stacked({name: _plans(own) for name, own in plan.products.items()})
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
    found = []
    for own in (plan.products or {"": plan}).values():
        chosen = [*_on_cheapest(own), *_on_shortest(own)]
        found += _named(
            own.product, [*on_levelling(own.internal), *chosen, *_on_basis(own.internal)]
        )
    return with_notes(found, plan.notes)


def _on_cheapest(plan: BurnInDuration, with_rule: bool = True) -> list[str]:
    if plan.cost_without_burn_in is None:
        return []
    without, rule = cost_in_words(plan.cost_without_burn_in, plan.internal), plan.cheapest_rule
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
        f"{cost_in_words(plan.cost, rule)} for each unit delivered, against {without} with none.",
        *(_on_rule(rule) if with_rule and _sorts(rule) else ()),
        *(_on_effect(rule) if with_rule else ()),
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


def _on_shortest(plan: BurnInDuration, with_rule: bool = True) -> list[str]:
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
        return [f"No burn-in is needed: a new unit has a {best} chance of {goal_in_words(rule)}."]
    return [
        f"The shortest test that lets {target} of units pass lasts "
        f"{duration(rule.duration, plan.time_unit)}.",
        *(_on_rule(rule) if with_rule and _sorts(rule) else ()),
    ]


def _sorts(rule: BurnIn) -> bool:
    return rule.depends_on != "nothing" or rule.threshold == 0
