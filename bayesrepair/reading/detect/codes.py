"""What the event codes mean."""

from __future__ import annotations

import math
import re
from collections.abc import Container
from typing import NoReturn

import numpy as np

from bayesrepair._wording import listed
from bayesrepair.reading.apply.kinds import by_codes, final_ends
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.layout import (
    ANY_OTHER,
    END,
    FAILURE,
    MEANINGS,
    NO_COLUMN,
    RENEWAL,
    RUNNING,
    START,
)
from bayesrepair.reading.questions import Choice, Options, choice
from bayesrepair.reading.values.table import Column
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import (
    DOWN,
    EVENT_WORDS,
    FINISHED,
    FLAGS,
    UP,
    code_of,
    is_named,
    key,
    says_failure,
    says_no_failure,
)

Coding = dict[str, int]

_MOST_CODES = 12  # that a message spells out
_R: Coding = {"1": FAILURE, "0": END}  # JMP and Minitab too
_SURPYVAL: Coding = {"0": FAILURE, "1": END}
_VAM: Coding = {"-1": FAILURE, "1": RENEWAL, "0": END}
_SAS: Coding = {"1": FAILURE, "-1": END}
_CODINGS = (_R, _SURPYVAL, _VAM, _SAS, {"2": FAILURE, "1": END}, {"1": FAILURE, "2": END})
_RUNNING: Coding = {"1": FAILURE, "0": RUNNING}  # a row for each inspection, or each reading


def holds_results(log: Log, column: Column) -> bool:
    """Whether this column gives the results of a test."""
    if column.text is None or log.dated or len(column.distinct[1]) > _MOST_CODES:
        return False
    codes = set(map(code_of, column.distinct[1])) - {""}
    others = {EVENT_WORDS.get(code) for code in codes - FINISHED}
    if not codes & FINISHED or not others <= {FAILURE, END}:
        return False
    if FAILURE not in others and "result" not in key(column.name):
        return False
    # With an end given, every row may be a failure, and the result that of a check on its repair.
    on_test = any(re.search("test|burn|chamber", key(name)) for name in log.layout.log_columns)
    return on_test or log.layout.end is None or "event" in log.layout.given


def holds_states(log: Log, column: Column) -> bool:
    """Whether this column says, at each change, that a unit is up or that it is down."""
    codes = set(map(code_of, column.sample(2000))) if log.dated else set()
    down = {code for code in codes if code in DOWN or EVENT_WORDS.get(code) == FAILURE}
    return bool(codes & UP and down) and log.records.varies(column)


def event_codes(log: Log) -> Options | None:
    """A meaning for every code in the rows that are wanted. Where one has none, ask."""
    if (column := log.column("event")) is None:
        return None
    given: Coding = dict(log.layout.codes)
    if is_named(column.name, "cost"):
        return {"codes": given or {"0": END, ANY_OTHER: FAILURE}}
    tally = column.tally(log.table.wanted)
    present = {code_of(text): text for text in reversed(column.distinct[1])}
    ends_outages = log.dated and log.table.find(log.layout.restored or "") is column
    if ends_outages and not given and not holds_states(log, column):
        _ask_for_states(log, column)
    if not given and not log.layout.start and holds_results(log, column):
        given = {present[code]: END for code in sorted(FINISHED & present.keys())}
    elif holds_states(log, column) and ANY_OTHER not in given:
        states = {
            code: RUNNING if code in UP else FAILURE
            for code in sorted((UP | DOWN) & present.keys())
        }
        given = {
            present[x]: kind for x, kind in states.items() if x not in map(code_of, given)
        } | given
    known = EVENT_WORDS.keys() & present.keys() | set(map(code_of, given)) & present.keys()
    rest = set() if ANY_OTHER in given else set(map(code_of, tally)) - known - {""}
    if "s" in rest:
        given[present["s"]] = _meaning_of_s(log, column, given)
    elif (
        rest
        and not known
        and 2 * column.where(lambda x: code_of(x) in FLAGS).sum() > (~column.blank).sum()
    ):
        rows = {
            code: by_codes(column, {code: END}) == END for code in sorted(FLAGS & present.keys())
        }
        given |= {code: kind for code, kind in _infer(log, column, rows).items() if code in present}
    coding = {code_of(code): kind for code, kind in given.items()}
    if unknown := [text for text in tally if code_of(text) in rest - coding.keys()]:
        _question_unknown(
            log, column, unknown, alone=not known and not coding.keys() & present.keys()
        )
    other, words = coding.get(ANY_OTHER), {}
    for code, text in reversed(present.items()):
        if (kind := coding.get(code, EVENT_WORDS.get(code, other if code else None))) is not None:
            words[text] = "no event" if log.layout.start and kind == END else MEANINGS[kind]
    if meanings := [
        f"{text or 'blank'} = {word}" for text, word in words.items() if code_of(text) != word
    ]:
        log.findings.note(f"Event codes: {listed(meanings, 8)}.")
    return {"codes": given}


