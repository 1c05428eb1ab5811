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
