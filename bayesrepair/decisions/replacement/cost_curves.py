"""The cost rate of replacing at each age, draw by draw, and the search for its least mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrepair._errors import BayesRepairError
from bayesrepair.decisions.common import FAR_OFF, closer, priced
from bayesrepair.fleet.records import MINIMAL, PERFECT, Records
from bayesrepair.inference.draws import Source
from bayesrepair.model.model import typical_initial_age
from bayesrepair.model.repairs.capabilities import ExactCounts
from bayesrepair.prediction import long_run
from bayesrepair.prediction.curves import mean_curves
from bayesrepair.prediction.posterior import first_posteriors

# Ages relative to a first guess: 1.6% apart near it, and out to 1/400 and 3,000 times it.
_AROUND = np.exp(0.8 * np.sinh(np.arange(-135, 151) / 50))
_WORK = 4e4  # scenarios times draws, at each age
_MOST_FAILURES = 200  # that a simulated unit is expected to have by the last age searched
_EVENTS = 1.5e6  # to simulate for one curve
# Ages relative to the discount's time scale. They are 3% apart, for an error of about 1e-4.
_WHOLE_LIFE = np.geomspace(1e-6, FAR_OFF, 600)
_LEAST_TOLERANCE = 0.01  # of the usual one, or noise would find an optimum where none matters


class ReplacementCosts(NamedTuple):
    """In any one currency."""

    replacement: float
    repair: tuple[float, ...]  # for each of REPAIR_TYPES
    discount: float = 0.0  # a cost at age t is worth exp(-discount × t) at age 0

    def all_priced_as(self, repair_type: int) -> ReplacementCosts:
        """As if every repair cost as much as one of this type."""
        return self._replace(repair=(self.repair[repair_type],) * len(self.repair))


@dataclass(frozen=True)
class ExpectedRepairs:
    """Of a new unit, in arrays of rows by ages.

    A row is a draw, or one batch of a known model's simulated paths.
    """

    ages: np.ndarray
    minimal: np.ndarray
    special: np.ndarray  # those that are not minimal
    special_type: np.ndarray  # of each row, as a column

    def spent(self, costs: ReplacementCosts) -> np.ndarray:
        """On repairs, by each age."""
        price = np.array(costs.repair)
        return priced(price[MINIMAL], self.minimal) + priced(price[self.special_type], self.special)

    @np.errstate(all="ignore")
    def present_value(self, costs: ReplacementCosts) -> np.ndarray:
        """The same, discounted. What is spent between two ages is spread evenly over that time."""
        spent = self.spent(costs)
        if not costs.discount:
            return spent
        edges = costs.discount * np.append(0.0, self.ages)
        factors = np.exp(-edges[:-1]) * special.exprel(-np.diff(edges))
        value = np.cumsum(factors * np.diff(spent, prepend=0.0), axis=1)
        return np.where(np.isfinite(spent) & np.isfinite(value), value, np.inf)

    def rates(self, costs: ReplacementCosts) -> np.ndarray:
        """The steady cost per unit of time that is worth as much as replacing at each age."""
        decay = -costs.discount * self.ages
        length = self.ages * special.exprel(decay)  # of a cycle, discounted
        with np.errstate(over="ignore"):
            total = costs.replacement * np.exp(decay) + self.present_value(costs)
            return np.where(total < 1e290 * np.minimum(length, 1), total / length, np.inf)

    def position(self, age: float) -> int:
        """That of the first of its ages to reach this one, or else that of its last."""
        return min(int(np.searchsorted(self.ages, age)), len(self.ages) - 1)

    def joined(self, other: ExpectedRepairs) -> ExpectedRepairs:
        """At the ages of both."""
        ages, keep = np.unique(np.append(self.ages, other.ages), return_index=True)
        pairs = (self.minimal, other.minimal), (self.special, other.special)
        minimal, special = (np.hstack(pair)[:, keep] for pair in pairs)
        return ExpectedRepairs(ages, minimal, special, self.special_type)


def least(rates: np.ndarray, tolerance: float | np.ndarray = 1e-9) -> np.ndarray:
    """Where each curve is least. That is its last point unless another is clearly lower."""
    level = rates[..., -1] <= (rates * (1 + tolerance)).min(axis=-1)
    return np.where(level & np.isfinite(rates[..., -1]), rates.shape[-1] - 1, rates.argmin(axis=-1))


class Search:
    """The cost curves of one source. `most` limits the draws, for a rough answer."""

    def __init__(
        self, source: Source, costs: ReplacementCosts, unit: Records, seed: int, most: int = 2000
    ) -> None:
        self.costs, self._unit, self._seed = costs, unit, seed
        self.typical_age, self.exact = long_run.typical_age(source, unit), source.is_exact
        self.paths = 0  # simulated for each row
        if self.exact:
            self.draws = self._rows = source.thinned(min(most, self._affordable(source)))
            self._grid = self._first_guess() * _AROUND
        else:
            self.draws = source.thinned(min(most, 100))
            self._rows = self.draws if len(source) > 1 else source.pick(np.zeros(40, int))
            last, failures = self._last_age()
            self.paths = int(np.clip(_EVENTS / len(self._rows) / (1 + failures), 100, 3000))
            self._grid = last * np.union1d(np.geomspace(1e-4, 1, 130), np.arange(1, 120) / 120)
        # Where the rate is nearly flat, the first guess can lie far beyond the ages that matter.
        if self._grid[0] > self.typical_age:
            early = np.geomspace(self.typical_age / 3, self._grid[0], 100, endpoint=False)
            self._grid = np.append(early, self._grid)
        self.thinned = len(self.draws) < len(source)

    @np.errstate(all="ignore")
    def _affordable(self, source: Source) -> int:
        """How many draws, by the number of terms in the mean at a late age."""
        terms = [
            sum(
                repair.mean_effort(replace(part, horizon=100 * part.horizon))
                for repair, part in units.scenarios
                if isinstance(repair, ExactCounts)
            )
            for units in first_posteriors(source, self._unit, self.typical_age)
        ]
        return int(max(_WORK / max(terms), 60))

    def _repairs(self, rows: Source, ages: np.ndarray, paths: int = 0) -> ExpectedRepairs:
        found = mean_curves(rows, self._unit, ages, paths, np.random.default_rng(self._seed))
        failures, special = np.nan_to_num(found, nan=np.inf, posinf=np.inf)
        with np.errstate(invalid="ignore"):
            minimal = np.where(np.isinf(special), np.inf, np.maximum(failures - special, 0))
        types = [np.full((len(each), 1), each.repair.special_type) for each in rows.processes]
        return ExpectedRepairs(ages, minimal, special, np.concatenate(types))

    def _first_guess(self) -> float:
        pilot = self.draws.thinned(16)
        ages = self.typical_age * np.geomspace(1e-12, 1e12, 200)
        rates = self._repairs(pilot, ages).rates(self.costs)
        best = least(np.quantile(rates, 0.75, axis=0, method="higher"))
        return float(ages[best]) if best < len(ages) - 1 else 10 * self.typical_age

    def _last_age(self) -> tuple[float, float]:
        """An age beyond which a simulation need not look, and the failures expected by then."""
        pilot, last = self.draws.thinned(5), self.typical_age / 4
        for _ in range(40):
            last *= 2
            found = self._repairs(pilot, last * np.geomspace(0.01, 1, 25), 100)
            rates = found.rates(self.costs).mean(axis=0)
            failures = min((found.minimal + found.special)[:, -1].mean(), _MOST_FAILURES)
            if rates[-1] >= 1.5 * rates.min() or failures > _MOST_FAILURES / 2:
                break
        return last, failures

    def curves(self, more_ages: Sequence[float] = ()) -> ExpectedRepairs:
        """At ages that span the search, the ages where the rate jumps, and those given."""
        kinks = [
            age - typical_initial_age(process.model)
            for process in self.draws.processes
            for group in process.classes
            for age in group.baseline.breaks()
        ]
        ages = np.union1d(self._grid, [age for age in (*kinks, *more_ages) if age > 0])
        found = self._repairs(self._rows, ages, self.paths)
        if not np.isfinite(found.rates(self.costs).mean(axis=0)).any():
            raise BayesRepairError(
                "Under this model a new unit's expected number of failures is infinite at every "
                "age, because the frailest units fail ever faster, so no age can be costed. With "
                "repairs that do harm, use GammaFrailty or Subpopulations, or CountMemory."
            )
        return found

    def refined(self, found: ExpectedRepairs, prices: list[ReplacementCosts]) -> ExpectedRepairs:
        """With more ages about the least mean cost rate, at each set of prices."""
        for _ in range(3 if len(self.draws) == 1 else 1) if self.exact else ():
            best = {int(least(found.rates(costs).mean(axis=0))) for costs in prices}
            if windows := [closer(found.ages, i, 60) for i in best - {len(found.ages) - 1}]:
                ages = np.unique(np.concatenate(windows))
                found = found.joined(self._repairs(self._rows, ages))
        return found

    def best(self, found: ExpectedRepairs, costs: ReplacementCosts) -> tuple[float, float]:
        """The age with the least mean cost rate, which may be infinite, and that rate."""
        rates = found.rates(costs).mean(axis=0)
        tolerance = self.tolerance(found)
        best = int(least(rates, tolerance))
        if best < len(rates) - 1 and (self.exact or not long_run.has_cycles(self.draws)):
            return float(found.ages[best]), float(rates[best])
        limit = float(self.limits(found, costs).mean())
        if best < len(rates) - 1 and rates[best] * (1 + tolerance[best]) < limit:
            return float(found.ages[best]), float(rates[best])
        return np.inf, limit

    def tolerance(self, found: ExpectedRepairs) -> np.ndarray:
        """At each age, the least relative saving that is not rounding, or noise of simulation.

        What replacing saves comes after it, so the saving and its noise are both discounted.
        """
        factors = np.maximum(np.exp(-self.costs.discount * found.ages), _LEAST_TOLERANCE)
        return (1e-9 if self.exact else 3e-3) * factors

    def limits(self, found: ExpectedRepairs, costs: ReplacementCosts) -> np.ndarray:
        """Each draw's cost rate with no replacement."""
        if not (discount := costs.discount):
            return self._final_rates(found, costs)
        if self.exact:
            life = self._repairs(self.draws, np.union1d(found.ages, _WHOLE_LIFE / discount))
            return discount * life.present_value(costs)[:, life.position(FAR_OFF / discount)]
        later = priced(np.exp(-discount * found.ages[-1]), self._final_rates(found, costs))
        return discount * found.present_value(costs)[:, -1] + later

    def _final_rates(self, found: ExpectedRepairs, costs: ReplacementCosts) -> np.ndarray:
        """Each draw's cost of repairs per unit of time, at a great age."""
        draws, last = self.draws, found.rates(costs)[:, -1]
        if long_run.has_cycles(draws):
            cycles = long_run.cycles_of(draws, self._unit)
            perfect, minimal = np.hstack([each.own_rates() for each in cycles])
            return priced(costs.repair[MINIMAL], minimal) + priced(costs.repair[PERFECT], perfect)
        if not self.exact:  # the cost of repairs over the second half of the search
            half = np.searchsorted(found.ages, found.ages[-1] / 2)
            spent = found.spent(costs)
            return (spent[:, -1] - spent[:, half]) / (found.ages[-1] - found.ages[half])
        # Far out, a cost rate is a constant plus a power of age, whose limit Aitken's rule gives.
        far = self._repairs(draws, found.ages[-1] * np.array([1e15, 1e25, 1e35]))
        first, second, third = far.rates(costs).T
        with np.errstate(all="ignore"):
            limit = third - (third - second) ** 2 / (third - 2 * second + first)
            limit = np.where(abs(third - second) < 1e-9 * third, third, limit)
            return np.where(third <= last, np.where(limit > 1e-9 * last, limit, 0.0), last)
