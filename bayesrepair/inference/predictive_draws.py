"""The fitted units, simulated again under each draw: for checks, and for ArviZ's groups."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from bayesrepair._notes import Note
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import flat, in_blocks
from bayesrepair.inference.samples import CHAINS, over_chains
from bayesrepair.model.model import Model
from bayesrepair.model.process import Process
from bayesrepair.model.replication import Replicates, replicate

FAILURES = "failures"  # the one observed variable: each unit's count
STOPPED = "share_stopped"  # an attribute: the share of draws in which a unit reached the cap
_LONG_HISTORY = 80  # failures of one unit
_WORK = 1e7  # units and failures to simulate for one group
_FEWEST_DRAWS = 10  # in each chain


def replicated(process: Process, like: Records, rng: np.random.Generator) -> Iterator[Replicates]:
    """The units under each draw in turn, in blocks.

    A unit is stopped at 100 failures more than five times those of the busiest real one.
    """
    watched = max(float(like.span.sum()), 1e-300)
    # Failures before a late entry are simulated too, and count toward the cap.
    unseen = like.entry + (0.0 if like.pooled else like.span - like.watched)
    busiest = like.counts.max() + like.n_failures / watched * unseen.max()
    most, at_once = int(5 * busiest + 100), busiest > _LONG_HISTORY
    for rows in in_blocks(len(process), like.size + process.n_changes(like), "Simulating"):
        with np.errstate(all="ignore"):
            made = replicate(process.draws(rows), like, rng, most, at_once)
        yield made


def runaway_notes(share: float) -> list[Note]:
    """A note, if this share of simulated fleets that reached the cap is large enough to matter."""
    if share < 0.025:
        return []
    text = (
        f"In {share:.0%} of the simulated fleets, a unit failed over five times as often "
        "as any real one and was stopped there, so the model's upper limits are higher than shown."
    )
    return [Note(text, "runaway")]


def by_unit(fleet: Fleet, values: np.ndarray) -> xr.Dataset:
    """A value for each unit, or for each chain, draw and unit, as one of ArviZ's groups."""
    outer = over_chains(values.shape[:2]) if values.ndim > 1 else xr.Dataset()
    labels = outer.assign_coords(unit=fleet.units.astype(str))
    return labels.assign({FAILURES: ((*CHAINS, "unit")[-values.ndim :], values)})


def observed_counts(fleet: Fleet) -> xr.Dataset:
    """The group `observed_data`."""
    return by_unit(fleet, fleet.internal.counts)


def predictive_counts(
    model: Model,
    values: Mapping[str, np.ndarray],
    shape: tuple[int, ...],
    fleet: Fleet,
    rng: np.random.Generator,
) -> xr.Dataset:
    """Each unit's failures under draws in chains of this shape. A large fleet gets some draws."""
    (chains, draws), records = shape, fleet.internal
    kept = min(draws, max(_FEWEST_DRAWS, int(_WORK / records.size / chains)))
    chosen = np.linspace(0, draws - 1, kept).astype(int)
    some = {name: flat(x[:, chosen]) for name, x in values.items()}
    counts, stopped = [], []
    for made in replicated(Process.of_draws(model, some, chains * kept), records, rng):
        counts.append(made.records.counts)
        stopped.append(made.capped.reshape(-1, records.n_units).any(axis=1))
    found = by_unit(fleet, np.concatenate(counts).reshape(chains, kept, -1))
    return found.assign_coords(draw=chosen).assign_attrs({STOPPED: np.concatenate(stopped).mean()})
