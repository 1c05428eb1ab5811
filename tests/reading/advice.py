"""A user who does what the reader's messages say, and nothing else."""

import shlex

import bayesrepair as br
from bayesrepair._spelling import command_line, suggestions
from bayesrepair.reading import read_quietly

MOST_STEPS = 12


def attempt(source, options):
    """The fleet or None, the text that asks for something, and the options that it suggests."""
    with command_line(), suggestions() as made:
        try:
            fleet = read_quietly(source, **options)
            text = "\n".join(note for note in fleet.notes if note.startswith("Warning"))
        except br.BayesRepairError as error:
            fleet, text = None, str(error)
    offered = sorted((x for x in made if x.spelled in text), key=lambda x: text.index(x.spelled))
    return fleet, text, offered


def follow(source, options=None, knows=None, heeds=()):
    """Take each message's first suggestion, or one for which the user `knows` the value.

    A warning is followed only if it names one of the options in `heeds`. It gives the fleet, and
    the flags that a user would have typed.
    """
    options, knows, typed = dict(options or {}), knows or {}, []
    for _ in range(MOST_STEPS):
        fleet, text, offered = attempt(source, options)
        offered = [x for x in offered if x.name != "skip_bad_rows" or x.name in knows]
        if fleet is not None:
            offered = [x for x in offered if x.name in heeds]
        first_line = next(
            (line for line in text.splitlines() if offered and offered[0].spelled in line), ""
        )
        offered = [x for x in offered if x.spelled in first_line]
        known = [(x.name, knows[x.name], x) for x in offered if x.name in knows]
        ways = known + [(x.name, x.value, x) for x in offered if x.value is not ...]
        ways = [way for way in ways if options.get(way[0]) != way[1]]
        if not ways:
            assert fleet is not None, f"A dead end, with {options}: {text}"
            return fleet, typed
        name, value, suggestion = ways[0]
        options[name] = value
        flag = suggestion.spelled.split()[0]
        typed += (
            [flag, str(knows[name])]
            if name in knows and knows[name] is not True
            else shlex.split(suggestion.spelled)
        )
    raise AssertionError(f"The advice goes round in circles: {options}")
