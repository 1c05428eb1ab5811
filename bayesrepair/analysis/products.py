"""A Line for each product of a test log, and the tested units that each is to judge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note, Severity, remark
from bayesrepair._progress import tracked
from bayesrepair._spelling import option
from bayesrepair._wording import counted, listed
from bayesrepair.analysis.lines import line_of, require_a_test, unfailed_line
from bayesrepair.analysis.product_columns import (
    dividing_column,
    is_hindsight,
    is_named_as_product,
    part_of,
)
from bayesrepair.decisions.burn_in.line import Lines
from bayesrepair.fleet.acceleration import as_tested, typical_factor
from bayesrepair.fleet.fleet import Acceleration, Fleet
from bayesrepair.fleet.hindsight import doubt_about
from bayesrepair.fleet.lots import BLANK, group_labels, lots_of
from bayesrepair.fleet.records import Records
from bayesrepair.inference.field_returns import FieldReturns
from bayesrepair.inference.result import Fit
from bayesrepair.inference.sources import Analysed, Opened
from bayesrepair.model.model import groups_of
from bayesrepair.model.terms.covariates import column_of
from bayesrepair.reading import LogSource, read

NONE = "none"  # as `by`, it keeps all the units together
_MOST_PRODUCTS = 200  # each takes seconds to fit, so more is surely the wrong column


def lines_of(
    given: Fleet | Opened | Lines,
    by: str | None,
    purpose: str,
    acceleration: Acceleration | None,
    field: LogSource | None,
    seed: int,
) -> Lines:
    """From the arguments that `burn_in` and `burn_in_duration` share."""
    if acceleration is not None:
        typical_factor(acceleration)  # refuses a bad one
    if isinstance(given, Fleet):
        require_a_test(given, purpose)
    returns = None if field is None else _returns(given, field)
    if isinstance(given, Lines):
        return _as_saved(given, by, acceleration)
    by, notes = _chosen(given, by)
    if by is None or by == NONE:
        return Lines({"": line_of(given, purpose, acceleration, returns, seed)}, by, notes)
    if (log := _log_of(given)) is None:
        raise BayesRepairError(
            f"{option('by')} needs a test log, or a fit of one, as the source. A known model is "
            "that of one product, so ask about each product with its own."
        )
    lines, (parts, on_column) = {}, _divided(log, by)
    for name, part in tracked(list(parts.items()), "Fitting each product"):
        own = None if returns is None else _returns_of(returns, part, name, acceleration)
        if log.n_failures and not part.n_failures and own is None:
            line = unfailed_line(part, _rate(as_tested(log)), acceleration, seed)
            lines[name] = line if isinstance(given, Fleet) else replace(line, log=None)
        elif isinstance(given, Fleet):
            lines[name] = line_of(part, purpose, acceleration, own, seed)
        else:
            lines[name] = line_of(given, purpose, acceleration, None, seed, part)
    return Lines(lines, by, (*notes, *on_column))


def with_tested(lines: Lines, units: Fleet, seed: int) -> tuple[Lines, dict[str, Fleet]]:
    """The units of each product, and the lines with one for any product that is new."""
    if lines.by is None:
        lines = _beside_strangers(lines, units)
    if lines.by is None or lines.by == NONE:
        return lines, {"": units}
    known = dict(lines.of_product)
    parts, on_column = _divided(units, lines.by, tuple(known))
    for name in (x for x in parts if x not in lines.of_product):
        acceleration = lines.first.acceleration
        if acceleration is None and lines.first.fits_acceleration:
            raise _no_returns(name)
        if parts[name].n_failures:
            line = line_of(parts[name], "burn_in", acceleration, None, seed)
        else:
            earlier = lines.of_product.values()
            rate = max(_rate(x.source.records) * x.factor for x in earlier if x.source.records)
            line = unfailed_line(parts[name], rate, acceleration, seed)
        line = line if lines.first.log else replace(line, log=None)
        text = (
            "It is new, so it is judged on its own test. The earlier products are "
            f"{listed(lines.of_product, 6)}."
        )
        known[name] = replace(line, notes=(Note(text, "new-product", plain=text), *line.notes))
    return Lines(known, lines.by, (*lines.notes, *on_column)), parts


def _rate(records: Records) -> float:
    return records.n_failures / float(records.exposure.sum())


def _log_of(given: Fleet | Opened) -> Fleet | None:
    if isinstance(given, Analysed):
        return given.fit.fleet
    return given if isinstance(given, Fleet) else given.fleet if isinstance(given, Fit) else None


def _chosen(given: Fleet | Opened, by: str | None) -> tuple[str | None, tuple[Note, ...]]:
    """The column asked for, or else one that the log shows. A Fit is not fitted again unasked."""
    if by is not None or (log := _log_of(given)) is None:
        return by, ()
    modelled: list[str] = []
    if isinstance(given, Fit):
        modelled += [*map(column_of, given.model.covariates)]
        modelled += [term.column for term in groups_of(given.model)]
    elif isinstance(given, Analysed) and (mix := given.fit.internal.mix) is not None:
        asked = (member.model for member in mix.members if not member.optional)
        modelled += [column_of(term) for model in asked for term in model.covariates]
    if (found := dividing_column(log, tuple(modelled))) is None:
        return None, ()
    if not found.sure or isinstance(given, Fit):
        return None, (_question(found.column),)
    text = (
        f"The units clearly differ by {found.column!r}, so each of its values is taken as a "
        f"product. To keep them together, give {option('by', NONE)}."
    )
    return found.column, (remark(text, "products"),)


def _question(column: str) -> Note:
    text = (
        f"Does {column!r} name the product? The units differ by it, and are here judged as one "
        f"product. If it does, these figures may be far off: give {option('by', column)}. If not, "
        f"give {option('by', NONE)}."
    )
    plain = (
        f"The units differ by {column}, and are judged here as one product. If they are different "
        "products, these figures may be far off."
    )
    return Note(text, "which-products", plain=plain)


def _beside_strangers(lines: Lines, units: Fleet) -> Lines:
    """For a line of one product, where the tested units may be of others."""
    line, table = lines.first, units.internal.covariates
    if (fitted := line.source.records) is None:
        return lines
    modelled = tuple(column_of(x) for model in line.source.models for x in model.covariates)
    found = dividing_column(units, modelled)
    for column in (str(x) for x in table if x not in modelled):
        divides = found is not None and found.column == column and found.sure
        if column not in fitted.covariates or not (divides or is_named_as_product(column)):
            continue
        earlier = list(dict.fromkeys(_spellings(group_labels(fitted.covariates[column])[1])))
        if set(_spellings(group_labels(table[column])[1], earlier)) <= {*earlier, BLANK}:
            continue
        if len(earlier) == 1 and line.log is not None:
            return Lines({earlier[0]: line}, column, lines.notes)
        return lines._replace(notes=(*lines.notes, _question(column)))
    return lines._replace(notes=(*lines.notes, _question(found.column))) if found else lines


def _spellings(names: Sequence[str], known: Sequence[str] = ()) -> list[str]:
    """Each as it is `known`, or else as it first came, where that differs only in letter case."""
    first = {x.casefold(): x for x in reversed([*known, *names])}
    return [x if x in known else first[x.casefold()] for x in names]


@lru_cache(maxsize=4)  # the same parts are then fitted only once
def _divided(
    log: Fleet, column: str, known: tuple[str, ...] = ()
) -> tuple[dict[str, Fleet], list[Note]]:
    """Each product's units, and notes on the column. The `known` products keep their spelling.

    A unit whose product is blank has that of its lot, if the lot has just one.
    """
    records = log.internal
    if column not in records.covariates:
        have = listed(map(repr, records.covariates), 12) or "none"
        raise BayesRepairError(
            f"The products are told apart by {column!r}, and a log here has no such column with "
            f"one value for each unit. It has {have}. Add the column or name another, or fit the "
            f"log with {option('by', NONE)}."
        )
    group, typed = group_labels(records.covariates[column])
    spelled, made_in = _spellings(typed, known), lots_of(records)
    values = pd.Series(np.array(spelled, dtype=object)[group]).mask(lambda x: x == BLANK)
    if made_in.column is not None:
        by_lot = values.groupby(made_in.of_unit)
        values = values.fillna(by_lot.transform("first").where(by_lot.transform("nunique") == 1))
    group, names = group_labels(values)
    if len(names) > _MOST_PRODUCTS:
        raise BayesRepairError(
            f"{column!r} has {len(names):,} values, which is too many for products. Name the "
            f"column of products as {option('by')}, or divide the log."
        )
    parts = {name: part_of(log, np.flatnonzero(group == i)) for i, name in enumerate(names)}
    return parts, _on_column(log, column, parts.get(BLANK), dict(zip(typed, spelled, strict=True)))


def _on_column(log: Fleet, column: str, blank: Fleet | None, spelled: dict[str, str]) -> list[Note]:
    notes = []
    if joined := [f"{x!r} is taken to be {name!r}" for x, name in spelled.items() if x != name]:
        text = (
            f"Some names of products differ only in letter case: {listed(joined, 3)}. If they are "
            "different products, rename one."
        )
        notes.append(Note(text, "product-spelling", plain=text))
    if blank is not None:
        text = (
            f"The {column} is blank for {counted(blank.internal.members.sum(), 'unit')}, which are "
            "judged as a product of their own. Fill it in."
        )
        notes.append(Note(text, "blank-product", plain=text))
    if not is_named_as_product(column) and is_hindsight(
        log.internal, log.internal.covariates[column]
    ):
        plain = (
            f"The units were grouped by {column}, which seems to be a result of the test itself."
        )
        notes.append(Note(doubt_about(column), "hindsight", Severity.SERIOUS, plain))
    return notes


def _as_saved(lines: Lines, by: str | None, acceleration: Acceleration | None) -> Lines:
    """Fits that were made earlier, which hold only for the choices that they were made with."""
    if by == NONE and lines.by is None:
        lines = Lines(lines.of_product, NONE)
    for name, asked, saved in (
        ("by", by, lines.by),
        ("acceleration", acceleration, lines.first.acceleration),
    ):
        if asked not in (None, saved or 1.0):
            made = f"with {option(name, saved)}" if saved else f"with no {option(name)}"
            raise BayesRepairError(
                f"These fits were made {made}. Leave out {option(name)} here, or give the log as "
                "the source, to fit it again."
            )
    return lines


def _returns(given: Fleet | Opened | Lines, field: LogSource) -> Fleet:
    if not isinstance(given, Fleet):
        raise BayesRepairError(
            f"{option('field')} is fitted with the test log, so give that log as the source."
        )
    returns = read(field)
    if given.internal.windows or returns.internal.windows:
        raise BayesRepairError(
            f"{option('field')} needs the age of each failure, on test and in the field, and "
            "records with no break. Give the acceleration as a number or a prior instead."
        )
    FieldReturns.of(as_tested(given), returns, given.time_unit)  # refuses logs that do not match
    return returns


def _returns_of(
    returns: Fleet, part: Fleet, name: str, acceleration: Acceleration | None
) -> Fleet | None:
    """One product's. Each has its own acceleration, since stress need not act on all alike."""
    if len(shipped := np.flatnonzero(np.isin(returns.units, part.units))):
        return part_of(returns, shipped)
    if acceleration is None and part.acceleration is None:
        raise _no_returns(name)
    return None


def _no_returns(product: str) -> BayesRepairError:
    return BayesRepairError(
        f"No unit of {product} is in the field returns, so its acceleration is unknown. Give "
        f"{option('acceleration')} beside {option('field')}, as a prior for every product."
    )
