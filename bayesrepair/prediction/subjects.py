"""The units that a question is about: a fleet, or new units."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrepair._errors import BayesRepairError, non_negative, warn
from bayesrepair._notes import Note
from bayesrepair._spelling import option
from bayesrepair._wording import duration
from bayesrepair.fleet.fleet import Fleet, require_fleet
from bayesrepair.fleet.lots import label_of
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.model.model import Model, groups_of
from bayesrepair.model.repairs.capabilities import RenewalCycle
from bayesrepair.model.terms.covariates import column_of
from bayesrepair.model.terms.groups import Groups
from bayesrepair.model.terms.preventive import visits_ahead
from bayesrepair.model.timeline import timeline_of

BEYOND_DATA = "beyond-data"  # the code of a note that an answer extrapolates
# By name: the value of each covariate for new units, or a list of one for each unit.
CovariateValues: TypeAlias = Mapping[str, ArrayLike | Sequence[object]] | pd.DataFrame


def spans(name: str, value: ArrayLike, size: int | None = None) -> np.ndarray:
    """One or several ages or durations as a vector: `size` of them, if that is given."""
    values = np.asarray(value)
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not values.size:
        raise BayesRepairError(f"{name} must be a number or a list of numbers, not {value!r}.")
    if not (good := np.isfinite(values) & (values >= 0)).all():
        non_negative(name, float(values[~good].flat[0]))
    if size is not None and values.ndim and len(values) != size:
        raise BayesRepairError(f"{name} must be one number, or one for each of the {size} units.")
    return np.array(np.broadcast_to(values, size or values.size), dtype=float)


def fleet_of(source: Source, fleet: Fleet | None, purpose: str) -> Fleet:
    """The fleet given, or else the fitted one."""
    if fleet is None:
        if source.fleet is None:
            raise BayesRepairError(
                f"{purpose} needs the units' histories: with a known model, pass fleet=. For a new "
                "unit, use counts()."
            )
        return source.fleet
    ours, theirs = source.time_unit, require_fleet(fleet).time_unit
    if ours and theirs and ours != theirs:
        raise BayesRepairError(
            f"The fit is in {ours} and these units are in {theirs}. Convert their ages to {ours}."
        )
    if source.fleet is not None and fleet.internal.watched.any():
        fitted, given = source.fleet.internal.usage_name, fleet.internal.usage_name
        if (fitted is None) != (given is None):
            raise BayesRepairError(
                f"The fit's rates are for each unit of {fitted or 'time'}, and these units' "
                f"exposure is in {given or 'time'}. Read both logs with the same "
                f"{option('exposure')}."
            )
    return fleet


def require_ages(fleet: Fleet | None, purpose: str) -> None:
    """Refuse a question about age, where the log does not give the units' ages."""
    if fleet is not None and not fleet.internal.ages_known:
        raise BayesRepairError(
            f"{purpose} depends on how the failure rate changes with age, and this log's ages are "
            f"unknown. Read it with each unit's {option('in_service')} date."
        )


def positions_of(records: Records, units: list[str], purpose: str) -> np.ndarray:
    """Those of the units with these names."""
    positions = pd.Index(records.units).get_indexer(pd.Index(units, dtype=object))
    if (positions < 0).any():
        raise BayesRepairError(
            f"The fleet has no unit {units[positions.argmin()]!r} {purpose}. Its first unit is "
            f"{records.units[0]!r}."
        )
    return positions


def covariate_names(source: Source) -> list[str]:
    """Those that any of its models uses."""
    return list(
        dict.fromkeys(name for model in source.models for name in map(column_of, model.covariates))
    )


def group_terms(source: Source) -> list[Groups]:
    """One for each column that any of its models groups by."""
    return list({x.column: x for model in source.models for x in groups_of(model)}.values())


