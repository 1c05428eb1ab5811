"""Stretches of age: joining those that touch, and finding what they leave out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesrepair._trees import pick
from bayesrepair.fleet.windows import Windows


class Spans(NamedTuple):
    """Stretches of age, each of one of the log's units."""

    owner: np.ndarray
    start: np.ndarray
    stop: np.ndarray

    def in_order(self) -> Spans:
        return pick(self, np.lexsort((self.stop, self.start, self.owner)))

    def plus(self, others: Spans) -> Spans:
        return Spans(*map(np.concatenate, zip(self, others, strict=True))).in_order()

    @property
    def _reach(self) -> np.ndarray:
        return np.maximum.accumulate(self.owner + 1j * self.stop).imag  # within each unit

    def opens(self, slack: float = 0.0) -> np.ndarray:
        """Those that neither touch nor overlap an earlier one. They must be in order."""
        return (np.diff(self.owner, prepend=-1) > 0) | (
            self.start > np.roll(self._reach, 1) + slack
        )

    def joined(self, slack: float = 0.0) -> Spans:
        """With one span for each of those, and all that follow on from it."""
        first = self.opens(slack)
        return Spans(self.owner[first], self.start[first], self._reach[np.roll(first, -1)])

    def holes(self, entry: np.ndarray, end: np.ndarray, units: np.ndarray) -> Spans:
        """What they leave out of these units' records."""
        own = np.flatnonzero(units)
        ends = (Spans(own, x[own], x[own]) for x in (entry, end))
        owner, start, stop = self.plus(next(ends)).plus(next(ends)).joined()
        found = Spans(owner[1:], stop[:-1], start[1:])
        return pick(found, (np.diff(owner) == 0) & (found.stop > found.start * (1 + 1e-9)))

    def windows(self, size: int) -> Windows:
        return Windows.of(size, *self)
