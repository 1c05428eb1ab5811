"""When to switch from repairs that do harm to minimal ones: the k or c of a finite memory."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesrepair._errors import BayesRepairError
from bayesrepair._progress import tracked
from bayesrepair.decisions.common import closer
from bayesrepair.decisions.cost_curves import Costs, Search
from bayesrepair.fleet.fleet import HARMFUL
from bayesrepair.inference.draws import Draws
from bayesrepair.model.repairs.count_memory import CountMemory
from bayesrepair.model.repairs.gpp import GPP
from bayesrepair.model.repairs.time_memory import TimeMemory
from bayesrepair.prediction.cycles import typical_age

_MEMORIES = {"k": CountMemory, "c": TimeMemory}
_COUNTS = np.array([0, 1, 2, 3, 4, 6, 8, 12, 20, 50, 200.0])


def switched(source: Draws, switch: str, at: float) -> Draws:
    """The same units, with the switch made at this count or age, or never."""
    alpha, beta = source.model.repair._step(), source.model.repair._first()
    repair = GPP(alpha, beta) if np.isinf(at) else _MEMORIES[switch](alpha, at, beta)
    return replace(source, model=source.model._copy(repair=repair))


def best_switch(source: Draws, switch: str, costs: Costs, covariates: Any) -> xr.Dataset:
    """For each switch that was tried, the best age and its cost rate."""
    if switch not in list(_MEMORIES):
        raise BayesRepairError(
            f"switch must be 'k' (after so many repairs) or 'c' (at an age), not {switch!r}."
        )
    if (repair := source[0].repair)._TYPE != HARMFUL or repair._harm_chance(0.0) is not None:
        raise BayesRepairError(
            f"{source.model._repair_name()} repair has no switch to choose. switch is for GPP, "
            "CountMemory and TimeMemory, whose repairs do harm until they are made minimal."
        )
    tried: dict[float, tuple[float, float]] = {}

    def attempt(values: Any) -> None:
        for at in tracked([at for at in values if at not in tried], "Trying each switch"):
            search = Search(switched(source, switch, at), costs, covariates, 0, most=100)
            try:
                tried[at] = search.best(search.refined(search.curves(), [costs]), costs)
            except BayesRepairError:  # failures run away from the start
                tried[at] = np.nan, np.inf

    attempt([0.0, np.inf])
    ages = [age for age, _ in tried.values() if np.isfinite(age)]
    span = max(ages, default=10 * typical_age(source, covariates))
    attempt(_COUNTS if switch == "k" else np.linspace(0, span, 11))
    for _ in range(3):
        grid = np.array(sorted(tried))
        if not 0 < (best := chosen(np.array([tried[at][1] for at in grid]))) < len(grid) - 1:
            break
        finer = closer(grid[:-1], best, 6)
        attempt(np.unique(finer.round()) if switch == "k" else finer)
    grid = np.array(sorted(tried))
    age, rate = np.transpose([tried[at] for at in grid])
    return xr.Dataset({"age": (switch, age), "cost_rate": (switch, rate)}, {switch: grid})


def chosen(rates: np.ndarray) -> int:
    """The cheapest switch. Of those that tie, the simplest: at once, or else never."""
    tied = rates <= rates.min() * (1 + 1e-6)
    return 0 if tied[0] else len(rates) - 1 if tied[-1] else int(rates.argmin())
