"""What the two finite-memory repairs share: repairs do harm up to a cut, and are minimal after it.

Each failure has a key (its number, or its age), and its repair is harmful if the key is at most
the cut. An unknown cut matters only through how many of a unit's failures it takes in, so a unit
with n failures has n + 1 rows, and cumulative sums give them all in linear time.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from bayesrepair._errors import BayesRepairError, positive
from bayesrepair.fleet.fleet import Fleet, owners_of
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import IMPOSSIBLE, Array
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Data, Evidence, Options, State
from bayesrepair.model.parts import Parameter, Scales, Value, Visit
from bayesrepair.model.priors import Prior
from bayesrepair.model.repairs.base import Marks
from bayesrepair.model.repairs.harmful import Harmful


@dataclass(frozen=True, repr=False)
class FiniteMemory(Harmful):
    """Subclasses have the fields `alpha`, their cut, `beta` and `per_unit`."""

    _CUT: ClassVar[str]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("beta", positive("beta", self._first()))
        if xp.is_symbolic(self._cut()):
            raise BayesRepairError(
                f"{self._CUT} cannot be a PyMC variable: the likelihood is a step function of it, "
                "which a gradient sampler cannot explore. Give a prior, and it is summed out."
            )
        if self._per_unit() and not isinstance(self._cut(), Prior):
            raise BayesRepairError(
                f"per_unit=True draws {self._CUT} anew for each unit, so give its distribution."
            )

    def _cut(self) -> Value:
        return getattr(self, self._CUT)

    def _per_unit(self) -> bool:
        return bool(self.per_unit)  # type: ignore[attr-defined]

    def _keys(self, data: Data) -> Array:
        """The key of the failure that ends each gap."""
        raise NotImplementedError

    def _late(self, data: Data, baseline: Baseline) -> Evidence:
        """The evidence when the cut is known and some records start late."""
        raise NotImplementedError

    def _cuts(
        self, low: np.ndarray, high: np.ndarray, age: np.ndarray, horizon: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Values that stand for a cut from `low` up to `high`, in rows, and their prior masses."""
        raise NotImplementedError

    def _map(self, visit: Visit, pattern: str = "{}") -> Self:
        def skip_cut(parameter: Parameter) -> Value:
            return parameter.value if parameter.field == self._CUT else visit(parameter)

        # A law for each unit's own cut is part of a known model, and no parameter.
        return super()._map(skip_cut if self._per_unit() else visit, pattern)

    def _default(self, field: str, position: int, scales: Scales) -> Prior:
        if field == self._CUT:
            return self._default_cut(scales)
        return super()._default(field, position, scales)

    def _default_cut(self, scales: Scales) -> Prior:
        raise NotImplementedError

    def _summed_out(self) -> str | None:
        return self._CUT if isinstance(self._cut(), Prior) and not self._per_unit() else None

    def _memo(self) -> Array:
        return self._cut()

    def _prepare(self, fleet: Fleet, gaps: Data, refine: int) -> Data:
        prior = self._cut()
        if not isinstance(prior, Prior):
            return {}
        self._refuse_late_entry(
            fleet,
            f"with {self._CUT} unknown, the repairs before entry have no finite sum",
            f"a known {self._CUT}, or GPP",
        )
        gap = gaps["failure"]
        gap = gap[np.lexsort((self._keys(gaps)[gap], gaps["failure_unit"]))]
        key = self._keys(gaps)[gap]
        offsets = fleet._offsets + np.arange(fleet.n_units + 1)
        unit = owners_of(offsets)
        row = np.arange(len(gap)) + gaps["failure_unit"]  # the row before that repair does harm
        low, high = np.zeros(len(unit)), np.full(len(unit), np.inf)
        low[row + 1] = high[row] = key
        data = {
            "row_unit": unit,
            "row_offsets": offsets,
            "row_age": gaps["age"][unit],
            "row_low": low,
            "row_high": high,
            "switch_row": row,
            "switch_gap": gap,
            "switch_index": gaps["index"][gap],
            "switch_later": (gaps["offsets"][gaps["spell"][gap] + 1] - gap - 2).astype(float),
            "n_rows": np.array([len(unit)]),
        }
        if self._per_unit():
            return data | {"row_log_prior": _log_mass(prior, low, high)}
        order = np.argsort(key, kind="stable")
        edges = np.concatenate([[0.0], key[order], [np.inf]])
        log_mass = _log_mass(prior, edges[:-1], edges[1:])
        possible = np.flatnonzero(log_mass > IMPOSSIBLE)
        return (
            data
            | {
                "pool_row": np.append(row[order], 0),  # the last is a filler, which no sum reaches
                "pool_next": np.append(row[order] + 1, 0),
                "pool_offsets": np.array([0, len(key) + 1]),
                "pool_first": offsets[:-1],
                "pool_range": possible,
                "pool_log_prior": log_mass[possible],
                "pool_edges": edges,
            }
        )

    def _marks(self, data: Data) -> Marks | None:
        if data["late"] or "row_offsets" in data:
            return None
        harmful = data["failed"] * (self._keys(data) <= self._cut())
        return Marks(harmful)

    def _evidence(self, data: Data, baseline: Baseline) -> Evidence:
        if (marks := self._marks(data)) is not None:
            return self._marked(data, baseline, marks)
        if data["late"]:
            return self._late(data, baseline)
        alpha, beta, unit = self._step(), self._first(), data["row_unit"]
        harmless = self._marked(data, baseline, Marks(0.0 * data["failed"]))

        def accumulated(start: Array, change: Array) -> Array:
            steps = xp.sum_by(change, data["switch_row"], data["n_rows"])
            return xp.take(start, unit) + xp.sum_earlier(steps, data["row_offsets"])

        spell_end = xp.take(baseline._cumulative(data["spell_end"]), data["spell"])
        remaining = xp.take(spell_end - baseline._cumulative(data["stop"]), data["switch_gap"])
        raised = data["switch_later"] * xp.log1p(alpha / (beta + alpha * data["switch_index"]))
        return Evidence.single(
            xp.take(data["count"], unit),
            accumulated(harmless.log_rates, raised),
            accumulated(harmless.low, alpha * remaining),
            lambda z, horizon: self._options(data, horizon),
        )

    def _options(self, data: Data, horizon: np.ndarray) -> Options:
        age = data["row_age"]
        current = data["spell"][data["switch_gap"]] == data["last_spell"][data["failure_unit"]]
        steps = xp.sum_by(current * 1.0, data["switch_row"], data["n_rows"])
        harm = xp.sum_earlier(steps, data["row_offsets"])
        cuts, mass = self._cuts(data["row_low"], data["row_high"], age, horizon)
        row, value = np.nonzero(mass.T > 0)
        weight = mass[value, row] / mass.sum(axis=0)[row]
        return Options(row, weight, State(age[row], harm[row], memo=cuts[value, row]))

    def _pool(self, by_row: Array, data: Data) -> Array:
        change = xp.take(by_row, data["pool_next"]) - xp.take(by_row, data["pool_row"])
        totals = xp.take(xp.sum_earlier(change, data["pool_offsets"]), data["pool_range"])
        return xp.take(by_row, data["pool_first"]).sum() + totals + data["pool_log_prior"]

    def _draw(self, cases: np.ndarray, data: Data, rng: np.random.Generator) -> np.ndarray:
        chosen = data["pool_range"][cases]
        most, least = self._cut()._at_least(data["pool_edges"][[chosen, chosen + 1]])
        return np.asarray(
            self._cut()._law.isf(least + (most - least) * (1 - rng.random(len(most))))
        )

    def _new(self, size: int, rng: np.random.Generator) -> State:
        cut = self._cut()
        cuts = cut._law.rvs(size=size, random_state=rng) if isinstance(cut, Prior) else cut
        return super()._new(size, rng)._replace(memo=np.zeros(size) + cuts)


def _log_mass(prior: Prior, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    mass = prior._at_least(low) - prior._at_least(high)
    return np.where(mass > 0, np.log(np.maximum(mass, 1e-300)), IMPOSSIBLE)
