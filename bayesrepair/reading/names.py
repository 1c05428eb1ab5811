"""The usual names of columns, and the usual words for events and units of time."""

import re
import unicodedata

from bayesrepair.fleet.calendar import TIME_UNITS
from bayesrepair.reading.options import END, FAILURE, IGNORE, PM, RENEWAL, START

_MEASURE = "hours?|hrs?|days?|weeks|months|years|minutes|seconds|miles|mileage|kms?|cycles"
_MEASURE += "|kilomet(re|er)s"
_IN = f"((in)?({'|'.join(TIME_UNITS)}))?"
_CLOCK = f"(times?|ages?|{_MEASURE})"
_THING = (
    "unit|system|sys|asset|serial|engine|equipment|equip|machine|vehicle|aircraft|locomotive|truck"
    "|bus|car|pump|turbine|compressor|generator|motor|device|item|subject|subj|patient|tail|pipe"
    "|loco|plane|component|inverter|transformer|robot|server"
)
CURRENCIES = (
    "usd|eur|gbp|aud|cad|nzd|chf|jpy|cny|inr|brl|mxn|clp|ars|zar|nok|sek|dkk|pln|czk|huf|sgd|hkd"
    "|krw|idr|myr|thb|aed|sar"
)
_ON = "(date|on|at)?"

# Each pattern must match the whole of a column's `key`.
_PATTERNS = {
    "unit": f"({_THING})(id|no|nr|num|number|name|tag|code|serial|serialnumber)?"
    "|id|sn|tag|vin|equnr|functionallocation",
    "age": "(failure|fail|event|operating|operation|running|run|cumulative|cum|total|system|unit"
    f"|engine|machine|flight|meter|cal|calendar|test|burnin|chamber|field)*"
    f"({_CLOCK}|odometer|meter|meterreading|hourmeter)"
    f"((at|to|of)(failure|event)|inservice|ontest|infield|sincenew|tofors?|tofore)?{_IN}|t|ttf",
    "gap": f"(gaps?|interarrivals?|interfailure|tbf){_CLOCK}?{_IN}"
    f"|{_CLOCK}(between(failures?|events?|repairs?)?|since(last|previous)(failure|repair)?){_IN}",
    "date": "(failure|fail|failed|event|incident|break|breakdown|repair|report|reported|fault"
    "|occurrence|work|workorder|wo|log)?(date|datetime|timestamp)(of(failure|event|repair))?"
    "|(failed|reported|occurred)(on|at)|when",
    "event": "(event|record|work|workorder|order|maintenance|wo)?(type|code|status|kind)|events?"
    "|category|activity|failure(or)?(retirement|suspension|end)|state|statefors|eventfore|fe|fs|fore|fors|delta|indicator|eventindicator|action|outcome"
    "|(is)?(failure|failed|fail)|(is)?cens(or|ored|oring)?|retired|retirement|suspended",
    "start": f"(t|age|time|period|interval)?(start|begin|from){_CLOCK}?{_IN}|t0|{_CLOCK}1",
    "stop": f"(t|age|time|period|interval)?(stop|end|to|exit){_CLOCK}?{_IN}|{_CLOCK}2",
    "count": "counts?|freq|frequency|(n|num|no|numberof|noof)?(failures|repairs|replacements)"
    "|(n|num|numberof)events|(failure|event)count|numberinstate",
    "cost": "(repair)?costs?",
    "repair_type": "repair(type|kind)?|typeofrepair",
    "end": f"(end|endofobservation|observationend|observeduntil|followup){_CLOCK}?{_IN}|tau|tr"
    f"|(censor|censoring|current|retirement){_CLOCK}{_IN}",
    "entry": f"entry{_CLOCK}?{_IN}|ageatentry|tl",
    "in_service": "(date)?(of)?(inservice|install|installed|installation|commissioned"
    f"|commissioning|commission|startup|servicestart|placedinservice){_ON}|inservicesince",
    "register_start": "start(date)?",  # in a log, these two more often date a job
    "register_end": "end(date)?",
    "retired": "(date)?(of)?(retired|retirement|outofservice|decommissioned|decommissioning"
    f"|scrapped|disposal|disposed|endofservice){_ON}",
    "as_of": "asof(date)?|observeduntil",
    "period": "(calendar|report|reporting|service|failure|return|fiscal|year)?"
    "(month|week|quarter|year|period)(no|number|index|inservice|of|start|starting|end|ending)?|mis",
    "at_risk": "(n|num|number|units|qty|quantity)?(atrisk|shipped|sold|sales|shipments)|population"
    "|(units|number)inservice|(cohort|fleet)size",
    "exposure": f"(exposure|usage){_IN}",
    "cause": "(failure|fault|root|problem)?(cause|mode)(code)?|failure|(failed)?component",
    "amount": f"(total|actual|repair|job|order)*costs?(in)?({CURRENCIES})?",
    "downtime": f"(downtime|outage|outageduration|timetorepair|ttr){_IN}",
    "remark": "(failure|event|repair|row|record)?(no|nr|number|index)|i|n|comments?|notes?|remarks?"
    "|description|(failure)?(mode|cause)|downtime|column1|unnamed0",
}
# These mark no header.
_MINOR = ("period", "at_risk", "exposure", "cause", "amount", "downtime", "remark")
_COMPILED = {role: re.compile(pattern) for role, pattern in _PATTERNS.items()}

