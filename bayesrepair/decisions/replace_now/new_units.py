"""The units that would take the place of the present ones, and what the log can say of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError, finite
from bayesrepair._notes import Note, remark
from bayesrepair._spelling import option
from bayesrepair._wording import duration, listed
from bayesrepair.fleet.lots import label_of
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.model.model import groups_of
from bayesrepair.prediction.subjects import CovariateValues, covariate_names

NEW_KIND = "new-kind"  # the code of a note that says what the new units are
_NEWEST = 0.25  # the share of a fleet that shows what is installed nowadays
# A kind is no longer installed if it has under a tenth of its usual share among those. That takes
# five such units to be expected there, or chance alone would often leave it out.
_DWINDLED, _FEWEST_EXPECTED = 0.1, 5
_MUCH = 0.25  # of a plan's units. A doubt about fewer would not change what the plan is worth.


def blank_units(records: Records, ages: np.ndarray, covariates: pd.DataFrame) -> Records:
    """Units of these ages with no record, in the same places and with the same time left.

    Their names are ones that the fit has not seen.
    """
    none, names = np.zeros(0, int), np.array([f"new {x}" for x in records.units], dtype=object)
    return replace(
        Records.build(names, ages, none, none, entry=ages, covariates=covariates),
        origin=records.origin + records.end - ages,
        conditions=records.conditions and records.conditions.moved(1.0, ages - records.end),
        pace=records.pace,
        retirement=ages + np.maximum(records.retirement - records.end, 0.0),
    )


def telling_apart(
    source: Source, given: CovariateValues | None
) -> tuple[Source | None, list[Note]]:
    """Of a mix, the models that know what the new units are said to be, if that is only some.

    The others forecast the total as well without it, and would water the choice down.
    """
    names = set(given if isinstance(given, (Mapping, pd.DataFrame)) else ())
    known = [names.intersection(_columns_of(source.only([x]))) for x in source.members]
    most = max(known, key=len)
    if all(knows := [own == most for own in known]):
        return None, []
    text = (
        f"This rests on those of the analysis's models that have {listed(sorted(most))}, so a "
        "unit's failures if it is kept may differ a little from the forecast's."
    )
    return source.only(compress(source.members, knows)), [remark(text, "models-with")]


def _columns_of(source: Source) -> list[str]:
    return [*covariate_names(source), *_grouping(source)]


def _grouping(source: Source) -> list[str]:
    return [term.column for model in source.models for term in groups_of(model)]


def new_covariates(
    source: Source, records: Records, given: CovariateValues | None
) -> tuple[pd.DataFrame, list[Note]]:
    """Those of the present units, but for the ones given."""
    if given is not None and not isinstance(given, (Mapping, pd.DataFrame)):
        raise BayesRepairError(f"covariates must map each name to its value, unlike {given!r}.")
    table, notes = records.covariates.copy(), []
    fitted = pd.DataFrame() if source.records is None else source.records.covariates
    for name, value in () if given is None else given.items():
        if records.conditions is not None and name in records.conditions.values:
            raise BayesRepairError(
                f"A new unit meets the conditions of the one that it replaces, and {name!r} is one "
                f"of those. Leave it out of {option('covariates')}."
            )
        if name not in table:
            raise BayesRepairError(
                f"{option('covariates')} names {name!r}, and these units have "
                f"{list(table) or 'no columns'}."
            )
        if np.ndim(values := np.array(value, dtype=object)) and len(values) != len(table):
            raise BayesRepairError(f"Covariate {name!r} needs one value, or {len(table)}.")
        table[name] = values.tolist()
        if name not in _columns_of(source):
            plain = f"The count of failures takes no account of the new units' {name}"
            text = f"{plain}, since the model has no such covariate. Fit one that has."
            notes.append(Note(text, "unused", plain=f"{plain}."))
        if name in fitted and name not in _grouping(source):  # a new group draws its own effect
            notes += _on_values(table[name], fitted[name])
        if not values.ndim:
            notes.append(remark(f"Each new unit has {name} {label_of(value)}.", NEW_KIND))
    return table, notes


def _on_values(new: pd.Series, fitted: pd.Series) -> list[Note]:
    """A model with a term for only some kinds would take a misspelled kind for one of the rest."""
    if pd.api.types.is_numeric_dtype(fitted):
        values = [finite(f"Covariate {new.name!r}", x) for x in new.drop_duplicates()]
        if fitted.min() <= min(values) and max(values) <= fitted.max():
            return []
        text = f"The new units' {new.name} lies outside the range on record."
        return [Note(text, "new-unit", plain=text)]
    known = list(map(label_of, fitted.value_counts().index))
    if strangers := sorted(set(map(label_of, new)) - set(known)):
        raise BayesRepairError(
            f"No unit on record has {new.name} {strangers[0]!r}, so the log cannot say how one "
            f"would fail. Give the nearest of {listed(map(repr, known), 12)}."
        )
    return []


def on_fictions(source: Source, new: pd.DataFrame, horizon: float) -> Iterator[Note]:
    """A note, if many of these new units are of a kind that the log has not known as new."""
    if (fitted := source.records) is None or not fitted.ages_known or not len(new):
        return
    ages = fitted.end[~fitted.retired]
    newest = ~fitted.retired & (fitted.end < np.quantile(ages if len(ages) else 0, _NEWEST))
    young = fitted.entry < horizon
    if not young.any():
        first = duration(fitted.entry.min(), source.time_unit)
        text = f"No unit was watched before an age of {first}, so a new one's failures are a guess."
        yield Note(text, "new-unit", plain=text)
    categories = fitted.covariates.select_dtypes(exclude=["number", "bool"])
    for name in (x for x in covariate_names(source) if x in categories and x in new):
        kinds, planned = fitted.covariates[name], new[name].value_counts(normalize=True)
        for kind in planned.index[planned >= _MUCH]:
            own = (kinds == kind).to_numpy()
            expected = own.mean() * newest.sum()
            if expected >= _FEWEST_EXPECTED and own[newest].sum() < _DWINDLED * expected:
                doubt = "hardly any such unit has been installed lately"
            elif young.any() and not young[own].any():
                doubt = "no such unit was watched while young"
            else:
                continue
            plain = f"This takes the new units to have {name} {label_of(kind)}, though {doubt}."
            usual = label_of(kinds[newest if newest.any() else young].mode()[0])
            remedy = f"Say what they will be, as in {option('covariates', {name: usual})}."
            yield Note(f"{plain} {remedy}", "new-unit", plain=plain)
            break
