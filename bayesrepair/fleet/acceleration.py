"""A log that was taken under stress. Its Fleet has ages on the field's clock."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayesrepair._errors import BayesRepairError, positive
from bayesrepair._notes import remark
from bayesrepair._wording import number, time_name
from bayesrepair.fleet.fleet import Acceleration, Fleet
from bayesrepair.fleet.records import Records


def typical_factor(acceleration: Any) -> float:
    """The factor, or the median of its prior."""
    if is_uncertain(acceleration):
        return float(acceleration.internal.median_acceleration())
    return positive("acceleration", acceleration)


def is_uncertain(acceleration: object) -> bool:
    """Whether it is a prior. Those are of the layer above, so one is known by what it can do."""
    return hasattr(getattr(acceleration, "internal", None), "median_acceleration")


def under_stress(fleet: Fleet, acceleration: Acceleration) -> Fleet:
    """The same units, where the ages so far were time on a test with this acceleration."""
    if fleet.acceleration is not None:
        raise BayesRepairError(
            f"This Fleet was already read with acceleration={fleet.acceleration!r}. To give it "
            "another, read its log again."
        )
    factor, unit = typical_factor(acceleration), time_name(fleet.time_unit)
    if not is_uncertain(acceleration) and factor == 1:
        return replace(fleet, acceleration=1.0)
    undated = np.full(fleet.n_units, np.nan)  # its ages no longer follow the calendar
    records = replace(fleet.internal.stretched(factor), in_service=undated)
    text = f"Ages are {unit} in the field: the log's, times an acceleration of {number(factor)}"
    text += ", which is the median of its prior." if is_uncertain(acceleration) else "."
    return Fleet(
        records,
        fleet.time_unit,
        (*fleet.notes, remark(text, "acceleration")),
        acceleration if is_uncertain(acceleration) else factor,
    )


def as_tested(fleet: Fleet) -> Records:
    """Its records, with ages in time on test again."""
    factor = 1.0 if fleet.acceleration is None else typical_factor(fleet.acceleration)
    return fleet.internal.stretched(1 / factor)
