"""A source as a set of known models: one for each posterior draw, or a known model alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrepair._errors import BayesRepairError, warn
from bayesrepair._progress import tracked
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.model import likelihood
from bayesrepair.model.evidence import Data
from bayesrepair.model.model import Model


@dataclass(frozen=True, eq=False)
class Draws:
    model: Model
    values: Mapping[str, np.ndarray]  # a vector for each unknown parameter
    fleet: Fleet | None  # the data that the draws already account for

    @classmethod
    def of(cls, source: Any, purpose: str) -> Draws:
        if isinstance(source, Draws):
            return source
        if isinstance(source, Model):
            source._require_known(purpose)
            return cls(source, {}, None)
        if not hasattr(source, "_draws"):
            raise BayesRepairError(
                f"{purpose} needs a Fit or a Model, not {type(source).__name__}. For a saved fit, "
                "call load() first."
            )
        for text in source._warnings():
            warn(text)
        return source._draws  # type: ignore[no-any-return]

    def __len__(self) -> int:
        return len(next(iter(self.values.values()), [0]))

    def __getitem__(self, index: int) -> Model:
        if index >= len(self):
            raise IndexError(index)
        return self.model._at({name: x[index] for name, x in self.values.items()})

    @property
    def time_unit(self) -> str | None:
        return None if self.fleet is None else self.fleet.time_unit

    def pick(self, chosen: np.ndarray) -> Draws:
        return Draws(self.model, {name: x[chosen] for name, x in self.values.items()}, self.fleet)

    def thinned(self, most: int) -> Draws:
        """At most so many draws, evenly spread over the chains."""
        if len(self) <= most:
            return self
        return self.pick(np.linspace(0, len(self) - 1, most).astype(int))

    def prepare(self, fleet: Fleet) -> Data:
        """The fleet's data for the likelihood of any of the draws."""
        return likelihood.prepare_accurately(self[0], fleet, 1e-6 if len(self) == 1 else 1e-3)

    def log_likelihood(self, fleet: Fleet) -> np.ndarray:
        """A draw-by-unit array. For a large fleet, call it on some of the units at a time."""
        data = self.prepare(fleet)
        indices = tracked(range(len(self)), "Scoring each unit")
        return np.array([likelihood.evaluate(self[i], data) for i in indices])
