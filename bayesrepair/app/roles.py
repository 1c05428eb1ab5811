"""A column's role and a code's meaning, read off a Layout, and the options that change them."""

from __future__ import annotations

from typing import Any

from bayesrepair._errors import BayesRepairError
from bayesrepair.app.labels import READING
from bayesrepair.reading.apply.kinds import by_codes
from bayesrepair.reading.layout import (
    BLANK,
    FACTS,
    JOINED,
    MEANINGS,
    NO_COLUMN,
    Layout,
    as_list,
    split_unit,
)
from bayesrepair.reading.questions import Options
from bayesrepair.reading.settings import code_words
from bayesrepair.reading.values.table import Column, Table
from bayesrepair.reading.vocabulary import code_of

NO_ROLE, ALSO = "", "+"  # a role that starts with ALSO is shared with the columns that have it
_OF_EVENTS = ("unit", "time", "event", "cause", "cost", "downtime", "restored", "merge")
_OF_COUNTS = ("count", "start", "at_risk", "shipped", "exposure", "repair_type")
OF_TABLE = {
    "log": (*_OF_EVENTS, *FACTS, *_OF_COUNTS, "ignore"),
    "register": ("register_unit", *FACTS, "ignore"),
}
_SHARED = {
    "unit": "More of the unit's name",
    "register_unit": "More of the unit's name",
    "time": "More of the date",
    "cost": "Another cost to add",
    "count": "More failures to add",
}
_ADDING_UP = ("ignore", "merge")
_MOST_CODES = 40  # a column with more holds descriptions, or costs


def menu_of(table: str) -> dict[str, str]:
    """Each role that a column of the log or of the register can be given, with its label."""
    roles = {role: READING[role.removeprefix("register_")] for role in OF_TABLE[table]}
    return roles | {ALSO + role: label for role, label in _SHARED.items() if role in roles}


def _names(role: str, value: object, table: Table) -> list[Any]:
    """The columns that an option's value names, among whatever else it holds."""
    if isinstance(value, str) and not _columns([value], table):
        if role in ("time", "restored"):
            return value.split(JOINED)
        if role == "downtime":
            return [split_unit(value)[0]]
    return as_list(value)


def _columns(names: list[Any], table: Table) -> list[Column]:
    others = table.others(name for name in names if isinstance(name, str))
    return [column for column in table.columns if column not in others]


def roles_in(table: Table, kind: str, layout: Layout) -> dict[Column, str]:
    """Of those of its columns that have one."""
    roles: dict[Column, str] = {}
    for role in OF_TABLE[kind]:
        for column in _columns(_names(role, getattr(layout, role), table), table):
            roles.setdefault(column, role)
    if layout.shape is not None and kind == "log":  # its failures run across these columns
        across = _columns(list(layout.shape.columns), table)
        roles |= dict.fromkeys(across, "count" if layout.shape.periods else "time")
    return roles


def with_role(
    given: Options, layout: Layout, table: Table, kind: str, column: Column, role: str
) -> dict[str, Any]:
    """The role that the column gives up is found afresh, unless it is to have none at all."""
    if role != NO_ROLE and role not in menu_of(kind):
        raise BayesRepairError(f"A column of the {kind} cannot be {role!r}.")
    options, before = dict(given), roles_in(table, kind, layout)

    def sharing(name: str) -> list[Any]:
        if name in _ADDING_UP:
            return [x for x in as_list(options.get(name)) if column not in _columns([x], table)]
        if name == "time" and layout.shape is None:  # the parts of a date keep their order
            return [x for x in _names(name, layout.time, table) if x != column.name]
        return [x.name for x in table.columns if before.get(x) == name and x is not column]

    def give(name: str, names: list[Any]) -> None:
        if name == "time" and layout.shape is None:
            options[name] = JOINED.join(names)
        else:
            options[name] = names if names[1:] or name in _ADDING_UP else names[0]

    for name in OF_TABLE[kind]:
        named = _columns(_names(name, options.get(name), table), table)
        if before.get(column) == name or column in named:
            if rest := sharing(name):
                give(name, rest)
            elif role == NO_ROLE and name not in _ADDING_UP:
                options[name] = NO_COLUMN
            else:
                options.pop(name, None)
    if name := role.removeprefix(ALSO):
        give(name, [*(sharing(name) if role != name or name in _ADDING_UP else []), column.name])
    if "event" in (name, before.get(column)):  # the codes were those of another column
        options.pop("codes", None)
    return options


def codes_in(table: Table, layout: Layout) -> dict[str, str]:
    """Each value in the column of events, with its meaning, which is "" if it has none yet."""
    columns = _columns([layout.event], table)
    if len(columns) != 1 or len(values := columns[0].distinct[1]) > _MOST_CODES:
        return {}
    kinds = by_codes(Column.of_cells(columns[0].name, values), layout.codes)
    meanings = dict(enumerate(MEANINGS))
    return {x or BLANK: meanings.get(kind, "") for x, kind in zip(values, kinds, strict=True)}


def with_meaning(given: Options, layout: Layout, code: str, meaning: str) -> dict[str, Any]:
    """The other codes keep the meanings that are shown."""
    others = {x: word for x, word in code_words(layout).items() if code_of(x) != code_of(code)}
    return {**given, "event": layout.event, "codes": others | {code: meaning}}
