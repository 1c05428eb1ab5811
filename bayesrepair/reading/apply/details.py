"""What a failure's row says beside its time: its count, repair, cause, cost and downtime."""

from __future__ import annotations

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import option
from bayesrepair.fleet.calendar import LENGTHS
from bayesrepair.fleet.records import CAUSE, COST, DOWNTIME, PORTIONS, REPAIR_TYPES
from bayesrepair.reading.apply.log import Log
from bayesrepair.reading.apply.merged_cells import shared
from bayesrepair.reading.findings import row_list
from bayesrepair.reading.layout import END, FAILURE, JOINED, NO_COLUMN, PM, as_list, split_unit
from bayesrepair.reading.questions import choice
from bayesrepair.reading.values.amounts import hours_in, stated_hours, without_currency
from bayesrepair.reading.values.numerals import is_missing, likely_mark, parse_numbers
from bayesrepair.reading.values.table import Column, names_of
from bayesrepair.reading.values.text import quoted
from bayesrepair.reading.vocabulary import key, time_unit_of

_UNRECORDED = {"", "na", "nan", "null", "unknown", "unrecorded"}
_UNKNOWN_AMOUNTS = [10**n - 1 for n in range(3, 10)]  # 999 and so on


def failure_counts(log: Log) -> np.ndarray | None:
    """How many failures each row stands for, or None if each stands for one."""
    if (column := log.count) is None or log.counts is not None:
        return None
    counts = log.numbers(column)
    otherwise = f"If the column is no count of failures, give {option('count', NO_COLUMN)}."
    bad = log.rows(FAILURE) & ~((counts >= 1) & (counts == np.round(counts)))
    log.reject_cells(bad, "a bad count", column, f"Write a whole number, 1 or more. {otherwise}")
    remedy = f"Give each unit its own end row, and its failures theirs. {otherwise}"
    log.reject_cells(log.rows(END) & (counts > 1), "an end with a count", column, remedy)
    return counts


def repair_types(log: Log) -> np.ndarray | None:
    """Each row's index into REPAIR_TYPES."""
    if (column := log.column("repair_type")) is None:
        return None
    known = dict.fromkeys(_UNRECORDED, 0) | {name: i for i, name in enumerate(REPAIR_TYPES)}
    types = column.each(lambda text: known.get(key(text), -1), np.int8)
    log.reject(
        log.rows(FAILURE) & (types < 0),
        "an unknown type of repair",
        lambda row: (
            f"{log.who(row)} has the repair {quoted(column.cell(row))}. Write minimal, harmful or "
            "perfect, or leave it blank."
        ),
    )
    return types


def cost_columns(log: Log) -> list[Column]:
    return list(dict.fromkeys(filter(None, map(log.table.chosen, as_list(log.layout.cost)))))


def details_of(log: Log) -> dict[str, np.ndarray]:
    """For every row. The amounts of rows that were merged into one are added up."""
    found, own = {}, {}
    if (cause := log.column("cause")) is not None:
        found[CAUSE] = np.where(is_missing(cause), "", cause.each())
        log.findings.note(f"Each failure's cause is in {quoted(cause.name)}.")
    if costs := cost_columns(log):
        total = _sum_of([_readable(log, c, _numbers(log, without_currency(c))) for c in costs])
        found[COST], own[COST] = _added_up(log, total), total
        _warn_if_repeated(log, total, "cost")
        log.findings.note(
            f"Each event's cost is {'the sum of' if costs[1:] else 'in'} {names_of(costs)}."
        )
    if not np.isnan(hours := _downtime(log)).all() or downtime_column(log)[0] is not None:
        found[DOWNTIME], own[DOWNTIME] = _added_up(log, hours), _shared_out(log, hours)
        _warn_if_repeated(log, hours, "downtime")
    if log.merged and own and CAUSE in found and any(portions := _portions(log, found[CAUSE], own)):
        found[PORTIONS] = portions
        log.findings.note(
            "Merged rows are one failure, with the first one's cause. Each cause keeps its own "
            "cost and downtime."
        )
    return found


def _sum_of(parts: list[np.ndarray]) -> np.ndarray:
    """It is blank only where all of them are."""
    return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))


def downtime_column(log: Log) -> tuple[Column | None, str]:
    """With the unit that the layout gives it, which may be another column's name."""
    if (given := log.layout.downtime) is None:
        return None, ""
    if (column := log.table.find(given)) is not None:
        return column, ""
    if JOINED in given and log.table.find(split_unit(given)[0]) is None:
        parts = [log.table.require(name) for name in given.split(JOINED)]
        hours = _sum_of([_readable(log, part, hours_of(log, part)) for part in parts])
        return Column(given, typed=hours), "hours"
    return log.table.chosen(split_unit(given)[0]), split_unit(given)[1]


def _downtime(log: Log) -> np.ndarray:
    """The log's own figure stands, but for an outage of several rows, and one that has none."""
    (column, unit), hours = downtime_column(log), np.full(len(log.table), np.nan)
    if column is not None:
        hours = _readable(log, column, hours_of(log, column, unit))
        hours[hours < 0] = np.nan
        own = "the unit of each cell" if not np.isnan(stated_hours(column)).all() else "hours"
        unit = (
            f"the unit in {quoted(unit)}"
            if log.table.find(unit)
            else time_unit_of(unit or column.name) or time_unit_of(column.measure) or own
        )
        log.findings.note(f"Each failure's downtime is in {quoted(column.name)}, in {unit}.")
    if log.outage_hours is None or log.in_joined_outage is None:
        return hours
    left = _hours_left(log)
    return np.where(
        log.in_joined_outage | np.isnan(hours), np.minimum(log.outage_hours, left), hours
    )


