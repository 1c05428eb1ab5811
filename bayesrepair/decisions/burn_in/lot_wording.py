"""What to do with each judged lot, in words, across all the products. The most urgent is first."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bayesrepair._wording import counted, duration, listed, plural
from bayesrepair.decisions.burn_in.results import (
    CONCERNS,
    HOLD,
    MANY_REJECTS,
    RELEASE,
    TEST_LONGER,
    UNEXPLAINED,
    WORSE,
    BurnIn,
)

CONCERN_IN_WORDS = {
    WORSE: "Find out why the lot is worse than usual.",
    MANY_REJECTS: "That is a great many rejects: find the cause.",
}
_MOST_NAMED = 3  # lots in one sentence
_MOST_LINES = 8  # that are printed for single lots


def by_urgency(rule: BurnIn) -> pd.DataFrame:
    """The judged rows of `lots`, each with a `label` such as "lot 7 of PSU" and its `rejects`."""
    if rule.lots is None or "action" not in rule.lots:
        return pd.DataFrame(columns=["action", "concern"])
    lots = rule.lots[rule.lots.action.notna()].reset_index()
    lots["label"] = [x if x.endswith(("this lot", "units")) else f"lot {x}" for x in lots["lot"]]
    if "product" in lots:
        lots["label"] += " of " + lots["product"]
    lots["rejects"] = (lots.units - lots.passed).astype(int)
    keys = lots.assign(
        step=lots.action.map([HOLD, TEST_LONGER, RELEASE].index),
        gravity=lots.concern.map([*CONCERNS, ""].index),
        share=lots.passed / lots.units,
    )
    return lots.loc[keys.sort_values(["step", "gravity", "share"], kind="stable").index]


def needing_action(lots: pd.DataFrame) -> pd.DataFrame:
    """Those of `by_urgency` that are stopped, or are worse than their product's usual lots."""
    return lots[~lots.concern.isin(["", MANY_REJECTS])]


def headline(lots: pd.DataFrame) -> str:
    """One sentence for several lots."""
    urgent, many = needing_action(lots), int((lots.concern == MANY_REJECTS).sum())
    has_many = f"{'has' if many == 1 else 'have'} many rejects"
    if urgent.empty:
        doubt = f", but find out why {many:,} {has_many}" if many else ""
        every = "both" if len(lots) == 2 else f"all {len(lots):,}"
        return f"Release the passed units of {every} lots{doubt}."
    verb = "needs" if len(urgent) == 1 else "need"
    names = listed(urgent.label, _MOST_NAMED if len(urgent) > _MOST_NAMED else None)
    more = f"; {many:,} more {has_many}" if many else ""
    return f"Of the {len(lots):,} lots, {len(urgent):,} {verb} action: {names}{more}."


def action_on(lot: Any, time_unit: str | None) -> str:
    """For a row of `by_urgency`."""
    rejects = f"{lot.rejects:,} of its {counted(lot.units, 'unit')}"
    rejects += " is rejected" if lot.rejects == 1 else " are rejected"
    if lot.concern == UNEXPLAINED:
        return f"Hold {lot.label}: it failed in a way that the earlier record cannot explain."
    if lot.action == HOLD:
        return f"Hold {lot.label} and find the cause: {rejects}."
    if lot.action == TEST_LONGER:
        more = duration(lot.test_longer_by, time_unit)
        return f"Test {lot.label} for another {more}: so far, {rejects}."
    if lot.concern:
        why = "is worse than usual" if lot.concern == WORSE else "has so many rejects"
        return f"Find out why {lot.label} {why}, and release only the units that passed: {rejects}."
    return f"Release the passed units of {lot.label}: {rejects}."


def actions(lots: pd.DataFrame, time_unit: str | None, most: int) -> list[str]:
    """A sentence for each lot with a concern, up to so many, and then one for all the rest."""
    if len(lots) == 1:
        return [action_on(next(lots.itertuples()), time_unit)]
    marked, clear = lots[lots.concern != ""], lots[lots.concern == ""]
    shown = marked if len(marked) <= most else marked.head(most - 1)
    found = [action_on(lot, time_unit) for lot in shown.itertuples()]
    if len(rest := marked.iloc[len(shown) :]):
        found.append(f"These need attention too: {listed(rest.label, _MOST_NAMED)}.")
    if len(clear):
        which = f"the other {len(clear):,} {plural(len(clear), 'lot')}" if found else "every lot"
        which = clear.label.iloc[0] if len(clear) == 1 else which
        rejects = f"{clear.rejects.sum():,} of {counted(clear.units.sum(), 'unit')}"
        found.append(f"Release the passed units of {which}, and reject {rejects}.")
    return found


def overview(rule: BurnIn) -> list[str]:
    """The opening of an answer about several lots. It is empty for one."""
    if len(lots := by_urgency(rule)) < 2:
        return []
    return [headline(lots), *actions(lots, rule.time_unit, _MOST_LINES)]
