"""What does not go together, and why. The manual prints this table."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.records import Records

# What a model may have.
WORK, REPEATS, DRIFT, CONDITIONS = "preventive work", "repeats", "drift", "conditions"
CHANGING = (WORK, REPEATS, DRIFT, CONDITIONS)
# What it may meet: in its other parts, in the records, or in a question.
HIDDEN_RENEWALS = "Markov or BrownProschan repair"
UNSEEN_RENEWALS = "Perfect repair that began before the record"
COUNTS, BREAKS = "counts over intervals", "records with breaks"
DRAWN_AGES = "simulation from an unknown initial age"
CYCLES = "repair_cycle or repair_policy"


class Refusal(NamedTuple):
    terms: tuple[str, ...]
    meeting: str
    reason: str
    remedy: str


TABLE = (
    Refusal(
        CHANGING,
        HIDDEN_RENEWALS,
        "each repair that may have been the last perfect one would need a path of its own",
        "Use Kijima or Perfect",
    ),
    Refusal(
        CHANGING,
        UNSEEN_RENEWALS,
        "the age at entry is summed out on the assumption that the rate depends on age alone",
        "Use Minimal or GPP, or only the units that were watched from new",
    ),
    Refusal(
        (WORK, REPEATS),
        COUNTS,
        "the effect needs the age of every failure and of all the work, and a count does not say",
        "Leave it out",
    ),
    Refusal(
        (WORK,),
        BREAKS,
        "the effect needs the age of all the work, and that in a break is unknown",
        "Leave it out, or end each record at its first break",
    ),
    Refusal(
        CHANGING,
        DRAWN_AGES,
        "each simulated unit would need a timeline of its own",
        "Give the initial age as a number",
    ),
    Refusal(
        (REPEATS,),
        CYCLES,
        "their formulas take the rate to depend on nothing but the age since a perfect repair",
        "Use counts or replacement, or a model without repeats",
    ),
)


def kind_of(records: Records) -> str | None:
    """Their name in the table, unless they are plain."""
    return None if records.windows is None else COUNTS if records.grouped else BREAKS


def refuse_any(terms: Collection[str], *met: str | None) -> None:
    """Refuse if any of a model's terms does not go with something that it meets."""
    for row in TABLE:
        for term in row.terms:
            if term in terms and row.meeting in met:
                raise BayesRepairError(
                    f"{term.capitalize()} cannot go with {row.meeting}: {row.reason}. {row.remedy}."
                )