def usual_covariates(source: Source) -> dict[str, object]:
    """The fitted units' median or commonest value of each that was picked for a model unasked."""
    names = [
        column_of(x)
        for member in source.members
        if member.optional
        for x in member.model.covariates
    ]
    columns = (
        {} if source.records is None else source.records.covariates[list(dict.fromkeys(names))]
    )
    return {
        str(name): x.quantile(interpolation="lower") if x.dtype.kind in "iuf" else x.mode()[0]
        for name, x in columns.items()
    }


def unfailed(source: Source, ages: np.ndarray, covariates: CovariateValues | None) -> Records:
    """Units that have reached these ages with no failure. At age 0 they are new.

    They are used as much as the fitted fleet's average unit, and have those ages at its present.
    """
    if covariates is not None and not isinstance(covariates, (Mapping, pd.DataFrame)):
        raise BayesRepairError(
            f"covariates must map each name to its value, unlike {covariates!r}."
        )
    known, columns = covariate_names(source), usual_covariates(source)
    known += [term.column for term in group_terms(source)]
    for name, given in () if covariates is None else covariates.items():
        values = np.array(given, dtype=object)
        if name not in known and all(name not in list(x.covariates) for x in source.models):
            raise BayesRepairError(f"The model has no covariate {name!r}; it has {known}.")
        if values.ndim and len(values) != len(ages):
            raise BayesRepairError(f"Covariate {name!r} needs one value, or {len(ages)}.")
        columns[name] = values.tolist()
    names, table = np.arange(1, len(ages) + 1).astype(str), pd.DataFrame(columns, range(len(ages)))
    for term in group_terms(source):
        _warn_of_letter_case(term.column, table.get(term.column, ()), term.labels)
    found = Records.build(names, ages, np.zeros(0, int), np.zeros(0), covariates=table)
    if (fitted := source.records) is None:
        return found
    return replace(found, pace=np.full(len(ages), fitted.usual_usage), origin=fitted.present - ages)


def _warn_of_letter_case(column: str, given: Iterable[object], fitted: Sequence[str]) -> None:
    alike = {label.casefold(): label for label in fitted}
    for label in sorted(set(map(label_of, given)).difference(fitted)):
        if twin := alike.get(label.casefold()):
            warn(f"The {column} {label!r} is taken to be a new one, and not the fitted {twin!r}.")


def new_unit(source: Source, covariates: CovariateValues | None) -> Records:
    """One unit of age 0."""
    return unfailed(source, np.zeros(1), covariates)


def with_planned_work(records: Records, model: Model) -> Records:
    """For new units: the model's preventive work, at its interval from age 0."""
    if model.preventive is None or (every := model.preventive.every or math.inf) == math.inf:
        return records
    owner, ages = visits_ahead(np.full(records.n_units, every), every, records.end)
    seen = ages >= records.entry[owner]
    return records.with_pms(owner[seen], ages[seen])


def observed_age(source: Source) -> float | None:
    """The oldest age, from new or from a preventive renewal, that the fitted data reaches."""
    if source.fleet is None:
        return None
    records = source.fleet.internal
    return float((timeline_of(records).spells.end if len(records.renewals) else records.end).max())


def beyond_data(source: Source, ages: np.ndarray) -> list[Note]:
    """A note, if an answer reaches past the oldest age that was fitted."""
    ageless = source.fleet is not None and not source.fleet.internal.ages_known
    if ageless or (oldest := observed_age(source)) is None or ages.max() <= oldest:
        return []
    repairs = [process.repair for process in source.thinned(20).processes]
    if all(isinstance(x, RenewalCycle) and np.all(x.stay_chances()[1] < 0.7) for x in repairs):
        return []  # frequent perfect repairs bring the age back into the data
    text = (
        f"This reaches an age of {duration(ages.max(), source.time_unit)}, and no unit was watched "
        f"past {duration(oldest, source.time_unit)}. Beyond that, it rests on the model's form."
    )
    plain = "Units will grow older than any on record, so part of this is an extrapolation."
    return [Note(text, BEYOND_DATA, plain=plain)]
