"""Flat arrays that hold a run of elements for each unit."""

from __future__ import annotations

import numpy as np


def offsets_of(counts: np.ndarray) -> np.ndarray:
    """Where each of a run of segments starts, and where the last one stops."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def owners_of(offsets: np.ndarray) -> np.ndarray:
    """The segment that each element belongs to."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def runs(first: np.ndarray | int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For segments of so many numbers from their `first` up: each one's segment, and itself."""
    owner = owners_of(offsets := offsets_of(counts))
    return owner, (first - offsets[:-1])[owner] + np.arange(len(owner))


def is_in_order(owner: np.ndarray, at: np.ndarray) -> bool:
    """Whether events are sorted by their owner, and then by their time."""
    same = owner[1:] == owner[:-1]
    return bool(np.all((owner[1:] > owner[:-1]) | (same & (at[1:] >= at[:-1]))))


def gather(offsets: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The elements of the chosen segments, and their new offsets."""
    counts = np.diff(offsets)[chosen]
    new = offsets_of(counts)
    return np.arange(new[-1]) + np.repeat(offsets[chosen] - new[:-1], counts), new


def last_of(offsets: np.ndarray, values: np.ndarray, otherwise: float | np.ndarray) -> np.ndarray:
    """Each segment's last element, if it has any."""
    return np.where(np.diff(offsets) > 0, np.append(0, values)[offsets[1:]], otherwise)


def sorting(owner: np.ndarray, values: np.ndarray) -> np.ndarray:
    """What `np.lexsort((values, owner))` gives, about ten times sooner.

    One integer holds the owner, the value's leading bits and the position, and is sorted as it is.
    Only rows whose leading bits agree need the slow sort.
    """
    if is_in_order(owner, values):
        return np.arange(len(owner))
    low, span = values.min(), np.ptp(values)
    if not np.isfinite(span):
        return np.lexsort((values, owner))
    tail = len(owner).bit_length()
    bits = min(62 - tail - int(owner.max()).bit_length(), 50)
    coarse = ((values - low) / (span or 1) * (2**bits - 1)).astype(np.int64)
    keys = np.sort((owner.astype(np.int64) << bits | coarse) << tail | np.arange(len(owner)))
    order, keys = keys & (2**tail - 1), keys >> tail
    alike = keys[1:] == keys[:-1]
    close = np.flatnonzero(np.append(alike, False) | np.append(False, alike))
    order[close] = order[close][np.lexsort((values[order[close]], keys[close]))]
    return order
