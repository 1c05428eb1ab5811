"""Terms that fade: the rate is multiplied by 1 + (ratio - 1)·2^(-s/half_life), s after an event."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

from bayesrepair.model import arrays as xp
from bayesrepair.model.arrays import Array, Numeric
from bayesrepair.model.parts import POSITIVE, Heights, Parameter, Part, Role, Scales, Value, numeric
from bayesrepair.model.priors import LogNormal, Prior, Relative
from bayesrepair.model.rates import Rate

NEVER = 1e100  # the time since an event that has not happened
_FADED = 1e-13  # an excess below this is left out, which spares its integral


class Fade(NamedTuple):
    """A factor of 1 + excess·exp(-decay·x), at the time x from now."""

    excess: Array
    decay: Array

    def after(self, time: Numeric) -> Fade:
        """The same factor, seen from so much later."""
        return Fade(self.excess * xp.exp(-xp.minimum(self.decay * time, 700.0)), self.decay)


def factor_of(fades: Sequence[Fade], time: Numeric = 0.0) -> Numeric:
    """The product of these factors."""
    return math.prod((1.0 + fade.after(time).excess for fade in fades), start=1.0)


def integral(baseline: Rate, age: Array, length: Array, fades: Sequence[Fade]) -> Array:
    """That of the baseline times these factors, over so long from this age."""
    found = baseline.over(age, length)
    for size in range(1, len(fades) + 1):
        for some in combinations(fades, size):
            excess = math.prod((x.excess for x in some[1:]), start=some[0].excess)
            live = length if xp.is_symbolic(excess) else length * (abs(excess) > _FADED)
            found = found + excess * baseline.faded(age, live, xp.total(x.decay for x in some))
    return found


def _half_life(typical: float, scales: Scales) -> Prior:
    # Ties would pull it to 0, where the likelihood is infinite, so it is at least one step of the
    # recorded ages. The rest is within a factor of 8 of the typical, nine times in ten.
    text = "half_life - {anchor} ~ {base}"
    return Relative(LogNormal(math.log(typical), 1.25), text, min(scales.resolution, typical))


def _above_anchor(parameter: Parameter, sampled: Array, heights: Heights) -> Array:
    return sampled + parameter.anchor


@dataclass(frozen=True, repr=False)
class _Fading(Part):
    @property
    def internal(self) -> Fade:
        """Its factor, from the moment of the event."""
        ratio, half_life = (numeric(getattr(self, name)) for name in ("ratio", "half_life"))
        return Fade(ratio - 1.0, math.log(2) / half_life)


@dataclass(frozen=True, repr=False)
class Repeats(_Fading):
    """After a repair the failure rate is raised for a while, and then returns to what it was.

    The rate is multiplied by 1 + (ratio - 1)·2^(-s/half_life), where s is the time since the unit's
    latest failure on record. It does not say whether the repair was poor, the fault was left, or
    the unit was having a bad spell.

    Args:
        ratio: The factor on the rate just after a failure. At 1 there are no repeats.
        half_life: The time in which half of the rise is gone, in the log's time unit.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.Constant(0.01), repeats=br.Repeats(5, half_life=7))
        >>> round(float(br.counts(known, age=100).pmf[0]), 4)  # the first failure is no sooner
        0.3679
    """

    # Real logs show ratios from 1.3 to 10, and this prior favours neither side of 1.
    ratio: Value = Role(
        POSITIVE, LogNormal(0, 1.5), "The factor on the rate just after a repair", "ratio"
    ).field()
    # A rise that outlasts the usual time between failures would look like a higher baseline.
    half_life: Value = Role(
        POSITIVE,
        lambda parameter, scales: _half_life(0.15 * scales.age / max(scales.failures, 1), scales),
        "The time in which half of that rise is gone",
        "{times}",
        link=_above_anchor,
    ).field()


@dataclass(frozen=True, repr=False)
class Relief(_Fading):
    """After preventive work the failure rate is lower for a while, and then returns.

    The rate is multiplied by 1 + (ratio - 1)·2^(-s/half_life), where s is the time since the unit's
    latest preventive work. In a posterior, these are `relief_ratio` and `relief_half_life`.

    Args:
        ratio: The factor on the rate just after the work. It is below 1 where the work helps.
        half_life: The time in which half of the relief is gone, in the log's time unit.

    Examples:
        >>> import bayesrepair as br
        >>> work = br.Preventive(effect=0, every=100, relief=br.Relief(0.5, half_life=20))
        >>> known = br.Model(br.Minimal(), br.Constant(0.01), preventive=work)
        >>> round(float(br.counts(known, age=200).expected), 3)
        1.86
    """

    ratio: Value = Role(
        POSITIVE, LogNormal(0, 0.7), "The factor on the rate just after preventive work", "ratio"
    ).field()
    half_life: Value = Role(
        POSITIVE,
        lambda parameter, scales: _half_life(0.2 * min(scales.work_interval, scales.age), scales),
        "The time in which half of that relief is gone",
        "{times}",
        link=_above_anchor,
    ).field()
