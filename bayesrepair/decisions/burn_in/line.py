"""What is known of a production line, and the posterior for each lot that it has tested."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._notes import Note
from bayesrepair.fleet.acceleration import typical_factor
from bayesrepair.fleet.fleet import Acceleration
from bayesrepair.fleet.lots import Lots, lots_of
from bayesrepair.fleet.records import Records
from bayesrepair.inference import clocks, lots
from bayesrepair.inference.draws import Source
from bayesrepair.inference.line import FACTOR, fitted_factor
from bayesrepair.prediction.averaging import seen_part

_RARE = 0.02  # the chance, on each side, that an ordinary lot is called unusual


@dataclass(frozen=True, eq=False)
class Line:
    """One product's models, and the test that its units are given."""

    fitted: Source  # for a typical lot, on the field's clock
    acceleration: Acceleration | None  # the test's, as given. One that was fitted takes its place.
    notes: tuple[Note, ...]
    is_known: bool = False  # whether its model was given, and so learns from no lot
    log: Records | None = None  # in time on test, if the models were fitted to it here

    @cached_property
    def source(self) -> Source:
        """For a typical lot. It takes records in time on test: see `clocks`."""
        return clocks.on_test(self.fitted, self.acceleration or 1.0)

    @property
    def fits_acceleration(self) -> bool:
        """Whether field returns gave the acceleration."""
        return FACTOR in self.fitted.members[0].values

    @cached_property
    def factors(self) -> np.ndarray:
        """Equally likely values of the test's acceleration."""
        if self.fits_acceleration:
            return np.concatenate([x.values[FACTOR] for x in self.fitted.thinned(2000).members])
        return clocks.factors_of(self.acceleration or 1.0, 1001)

    @cached_property
    def factor(self) -> float:
        """The acceleration at which a record on test is set beside the fitted ones."""
        if self.fits_acceleration:
            return fitted_factor(self.fitted.members)
        return typical_factor(self.acceleration or 1.0)

    @cached_property
    def made_in(self) -> Lots:
        """The fitted units' lots, which are one unless the models were fitted lot by lot."""
        fitted = self.source.records
        if fitted is not None and lots.has_lots(self.source):
            return lots_of(fitted)
        return Lots(("",), np.zeros(0 if fitted is None else fitted.n_units, np.int64), None)

    def next_lot(self, seed: int) -> Source:
        """For a lot that is not tested yet."""
        return lots.next_lot(self.source, np.random.default_rng([seed, 3]))


class Lines(NamedTuple):
    """Each product's Line. Where units are not told apart there is one, whose name is empty."""

    of_product: Mapping[str, Line]
    by: str | None = None  # the column of products, or "none" if the user said that there is none
    notes: tuple[Note, ...] = ()  # on that choice

    @property
    def first(self) -> Line:
        """For what all the products share."""
        return next(iter(self.of_product.values()))


class Lot(NamedTuple):
    """Some units that were made together, and the posterior given their own record too."""

    name: str
    records: Records
    source: Source
    rank: float  # the chance that a lot like the others is better, or NaN with no others
    position: int | None  # among the fitted lots, if it is one

    @property
    def unusual(self) -> bool | None:
        return None if np.isnan(self.rank) else not _RARE < self.rank < 1 - _RARE


def fitted_lots(line: Line) -> Iterator[Lot]:
    """Each lot that the line's models have seen. Its records are on their clock."""
    if (records := line.log or line.source.records) is None:
        return
    for position, name in enumerate(line.made_in.names):
        source, rank = lots.fitted_lot(line.source, position)
        yield Lot(name, records.take(line.made_in.units(position)), source, rank, position)


def lots_in(line: Line, tested: Records, seed: int) -> list[Lot]:
    """The lots of these units. What the models have already seen is not counted twice."""
    given, found = lots_of(tested), []
    for number, name in enumerate(given.names):
        records, rng = tested.take(given.units(number)), np.random.default_rng([seed, 4])
        if line.is_known:
            found.append(Lot(name, records, line.source, np.nan, None))
            continue
        seen, position = _seen(line, records, name)
        for each in np.unique(position[position >= 0]):
            own = np.flatnonzero(position == each)
            units, (source, rank) = records.take(own), lots.fitted_lot(line.source, each)
            if not np.allclose(seen.end[own], units.end, rtol=1e-9):
                source = lots.extended(source, seen.take(own), units, rng)
            found.append(Lot(line.made_in.names[each] or name, units, source, rank, each))
        if len(new := np.flatnonzero(position < 0)):
            if len(new) < records.n_units:
                name = f"{name} (new units)" if name else "new units"
            source, rank = lots.new_lot(line.source, records.take(new), rng)
            found.append(Lot(name, records.take(new), source, rank, None))
    return found


def _seen(line: Line, records: Records, name: str) -> tuple[Records, np.ndarray]:
    """The part of these records that was fitted, and each unit's lot there or else -1."""
    if (fitted := line.source.records) is None:
        return records, np.full(records.n_units, -1)
    labels = np.array(line.made_in.names)
    seen = seen_part(fitted, records.stretched(line.factor)).stretched(1 / line.factor)
    position = line.made_in.of_unit[pd.Index(fitted.units).get_indexer(records.units)]
    same_label = (labels[position] == name) | (labels[position] == "") | (not name)
    untested = (records.watched == 0) & np.isin(records.units, fitted.units)
    known = ((seen.watched > 0) | (seen.counts > 0) | untested) & same_label
    return seen, np.where(known, position, -1)
