"""Whether the sampler's draws can be trusted, and what to do if not."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._compat import convergence
from bayesrepair._results import Result, sentences

MOST_R_HAT = 1.01
LEAST_ESS = 400
_MOST_ELEMENTS = 50


class Convergence(NamedTuple):
    """The checks of one parameter."""

    parameter: str
    r_hat: float
    ess_bulk: float
    ess_tail: float


@dataclass(frozen=True, repr=False)
class Diagnostics(Result):
    """A fit's checks: R-hat at most 1.01, bulk and tail ESS at least 400, and no divergence."""

    divergences: int
    internal: tuple[Convergence, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each parameter."""
        return pd.DataFrame(list(self.internal), columns=Convergence._fields).set_index("parameter")

    @property
    def r_hat(self) -> float:
        """The largest over the parameters."""
        return float(np.max([1.0, *(row.r_hat for row in self.internal)]))

    @property
    def ess_bulk(self) -> float:
        """The smallest over the parameters."""
        return float(np.min([np.inf, *(row.ess_bulk for row in self.internal)]))

    @property
    def ess_tail(self) -> float:
        """The smallest over the parameters."""
        return float(np.min([np.inf, *(row.ess_tail for row in self.internal)]))

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return not self.problems

    @property
    def problems(self) -> tuple[str, ...]:
        """A sentence for each check that failed, with its remedy."""
        found = []
        if self.divergences:
            found.append(
                f"{self.divergences} draw(s) diverged, so part of the posterior may be missing. "
                "Raise target_accept toward 1, give tighter priors, or use a simpler model."
            )
        if unmixed := [name for name, r_hat, _, _ in self.internal if not r_hat <= MOST_R_HAT]:
            found.append(
                f"The chains disagree on {', '.join(unmixed)} (R-hat {self.r_hat:.3f}, above "
                f"{MOST_R_HAT}). Take more draws. If that does not help, the data may allow two "
                "explanations: fix a parameter, or use a simpler model."
            )
        if thin := [name for name, _, *sizes in self.internal if not min(sizes) >= LEAST_ESS]:
            found.append(
                f"There are too few effective draws of {', '.join(thin)} (bulk "
                f"{self.ess_bulk:.0f} and tail {self.ess_tail:.0f}, where {LEAST_ESS} are needed), "
                "so intervals are imprecise. Take more draws."
            )
        return tuple(found)


def _worst(chains: np.ndarray) -> tuple[float, float, float]:
    """Of a vector, over a spread of its elements. Among thousands, one would fail by chance."""
    if chains.ndim == 2:
        return convergence(chains)
    some = np.unique(np.linspace(0, chains.shape[2] - 1, _MOST_ELEMENTS).astype(int))
    r_hat, bulk, tail = np.transpose([convergence(chains[..., i]) for i in some])
    return float(r_hat.max()), float(bulk.min()), float(tail.min())


def diagnose(chains: Mapping[str, np.ndarray], divergences: int) -> Diagnostics:
    """From each parameter's chain-by-draw array."""
    rows = (Convergence(name, *_worst(x)) for name, x in chains.items())
    return Diagnostics(divergences, tuple(rows))


@sentences.register
def _about_checks(checks: Diagnostics) -> list[str]:
    if checks.problems:
        return ["The sampler's checks failed.", *checks.problems]
    return [
        f"The sampler's checks passed: R-hat {checks.r_hat:.3f}, effective draws "
        f"{checks.ess_bulk:,.0f} (bulk) and {checks.ess_tail:,.0f} (tail), and no divergence."
    ]
