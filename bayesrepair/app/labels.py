"""What the page calls each option, in the place of its flag."""

import re
from collections.abc import Mapping

from bayesrepair._spelling import flag_of, opposite_of

READING = {
    "unit": "Unit",
    "time": "Date or age",
    "event": "Kind of event",
    "start": "Start of interval",
    "count": "Number of failures",
    "repair_type": "Type of repair",
    "at_risk": "Units at risk",
    "shipped": "Units shipped",
    "exposure": "Usage",
    "cause": "Cause",
    "cost": "Cost",
    "currency": "Currency",
    "downtime": "Downtime",
    "restored": "Back in service",
    "ignore": "Ignore",
    "where": "Keep rows where",
    "merge": "Merge rows by",
    "spellings": "Spellings of a unit",
    "grouped": "Rows are counts",
    "cumulative": "Counts are running totals",
    "missing": "A missing period is",
    "meter_resets": "Meters were reset",
    "codes": "Meaning of codes",
    "at_zero": "A row at time 0 is",
    "gaps": "Times are gaps",
    "wide": "Each column is a unit",
    "time_unit": "Unit of time",
    "acceleration": "Acceleration",
    "split_renewals": "Split at renewals",
    "skip_bad_rows": "Set bad rows aside",
    "end": "Watched to age",
    "entry": "Watched from age",
    "in_service": "In service on",
    "retired": "Retired on",
    "since": "Log begins on",
    "as_of": "Log complete up to",
    "register": "Register",
    "register_unit": "Unit in the register",
    "register_sheet": "Sheet of the register",
    "windows": "Table of windows",
    "conditions": "Table of conditions",
    "settings": "Settings",
    "sheet": "Sheet",
    "header_row": "Row of headings",
    "encoding": "Encoding",
    "delimiter": "Separator",
    "decimal": "Decimal mark",
    "date_order": "Order of dates",
    "timezone": "Time zone",
}
# What is in quotation marks is the user's own text, and is passed over.
_FLAG = re.compile(r"(?<!\w)'[^']*'(?!\w)|(?<![\w-])--[a-z]+(?:-[a-z]+)*|^\w+(?= must )")


def with_labels(message: str, labels: Mapping[str, str] = READING) -> str:
    """A message of the command line, as it reads beside the page's own fields."""
    words = {x: f"“{label}”" for name, label in labels.items() for x in (name, flag_of(name))}
    words |= {opposite_of(name): f"“{label}: no”" for name, label in labels.items()}
    return _FLAG.sub(lambda found: words.get(found[0], found[0]), message)


def in_words(value: object) -> str:
    """An option's value."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Mapping):
        return ", ".join(f"{key or '(blank)'}={in_words(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(in_words, value))
    return str(value)
