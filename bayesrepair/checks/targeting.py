"""What misleads a fit of preventive work: work that follows failures, and failures in bursts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesrepair._notes import Note
from bayesrepair.fleet.records import Records
from bayesrepair.fleet.segments import offsets_of, owners_of
from bayesrepair.prediction.averaging import rank_score

TARGETED = "targeted-work"
_CLEAR = 3.0  # standard errors
_SOON = 0.2  # of a unit's mean time between failures
_FEWEST_UNITS = 10


def _goes_to_worst_units(records: Records) -> bool:
    watched = records.watched > 0
    rates = pd.DataFrame({"failures": records.counts, "work": np.diff(records.pm_offsets)})
    rates = rates[watched].div(records.watched[watched], axis=0)
    return len(rates) >= _FEWEST_UNITS and rank_score(rates) > _CLEAR


def _follows_failures(records: Records) -> bool:
    """Whether more of the work comes soon after a failure than that share of the time explains."""
    owner, ages, work = records.owners, records.ages, records.pm_owners
    soon = _SOON * records.span / np.maximum(records.counts, 1)
    following = np.append(ages[1:], 0.0)
    following[records.offsets[1:][records.counts > 0] - 1] = records.end[records.counts > 0]
    covered = np.bincount(owner, np.minimum(following - ages, soon[owner]), records.n_units)
    chance = (covered / np.maximum(records.span, 1e-300))[work]
    last = np.searchsorted(owner + 1j * ages, work + 1j * records.pms, "right") - 1
    seen = np.sum((last >= records.offsets[work]) & (records.pms - ages[last] <= soon[work]))
    return bool(
        seen - chance.sum() > max(_CLEAR * np.sqrt(chance @ (1 - chance)), 0.25 * chance.sum())
    )


def on_targeting(records: Records) -> list[Note]:
    """A note, if the work does not look to have followed a plan of its own."""
    if not len(records.pms) or not records.n_failures:
        return []
    signs = {
        "went more often to the units that failed most": _goes_to_worst_units(records),
        "often came soon after a failure": _follows_failures(records),
    }
    if not (found := [sign for sign, shown in signs.items() if shown]):
        return []
    text = (
        f"The work {', and '.join(found)}. Work that is sent where the trouble is looks less "
        "useful than it is, or even harmful. Only a schedule that was fixed in advance can settle "
        "it."
    )
    return [Note(text, TARGETED)]


def burstiness(records: Records) -> float:
    """The variance of the failures over Poisson's, or 1 unless it is clearly more.

    Neighbouring stretches of the usual interval are compared, so a slow trend hardly counts, and
    nor does a pattern within the interval.
    """
    length = max(records.usual_pm_interval, records.span.sum() / max(records.n_failures, 1))
    parts = (records.span // length).astype(np.int64)
    part = ((records.ages - records.entry[records.owners]) // length).astype(np.int64)
    offsets, whole = offsets_of(parts), part < parts[records.owners]
    counts = np.bincount((offsets[records.owners] + part)[whole], minlength=offsets[-1])
    pairs = np.diff(owners_of(offsets)) == 0
    steps, sums = np.diff(counts)[pairs], (counts[1:] + counts[:-1])[pairs]
    if not sums.any():
        return 1.0
    found = float(steps @ steps / sums.sum())
    return found if found > 1 + _CLEAR * np.sqrt(3 * sums @ sums) / sums.sum() else 1.0
