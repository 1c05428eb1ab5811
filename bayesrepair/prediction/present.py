"""What a known model makes of each unit today, given its history."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import IMPOSSIBLE
from bayesrepair.model.baselines import Baseline
from bayesrepair.model.evidence import Data, Evidence, Futures, State
from bayesrepair.model.likelihood import evidence_by_class, log_ratio
from bayesrepair.model.model import Model


class Branch(NamedTuple):
    """One class of the population, with a row of each array for each value of z."""

    baseline: Baseline
    evidence: Evidence
    z: np.ndarray
    spread: np.ndarray | float  # as in Futures
    weight: np.ndarray  # the posterior; over all branches it sums to 1 for each unit


@dataclass(frozen=True)
class Present:
    model: Model
    horizon: np.ndarray
    row_unit: np.ndarray
    ratio: np.ndarray  # the covariates' rate ratio, for each row
    branches: list[Branch]
    log_likelihood: np.ndarray
    unbounded: np.ndarray  # the units whose mean count over the horizon is infinite

    @classmethod
    def of(cls, model: Model, data: Data, horizon: np.ndarray, nodes: bool = False) -> Present:
        """With `nodes`, a gamma posterior is given as values too, and not by its two moments."""
        size, repair = data["fleet_size"], model.repair
        unit = data["row_unit"] if "row_unit" in data else np.arange(size[0])
        ratio = np.exp(np.zeros(len(unit)) + log_ratio(model, data))
        branches, unbounded = [], np.zeros(size[0], dtype=bool)
        for (share, baseline, frailty), evidence in evidence_by_class(model, data):
            gamma = (
                frailty._conjugate(evidence) if repair._poisson(baseline) and not nodes else None
            )
            spread: np.ndarray | float = 0.0
            if gamma is not None:
                z, spread = gamma[0][None], gamma[1]
                log_joint = frailty._log_marginal(evidence, data)[None]
            elif frailty._CONTINUOUS:
                age = data.get("row_age", data["age"])
                growth = ratio * repair._growth(baseline, age, horizon[unit])
                left = (evidence.low if evidence.decay is None else evidence.decay) - growth
                infinite = (left < 0) & (left + frailty._decay() <= 0)
                unbounded[unit[infinite]] = True
                reach = np.where(infinite, 0.0, np.maximum(evidence.low - left, 0.0))
                z, log_joint = frailty._log_joint(evidence, data, reach)
            else:
                z, log_joint = frailty._log_joint(evidence, data)
            log_joint = log_joint + np.log(share) + data.get("row_log_prior", 0.0)
            branches.append(Branch(baseline, evidence, z, spread, log_joint))
        total = reduce(np.logaddexp, (_over_nodes(branch.weight) for branch in branches))
        if "row_unit" in data:
            total = xp.logsumexp_by(total, unit, size)
        branches = [b._replace(weight=np.exp(b.weight - total[unit])) for b in branches]
        return cls(model, horizon, unit, ratio, branches, total, unbounded)

    def require_possible(self, units: np.ndarray) -> None:
        if (bad := ~(self.log_likelihood > IMPOSSIBLE / 2)).any():
            raise BayesRepairError(
                f"The model gives the history of unit {units[bad][0]} no probability, so it cannot "
                "say what comes next. Check its known parameters against the recorded repair "
                "types and the time unit."
            )

    def per_unit(self, unit: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(unit, values, minlength=len(self.horizon))

    def frailty(self) -> np.ndarray:
        """The posterior mean of z."""
        return self.per_unit(
            self.row_unit, sum((b.weight * b.z).sum(axis=0) for b in self.branches)
        )

    @cached_property
    def futures(self) -> list[tuple[Baseline, Futures]]:
        return list(self._futures())

    def _futures(self) -> Iterator[tuple[Baseline, Futures]]:
        for branch in self.branches:
            options = branch.evidence.options(branch.z, self.horizon[self.row_unit])
            row = options.row
            weight = branch.weight[:, row] * options.weight
            keep = np.flatnonzero(weight > 0) if not weight.all() else slice(None)

            def flat(
                values: xp.Array, shape: tuple[int, ...] = weight.shape, keep: xp.Array = keep
            ) -> np.ndarray:
                return np.broadcast_to(values, shape).reshape(-1)[keep]

            if not np.size(flat(weight)):
                continue
            unit = flat(self.row_unit[row])
            spread = branch.spread[row] if isinstance(branch.spread, np.ndarray) else 0.0
            z, state = (
                (branch.z * self.ratio)[:, row],
                State(*(flat(1.0 * f) for f in options.state)),
            )
            yield (
                branch.baseline,
                Futures(unit, flat(weight), flat(z), flat(spread), state, self.horizon[unit]),
            )


def _over_nodes(log_joint: np.ndarray) -> np.ndarray:
    return log_joint[0] if len(log_joint) == 1 else xp.logsumexp(log_joint)
