"""A source: weighted draws of one or more models, which every question takes in blocks.

A known model is one draw, and a Fit is many. So the papers' calculations and the Bayesian ones are
the same code.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesrepair._lanes import in_two_lanes
from bayesrepair._progress import tracked
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.fleet.segments import offsets_of
from bayesrepair.inference.drift import FittedDrift
from bayesrepair.model import likelihood
from bayesrepair.model.likelihood import LikelihoodData
from bayesrepair.model.model import Model, priors_of
from bayesrepair.model.process import Process

# The memory budget: about the most values in any one array of a block. Larger blocks save nothing,
# since they fall out of the processor's cache.
BLOCK_VALUES = 2**18
_QUADRATURE_NODES = 60  # a typical number, for sizing blocks


def flat(chains: np.ndarray) -> np.ndarray:
    """Draws with their chains run together. A vector keeps its last axis."""
    return chains.reshape(-1, *chains.shape[2:])


def in_blocks(size: int, values_each: float, label: str = "") -> Iterator[slice]:
    """Runs of so many draws, each within the budget. With a label, long work shows its progress."""
    length = max(1, int(BLOCK_VALUES / max(values_each, 1)))
    runs = [slice(start, min(start + length, size)) for start in range(0, size, length)]
    return tracked(runs, label, bool(label))


@dataclass(frozen=True, eq=False)
class Draws:
    """Equally likely values of one model's unknown parameters."""

    model: Model
    values: Mapping[str, np.ndarray]  # for each unknown parameter, with the draws on a first axis
    share: float = 1.0  # the weight of them all, within their source
    copies: int = 1  # how many draws a known model counts as
    # The model's time in one unit of a record's time, and in one of a horizon's. See `clocks`.
    test_clock: float = 1.0
    field_clock: float = 1.0
    # The rest are for a member of the mix that `analyze` makes.
    name: str = ""
    described: Model | None = None  # with its default priors and knots still open
    drift: FittedDrift | None = None  # how the fleet has strayed from this model
    # Whether its covariates were picked unasked. It is then left out of a forecast for units that
    # lack them, and a new unit has their usual values.
    optional: bool = False
    luck: np.ndarray | None = None  # each draw's, as `Process` has it; by default its position

    def __len__(self) -> int:
        return len(next(iter(self.values.values()), range(self.copies)))

    @cached_property
    def process(self) -> Process:
        """The model's formulas, with a row for each draw."""
        return Process.of_draws(self.model, self.values, self.copies, self.luck)

    def pick(self, chosen: np.ndarray, share: float) -> Draws:
        """These draws, which may repeat, with this weight in all."""
        values = {name: x[chosen] for name, x in self.values.items()}
        luck = chosen if self.luck is None else self.luck[chosen]
        return replace(self, values=values, share=share, copies=len(chosen), luck=luck)


class Block(NamedTuple):
    """Some draws of one model, with a fleet's data for it."""

    member: int  # which of the source's models
    rows: slice  # which of the source's draws
    process: Process
    data: LikelihoodData


def likelihood_size(block: Block) -> float:
    """About the most values in an array of one draw's likelihood."""
    by_nodes = likelihood.quadrature_is_needed(block.process, block.data)
    return block.data.size * (_QUADRATURE_NODES if by_nodes else 1)


