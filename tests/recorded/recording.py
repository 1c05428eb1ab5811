"""Keeping answers on record, and holding later ones to them.

A record has each figure with its standard deviation over seeds, which is 0 where nothing is
simulated. So it does not hang on one stream of random numbers.
"""

import json
from functools import cache

import numpy as np

SEEDS = 12
# Twelve seeds give a rough deviation: 7 of them are passed once in 50,000 times.
DEVIATIONS = 7


@cache
def on_record(path):
    return json.loads(path.read_text())


def _agrees(found, rtol, values, noise=0.0):
    if found is None or len(found) != len(values):
        return False
    allowed = 1e-10 + DEVIATIONS * np.array(noise)
    return np.isclose(found, values, rtol=rtol, atol=allowed, equal_nan=True).all()


def assert_as_recorded(found, recorded, rtol=1e-8):
    moved = [
        f"{name}: {found.get(name, 'not given')}, and on record {' ± '.join(map(str, kept))}"
        for name, kept in recorded.items()
        if not _agrees(found.get(name), rtol, *kept)
    ]
    assert not moved, "\n".join(moved)


def entry(runs, least_noise=0.0):
    """The mean of these runs of one figure, and their deviation if they have any."""
    values = np.array(runs)
    with np.errstate(invalid="ignore"):
        noise = np.maximum(np.nan_to_num((values - values[0]).std(axis=0, ddof=1)), least_noise)
    means = [float(f"{x:.11g}") for x in values.mean(axis=0)]
    return [means, [float(f"{x:.2g}") for x in noise]] if noise.any() else [means]


def write(path, entries):
    """With a line for each question, so that a diff shows which ones moved."""
    lines = (f"{json.dumps(question)}: {json.dumps(each)}" for question, each in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