def _hours_left(log: Log) -> np.ndarray:
    return (log.window.end[log.owner] - log.age) * log.length / LENGTHS["hours"]


def hours_of(log: Log, column: Column, unit: str = "") -> np.ndarray:
    """Each cell is in its own unit, or else in this one, or in the heading's, or in hours."""
    headed = time_unit_of(column.name) or time_unit_of(column.measure)
    if (units := log.table.find(unit)) is not None:
        factor = units.each(hours_in, float)
    elif np.isnan(factor := np.array(hours_in(unit or headed or "hours"))):
        raise BayesRepairError(
            f"{quoted(unit or column.name)} names no unit of time, such as hours or minutes."
        )
    stated = stated_hours(column)
    return (
        stated
        if column.holds("m")
        else np.where(np.isnan(stated), _numbers(log, column) * factor, stated)
    )


def _numbers(log: Log, column: Column) -> np.ndarray:
    mark = log.layout.decimal or likely_mark(log.table, column)[0] or log.table.usual_decimal
    if mark is None:
        evidence = (
            f"{log.table.name}: {quoted(column.name)} is read with a point as the decimal mark."
        )
        log.findings.warn(evidence, choice("that is wrong", decimal=","))
    return parse_numbers(column, mark or ".")


def _readable(log: Log, column: Column, values: np.ndarray) -> np.ndarray:
    """What is no number is a blank."""
    used = log.failed | log.rows(PM)
    for merged, _ in log.merged:
        used[merged] = True
    if (bad := ~np.isfinite(values) & ~is_missing(column) & used).any():
        log.findings.warn(
            f"{log.table.name}: {quoted(column.name)} is no number in "
            f"{row_list(log.table.rows[bad])}, and counts as blank there."
        )
    nines = np.isin(parse_numbers(column, "."), _UNKNOWN_AMOUNTS) & used
    highest = np.nanmax(values[used & ~nines], initial=0)
    if nines.sum() > 1 and values[nines].min() > 10 * highest > 0:
        log.findings.warn(
            f"{log.table.name}: {column.cell(int(nines.argmax()))} in {quoted(column.name)} is far "
            f"above all else there, and counts as blank in {row_list(log.table.rows[nines])}."
        )
        values = np.where(nines, np.nan, values)
    return shared(log.table, column, np.where(np.isfinite(values), values, np.nan), log.findings)


def _added_up(log: Log, values: np.ndarray) -> np.ndarray:
    values = values.copy()
    for merged, into in log.merged:
        known = ~np.isnan(values[merged])
        values[into[known]] = np.nan_to_num(values[into[known]])
        np.add.at(values, into[known], values[merged[known]])
    return values


def _warn_if_repeated(log: Log, values: np.ndarray, what: str) -> None:
    """An export may repeat a job's whole amount on each of its lines."""
    for merged, into in log.merged if log.layout.merge else ():
        paid = values[merged] > 0
        if len(set(values[merged][paid])) > 2 and (values[merged] == values[into])[paid].all():
            log.findings.warn(
                f"Rows that are merged all repeat their first one's {what}, and each is added. If "
                f"that is the whole job's {what}, blank it on the later rows."
            )


def _shared_out(log: Log, hours: np.ndarray) -> np.ndarray:
    """The rows of one outage may overlap, so they share its hours by how long each lasted."""
    if log.outage_parts is None:
        return hours
    heads, lasted = log.outage_parts
    lasted = np.fmax(np.minimum(lasted, _hours_left(log)), 0)
    whole = np.bincount(heads, lasted)[heads]
    return np.divide(hours[heads] * lasted, whole, hours.copy(), where=whole > 0)


def _portions(log: Log, causes: np.ndarray, own: dict[str, np.ndarray]) -> np.ndarray:
    """For each row, those of the rows merged into it. One with no cause has its head's."""
    heads, causes = np.arange(len(causes)), causes.copy()
    for merged, into in log.merged:
        causes[merged] = np.where(causes[merged] == "", causes[into], causes[merged])
        step = np.arange(len(heads))
        step[merged] = into
        heads = step[heads]
    amounts = np.nan_to_num([own.get(name, np.zeros(len(heads))) for name in (COST, DOWNTIME)]).T
    portions = np.empty(len(heads), object)
    portions.fill(())
    for row in np.flatnonzero((causes != causes[heads]) & (causes != "") & amounts.any(axis=1)):
        portions[heads[row]] += ((str(causes[row]), *amounts[row].tolist()),)
    return portions


def for_failures(
    details: dict[str, np.ndarray], rows: np.ndarray, counts: np.ndarray | None
) -> dict[str, np.ndarray]:
    """From the row of each failure. Several in one row share its amounts equally."""
    each = {name: x[rows] for name, x in details.items()}
    if counts is None:
        return each
    for name in each.keys() & {COST, DOWNTIME}:
        each[name] = each[name] / counts[rows]
    for i in np.flatnonzero(each.get(PORTIONS, [])):
        n = float(counts[rows[i]])
        each[PORTIONS][i] = tuple((x, cost / n, hours / n) for x, cost, hours in each[PORTIONS][i])
    return each
