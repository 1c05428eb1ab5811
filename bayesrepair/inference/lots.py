"""The distribution of lots' effects, and each lot's own given its record.

An ordinary lot's effect is normal about 0, with a standard deviation called the spread. Now and
then something goes wrong, so a share of the lots come from a much wider normal. A bad lot is then
judged by its own record, and does not make the others look unsteady.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrepair.fleet.records import Records
from bayesrepair.inference.compression import alike_units
from bayesrepair.inference.draws import Draws, Source, likelihood_size
from bayesrepair.inference.importance import resampled, tempered
from bayesrepair.model.arrays import Array
from bayesrepair.model.lot_effects import LotLikelihood, has_classes, lot_likelihood, values_in_lot
from bayesrepair.model.priors import LogNormal

# Draws hold these beside a model's parameters. The last two are vectors over the fitted lots.
SPREAD, ON_SHARE, ON_RATE = "lot spread", "effect on share", "effect on rate"
EFFECTS = "lot effects"
RANKS = "lot ranks"  # each draw's `Effects.rank` times its weight, so that their mean is the lot's
SPREAD_PRIOR = LogNormal(np.log(0.3), 0.6)
_USUAL_SPREAD = 0.2  # with no lots to learn from: 12% weak units becomes 8% to 17%
_WIDE = 1.5  # and in a lot that went wrong, 1% to 70%
_BY_RATE = 0.05  # the chance that a new lot of two classes differs in every unit's rate instead
_STEP = 0.05  # of the finite differences
_DRAWS, _FEWEST_EFFECTIVE = 1000, 60
_WORK = 1.5e6  # draws times terms of a lot's likelihood


def _wide_share(n_lots: int) -> float:
    """The chance that a lot is no ordinary one. It is a half until there are lots to compare."""
    return 0.05 + 0.9 / (1 + n_lots)


class Effects(NamedTuple):
    """Weighted values of each lot's effect. Arrays are over (kind, node, draw, lot).

    The first kind is that of an ordinary lot, and the second the wide one.
    """

    values: Array
    log_weight: Array  # the prior's mass times the lot's likelihood over a typical lot's

    @property
    def log_marginal(self) -> Array:
        """Over (draw, lot)."""
        return special.logsumexp(self.log_weight, axis=(0, 1))

    def drawn(self, rng: np.random.Generator) -> Array:
        """One value for each draw and lot."""
        values, log_weight = (x.reshape(-1, *x.shape[2:]) for x in self)
        chosen = np.argmax(log_weight + rng.gumbel(size=log_weight.shape), axis=0)
        return np.take_along_axis(values, chosen[None], axis=0)[0]

    def rank(self, middle: Array, spread: Array, n_earlier: int) -> tuple[Array, Array]:
        """The chance that a lot like the earlier ones is better, and the log weight of that.

        The lot's own effect has the wide prior alone here, so that it is not drawn toward them.
        `middle` is from `middle_of`.
        """
        centre = np.clip(self.values[1], *middle)
        better = special.ndtr((self.values[1] - centre) / (spread * np.sqrt(1 + 1 / n_earlier)))
        wide = self.log_weight[1]
        return (special.softmax(wide, axis=0) * better).sum(axis=0), special.logsumexp(wide, axis=0)


def middle_of(effects: Array) -> Array:
    """The two middle values along the last axis, which are one if their number is odd.

    Their mean would not do: beside one good lot and one bad, another good lot would look unusual.
    """
    ordered, size = np.sort(effects), effects.shape[-1]
    return np.array([ordered[..., (size - 1) // 2], ordered[..., size // 2]])


def effects_of(
    likelihood: LotLikelihood,
    spread: Array,
    shape: tuple[int, int],
    n_lots: int,
    rng: np.random.Generator | None = None,
) -> Effects:
    """By Gauss-Hermite quadrature about each peak or, with `rng`, at random points about it.

    `shape` is the numbers of draws and of lots here, and `n_lots` the number that were fitted.
    """
    wide = np.hypot(spread, _WIDE)
    peak, precision = _peak(likelihood, wide, shape)
    if rng is None:
        scores, masses = (x[:, None, None] for x in special.roots_hermitenorm(5))
        log_width = np.log(masses) + scores**2 / 2
    else:  # somewhat wider than the peak, in strata
        even = special.ndtri((np.arange(6)[:, None, None] + rng.uniform(1e-9, 1, shape)) / 6)
        scores, log_width = 1.2 * even, np.log(1.2 * np.sqrt(2 * np.pi) / 6) + even**2 / 2
    own, values, log_weight = np.maximum(precision - wide**-2, 0.0), [], []
    for sd, share in ((spread, 1 - _wide_share(n_lots)), (wide, _wide_share(n_lots))):
        variance = 1 / (own + sd**-2)
        values.append(nodes := peak * precision * variance + scores * np.sqrt(variance))
        log_prior = np.log(share * np.sqrt(variance / (2 * np.pi)) / sd) - (nodes / sd) ** 2 / 2
        log_weight.append(log_width + log_prior + np.array(list(map(likelihood, nodes))))
    return Effects(np.array(values), np.nan_to_num(np.array(log_weight), nan=-np.inf))


def _peak(likelihood: LotLikelihood, sd: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Where the posterior peaks under a normal prior, and its precision, by Newton's method."""
    at, reach = np.zeros(shape), np.full(shape, 2.0)
    last = np.zeros(shape)
    for _ in range(16):
        below, here, above = (likelihood(at + step) for step in (-_STEP, 0.0, _STEP))
        precision = np.fmax((2 * here - below - above) / _STEP**2, 0.0) + sd**-2
        step = np.nan_to_num(((above - below) / (2 * _STEP) - at / sd**2) / precision)
        reach = np.where(step * last < 0, reach / 2, reach)  # it has stepped over the peak
        at = at + (last := np.clip(step, -reach, reach))
        if np.all(last**2 * precision < 0.25):
            break
    return at, precision


