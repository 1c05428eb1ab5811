"""Words in a column's name or cells that hint at its meaning.

They decide how a question is put, and how firmly. They never decide how a row is read.
"""

from __future__ import annotations

import re

from bayesrepair.fleet.calendar import TIME_UNITS
from bayesrepair.reading.names import EVENT_WORDS, code_of, words_of
from bayesrepair.reading.options import FAILURE

NO_SIGN, MAYBE, SURELY = range(3)
PLANNED = r"\b(pm|ppm|preventive|preventative|scheduled|planned|routine|cancell?ed)\b"
_NEGATED = r"(non|not|un) ?(sched|plan|routine|prev)"
_SURELY = (
    r"^(can|cxl|dup|ppm|pdm|nff|pm)$|\bpm$|\bpm [a-z]|\b(cancel|void|duplicat|deleted|prevent"
    r"|sched(uled)?\b|planned|routine|no fault|no problem|false alarm)"
)
_MAYBE = (
    r"^(inspect|insp\b|maintenance$|servic|test|overhaul|upgrad|modific|capital|clean|calibrat"
    r"|warning|info\b|draft|reject|lubrication$|oil change)|\b(inspection|service|check)$"
)
_NAMES = {
    "place": "site|siteid|plant|depot|facility|org|orgid|building|station|fleet|customer|branch"
    "|region|company|factory|mine|farm|vessel|yard|store|city|country",
    "job": "order|ro|workorder|wo|wonum|job|ticket|invoice|reference|ref|incident|case|claim|visit",
    "identifier": r"id|no|nr|num|number|tag|serial|\w{3,}(id|num)",
    "number": "qty|quantity|count|of|units|base|size|population|failures|faults|breakdowns",
    "failures": "failures|faults|breakdowns|breaks|repairs|claims|returns|outages|trips",
    "history": r"fail\w*|fault\w*|breaks?|breakdowns?|broken?|repair(s|ed)?|outages?|trips|downtime"
    "|mtbf|mttr|defect(s|ive)?|problems?|causes?|claims?|return(s|ed)?|result|outcome|status"
    "|condition",
    "ending": r"end(ed|ing)?|exit|reason|state|active|censor\w*|suspen\w*",
    "earlier": "before|prior|previous|pre|initial|baseline",
    "latest": "last|latest|recent",
    "kind": "type|status|state|class|category|kind|priority|reason|desc|description",
    "account": "causes?|mode|fm|components?|parts?|symptom|subsystem|system|details?|description"
    "|desc|comments?|notes?|remarks?|technician|tech|operator|crew|shift|vendor|supplier|lot|batch"
    "|failure|fault|problem|defect|remedy|repair|by",
    "amount": "costs?|price|amount|downtime|down|duration|labou?r|time|age|meter|odometer|yr|"
    "temperature|temp|quarter|weekday|" + "|".join(TIME_UNITS),
    "sale": r"ship\w*|sold|sales?|build|built|production|cohort",
    "leaving": r"scrap\w*|retire\w*|dispos\w*|decom\w*|remov\w*|sold|sale|abandon\w*|withdraw\w*",
}


def mentions(name: str, *topics: str) -> bool:
    """Whether a word of this name belongs to one of these topics."""
    return any(re.fullmatch(_NAMES[topic], word) for topic in topics for word in words_of(name))


def says_failure(text: str) -> bool:
    """Whether a code speaks of a failure, or of work that nobody planned."""
    unplanned = re.search(rf"\b({_NEGATED}|emergenc|breakdown)", " ".join(words_of(text)))
    return unplanned is not None or EVENT_WORDS.get(code_of(text)) == FAILURE


def says_no_failure(text: str) -> int:
    """How firmly a code speaks of work that was planned, or of a row that does not count."""
    words = " ".join(words_of(text))
    if says_failure(text):
        return NO_SIGN
    return SURELY if re.search(_SURELY, words) else MAYBE if re.search(_MAYBE, words) else NO_SIGN
