"""What each row means: a failure, the end of observation, a renewal or a start."""

from __future__ import annotations

import re

import numpy as np
import pyarrow.compute as pc

from bayesrepair._spelling import option
from bayesrepair._wording import counted, listed
from bayesrepair.reading.bench_logs import FINISHED, holds_results, keep_last_result
from bayesrepair.reading.cells import quoted
from bayesrepair.reading.clues import says_no_failure
from bayesrepair.reading.log import Log
from bayesrepair.reading.names import EVENT_WORDS, FLAGS, code_of, is_named, key
from bayesrepair.reading.numerals import is_missing
from bayesrepair.reading.options import (
    ANY_OTHER,
    BLANK,
    END,
    FAILURE,
    LISTING,
    MEANINGS,
    NO_COLUMN,
    RENEWAL,
    RUNNING,
    START,
    UNKNOWN,
)
from bayesrepair.reading.roles import Roles
from bayesrepair.reading.selection import ignore_unwanted, is_selected_by
from bayesrepair.reading.table import Column

Coding = dict[str, int]

_MOST_CODES = 12  # that a message spells out
_R: Coding = {"1": FAILURE, "0": END}  # JMP and Minitab too
_SURPYVAL: Coding = {"0": FAILURE, "1": END}
_VAM: Coding = {"-1": FAILURE, "1": RENEWAL, "0": END}
_SAS: Coding = {"1": FAILURE, "-1": END}
_CODINGS = (_R, _SURPYVAL, _VAM, _SAS, {"2": FAILURE, "1": END}, {"1": FAILURE, "2": END})
_RUNNING: Coding = {"1": FAILURE, "0": RUNNING}  # a row for each inspection, or each reading


def find_kinds(log: Log, roles: Roles, marked: np.ndarray) -> None:
    """Set each row's kind. `marked` rows had a plus sign after their time."""
    no_time = np.isnan(log.time)
    if no_time.any():
        no_time &= is_missing(roles.time)
    if roles.event is not None:
        log.of_test = not log.options.codes and not roles.start and holds_results(log, roles.event)
        log.kind, log.codes = _from_codes(log, roles, roles.event), roles.event
        log.kind[(log.kind == UNKNOWN) & no_time & is_missing(roles.event)] = LISTING
        ignore_unwanted(log)
        _reject_unknown(log, roles.event)
        if log.of_test:
            keep_last_result(log)
    else:
        log.kind = np.full(len(log.table), FAILURE, dtype=np.int8)
        alone = log.records.tally(log.table.live)[log.owner] == 1
        log.kind[no_time & alone] = LISTING
        _without_codes(log, roles, marked)
    if marked.any():
        log.findings.note("A time followed by + is the end of observation.")
        log.kind[marked] = END
    ignore_unwanted(log)
    if (listing := log.rows(LISTING)).any():
        log.findings.note(f"No time and no event, so no failure: {counted(listing.sum(), 'row')}.")
    _rows_at_zero(log, roles)


def final_ends(log: Log, ends: np.ndarray) -> np.ndarray:
    """For each unit that has timed rows, whether just one is among `ends`, and none is later."""
    records, timed = log.records, ~np.isnan(log.time)
    latest = records.greatest(log.time, timed)
    early = records.tally(ends & (log.time < latest[log.owner])) > 0
    # An end row that is entered twice is still one end.
    several = records.tally(ends) > 1
    if several.any() and 2 * several.sum() < len(several):
        several &= records.tally(ends & ~timed) > 0
    return ((records.tally(ends) > 0) & ~several & ~early)[~np.isnan(latest)]