def in_lot(member: Draws, on_share: Array, on_rate: Array) -> Draws:
    """The draws of a typical lot, made those of a lot with these effects."""
    kept = {name: x for name, x in member.values.items() if not name.startswith("lot ")}
    moved = values_in_lot(member.process, on_share, on_rate)
    return replace(member, values=kept | moved | {ON_SHARE: on_share, ON_RATE: on_rate})


def _with_effects(member: Draws, effect: Array) -> Draws:
    by_share = has_classes(member.process)
    return in_lot(member, effect * by_share, effect * (not by_share))


def has_lots(source: Source) -> bool:
    """Whether it was fitted lot by lot."""
    return SPREAD in source.members[0].values


def fitted_lot(source: Source, lot: int) -> tuple[Source, float]:
    """One of the fitted lots, and its `Effects.rank`. If those were pooled, it has none."""
    if not has_lots(source):
        return source, np.nan
    members = (_with_effects(x, x.values[EFFECTS][:, lot]) for x in source.members)
    rank = sum(x.share * x.values[RANKS][:, lot].mean() for x in source.members)
    return replace(source, members=tuple(members)), rank


def next_lot(source: Source, rng: np.random.Generator) -> Source:
    """A lot that is not tested yet. With no lots to learn from, it is like the fitted units."""
    if not has_lots(source):
        return source
    members = []
    for member in source.members:
        spread, (size, n_lots) = member.values[SPREAD], member.values[EFFECTS].shape
        sd = np.where(rng.random(size) < _wide_share(n_lots), np.hypot(spread, _WIDE), spread)
        members.append(_with_effects(member, sd * rng.standard_normal(size)))
    return replace(source, members=tuple(members))


