"""Excel's xls and xlsb, which are read in another process.

A damaged file can send their libraries into an endless loop, or make them ask for so much memory
that the process is ended. So that process gets time and memory in proportion to the file.
"""

from __future__ import annotations

import datetime
import os
import pickle
import subprocess
import sys
from collections import Counter
from pathlib import Path

from bayesrepair.reading.opening.books.sheets import (
    USUAL_EPOCH,
    Grid,
    Merge,
    Sheet,
    formatted,
    shown,
)

_SCRIPT = Path(__file__).with_name("binary_script.py")
# Each is many times what a sound file needs.
_SECONDS, _SECONDS_PER_BYTE = 30, 1e-5
_MEMORY, _MEMORY_PER_BYTE = 500_000_000, 200


def binary_sheets(name: str, data: bytes, unpacked: int) -> list[Sheet]:
    try:
        child = subprocess.run(
            [sys.executable, "-P", _SCRIPT, str(_MEMORY + _MEMORY_PER_BYTE * unpacked)],
            input=data,
            capture_output=True,
            timeout=_SECONDS + _SECONDS_PER_BYTE * unpacked,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))},
        )
    except subprocess.TimeoutExpired:
        raise ValueError("reading it does not end") from None
    if child.returncode:
        raise ValueError("it is damaged, or has cells far outside its table")
    if isinstance(answer := pickle.loads(child.stdout), str):
        raise ValueError(answer)
    sheets, taken = [], Counter[str]()
    for title, hidden, from_1904, rows, merges, hidden_rows in answer:
        epoch = datetime.datetime(1904, 1, 1) if from_1904 else USUAL_EPOCH
        grid = Grid(name, taken, merges=[Merge(*x) for x in merges], hidden_rows=hidden_rows)
        for index, row in enumerate(rows):
            grid.put(
                index, [formatted(x[0], x[1], epoch) if type(x) is tuple else shown(x) for x in row]
            )
        sheets.append(Sheet.of(title, hidden, grid, epoch))
    return sheets