def _from_codes(log: Log, roles: Roles, column: Column) -> np.ndarray:
    cells, labels = column.distinct
    codes = [code_of(label) for label in labels]
    given = {code_of(code): kind for code, kind in log.options.codes.items()}
    if not given and is_named(column.name, "cost"):
        given = {"0": END, ANY_OTHER: FAILURE}
    if log.of_test:
        given = dict.fromkeys(FINISHED, END)
    coding = {code: kind for code in codes if (kind := (EVENT_WORDS | given).get(code)) is not None}

    def kinds(coding: Coding) -> np.ndarray:
        return np.array([coding.get(code, UNKNOWN) for code in codes], dtype=np.int8)[cells]

    present = labels if log.table.unwanted is None else list(column.tally(log.table.wanted))
    rest = set(map(code_of, present)) - coding.keys() - {""}
    if not coding or not coding.keys().isdisjoint(FLAGS):
        rest |= FLAGS.intersection(codes) - coding.keys()
    if ANY_OTHER in given:
        coding |= dict.fromkeys(rest, given[ANY_OTHER])
    elif "s" in rest:
        coding["s"] = _meaning_of_s(log, column, coding, kinds({"s": END}) == END)
    elif not coding and 2 * (kinds(dict.fromkeys(FLAGS, END)) == END).sum() > (~column.blank).sum():
        rows = {code: kinds({code: END}) == END for code in sorted(rest & FLAGS)}
        coding = _infer(log, roles, column, rows)
        log.findings.decided["codes"] = {code: MEANINGS[kind] for code, kind in coding.items()}
    if not coding and rest:
        log.findings.refuse(
            f"{log.table.name}: {quoted(column.name)} holds "
            f"{listed(map(quoted, filter(None, present)), 8)}. Say what they mean, as in "
            f"{_all_codes(log, present)}, from {', '.join(MEANINGS)}. Those are guesses, so check "
            f"each. If every row is a failure, give {option('event', 'none')}.{_if_counts(column)}"
        )
    spelled = dict(zip(codes[::-1], labels[::-1], strict=True))
    words = {code: "no event" if roles.start and kind == END else MEANINGS[kind]
             for code, kind in coding.items() if code in spelled}  # fmt: skip
    if meanings := [
        f"{spelled[code] or 'blank'} = {word}" for code, word in words.items() if code != word
    ]:
        log.findings.note(f"Event codes: {listed(meanings, 8)}.")
    return kinds(coding)


def _all_codes(log: Log, unknown: list[str]) -> str:
    """The option with the codes that were given, and a likely meaning for each of these."""
    given = {code: MEANINGS[kind] for code, kind in log.options.codes.items()}
    plain = [text for text in unknown[:_MOST_CODES] if "," not in text and len(text) <= 60]
    given |= {text: "ignore" if says_no_failure(text) else "failure" for text in plain}
    given |= {text: "end" for text in plain if code_of(text) in ("pass", "passed", "survived")}
    if len(plain) < len(unknown):
        given[ANY_OTHER] = "failure"
    return option("codes", {code or BLANK: meaning for code, meaning in given.items()})


def _if_counts(column: Column) -> str:
    if not all(text.isdigit() for text in column.sample()):
        return ""
    return f" If they count failures, give {option('count', column.name)}."


def _meaning_of_s(log: Log, column: Column, coding: Coding, rows: np.ndarray) -> int:
    """S is a start beside F and E, and a suspension beside F alone."""
    if END in coding.values():
        return START
    earliest = log.records.least(log.time, ~np.isnan(log.time))
    if not final_ends(log, rows).all() or not (log.time > earliest[log.owner])[rows].any():
        log.findings.ask(
            f"{log.table.name}: S in {quoted(column.name)} could be a suspension or a start. Give "
            f"{option('codes', {'S': 'end'})} or {option('codes', {'S': 'start'})}."
        )
    return END


def _infer(log: Log, roles: Roles, column: Column, rows: dict[str, np.ndarray]) -> Coding:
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
    if roles.start is not None:  # R's own layout, where a unit needs no row without an event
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
    return _ask_for_coding(log, column, list(rows), codings, fits)


def _zero_is_running(log: Log, zero: np.ndarray) -> bool:
    """Whether every unit's rows are in order and close with a 0, and most have others too."""
    order = log.in_order(log.table.live)
    same = np.diff(log.owner[order]) == 0
    closing = zero[order][np.append(~same, True)]
    several = log.records.tally(zero)[log.records.tally(log.table.live) > 0] > 1
    copies = same & (np.diff(log.time[order]) == 0) & zero[order][1:] & zero[order][:-1]
    rising = (np.diff(log.time[order])[same] >= 0).all()
    return bool(rising and closing.all() and several.mean() > 0.5 and not copies.any())