def new_lot(source: Source, records: Records, rng: np.random.Generator) -> tuple[Source, float]:
    """The posterior for a lot that was not fitted, and its `Effects.rank`.

    Its record also weighs the draws, and so the models, as far as their number allows.
    """
    size = records.n_units + len(records.ages)
    source = source.thinned(int(np.clip(_WORK / size, 200, _DRAWS)), repeat=True)
    parts = [_explanations(source.only([member]), records, rng) for member in source.members]
    log_marginal, effect, rank, rank_weight = np.concatenate(parts, axis=1)
    # The draws alone are flattened, and not the choice between two explanations under one draw.
    own = special.logsumexp(log_marginal, axis=1)
    shift = (_log_weights(source, total_log_likelihood(source, records) + own) - own)[:, None]
    weights = special.softmax(np.nan_to_num(shift + log_marginal, nan=-np.inf))
    rows, explanation = np.divmod(np.sort(resampled(weights.ravel(), _DRAWS, rng)), 2)
    effects = np.where(explanation[:, None] == [0, 1], effect[rows], 0.0)
    picked = source.pick(rows)
    by_member = np.split(effects, np.cumsum([len(x) for x in picked.members])[:-1])
    members = (in_lot(x, *some.T) for x, some in zip(picked.members, by_member, strict=True))
    weights = special.softmax(np.nan_to_num(shift + rank_weight, nan=-np.inf))
    return replace(picked, members=tuple(members)), float(np.sum(weights * np.nan_to_num(rank)))


@np.errstate(all="ignore")
def _explanations(alone: Source, records: Records, rng: np.random.Generator) -> Array:
    """A new lot under one member: its log marginal, an effect, its rank and that one's log weight.

    Each is over (draw, explanation): a change in its share of weak units, or else in its rate.
    """
    (member,) = alone.members
    units = alike_units(member.process, records, by_count=True)
    lot = np.zeros(len(units.first), dtype=np.int64)
    spread = member.values.get(SPREAD, np.full(len(member), _USUAL_SPREAD))[:, None]
    earlier = member.values.get(EFFECTS, np.zeros((len(member), 1)))
    middle, n_lots = middle_of(earlier)[..., None], earlier.shape[1]
    chances = np.array([1 - _BY_RATE, _BY_RATE] if has_classes(member.process) else [0, 1])
    found = np.zeros((4, len(member), 2))
    for block in alone.blocks(records.take(units.first), lambda x: 4 * likelihood_size(x)):
        for i in np.flatnonzero(chances):
            own = lot_likelihood(block.process, block.data, lot, units.copies, by_share=i == 0)
            effects = effects_of(own, spread[block.rows], (len(block.process), 1), n_lots, rng)
            rank, weight = effects.rank(middle[:, block.rows], spread[block.rows], n_lots)
            found[:, block.rows, [i]] = effects.log_marginal, effects.drawn(rng), rank, weight
    found[[0, 3]] += np.log(chances)
    return found


def total_log_likelihood(source: Source, records: Records) -> np.ndarray:
    """Of all these units, under each draw."""
    totals = []
    for member in source.members:
        units = alike_units(member.process, records)
        totals.append(
            source.only([member]).log_likelihood(records.take(units.first)) @ units.copies
        )
    return np.concatenate(totals)


def _log_weights(source: Source, log_likelihood: np.ndarray) -> np.ndarray:
    return np.log(source.weights) + tempered(log_likelihood, _FEWEST_EFFECTIVE)


def extended(source: Source, seen: Records, records: Records, rng: np.random.Generator) -> Source:
    """The posterior for a fitted lot whose units have run on since."""
    source = source.thinned(_DRAWS)
    with np.errstate(invalid="ignore"):
        news = total_log_likelihood(source, records) - total_log_likelihood(source, seen)
    weights = special.softmax(_log_weights(source, np.nan_to_num(news, nan=-np.inf)))
    return source.pick(np.sort(resampled(weights, _DRAWS, rng)))
