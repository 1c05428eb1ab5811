"""With no column of events: the rows that are an end or a start, and no failure."""

from __future__ import annotations

from bayesrepair.reading.apply.kinds import final_ends, row_kinds
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.selection import is_selected_by
from bayesrepair.reading.apply.times import marked_as_ends
from bayesrepair.reading.detect.codes import marks_ends
from bayesrepair.reading.detect.spare import lacks_end
from bayesrepair.reading.layout import ANY_OTHER, END, FAILURE, MEANINGS, NO_COLUMN
from bayesrepair.reading.questions import Options, choice
from bayesrepair.reading.values.amounts import zeros
from bayesrepair.reading.values.table import named
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import code_of, is_named, says_no_failure


def ends_without_codes(log: Log) -> Options | None:
    """With no event column, a cost of 0 marks the end, as in JMP. So may a column of any name."""
    if log.column("event") is not None or log.layout.codes:
        return None
    if log.column("start") is not None and log.count is None:
        flags = [c for c in log.unused() if set(map(code_of, c.sample())) <= {"0", "1"}]
        log.findings.ask(
            f"{log.table.name} has start/stop rows.",
            *(
                choice(f"{quoted(c.name)} says which stop at a failure", event=c.name)
                for c in flags
            ),
            choice("a column says which stop at a failure", event=...),
            choice("one counts their failures", count=...),
        )
    if log.count is not None and (log.layout.grouped or zeros(log.count).any()):
        return None
    free = log.layout.event is None
    costs = named(log.table.others(log.layout.ignore), "cost") if free and not log.count else []
    for column in (column for column in costs if zeros(column).any()):
        closed, as_end = final_ends(log, zeros(column)), {"0": END, ANY_OTHER: FAILURE}
        if closed.all() and not (log.dated and log.layout.as_of):
            log.findings.note(f"A row with 0 in {quoted(column.name)} is the end of observation.")
            return {"event": column.name, "codes": as_end}
        if not log.dated:  # in a log of dates, such work was simply free
            log.findings.ask(
                f"{log.table.name}: 0 in {quoted(column.name)} could mark the end of observation, "
                "as in JMP, but not every unit has one such row, and last.",
                choice("every row is a failure", event=NO_COLUMN),
                choice(
                    "it does", event=column.name, codes={x: MEANINGS[as_end[x]] for x in as_end}
                ),
            )
    if free and not is_named(log.clock.name, "period"):
        _question_flags(log)
    if not marked_as_ends(log).any():
        log.findings.note("No column gives the kind of event, so the rows are failures.")
    return None


def _question_flags(log: Log) -> None:
    """A column of two codes may be events by another name, above all if it marks last rows."""
    for column in log.unused():
        if len(texts := column.sample(2000)) != 2 or not log.records.varies(column):
            continue
        flags, rows = set(map(code_of, texts)) == {"0", "1"}, column.where(texts[0].__eq__)
        if flags:
            final = any(final_ends(log, x).mean() > 0.5 for x in (rows, ~rows))
        else:
            final = marks_ends(log, rows) or marks_ends(log, ~rows)
        numeric = flags and all(map(str.isdigit, texts)) and not log.dated
        if final or (
            numeric and not says_no_failure(column.name) and not is_selected_by(log, column)
        ):
            log.findings.doubt(
                final or lacks_end(log),
                f"{log.table.name}: {quoted(column.name)} could say which rows are failures.",
                choice("it does", event=column.name),
                choice("all are", event=NO_COLUMN),
            )


def rows_at_zero(log: Log) -> Options | None:
    """Some programs open each unit with a row at time 0 that is no failure."""
    if log.layout.at_zero or log.dated or log.layout.grouped or log.codes or log.column("start"):
        return None
    if (
        not (log.written == 0).any()
        or not (zero := log.table.live & (log.written == 0) & (row_kinds(log) == FAILURE)).any()
    ):
        return None
    opened = (log.records.tally(zero) == 1)[log.records.tally(log.table.live) > 0]
    if opened.all() and len(opened) > 1:
        return {"at_zero": "start"}
    if opened.mean() >= 0.5:
        log.findings.ask(
            f"{log.table.name}, row {log.table.rows[zero][0]}: a row at time 0 could open "
            "the record or be a failure.",
            choice(at_zero="start"),
            choice(at_zero="failure"),
        )
    return {"at_zero": "failure"}
