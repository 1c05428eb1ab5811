"""Blocks of draws, worked through on two cores."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from threadpoolctl import threadpool_limits

from bayesrepair._progress import tracked

T = TypeVar("T")
R = TypeVar("R")


@contextmanager
def lanes_only() -> Iterator[None]:
    """Linear algebra gets no threads of its own, which would only take the cores from the lanes."""
    with threadpool_limits(1, "blas"):
        yield


def in_two_lanes(blocks: Iterable[T], work: Callable[[int, Iterator[T]], R], label: str) -> list[R]:
    """What `work` makes of each lane, given its number and its blocks. There may be only one.

    The lanes take alternate blocks on any machine, so an answer does not depend on its cores. They
    run in threads, since NumPy and the kernels let go of the interpreter's lock.
    """
    waiting, stopped = dict(enumerate(blocks)), threading.Event()

    def lane(number: int, positions: range) -> Iterator[T]:
        for position in tracked(positions, label, show=bool(label) and not number):
            if not stopped.is_set():
                yield waiting.pop(position)  # so that what it has computed can be freed

    first, second = (lane(number, range(number, len(waiting), 2)) for number in range(2))
    if len(waiting) < 2:
        return [work(0, first)]
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(work, 1, second)
        try:
            return [work(0, first), other.result()]
        finally:
            stopped.set()
