"""The units that a question is about: a fleet, or new units."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError, non_negative, whole
from bayesrepair._results import duration
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.draws import Draws
from bayesrepair.inference.sampling import DEFAULT_SEED
from bayesrepair.model.gaps import gaps_of
from bayesrepair.model.likelihood import require_fleet


def seed_of(seed: int | None) -> int:
    return DEFAULT_SEED if seed is None else whole("seed", seed)


def spans(name: str, value: Any, size: int | None = None) -> np.ndarray:
    """One or several ages or durations as a vector: `size` of them, if that is given."""
    values = np.asarray(value)
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not values.size:
        raise BayesRepairError(f"{name} must be a number or a list of numbers, not {value!r}.")
    if not (good := np.isfinite(values) & (values >= 0)).all():
        non_negative(name, float(values[~good].flat[0]))
    if size is not None and values.ndim and len(values) != size:
        raise BayesRepairError(f"{name} must be one number, or one for each of the {size} units.")
    return np.array(np.broadcast_to(values, size or values.size), dtype=float)


def fleet_of(draws: Draws, fleet: Fleet | None, purpose: str) -> Fleet:
    """The fleet given, or else the fitted one."""
    if fleet is None:
        if draws.fleet is None:
            raise BayesRepairError(
                f"{purpose} needs the units' histories: with a known model, pass fleet=. For a new "
                "unit, use counts()."
            )
        return draws.fleet
    ours, theirs = draws.time_unit, require_fleet(fleet).time_unit
    if ours and theirs and ours != theirs:
        raise BayesRepairError(
            f"The fit is in {ours} and these units are in {theirs}. Convert their ages to {ours}."
        )
    return fleet


def unfailed(draws: Draws, ages: np.ndarray, covariates: Any = None) -> Fleet:
    """Units that have reached these ages with no failure. At age 0 they are new."""
    if covariates is not None and not isinstance(covariates, (Mapping, pd.DataFrame)):
        raise BayesRepairError(
            f"covariates must map each name to its value, unlike {covariates!r}."
        )
    columns = {} if covariates is None else dict(covariates.items())
    if unused := [name for name in columns if name not in list(draws.model.covariates)]:
        raise BayesRepairError(
            f"The model has no covariate {unused[0]!r}; it has {list(draws.model.covariates)}."
        )
    for name, values in columns.items():
        if np.ndim(values) and len(values) != len(ages):
            raise BayesRepairError(f"Covariate {name!r} needs one value, or {len(ages)}.")
        columns[name] = list(values) if np.ndim(values) else values
    return Fleet._build(
        np.arange(1, len(ages) + 1).astype(str),
        ages,
        np.zeros(0, int),
        np.zeros(0),
        covariates=pd.DataFrame(columns, index=pd.RangeIndex(len(ages))),
        time_unit=draws.time_unit,
    )


def observed_age(draws: Draws) -> float | None:
    """The oldest age, from new or from a preventive renewal, that the fitted data reaches."""
    return None if draws.fleet is None else float(gaps_of(draws.fleet)["spell_end"].max())


def beyond_data(draws: Draws, ages: np.ndarray) -> list[str]:
    """A note, if an answer reaches past the oldest age that was fitted."""
    if (oldest := observed_age(draws)) is None or ages.max() <= oldest:
        return []
    some = draws.thinned(20)
    stays = (some[i].repair._stay() for i in range(len(some)))
    if all(stay is not None and stay[1] < 0.7 for stay in stays):
        return []  # frequent perfect repairs bring the age back into the data
    return [
        f"This reaches an age of {duration(ages.max(), draws.time_unit)}, and no unit was watched "
        f"past {duration(oldest, draws.time_unit)}. Beyond that, it rests on the model's form."
    ]
