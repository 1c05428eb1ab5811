"""The cost rate of replacing at each age, draw by draw, and the search for its least mean."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._progress import tracked
from bayesrepair.decisions.common import closer, priced
from bayesrepair.inference.draws import Draws
from bayesrepair.prediction import outlook, subjects
from bayesrepair.prediction.curves import mean_curve
from bayesrepair.prediction.cycles import Cycles, typical_age
from bayesrepair.prediction.present import Present

# Ages relative to a first guess: 1.6% apart near it, and out to 1/400 and 3,000 times it.
_AROUND = np.exp(0.8 * np.sinh(np.arange(-135, 151) / 50))
_WORK = 4e4  # futures times draws, at each age
_MOST_FAILURES = 200  # that a simulated unit is expected to have by the last age searched
_EVENTS = 1.5e6  # to simulate for one curve


class Costs(NamedTuple):
    replacement: float
    minimal: float
    special: float  # of a repair that is harmful or perfect

    def of_repairs(self, minimal: np.ndarray, special: np.ndarray) -> np.ndarray:
        return priced(self.minimal, minimal) + priced(self.special, special)


@dataclass(frozen=True)
class Repairs:
    """A new unit's expected repairs of each type, in arrays of rows by ages.

    A row is a draw, or one batch of a known model's simulated paths.
    """

    ages: np.ndarray
    minimal: np.ndarray
    special: np.ndarray

    def rates(self, costs: Costs) -> np.ndarray:
        with np.errstate(over="ignore"):
            total = costs.replacement + costs.of_repairs(self.minimal, self.special)
            return np.where(total < 1e290 * np.minimum(self.ages, 1), total / self.ages, np.inf)

    def joined(self, other: Repairs) -> Repairs:
        ages, keep = np.unique(np.append(self.ages, other.ages), return_index=True)
        pairs = (self.minimal, other.minimal), (self.special, other.special)
        return Repairs(ages, *(np.hstack(pair)[:, keep] for pair in pairs))


def least(rates: np.ndarray, tolerance: Any = 1e-9) -> np.ndarray:
    """Where each curve is least. That is its last point unless another is clearly lower."""
    level = rates[..., -1] <= rates.min(axis=-1) * (1 + tolerance)
    return np.where(level & np.isfinite(rates[..., -1]), rates.shape[-1] - 1, rates.argmin(axis=-1))


class Search:
    """The cost curves of one source. `most` limits the draws, for a rough answer."""

    def __init__(
        self, source: Draws, costs: Costs, covariates: Any, seed: int, most: int = 2000
    ) -> None:
        self.costs, self._covariates, self._seed = costs, covariates, seed
        self._unit = subjects.unfailed(source, np.zeros(1), covariates)
        self.typical_age = typical_age(source, covariates)
        with np.errstate(all="ignore"):
            first = Present.of(source[0], source.prepare(self._unit), np.array([self.typical_age]))
        self.exact = outlook.is_exact(first)
        if self.exact:
            self.draws = source.thinned(min(most, int(max(_WORK / _effort(first), 60))))
            self.each, self._rows = 0, len(self.draws)
            self._grid = self._first_guess() * _AROUND
        else:
            self.draws = source.thinned(min(most, 100))
            self._rows = len(self.draws) if len(source) > 1 else 40
            last, failures = self._last_age()
            self.each = int(np.clip(_EVENTS / self._rows / (1 + failures), 100, 3000))
            self._grid = last * np.union1d(np.geomspace(1e-4, 1, 130), np.arange(1, 120) / 120)
        self.thinned = len(self.draws) < len(source)

    def _repairs(self, draws: Draws, ages: np.ndarray, rows: int, each: int) -> Repairs:
        found = np.empty((2, rows, len(ages)))
        curve = mean_curve(draws, ages, self._covariates)
        for row in tracked(range(rows), "Costing each age"):
            if not self.exact:  # fresh paths for each row, so that their errors cancel
                curve = mean_curve(draws, ages, self._covariates, each, self._seed * 1000 + row)
            found[:, row] = curve(draws[row % len(draws)])
        failures, special = np.nan_to_num(found, nan=np.inf, posinf=np.inf)
        with np.errstate(invalid="ignore"):
            minimal = np.where(np.isinf(special), np.inf, np.maximum(failures - special, 0))
        return Repairs(ages, minimal, special)

    def _first_guess(self) -> float:
        pilot = self.draws.thinned(16)
        ages = self.typical_age * np.geomspace(1e-12, 1e12, 200)
        rates = self._repairs(pilot, ages, len(pilot), 0).rates(self.costs)
        best = least(np.quantile(rates, 0.75, axis=0, method="higher"))
        return float(ages[best]) if best < len(ages) - 1 else 10 * self.typical_age

    def _last_age(self) -> tuple[float, float]:
        """An age beyond which a simulation need not look, and the failures expected by then."""
        pilot, last = self.draws.thinned(5), self.typical_age / 4
        for _ in range(40):
            last *= 2
            found = self._repairs(pilot, last * np.geomspace(0.01, 1, 25), len(pilot), 100)
            rates = found.rates(self.costs).mean(axis=0)
            failures = min((found.minimal + found.special)[:, -1].mean(), _MOST_FAILURES)
            if rates[-1] >= 1.5 * rates.min() or failures > _MOST_FAILURES / 2:
                break
        return last, failures

    def curves(self, more_ages: Any = ()) -> Repairs:
        """At ages that span the search, the ages where the rate jumps, and those given."""
        model = self.draws[0]
        kinks = [age for group in model._classes() for age in group.baseline._breaks()]
        kinks = [age - model._typical_initial_age() for age in kinks]
        ages = np.union1d(self._grid, [age for age in (*kinks, *more_ages) if age > 0])
        found = self._repairs(self.draws, ages, self._rows, self.each)
        if not np.isfinite(found.rates(self.costs).mean(axis=0)).any():
            raise BayesRepairError(
                "Under this model a new unit's expected number of failures is infinite at every "
                "age, because the frailest units fail ever faster, so no age can be costed. With "
                "repairs that do harm, use GammaFrailty or Subpopulations, or CountMemory."
            )
        return found

    def refined(self, found: Repairs, prices: list[Costs]) -> Repairs:
        """With more ages about the least mean cost rate, at each set of prices."""
        for _ in range(3 if len(self.draws) == 1 else 1) if self.exact else ():
            best = {int(least(found.rates(costs).mean(axis=0))) for costs in prices}
            if windows := [closer(found.ages, i, 60) for i in best - {len(found.ages) - 1}]:
                ages = np.unique(np.concatenate(windows))
                found = found.joined(self._repairs(self.draws, ages, self._rows, 0))
        return found

    def best(self, found: Repairs, costs: Costs) -> tuple[float, float]:
        """The age with the least mean cost rate, which may be infinite, and that rate."""
        rates = found.rates(costs).mean(axis=0)
        best = int(least(rates, self.tolerance))
        if best < len(rates) - 1 and (self.exact or self.draws[0].repair._stay() is None):
            return float(found.ages[best]), float(rates[best])
        limit = float(self.limits(found, costs).mean())
        if best < len(rates) - 1 and rates[best] * (1 + self.tolerance) < limit:
            return float(found.ages[best]), float(rates[best])
        return np.inf, limit

    @property
    def tolerance(self) -> float:
        """The least relative saving that is not rounding, or the noise of simulation."""
        return 1e-9 if self.exact else 3e-3

    def limits(self, found: Repairs, costs: Costs) -> np.ndarray:
        """Each draw's cost rate with no replacement."""
        draws, last = self.draws, found.rates(costs)[:, -1]
        if draws[0].repair._stay() is not None:
            models: list[Any] = [draws[i] for i in range(len(draws))]
            perfect, minimal = np.transpose(
                [np.ravel(Cycles(m, self._unit).rates(*m.repair._stay())) for m in models]
            )
            return costs.of_repairs(minimal, perfect)
        if not self.exact:  # the cost of repairs over the second half of the search
            half = np.searchsorted(found.ages, found.ages[-1] / 2)
            spent = costs.of_repairs(found.minimal, found.special)
            return (spent[:, -1] - spent[:, half]) / (found.ages[-1] - found.ages[half])  # type: ignore[no-any-return]
        # Far out, a cost rate is a constant plus a power of age, whose limit Aitken's rule gives.
        far = self._repairs(draws, found.ages[-1] * np.array([1e15, 1e25, 1e35]), len(draws), 0)
        first, second, third = far.rates(costs).T
        with np.errstate(all="ignore"):
            limit = third - (third - second) ** 2 / (third - 2 * second + first)
            limit = np.where(abs(third - second) < 1e-9 * third, third, limit)
            return np.where(third <= last, np.where(limit > 1e-9 * last, limit, 0.0), last)


def _effort(present: Present) -> float:
    """About how many terms the mean at one age has."""
    stages = getattr(present.model.repair, "_stages", None)
    effort = 0
    for baseline, futures in present.futures:
        far = futures._replace(horizon=100 * futures.horizon)
        with np.errstate(all="ignore"):
            effort += np.size(stages(baseline, far)[0] if stages else futures.z)
    return effort
