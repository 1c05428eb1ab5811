"""Several products' answers as one result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from bayesrepair._notes import Note
from bayesrepair._wording import listed
from bayesrepair.decisions.burn_in.results import BurnIn, BurnInDuration, best_first, stacked


def one_rule(rules: Mapping[str, BurnIn], main: str, notes: tuple[Note, ...]) -> BurnIn:
    """With the fields of the `main` product. `notes` are on how the products were told apart."""
    if not main:
        return replace(rules[main], notes=(*notes, *rules[main].notes))
    rules = {name: replace(rule, product=name) for name, rule in rules.items()}
    lots = {name: rule.lots for name, rule in rules.items() if rule.lots is not None}
    units = {name: rule.to_frame() for name, rule in rules.items() if rule.verdicts is not None}
    return replace(
        rules[main],
        verdicts=best_first(stacked(units)) if units else None,
        lots=stacked(lots) if lots else None,
        notes=(*notes, *_notes_of(rules)),
        products=rules,
    )


def one_plan(plans: Mapping[str, BurnInDuration], notes: tuple[Note, ...]) -> BurnInDuration:
    """The same, with the fields of the last product."""
    *_, main = plans
    if not main:
        return replace(plans[main], notes=(*notes, *plans[main].notes))
    plans = {name: replace(plan, product=name) for name, plan in plans.items()}
    return replace(plans[main], notes=(*notes, *_notes_of(plans)), products=plans)


def _notes_of(results: Mapping[str, BurnIn | BurnInDuration]) -> list[Note]:
    """A note names its product, unless every product has it.

    Those that every product has with figures of its own become one, so that a page shows it once.
    """
    alike: dict[tuple[str, str], list[tuple[str, Note]]] = {}
    for name, result in results.items():
        for note in result.notes:
            alike.setdefault((note.code, note.plain or note), []).append((name, note))
    found = []
    for each in alike.values():
        names, first = dict.fromkeys(name for name, _ in each), each[0][1]
        of_all = len(names) == len(results) > 1
        if of_all and all(note == first for _, note in each):
            found.append(first)
            continue
        text = " ".join(f"{name}: {note}" for name, note in each)
        plain = first.plain if of_all or not first.plain else f"{listed(names)}: {first.plain}"
        found.append(Note(text, first.code, first.severity, plain))
    return found