def _ask_for_states(log: Log, column: Column) -> None:
    """The likeliest to be up is the one in which the units spend the longest."""
    pairs, (codes, labels) = log.pairs(log.table.live, log.written), column.distinct
    stays = np.nan_to_num(pairs.steps(log.written))
    up = np.bincount(codes[pairs.before], stays, len(labels)).argmax()
    guesses = {x: "running" if i == up else "failure" for i, x in enumerate(labels[:_MOST_CODES])}
    log.findings.ask(
        f"{log.table.name}: the units are mostly {quoted(labels[up])} in {quoted(column.name)}.",
        choice("that is when they run, and any other state is a failure", codes=guesses),
    )


def _question_unknown(log: Log, column: Column, unknown: list[str], alone: bool) -> None:
    """Beside codes that are known, such rows may be skipped as bad ones."""
    if log.layout.skip_bad_rows and not alone:
        return
    plain = [text for i, text in enumerate(unknown) if i < _MOST_CODES or says_no_failure(text)]
    guesses = {" ".join(text.split()): _guess(log, column, text) for text in plain}
    guesses |= {ANY_OTHER: "failure"} if len(plain) < len(unknown) else {}
    ways = [choice(f"these guesses are right, from {', '.join(MEANINGS)}", codes=guesses)]
    evidence = f"{log.table.name}: {quoted(column.name)} holds {listed(map(quoted, unknown), 8)}."
    if not alone:
        row = int((column.where(lambda text: text in unknown) & log.table.wanted).argmax())
        evidence = (
            f"{log.table.name}, row {log.table.rows[row]}: {log.who(row)} has the unknown event "
            f"{quoted(column.cell(row))}. Correct it, or give its meaning."
        )
    account = len(unknown) > _MOST_CODES and "event" not in log.layout.given  # of the work done
    if account:
        evidence = f"{log.table.name}: most codes in {quoted(column.name)} are no known event."
    if alone or account:
        ways.insert(0 if account else 1, choice("every row is a failure", event=NO_COLUMN))
    if alone and all(map(str.isdigit, unknown)):
        ways.append(choice("they count failures", count=column.name))
    log.findings.ask(evidence, *ways)


def _guess(log: Log, column: Column, text: str) -> str:
    if code_of(text) in ("pass", "passed", "survived") or marks_ends(
        log, column.where(text.__eq__)
    ):
        return "end"
    planned = says_no_failure(text) or (holds_states(log, column) and not says_failure(text))
    return ("running" if holds_states(log, column) else "ignore") if planned else "failure"


def marks_ends(log: Log, rows: np.ndarray) -> bool:
    """Whether nearly every unit has one of these rows as its last, and not by chance."""
    sizes, final = log.records.tally(log.table.live), final_ends(log, rows)
    return final.mean() > 0.9 and np.log(sizes[sizes > 0]).sum() > math.log(20)


def _meaning_of_s(log: Log, column: Column, given: Coding) -> int:
    """S is a start beside F and E, and a suspension beside F alone."""
    if (by_codes(column, given) == END).any():
        return START
    rows = column.where(lambda text: code_of(text) == "s")
    later = (log.written > log.records.least(log.written)[log.owner])[rows].any()
    if not final_ends(log, rows).all() or not later:
        ways = [choice(codes={"S": "end"}), choice(codes={"S": "start"})]
        evidence = f"{log.table.name}: S in {quoted(column.name)} could be a suspension or a start."
        log.findings.ask(evidence, *(ways if later else ways[::-1]))
    return END


