"""When to switch from repairs that do harm to minimal ones: the k or c of a finite memory."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import xarray as xr

from bayesrepair._errors import BayesRepairError
from bayesrepair._progress import tracked
from bayesrepair._trees import altered
from bayesrepair.decisions.common import closer
from bayesrepair.decisions.replacement.cost_curves import ReplacementCosts, Search
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Source
from bayesrepair.model.model import Model, repair_name
from bayesrepair.model.repairs.count_memory import CountMemory
from bayesrepair.model.repairs.gpp import GPP
from bayesrepair.model.repairs.time_memory import TimeMemory
from bayesrepair.prediction.long_run import typical_age

_MEMORIES = {"k": CountMemory, "c": TimeMemory}
_COUNTS = np.array([0, 1, 2, 3, 4, 6, 8, 12, 20, 50, 200.0])


def switched(source: Source, switch: str, at: float) -> Source:
    """The same units, with the switch made at this count or age, or never."""

    def change(model: Model) -> Model:
        if not isinstance(own := model.repair, (GPP, CountMemory, TimeMemory)):
            raise BayesRepairError(
                f"{repair_name(model)} repair has no switch to choose. switch is for GPP, "
                "CountMemory and TimeMemory, whose repairs do harm until they are made minimal."
            )
        if np.isinf(at):
            return altered(model, repair=GPP(own.alpha, own.beta))
        return altered(model, repair=_MEMORIES[switch](own.alpha, at, own.beta))

    return source.changed(change)


def best_switch(source: Source, switch: str, costs: ReplacementCosts, unit: Records) -> xr.Dataset:
    """For each switch that was tried, the best age and its cost rate."""
    if switch not in list(_MEMORIES):
        raise BayesRepairError(
            f"switch must be 'k' (after so many repairs) or 'c' (at an age), not {switch!r}."
        )
    tried: dict[float, tuple[float, float]] = {}

    def attempt(values: Iterable[float]) -> None:
        for at in tracked([at for at in values if at not in tried], "Trying each switch"):
            search = Search(switched(source, switch, at), costs, unit, 0, most=100)
            try:
                tried[at] = search.best(search.refined(search.curves(), [costs]), costs)
            except BayesRepairError:  # failures run away from the start
                tried[at] = np.nan, np.inf

    attempt([0.0, np.inf])
    ages = [age for age, _ in tried.values() if np.isfinite(age)]
    span = max(ages, default=10 * typical_age(source, unit))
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