_EVENT_WORDS = {
    FAILURE: "f failure failures fail failed fault breakdown break repair repaired repaircompleted"
    " replacement replaced action event recurrence corrective correctivemaintenance cm",
    END: "e end ended censored censor censoring rightcensored suspended suspension retired"
    " retirement endofobservation endoftest endofstudy decommissioned scrapped",
    RENEWAL: "renewal renewed preventiverenewal",
    PM: "pm preventive preventivemaintenance preventative preventativemaintenance",
    START: "start entry installed commissioned",
    IGNORE: "cancelled canceled",
}
EVENT_WORDS = {word: kind for kind, words in _EVENT_WORDS.items() for word in words.split()}
NO_FAILURE = {"cancelled", "canceled", "pm", "preventive", "preventivemaintenance", "inspection"}
# How far a work order has come. These say nothing of what happened to the unit.
JOB_STATES = {"open", "closed", "close", "complete", "completed", "comp", "done", "finished"}
JOB_STATES |= {
    "approved",
    "appr",
    "wappr",
    "inprogress",
    "inprg",
    "onhold",
    "released",
    "teco",
    "clsd",
}
GONE = {"retired", "decommissioned", "scrapped", "disposed", "abandoned", "removed", "sold"}
FLAGS = {"-1", "0", "1", "2"}  # codes whose meaning differs from one program to the next
_TRUTHS = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}
TOTALS = {"total", "totals", "grandtotal", "subtotal", "sum", "average", "mean"}


def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def words_of(text: str) -> list[str]:
    """Such as ["run", "hours", "2"] for "runHours_2"."""
    return re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())


def names_a_thing(name: str) -> bool:
    """Whether one of its words is a usual one for a unit."""
    return any(re.fullmatch(f"({_THING})(id|no|num)?", word) for word in words_of(name))


def is_named(name: str, *roles: str) -> bool:
    """Whether it is a usual name for one of these roles."""
    word = key(name)
    return len(name) < 80 and any(_COMPILED[role].fullmatch(word) for role in roles)


def has_role(name: str) -> bool:
    return is_named(name, *_PATTERNS.keys() - _MINOR)


def says_ages(name: str) -> bool:
    """Whether the name rules out gaps, as "cumulative hours" does and "hours" does not."""
    words = r"^age|(?<!mile)age$|cum|total|^cal|odometer|^meter|hourmeter|sincenew|inservice"
    return re.search(words, key(name)) is not None


def time_unit_of(name: str) -> str | None:
    """The unit that a name such as "Age (hrs)" or "runHours" states."""
    words = words_of(name)
    if any(re.fullmatch(r"k|kilo|(thousand|million|hundred)s?|10*0|0+", word) for word in words):
        return None
    units = {TIME_UNITS[word] for word in words if word in TIME_UNITS}
    return units.pop() if len(units) == 1 else None


def code_of(cell: object) -> str:
    """An event code in one spelling: "1" for 1.0 and for TRUE, and "end" for " End"."""
    text = str(cell).strip().replace("−", "-")
    if number := re.fullmatch(r"\+?(-?\d{1,15})([.,]0*)?", text):
        return str(int(number[1]))
    if re.fullmatch(r"[-+]?[\d.,]+", text):
        return text
    return _TRUTHS.get(key(text), key(text) or text)
