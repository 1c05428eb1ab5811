"""The units whose gains add up to the most, at prices that fit a budget.

Taking units in order of their gain for each unit of price, up to a last one in part, gives a bound
that no plan beats. A plan falls short of it by what each departure from that order loses, and by
the worth of the money that it leaves. So departures are tried from the least costly on, and a
partial plan is dropped once it must fall further short than the best so far. This is Pisinger's
expanding core. A general solver would allow itself a tolerance on the budget.
"""

from __future__ import annotations

import numpy as np

_ROUNDING = 1e-12  # of a budget, so that prices of 0.1 and 0.2 fit one of 0.3
_NEGLIGIBLE = 1e-10  # of the bound
# Partial plans: the most at a time, and in all. Only a host of units that tie in their gain for
# each unit of price reaches either, and it then matters little which of them are taken.
_MOST_PLANS, _WORK = 2**15, 5e6


def by_value_for_money(gains: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """The positions of the units that gain anything, the best first. Free ones lead."""
    useful = np.flatnonzero((gains > 0) & np.isfinite(prices))
    return useful[np.lexsort((-gains[useful], prices[useful] / gains[useful]))]


def best_within(gains: np.ndarray, prices: np.ndarray, budget: float) -> np.ndarray:
    """Whether each unit is in the best plan. One whose price is NaN never is."""
    budget *= 1 + _ROUNDING
    endless = np.isposinf(gains)
    gains = np.where(endless, 1 + 2 * np.sum(gains, where=(gains > 0) & ~endless), gains)
    order = by_value_for_money(gains, prices)
    order = order[prices[order] <= budget]
    chosen = np.zeros(len(gains), dtype=bool)
    chosen[order] = True
    if prices[order].sum() > budget:
        order = order[prices[order] > _ROUNDING**2 * budget]  # the rest are as good as free
        chosen[order] = _solved(gains[order], prices[order], budget)
    return chosen


def _solved(gains: np.ndarray, prices: np.ndarray, budget: float) -> np.ndarray:
    """For units in order of their value for money, which do not all fit."""
    taken = np.cumsum(prices) <= budget
    edge, ratios = int(taken[:-1].sum()), gains / prices
    rate, distance = ratios[edge], np.abs(ratios - ratios[edge])
    # Units that tie are shuffled, so that every price among them soon gets its turn.
    shuffled = np.random.default_rng(0).random(len(gains))
    order = np.lexsort((shuffled, np.round(distance / rate / _ROUNDING)))
    # Each partial plan's money left, which may be below 0, and what its departures have lost.
    left, lost = np.array([budget - prices[taken].sum()]), np.zeros(1)
    shortfall, negligible = rate * left[0], _NEGLIGIBLE * (gains[taken].sum() + rate * left[0])
    steps: list[tuple[int, np.ndarray, int]] = []  # a unit, and how each plan came from the last's
    best, work = (0, 0), 0
    for unit in order:
        if (loss := distance[unit] * prices[unit]) >= shortfall:
            continue
        # To spend what is left, or to win back an overspend, loses at least this much more.
        least = lost + np.where(left < 0, -distance[unit], min(distance[unit], rate)) * left
        alive = np.flatnonzero(least < shortfall - negligible)
        if len(alive) > _MOST_PLANS:
            order_of_promise = np.argsort(lost[alive] + rate * np.abs(left[alive]), kind="stable")
            alive = alive[order_of_promise[:_MOST_PLANS]]
        if not len(alive) or (work := work + len(alive)) > _WORK:
            break
        size, change = len(left), prices[unit] if taken[unit] else -prices[unit]
        origin = np.append(alive, alive + size)
        left, lost = np.append(left, left + change)[origin], np.append(lost, lost + loss)[origin]
        short = lost + rate * left
        # A plan is beaten by one that leaves as much money and gains as much.
        rank = np.lexsort((short, -left))
        kept = rank[short[rank] < np.minimum.accumulate(np.append(np.inf, short[rank]))[:-1]]
        left, lost, short = left[kept], lost[kept], np.where(left < 0, np.inf, short)[kept]
        steps.append((unit, origin[kept], size))
        if short.min() < shortfall - negligible:
            shortfall, best = short.min(), (len(steps), int(short.argmin()))
    plan = best[1]
    for unit, origin, size in reversed(steps[: best[0]]):
        departs, plan = divmod(int(origin[plan]), size)
        taken[unit] ^= bool(departs)
    return taken
