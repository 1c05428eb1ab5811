"""Groups: each value of a column has a factor on the rate, and small groups borrow from others."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair._trees import altered
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.lots import BLANK, group_labels
from bayesrepair.fleet.records import Records
from bayesrepair.model import arrays as xp
from bayesrepair.model import parts
from bayesrepair.model.arrays import Array
from bayesrepair.model.parts import NON_NEGATIVE, Pooling, Role, Value, numeric
from bayesrepair.model.priors import HalfNormal, Relative
from bayesrepair.model.terms.base import Term, keys_for, normals

# Names of columns, or a mapping from each to the spread of its groups.
GroupColumns: TypeAlias = str | Iterable[str] | Mapping[str, Value]


class Membership(NamedTuple):
    """Each unit's group, as a position among the fitted groups and then the new ones."""

    group: Array
    new: np.ndarray | None  # a key for each group that was not fitted


class _EachGroup(Pooling):
    def axis(self, term: Groups) -> tuple[str, Sequence[Any]]:
        return f"group_{term.name}", term.labels

    def spread(self, term: Groups, weights: Array) -> Array:
        return numeric(term.spread) * weights

    def information(self, term: Groups, records: Records) -> np.ndarray:
        group, size = term.of_units(records).group, len(term.labels)
        # However often a unit fails, its frailty may be the cause, so it counts as a few failures.
        return np.bincount(group, records.counts / (1 + records.counts / 10), size)[:size]


@dataclass(frozen=True, repr=False)
class Groups(Term):
    """The groups of one column. Their log factors are normal about 0."""

    column: str
    # Under this prior, a typical group is within a factor of 2.7 of the rest, 19 times in 20.
    spread: Value = Role(
        NON_NEGATIVE, HalfNormal(0.5), "How much the groups differ: 0 is not at all", "log ratio"
    ).field()
    labels: tuple[str, ...] = ()
    effect: Value = parts.pooled(_EachGroup(), "The log of each group's factor").field()

    @classmethod
    def of(cls, given: GroupColumns | None) -> tuple[Groups, ...]:
        """The terms that a user's argument stands for."""
        if isinstance(given, str):
            given = [given]
        if not isinstance(given, (Mapping, list, tuple, pd.Index, type(None))):
            raise BayesRepairError(f"groups must be a column's name or a list, not {given!r}.")
        spreads = given if isinstance(given, Mapping) else {}
        found = tuple(
            x if isinstance(x, Groups) else cls(str(x), spreads.get(x))
            for x in (() if given is None else given)
        )
        if len({term.name for term in found}) < len(found):
            raise BayesRepairError(f"groups names one column twice: {[x.column for x in found]}.")
        return found

    @property
    def name(self) -> str:
        """The column's, as part of a parameter's."""
        return re.sub(r"\W+", "_", self.column)

    def for_fleet(self, fleet: Fleet) -> Self:
        if self.labels:
            return self
        table = fleet.internal.covariates
        if self.column not in table:
            raise BayesRepairError(
                f"The model has groups by {self.column!r}, and these units have the columns "
                f"{list(table.columns) or 'none'}. It needs one value for each unit."
            )
        prior = Relative(None, f"Normal(0, {self.name}_spread) for each group")
        return altered(
            self, labels=tuple(sorted(group_labels(table[self.column])[1])), effect=prior
        )

    def covering(self, fleet: Fleet) -> Self:
        found = self.for_fleet(fleet)
        if found.of_units(fleet.internal).new is None:
            return found
        return altered(self, labels=()).for_fleet(fleet)

    def of_units(self, records: Records) -> Membership:
        """Units that lack the column, as a question's new ones do, make one new group."""
        codes, labels = np.zeros(records.n_units, np.int64), [f"{BLANK} new"]
        if self.column in records.covariates:
            codes, labels = group_labels(records.covariates[self.column])
        position = pd.Index(self.labels, dtype=object).get_indexer(pd.Index(labels, dtype=object))
        new = np.flatnonzero(position < 0)
        position[new] = len(self.labels) + np.arange(len(new))
        keys = keys_for(self.column, (labels[i] for i in new)) if len(new) else None
        return Membership(position[codes], keys)

    def keys(self, records: Records) -> list[np.ndarray]:
        return [self.of_units(records).group]

    def log_factor(self, data: Membership, luck: np.ndarray) -> Array:
        effect = numeric(self.effect)
        if data.new is not None:
            drawn = numeric(self.spread) * normals(luck, data.new)
            effect = np.concatenate([effect, drawn], axis=-1) if self.labels else drawn
        return xp.take(effect, data.group)


@parts.visit_parameters.register
def _visit_groups(term: Groups, visit: parts.Visit, pattern: str = "{}") -> Groups:
    return parts.visit_own_parameters(term, visit, f"{term.name}_{{}}")
