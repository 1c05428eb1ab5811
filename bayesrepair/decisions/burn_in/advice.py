"""The first page of a burn-in's report, in a manager's words."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesrepair._results import Advice, advice
from bayesrepair._wording import chance, counted, duration, rounded
from bayesrepair.decisions.burn_in import lot_wording
from bayesrepair.decisions.burn_in.results import (
    HOLD,
    MANY_REJECTS,
    RELEASE,
    TEST_LONGER,
    WORSE,
    BurnIn,
    BurnInDuration,
    each_product,
    passing_counts,
    rule_shown,
)
from bayesrepair.decisions.burn_in.wording import (
    cost_in_words,
    goal_in_words,
    is_of_cohorts,
    on_levelling,
    stated_chance,
)

_ROWS, _SENTENCES = 8, 3  # that fit on one sheet


@advice.register(BurnIn)
@advice.register(BurnInDuration)
def _advice(result: BurnIn | BurnInDuration) -> Advice:
    rule = rule_shown(result)
    return _on_next_test(rule) if rule.verdicts is None else _on_lots(rule)


def step_in_words(action: str, concern: str) -> str:
    """For a cell of a table. A lot with a concern is never just released."""
    if action != RELEASE or not concern:
        return action
    return f"release, but {concern}"


def _on_lots(rule: BurnIn) -> Advice:
    lots = lot_wording.by_urgency(rule)
    actions = lot_wording.actions(lots, rule.time_unit, _SENTENCES)
    question, answer = "Which lots can be released?", lot_wording.headline(lots)
    if len(lots) == 1:
        (lot,) = lots.itertuples()
        question, answer = f"Can {lot.label} be released?", actions[0]
        actions = _on_one_lot(rule, str(lot.action), str(lot.concern))
    shown = lots.head(_ROWS)
    table = {"Product": shown["product"]} if "product" in shown else {}
    table |= {
        "Lot": shown["lot"],
        "Units": shown.units.map("{:,}".format),
        "Rejected": shown.rejects.map("{:,}".format),
        "Passed units' chance": shown.mission_probability.map(chance, na_action="ignore").fillna(
            ""
        ),
        "What to do": shown.action.combine(shown.concern, step_in_words).str.capitalize(),
    }
    worth = _worth_of_screen(rule, lots[lots.action == RELEASE])
    return Advice(question, answer, actions, worth, pd.DataFrame(table).reset_index(drop=True))


def _on_one_lot(rule: BurnIn, action: str, concern: str) -> list[str]:
    if action == TEST_LONGER:
        return ["Keep the whole lot on test, and ship none of it yet.", "Then judge it again."]
    cause = "Look at the lot's parts and build records for the cause of its failures."
    if action == HOLD:
        return ["Ship none of the lot for now.", cause]
    ship = f"Ship only the units that passed. The rule is to {_who_passes(rule)}."
    return [ship, cause] if concern in (WORSE, MANY_REJECTS) else [ship]


def _worth_of_screen(rule: BurnIn, released: pd.DataFrame) -> list[str]:
    """From the verdicts themselves, so that it agrees with the table of lots."""
    found = []
    for own in each_product(rule):
        lots = released[released["product"] == own.product] if rule.products else released
        if len(lots):
            mean = np.average(lots.mission_probability, weights=lots.passed)
            units = counted(lots.passed.sum(), "unit") + (
                f" of {own.product}" if own.product else ""
            )
            found.append(
                f"Of the {units} to be released, {chance(mean)} should have {goal_in_words(own)}."
            )
    units = rule.to_frame().query("verdict != 'pass'")
    poor = rounded((1 - units.mission_probability).sum())
    if poor >= 1 and not is_of_cohorts(rule):
        found[_SENTENCES:] = [
            f"Keeping back the {counted(len(units), 'rejected unit')} spares customers about "
            f"{poor:,.0f} that would have failed more often than is allowed."
        ]
    return found[: _SENTENCES + 1]


def _who_passes(rule: BurnIn) -> str:
    if rule.pass_rate == 1:
        return "pass every unit"
    if rule.threshold is None or np.isinf(rule.threshold):
        return "judge each unit by when it failed, and how often"
    return f"pass those with {passing_counts(rule.threshold)}"


def _is_met(rule: BurnIn) -> bool:
    """Whether the test that is shown does what was asked of it."""
    plan = rule.plan
    return bool(rule.pass_rate and (plan is None or plan.cheapest_rule or plan.shortest_rule))


def _test_of(rule: BurnIn) -> str:
    """What to do, as a clause."""
    units = rule.product or "the units"
    if not _is_met(rule):
        return f"no test that was tried makes enough of {units} fit to ship"
    if not rule.duration:
        return f"ship {units} with no burn-in"
    return f"test {units} for {duration(rule.duration, rule.time_unit)}"


def _on_next_test(rule: BurnIn) -> Advice:
    rules, actions, worth = each_product(rule), [], []
    clauses = [_test_of(own) for own in rules]
    answer = "; ".join(clauses) if len(rules) <= _SENTENCES else "give each product its own test"
    for own in rules[:_SENTENCES]:
        name = f"{own.product}: " if own.product else ""
        if not _is_met(own):
            actions.append(f"{name}Improve the product, or ease what is asked of it in the field.")
        elif own.duration:
            actions.append(f"{name}After the test, {_who_passes(own)}.")
        actions += [name + line for line in _on_early_failures(own)]
        worth += [name + " ".join(said)] if (said := _worth_of_test(own)) else []
    if any(own.duration and _is_met(own) for own in rules):
        actions.append(
            "Judge each new lot on its own test, since a poor lot needs a stricter rule."
        )
    table = pd.DataFrame(map(_row_of_test, rules[:_ROWS])) if rule.products else None
    question = (
        "How long should the burn-in be?" if rule.plan else "Which units should pass burn-in?"
    )
    return Advice(
        question, f"{answer[0].upper()}{answer[1:]}.", actions[: _SENTENCES + 1], worth, table
    )


def _on_early_failures(rule: BurnIn) -> list[str]:
    """Where the shortest test that will do stops before they are over."""
    level, plan = rule.internal.levelling, rule.plan
    if level is None or plan is None or plan.cheapest is not None or not _is_met(rule):
        return []
    if level.rises or not level.start or rule.duration >= level.start:
        return []
    hours = duration(level.start, rule.time_unit)
    return [f"That just meets the requirement. To be rid of all early failures, test for {hours}."]


def _worth_of_test(rule: BurnIn) -> list[str]:
    found, plan = on_levelling(rule), rule.plan
    if not _is_met(rule):
        return found
    shipped = (
        f"Of the units shipped, {chance(stated_chance(rule))} should have {goal_in_words(rule)}"
    )
    if not rule.duration:
        return [*found, f"{shipped}."]
    untested = chance(rule.populations.mission_probability.values[2])
    found.append(f"{shipped}, against {untested} with no burn-in.")
    if plan and plan.cost and plan.cost_without_burn_in and plan.cheapest == rule.duration:
        cost, without = (cost_in_words(x, rule) for x in (plan.cost, plan.cost_without_burn_in))
        found.append(f"Testing, rejects and failures cost {cost} a unit, against {without}.")
    return found


def _row_of_test(rule: BurnIn) -> dict[str, str]:
    if not _is_met(rule):
        return {"Product": str(rule.product), "Test": "None will do", "Rule": "", "Pass rate": ""}
    return {
        "Product": str(rule.product),
        "Test": duration(rule.duration, rule.time_unit) if rule.duration else "None needed",
        "Rule": _who_passes(rule).capitalize(),
        "Pass rate": chance(rule.pass_rate),
    }