def _doubt_that_zero_fails(log: Log, column: Column, zero: np.ndarray) -> None:
    """Each unit's one 1 is last, as SurPyval's end is. So is a failure that follows inspections."""
    times, repeats = np.unique(log.time[zero], return_counts=True)
    on_a_schedule = len(times) > 1 and (repeats[repeats > 1].sum() > 0.7 * zero.sum())
    on_a_schedule &= len(times) <= 1.5 * log.records.tally(zero).max()
    checks, ends = (
        option("codes", {c: MEANINGS[x[c]] for c in "01"}) for x in (_RUNNING, _SURPYVAL)
    )
    text = (
        f"{log.table.name}: 0 in {quoted(column.name)} "
        f"{'could be' if on_a_schedule else 'is read as'} a failure and 1 the end, as in SurPyval. "
        f"If 0 is a check that found the unit running and 1 is its failure, give {checks}, and "
        f"otherwise {ends}."
    )
    (log.findings.ask if on_a_schedule else log.findings.warn)(text)


def _ask_for_coding(
    log: Log, column: Column, codes: list[str], codings: list[Coding], fits: list[np.ndarray]
) -> Coding:
    """Ask, and return the nearest coding, so that its bad rows are reported at the same time."""
    choices = [
        {c: MEANINGS[kind] for c, kind in coding.items() if c in codes} for coding in codings
    ]
    if len(codes) == 2 and _R in codings and not any(fit.all() for fit in fits):
        choices.append({code: MEANINGS[kind] for code, kind in _RUNNING.items()})
    choices = choices or [dict(zip(codes, MEANINGS, strict=False))]
    options = " or ".join(dict.fromkeys(option("codes", choice) for choice in choices))
    question = (
        f"{log.table.name}: the rows do not settle the meaning of {' and '.join(codes)} in "
        f"{quoted(column.name)}, as programs differ: 1 is a failure in R, JMP and Minitab, the end "
        f"in SurPyval, and a preventive renewal in VAM. Say which, as in {options}."
    )
    if not codings:
        log.findings.refuse(question)
    log.findings.ask(question)
    nearest = int(np.argmax([fit.sum() for fit in fits]))
    if 0 < fits[nearest].sum() < len(fits[nearest]):
        log.findings.ask(
            f"With {option('codes', choices[nearest])}, {fits[nearest].sum():,} of "
            f"{len(fits[nearest]):,} units have one final end row."
        )
    if not fits[nearest].all() and log.options.gaps is None and not log.dated:
        log.findings.ask(f"If times are gaps between events, give {option('gaps', True)} too.")
    return codings[nearest]


def _reject_unknown(log: Log, column: Column) -> None:
    if not (unknown := log.rows(UNKNOWN)).any():
        return
    meanings = _all_codes(log, texts := list(column.tally(unknown)))
    mostly = 2 * unknown.sum() > log.table.wanted.sum()
    if mostly and len(texts) > _MOST_CODES and log.options.event is None:
        log.findings.hint(
            f"{log.table.name}: most cells of {quoted(column.name)} are no known event. If it does "
            f"not say which rows are failures, give {option('event', NO_COLUMN)}."
        )

    def explain(row: int) -> str:
        cell = column.cell(row)
        fault = f"the unknown event {quoted(cell)}" if cell else f"nothing in {quoted(column.name)}"
        remedy = f"say which of {', '.join(MEANINGS)} it is, as in {meanings}"
        remedy = remedy if row == unknown.argmax() else "give its meaning too"
        return f"{log.who(row)} has {fault}. Correct it, or {remedy}."

    log.reject(unknown, "an unknown event", explain)


def _zeros(column: Column) -> np.ndarray:
    """The cells that say 0, with or without a currency."""
    if column.text is None:
        return np.asarray(column.identities == 0) & column.holds("biuf")
    return np.asarray(pc.match_substring_regex(column.text, r"^\D*0+([.,]0*)?\D*$"))