@dataclass(frozen=True, eq=False)
class Source:
    """Its draws are numbered through each member in turn."""

    members: tuple[Draws, ...]  # their shares sum to 1
    fleet: Fleet | None  # the data that the draws already account for

    @classmethod
    def single(
        cls, model: Model, values: Mapping[str, np.ndarray], fleet: Fleet | None = None
    ) -> Source:
        """The draws of one model."""
        return cls((Draws(model, values),), fleet)

    def __len__(self) -> int:
        return sum(map(len, self.members))

    @property
    def time_unit(self) -> str | None:
        return None if self.fleet is None else self.fleet.time_unit

    @property
    def records(self) -> Records | None:
        """Those of the fitted fleet."""
        return None if self.fleet is None else self.fleet.internal

    @property
    def models(self) -> list[Model]:
        """Each member's description."""
        return [member.model for member in self.members]

    @property
    def processes(self) -> list[Process]:
        """Each member's formulas."""
        return [member.process for member in self.members]

    @property
    def is_exact(self) -> bool:
        """Whether every member gives future counts with no simulation."""
        return all(process.exact_counts is not None for process in self.processes)

    @cached_property
    def weights(self) -> np.ndarray:
        """Each draw's probability."""
        return np.concatenate([np.full(len(m), m.share / len(m)) for m in self.members])

    def pick(self, chosen: np.ndarray) -> Source:
        """These draws, in the order of the members and with equal weights."""
        starts, members = offsets_of(np.array([len(m) for m in self.members])), []
        for member, start, stop in zip(self.members, starts, starts[1:], strict=False):
            if len(own := chosen[(start <= chosen) & (chosen < stop)] - start):
                members.append(member.pick(own, len(own) / len(chosen)))
        return Source(tuple(members), self.fleet)

    def only(self, members: Iterable[Draws]) -> Source:
        """These of its members, which share all the weight."""
        members = list(members)
        total = sum(member.share for member in members)
        return Source(tuple(replace(x, share=x.share / total) for x in members), self.fleet)

    def first_draws(self) -> Source:
        """One draw of each member."""
        members = tuple(member.pick(np.zeros(1, int), member.share) for member in self.members)
        return Source(members, self.fleet)

    def thinned(self, most: int, *, repeat: bool = False) -> Source:
        """At most so many draws, evenly spread over the chains, and nearly equal in weight.

        Each member gets draws in proportion to its share, and keeps that share. One whose share is
        too small for a single draw is left out. With `repeat`, there are never fewer.
        """
        if len(self.members) == 1 and len(self) <= most and not repeat:
            return self
        reached = np.cumsum([0.0, *(member.share for member in self.members)])
        sizes = np.diff(np.round(most * reached / reached[-1])).astype(int)
        kept = [(member, size) for member, size in zip(self.members, sizes, strict=True) if size]
        total = sum(member.share for member, _ in kept)
        members = (
            member.pick(np.linspace(0, len(member) - 1, size).astype(int), member.share / total)
            for member, size in kept
        )
        return Source(tuple(members), self.fleet)

    def changed(self, change: Callable[[Model], Model]) -> Source:
        """The same draws, for models that differ in a part. What that makes known is not drawn."""
        members = []
        for member in self.members:
            unknown = priors_of(model := change(member.model))
            values = {name: x for name, x in member.values.items() if name in unknown}
            members.append(Draws(model, values, member.share, len(member)))
        return Source(tuple(members), self.fleet)

    def prepare(self, member: int, records: Records) -> LikelihoodData:
        """The records' data for any draw of one member."""
        own = self.members[member]
        tolerance, records = 1e-3 if own.values else 1e-6, records.stretched(own.test_clock)
        return likelihood.prepare_accurately(own.process, records, tolerance)

    def blocks(
        self, records: Records, size: Callable[[Block], float] = likelihood_size, label: str = ""
    ) -> Iterator[Block]:
        """Every draw, in order. `size` says how large an array the caller makes of one draw."""
        start = 0
        for member, process in enumerate(self.processes):
            data = self.prepare(member, records)
            first = Block(member, slice(start, start + 1), process.draws(slice(1)), data)
            for own in in_blocks(len(process), size(first) if len(process) > 1 else 1, label):
                rows = slice(start + own.start, start + own.stop)
                yield Block(member, rows, process.draws(own), data)
            start += len(process)

    def log_likelihood(self, records: Records) -> np.ndarray:
        """A draw-by-unit array. For a large fleet, call it on some of the units at a time."""
        values = np.empty((len(self), records.n_units))

        def work(lane: int, blocks: Iterator[Block]) -> None:
            for block in blocks:
                values[block.rows] = likelihood.evaluate(block.process, block.data)
                if (clock := self.members[block.member].test_clock) != 1:
                    values[block.rows] += records.counts * np.log(clock)

        blocks = self.blocks(records, lambda block: 4 * likelihood_size(block))
        in_two_lanes(blocks, work, "Scoring each unit")
        return values
