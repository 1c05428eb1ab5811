"""Forecasts of counts that run into the hundreds or millions, as those of warranty cohorts do.

A table of probabilities for each draw costs as much as the counts are large. A sample of counts
does not. So they are drawn, and one table is made at the end, from the sample's quantiles.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrepair._trees import pick
from bayesrepair.inference.draws import Source
from bayesrepair.model import paths
from bayesrepair.model.arrays import TINY
from bayesrepair.model.repairs.capabilities import NegativeBinomialCounts
from bayesrepair.prediction.posterior import UnitPosterior

# From this mean on, the error of a sampled limit is a fraction of one failure beside a standard
# deviation of 16 or more, and tables begin to be the slower way.
LARGE = 256
MOST_ENTRIES = 2**25  # in the table of units by counts, which then takes 268 MB
_SAMPLES = 20_000  # for each unit. They place a 5% limit to within 1.5% of a standard deviation.
_FEWEST_SAMPLES, _WORK = 1000, 2e6  # the second is units times samples
# Between two of these quantiles the table is level. Closer ones would make it ragged.
_LEVELS = special.ndtr(np.linspace(-4.2, 4.2, 71))
_MOST_MEAN = 1e15  # that NumPy can draw a count for


def can_be_drawn(source: Source) -> bool:
    return all(isinstance(x.exact_counts, NegativeBinomialCounts) for x in source.processes)


def samples_for(n_units: int, effort: float) -> int:
    """For each unit, over all the draws."""
    return int(max(effort * min(_SAMPLES, _WORK / n_units), _FEWEST_SAMPLES))


def drawn_counts(units: UnitPosterior, each: int, rng: np.random.Generator) -> np.ndarray:
    """Over (draw, unit, sample). A repair whose counts have no such closed form is simulated."""
    parts, counts = [], np.full((*units.shape, each), np.inf)
    for repair, some in paths.sampled(units.scenarios, each, rng):
        if units.process.exact_counts and isinstance(repair, NegativeBinomialCounts):
            mean, spread = repair.mean_and_spread(some)
            if np.any(spread):
                mean = mean * rng.gamma(1 / (spread + TINY), spread + TINY, len(some))
            parts.append((some.row, rng.poisson(np.fmin(mean, _MOST_MEAN))))
        else:
            parts.append((some.row, paths.run(repair, some, rng, record="counts").failures))
    row, count = map(np.concatenate, zip(*parts, strict=True))
    row, count = pick((row, count), np.argsort(row, kind="stable"))
    draw, unit = np.divmod(row[::each], units.shape[1])
    # A unit's scenarios came in strata, which must not line up with those of the next.
    counts[draw, unit] = rng.permuted(count.reshape(-1, each), axis=1)
    return counts


class DrawnCounts:
    """So many counts for each draw and unit, which arrive a block of draws at a time."""

    def __init__(self, n_draws: int, n_units: int, each: int, longest: int) -> None:
        self.counts = np.full((n_draws, n_units, each), np.inf)
        self.weights, self.longest = np.zeros((n_draws, n_units)), longest

    def add(self, units: UnitPosterior, weight: np.ndarray, rng: np.random.Generator) -> None:
        self.counts[units.block.rows] = drawn_counts(units, self.counts.shape[2], rng)
        self.weights[units.block.rows] = weight

    def unit_table(self) -> np.ndarray:
        """Over (unit, count)."""
        return _table(self.counts.swapaxes(0, 1), self.weights.T, self.longest)

    def totals(self, size: int, units: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Over (draw, sample), with so many samples. They repeat if need be."""
        return self.counts[:, units].sum(axis=1)[:, np.arange(size) % self.counts.shape[2]]

    def total_table(
        self,
        weights: np.ndarray,
        ratios: np.ndarray | None,
        units: np.ndarray | slice = slice(None),
    ) -> np.ndarray:
        """One row, from a weight for each draw and the `ratios` by which drift spreads it."""
        ratios = np.ones((len(weights), 1)) if ratios is None else ratios
        size = max(self.counts.shape[2], ratios.shape[1])
        # Each path is used equally often, since they come in order of their size.
        size = -(-size // ratios.shape[1]) * ratios.shape[1]
        spread = self.totals(size, units) * ratios[:, np.arange(size) % ratios.shape[1]]
        longest = min(self.longest * self.counts.shape[1], MOST_ENTRIES)
        return _table(np.round(spread)[None], weights[None], longest)


def _table(counts: np.ndarray, weights: np.ndarray, longest: int) -> np.ndarray:
    """From counts over (row, draw, sample). What a row lacks of 1 lies beyond its end."""
    table = np.zeros((len(counts), int(min(counts.max() + 1, longest))))
    for row, own, weight in zip(table, counts, weights / counts.shape[2], strict=True):
        order = np.argsort(own, axis=None)
        own, weight = own.ravel()[order], weight[order // counts.shape[2]]
        if not (inside := (own < longest) & (weight > 0)).any():
            continue
        own, reached = own[inside].astype(np.int64), np.cumsum(weight[inside])
        knots = np.unique([own[0], *own[np.searchsorted(reached, _LEVELS * reached[-1])], own[-1]])
        chances = np.diff(reached[np.searchsorted(own, knots, "right") - 1], prepend=0.0)
        widths = np.diff(knots, prepend=knots[0] - 1)
        row[knots[0] : knots[-1] + 1] = np.repeat(chances / widths, widths)
    return table