def _infer(log: Log, column: Column, rows: dict[str, np.ndarray]) -> Coding:
    """The one usual coding that gives every unit one final end row. Failing that, ask."""
    name = key(column.name)
    says_censored = re.search("^c$|cens|retire|suspend", name) is not None
    says_failed = "fail" in name
    if len(rows) > 2 and not rows.keys() <= _VAM.keys():  # a stray code, which makes a bad row
        rows = {code: rows[code] for code in sorted(rows, key=lambda c: -rows[c].sum())[:2]}
    codings = [coding for coding in _CODINGS if rows.keys() <= coding.keys()]
    codings = [coding for coding in codings if coding is not _SAS or len(rows) == 2]
    codings = [
        coding for coding in codings if coding is not _VAM or ("-1" in rows and not says_censored)
    ]
    none = np.zeros(len(log.table), dtype=bool)
    fits = [
        final_ends(log, rows.get(next(c for c in coding if coding[c] == END), none))
        for coding in codings
    ]
    sound = [coding for coding, fit in zip(codings, fits, strict=True) if fit.all()]
    if (
        log.column("start") is not None
    ):  # R's own layout, where a unit needs no row without an event
        if _R in codings and not says_censored and (len(rows) == 1 or sound != [_SURPYVAL]):
            return _R
    elif len(rows) == 1:
        repeated = log.records.tally(~none).max() > 1
        if "1" in rows and not says_censored and (says_failed or repeated):
            return _R
        if _VAM in codings:
            return _VAM
        if "0" in rows and says_censored == repeated:
            return _SURPYVAL if says_censored else _R
    elif len(sound) > 1 and log.records.tally(~none).max() == 2:
        return sound[0]  # every unit fails once, at its end, whichever code is which
    elif len(sound) == 1:
        against_name = (says_failed and sound == [_SURPYVAL]) or (name == "c" and sound == [_R])
        if sound == [_SURPYVAL] and not says_censored and not against_name:
            _doubt_that_zero_fails(log, column, rows["0"])
        if not against_name:
            return sound[0]
    elif _R in codings and not sound and not says_censored and _zero_is_running(log, rows["0"]):
        return _RUNNING
    _ask_for_coding(log, column, list(rows), codings, fits)


def _zero_is_running(log: Log, zero: np.ndarray) -> bool:
    """Whether every unit's rows are in order and close with a 0, and most have others too."""
    pairs = log.pairs(log.table.live)
    steps, closing = pairs.steps(log.written), np.delete(zero | ~log.table.live, pairs.before)
    several = log.records.tally(zero)[log.records.tally(log.table.live) > 0] > 1
    copies = (steps == 0) & zero[pairs.before] & zero[pairs.after]
    return bool((steps >= 0).all() and closing.all() and several.mean() > 0.5 and not copies.any())


def _coded(coding: Coding, codes: Container[str], when: str = "") -> Choice:
    return choice(
        when, codes={code: MEANINGS[kind] for code, kind in coding.items() if code in codes}
    )


def _doubt_that_zero_fails(log: Log, column: Column, zero: np.ndarray) -> None:
    """Each unit's one 1 is last, as SurPyval's end is. So is a failure that follows inspections."""
    times, repeats = np.unique(log.written[zero], return_counts=True)
    on_a_schedule = len(times) > 1 and (repeats[repeats > 1].sum() > 0.7 * zero.sum())
    on_a_schedule &= len(times) <= 1.5 * log.records.tally(zero).max()
    log.findings.doubt(
        on_a_schedule,
        f"{log.table.name}: 0 in {quoted(column.name)} "
        f"{'could be' if on_a_schedule else 'is read as'} "
        "a failure and 1 the end, as in SurPyval.",
        _coded(_RUNNING, "01", "0 is a check that found the unit running and 1 is its failure"),
        _coded(_SURPYVAL, "01", "not"),
    )


def _ask_for_coding(
    log: Log, column: Column, codes: list[str], codings: list[Coding], fits: list[np.ndarray]
) -> NoReturn:
    """The coding that fits the most units comes first."""
    ranked = sorted(zip(codings, fits, strict=True), key=lambda pair: -pair[1].sum())
    ways = [_coded(coding, codes) for coding, _ in ranked]
    evidence = (
        f"{log.table.name}: the rows do not settle the meaning of {' and '.join(codes)} in "
        f"{quoted(column.name)}, as programs differ: 1 is a failure in R, JMP and Minitab, the end "
        "in SurPyval, and a preventive renewal in VAM."
    )
    if ranked and not (fit := ranked[0][1]).all():
        evidence += f" By the first, {fit.sum():,} of {len(fit):,} units have one final end row."
        ways += [_coded(_RUNNING, codes)] if len(codes) == 2 and _R in codings else []
        ways += (
            [choice("times are gaps between events", gaps=True)] if log.layout.gaps is None else []
        )
    ways = list({str(way): way for way in ways}.values())
    log.findings.ask(evidence, *(ways or [choice(codes=dict(zip(codes, MEANINGS, strict=False)))]))