def _without_codes(log: Log, roles: Roles, marked: np.ndarray) -> None:
    """With no event column, a count or a cost of 0 marks the end, as in JMP."""
    table, findings = log.table, log.findings
    if log.options.codes:
        findings.refuse(
            f"{table.name}: name the column that holds the codes, with {option('event')}."
        )
    if roles.start is not None and roles.count is None:
        findings.refuse(
            f"{table.name} has start/stop rows. Name the column that says which of them stop at "
            f"a failure, with {option('event')}, or that counts their failures, with "
            f"{option('count')}."
        )
    if log.grouped and roles.count is not None:
        return
    costs = [] if log.options.event else table.named("cost")
    for column in [roles.count] if roles.count else costs:
        if not (zero := _zeros(column)).any():
            continue
        ends = roles.start is not None or final_ends(log, zero).all()
        if not ends and column is roles.count:  # `holds_counts` has asked what these rows are
            log.kind[zero] = RUNNING
            findings.note(f"A row with 0 in {quoted(column.name)} says that its unit was running.")
            return
        if not ends and _is_free_work(log, zero):
            continue
        if not ends:
            findings.ask(
                f"{table.name}: 0 in {quoted(column.name)} could mark the end of observation, as "
                f"in JMP, but not every unit has one such row, and last. If it does, give "
                f"{option('event', column.name)} and "
                f"{option('codes', {'0': 'end', ANY_OTHER: 'failure'})}. If every row is a "
                f"failure, give {option('event', 'none')}."
            )
        log.kind[zero] = END
        meaning = "no event" if roles.start else "the end of observation"
        findings.note(f"A row with 0 in {quoted(table.claim(column).name)} is {meaning}.")
        return
    if log.options.event is None and not is_named(roles.time.name, "period"):
        _ask_about_flags(log)
    if not marked.any():
        findings.note("No column gives the kind of event, so the rows are failures.")


def _is_free_work(log: Log, zero: np.ndarray) -> bool:
    """Whether costs of 0 are just that: the log is dated, and few units close with one."""
    closed = final_ends(log, zero)
    return log.dated and 4 * closed.sum() < len(closed)


def _ask_about_flags(log: Log) -> None:
    """A column of 0 and 1 may be events by another name, most of all if it marks each last row."""
    for column in log.table.unused:
        if set(map(code_of, column.sample())) != {"0", "1"} or not log.records.varies(column):
            continue
        ones = column.where(lambda text: code_of(text) == "1")
        final = any(2 * (fit := final_ends(log, rows)).sum() > len(fit) for rows in (ones, ~ones))
        numeric = all(text.isdigit() for text in column.sample()) and not log.dated
        if final or (
            numeric and not says_no_failure(column.name) and not is_selected_by(log, column)
        ):
            (log.findings.ask if final else log.findings.hint)(
                f"{log.table.name}: {quoted(column.name)} could say which rows are failures. "
                f"Give {option('event', column.name)}, or {option('event', 'none')} if all are."
            )
            log.doubted.append(column)


def _rows_at_zero(log: Log, roles: Roles) -> None:
    """Some programs open each unit with a row at time 0 that is no failure."""
    meaning = log.options.at_zero
    if log.dated or log.grouped or (meaning is None and (roles.event or roles.start)):
        return
    if not (zero := log.rows(FAILURE) & (log.time == 0)).any():
        return
    if meaning is None:
        opened = (log.records.tally(zero) == 1)[log.records.tally(log.table.live) > 0]
        if opened.all() and len(opened) > 1:
            meaning = "start"
        elif opened.mean() >= 0.5:
            log.findings.ask(
                f"{log.table.name}, row {log.table.rows[zero][0]}: a row at time 0 could open the "
                f"record or be a failure. Give {option('at_zero', 'start')} or "
                f"{option('at_zero', 'failure')}."
            )
    if meaning == "start":
        log.kind[zero] = START
    what = "the start of its unit's record, and no failure" if meaning == "start" else "a failure"
    log.findings.note(f"A row at time 0 is {what} ({counted(zero.sum(), 'row')}).")
