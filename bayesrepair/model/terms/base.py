"""A term that steps: a factor on the rate, which the record fixes for each unit or segment.

A term may have to speak of what was not fitted, such as a new group or next year's drift. Each draw
has a number for that, its `luck`, from which the term makes the same random values whenever it is
asked. So a draw is one whole future, and no question needs to know that a term is random.
"""

from __future__ import annotations

import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.model.arrays import Array
from bayesrepair.model.parts import Part


class Moments(NamedTuple):
    """Some ages, and the unit that each belongs to."""

    owner: np.ndarray
    ages: np.ndarray


@dataclass(frozen=True, repr=False)
class Term(Part, ABC):
    """What its formulas read of the records must be arrays, in tuples and frozen dataclasses."""

    def for_fleet(self, fleet: Fleet) -> Self:
        """With whatever it takes from the first fleet that it meets, such as its groups."""
        return self

    def covering(self, fleet: Fleet) -> Self:
        """The same for a fit, which needs an effect for all that this fleet has."""
        return self.for_fleet(fleet)

    def of_units(self, records: Records) -> Any:
        """What `log_factor` reads for the factor that each unit has for life, or None."""
        return None

    def changes(self, records: Records) -> Moments | None:
        """Where its factor steps within these records, or None if it never does."""
        return None

    def of_segments(self, records: Records, ends: Moments) -> Any:
        """As `of_units`, for the segments that end at these ages. It goes with `changes`."""
        return None

    def keys(self, records: Records) -> list[np.ndarray]:
        """Numbers for each unit. Two units of the same ages are alike to it if these are."""
        return []

    @abstractmethod
    def log_factor(self, data: Any, luck: np.ndarray) -> Array:
        """For each unit or segment of the data."""


def keys_for(purpose: str, names: Iterable[object]) -> np.ndarray:
    """A number for each name, which is the same in every process."""
    return np.array([zlib.crc32(f"{purpose} {name}".encode()) for name in names], dtype=np.uint64)


def uniforms(luck: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Over (draw, key): independent numbers from 0 to 1, by the SplitMix64 hash of each pair."""
    x = ((luck.astype(np.uint64) << np.uint64(32)) + keys) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    return ((x >> np.uint64(12)) + 0.5) / 2.0**52


def normals(luck: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The same, as standard normal numbers."""
    return special.ndtri(uniforms(luck, keys))
