"""A test log and the field returns of the same units, as one history for each.

A unit that was on test for T and then in the field for F has the age aT + F, where a is the
acceleration. One that was rejected has its test alone. Which units were shipped depends only on
records that are in the likelihood, so the fit needs no term for that choice.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import option
from bayesrepair._trees import arrays_in, map_arrays
from bayesrepair._wording import counted, listed
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.model.likelihood import LikelihoodData


@dataclass(frozen=True, eq=False)
class FieldReturns:
    """The ages of `test` are time on test, and those of `field` are time since shipping."""

    test: Records
    field: Records
    shipped: np.ndarray  # the position in `test` of each unit of `field`

    @classmethod
    def of(cls, test: Records, field: Fleet, time_unit: str | None) -> FieldReturns:
        """With the two logs checked against each other."""
        records, shipped = field.internal, pd.Index(test.units).get_indexer(field.units)
        if time_unit and field.time_unit and time_unit != field.time_unit:
            raise BayesRepairError(
                f"The test log is in {time_unit} and the field returns are in {field.time_unit}. "
                f"Give both in {time_unit} of running."
            )
        if (shipped < 0).any():
            raise BayesRepairError(
                f"The field returns have {counted(np.sum(shipped < 0), 'unit')} that the test log "
                f"lacks: {listed(field.units[shipped < 0], 5)}. Spell the serial numbers alike, or "
                "remove those units."
            )
        if records.entry.any() or len(records.renewals) or len(test.renewals) or field.acceleration:
            raise BayesRepairError(
                "The field returns must follow each unit from the day that it was shipped, with no "
                "late entry, renewal or acceleration. Count its age there from 0."
            )
        unshipped = np.delete(test.counts, shipped)
        if records.counts.all() and np.sum(unshipped == 0) > records.n_units / 20:
            raise BayesRepairError(
                "Every unit in the field returns has failed, and "
                f"{counted(np.sum(unshipped == 0), 'unit')} with a clean test are missing from "
                "them. The shipped units that never came back matter most. Give each an end row, "
                f"or give the shipping list as the returns' {option('register')}, which is "
                "--field-register on the command line."
            )
        return cls(test, records, shipped)

    def joined(self, factor: float) -> Records:
        """Each unit's whole history on the field's clock, at this acceleration."""
        test, field = self.test.stretched(factor), self.field
        end, owner = test.end.copy(), self.shipped[field.owners]
        end[self.shipped] += field.end
        found = Records.build(
            test.units,
            end,
            np.concatenate([test.owners, owner]),
            np.concatenate([test.ages, test.end[owner] + field.ages]),
            entry=test.entry,
            covariates=test.covariates,
        )
        return replace(found, whole=test)  # whose step of recording is the one that matters


def between(slow: LikelihoodData, fast: LikelihoodData, reach: np.ndarray) -> LikelihoodData:
    """The data with a row of ages for each draw. A `reach` of 0 gives `slow`, and 1 gives `fast`.

    Ages are linear in the acceleration, so this is exact.
    """
    others, made = iter(arrays_in(fast)), {}

    def moved(values: np.ndarray) -> np.ndarray:
        other = next(others)
        if id(values) not in made:
            same = not values.ndim or np.array_equal(values, other)
            made[id(values)] = values if same else values + reach[:, None] * (other - values)
        return made[id(values)]

    return map_arrays(slow, moved)
