"""What a heading or a code says, by the words in vocabulary.toml. That is only weak evidence."""

from __future__ import annotations

import re
import tomllib
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from bayesrepair.fleet.calendar import TIME_UNITS
from bayesrepair.reading.layout import FAILURE, MEANINGS

_LANGUAGES = list(tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8")).values())


def _either(entries: Iterable[str]) -> str:
    return f"(?:{'|'.join(filter(None, entries))})"


def _section(name: str) -> dict[str, list[str]]:
    """Each of its entries, in every language that has one."""
    found = defaultdict(list)
    for language in _LANGUAGES:
        for entry, text in language.get(name, {}).items():
            found[entry].append(text)
    return found


def _words(name: str) -> dict[str, set[str]]:
    return {entry: set("|".join(texts).split("|")) for entry, texts in _section(name).items()}


MEASURES = TIME_UNITS | {word: unit for unit, own in _words("measures").items() for word in own}
# A month goes by its first three or four letters too. English comes last, and so has its way.
MONTHS = {
    name[:letters]: number
    for language in reversed(_LANGUAGES)
    for number, spellings in enumerate(language["months"].split(), 1)
    for name in spellings.split("/")
    for letters in (3, 4, 10)
    if name[:letters] != "jui"  # which is both June and July
}
_PARTS = {x: _either(own.get(x) for own in _LANGUAGES) for x in ("thing", "clock", "currencies")}
_PARTS["in"] = f"(?:(?!end$)(?:in|en|em)?{_either(MEASURES)})?"  # an end is not "en d", in days
CURRENCIES = _PARTS["currencies"]
_COLUMNS = {role: _either(own).format_map(_PARTS) for role, own in _section("columns").items()}
_COLUMNS["date"] += f"|{_COLUMNS['failure_date']}"
_COLUMNS["at_risk"] += f"|{_COLUMNS['shipped']}"
_TOPICS = {topic: _either(own) for topic, own in _section("topics").items()}
_TOPICS |= {
    "thing": f"{_PARTS['thing']}(id|no|num)?",
    "amount": _either([_TOPICS["amount"], *MEASURES]),
}
_SIGNS = {sign: _either(own) for sign, own in _section("signs").items()}
PLANNED, PAGE = _SIGNS["planned"], _SIGNS["page"]
# These mark no header.
_MINOR = {"period", "at_risk", "shipped", "returns", "exposure", "cause", "amount", "downtime"}
_MINOR |= {"remark", "restored"}

_CODES = _words("events")
EVENT_WORDS = {word: kind for kind, name in enumerate(MEANINGS) for word in _CODES.get(name, ())}
NO_FAILURE = _CODES["ignore"] | _CODES["pm"] | _CODES["inspection"]
JOB_STATES = _CODES["job_state"]  # how far a work order has come, which says nothing of the unit
UP, DOWN, GONE, TOTALS = (_CODES[name] for name in ("up", "down", "gone", "total"))
QUANTITIES = _CODES["quantity"]  # what a column of units of measure holds, beside times
UNKNOWN_UNITS = _CODES["unknown"]
FINISHED = _CODES["finished"]  # a job's status has the same words, so they end only a test
FLAGS = {"-1", "0", "1", "2"}  # codes whose meaning differs from one program to the next
_TRUTHS = dict.fromkeys(_CODES["yes"], "1") | dict.fromkeys(_CODES["no"], "0")
NO_SIGN, MAYBE, SURELY = range(3)
_LONGEST_HEADING = 80


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    return unicodedata.normalize(
        "NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    )


@lru_cache(maxsize=1 << 16)
def key(name: str) -> str:
    """A name without its letter case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unaccented(name).casefold())


def words_of(text: str) -> list[str]:
    """Such as ["run", "hours", "2"] for "runHours_2"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unaccented(text))
    return re.findall(r"[a-z]+|\d+", spaced.casefold())


def is_named(name: str, *roles: str) -> bool:
    """Whether it is a usual name for one of these roles."""
    short = len(name) < _LONGEST_HEADING
    return short and any(re.fullmatch(_COLUMNS[role], key(name)) for role in roles)


def has_role(name: str) -> bool:
    return is_named(name, *_COLUMNS.keys() - _MINOR)


def is_explained(name: str) -> bool:
    """Whether the name says what its column holds, and that is neither a unit nor its time."""
    topics = ("place", "job", "kind", "account", "amount", "sale", "failures")
    return is_named(name, *_MINOR) or mentions(name, *topics)


def mentions(name: str, *topics: str) -> bool:
    """Whether a word of this name belongs to one of these topics."""
    return any(re.fullmatch(_TOPICS[topic], word) for topic in topics for word in words_of(name))


def is_meter(name: str) -> bool:
    """Whether the name is that of a meter's readings."""
    return re.search(_SIGNS["meter"], key(name)) is not None


def says_ages(name: str) -> bool:
    """Whether the name rules out gaps, as "cumulative hours" does and "hours" does not."""
    return is_meter(name) or re.search(_SIGNS["ages"], key(name)) is not None


def time_unit_of(name: str) -> str | None:
    """The unit that a name such as "Age (hrs)" or "runHours" states."""
    words = words_of(re.sub(r"\bd['’]", "", name))  # the d of "Durée d'arrêt" is no day
    if any(re.fullmatch(r"k|kilo|(thousand|million|hundred)s?|10*0|0+", word) for word in words):
        return None
    units = {MEASURES[word] for word in words if word in MEASURES}
    return units.pop() if len(units) == 1 else None


def code_of(cell: object) -> str:
    """An event code in one spelling: "1" for 1.0 and for TRUE, and "end" for " End"."""
    text = str(cell).strip().replace("−", "-")
    if number := re.fullmatch(r"\+?(-?\d{1,15})([.,]0*)?", text):
        return str(int(number[1]))
    if re.fullmatch(r"[-+]?[\d.,]+", text):
        return text
    return _TRUTHS.get(key(text), key(text) or text)


def says_failure(text: str) -> bool:
    """Whether a code speaks of a failure, or of work that nobody planned."""
    unplanned = re.search(_SIGNS["unplanned"], " ".join(words_of(text)))
    return unplanned is not None or EVENT_WORDS.get(code_of(text)) == FAILURE


def says_no_failure(text: str) -> int:
    """How firmly a code speaks of work that was planned, or of a row that does not count."""
    words = " ".join(words_of(text))
    if says_failure(text):
        return NO_SIGN
    if re.search(_SIGNS["surely"], words):
        return SURELY
    return MAYBE if re.search(_SIGNS["maybe"], words) else NO_SIGN
