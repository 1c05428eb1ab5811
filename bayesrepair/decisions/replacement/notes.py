"""How far a replacement age can be trusted, and the notes that say so."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayesrepair._notes import Note, monte_carlo
from bayesrepair._wording import chance, duration, listed, money, number, per
from bayesrepair.decisions.replacement.cost_curves import ExpectedRepairs, Search, least
from bayesrepair.decisions.replacement.result import Replacement
from bayesrepair.fleet.records import REPAIR_TYPES
from bayesrepair.inference.draws import Source
from bayesrepair.prediction import long_run
from bayesrepair.prediction.averaging import dominated, runaway_note
from bayesrepair.prediction.subjects import BEYOND_DATA

_FEW_DRAWS = 30  # with fewer, no draw can be said to stand out


def on_assumptions(source: Source, priced_types: list[int]) -> list[Note]:
    """`priced_types` are the repair types that were given a cost of their own."""
    notes = [
        Note(
            f"This model has no {REPAIR_TYPES[kind]} repairs, so their cost is not used.",
            "unused",
            plain=f"The cost that was given for {REPAIR_TYPES[kind]} repairs plays no part.",
        )
        for kind in priced_types
        if all(process.repair.special_type != kind for process in source.processes)
    ]
    if any(model.initial_age for model in source.models):
        text = "Each replacement is taken to arrive with the model's initial age."
        notes.append(
            Note(text, "initial-age", plain="Each replacement is taken to be used, not new.")
        )
    return notes


def runs_away(search: Search, found: ExpectedRepairs, age: float, median_age: float) -> bool:
    """Whether a few draws or paths make the least mean cost rate, or decide that it is at `age`."""
    rates, here, later = found.rates(search.costs), found.position(age), found.position(1.5 * age)
    if len(search.draws) < _FEW_DRAWS:
        return not search.exact and bool(np.isinf(rates[:, here : here + 4]).any())
    calmer = rates[np.argsort(rates[:, later], kind="stable")[: -max(1, len(rates) // 100)]]
    without = found.ages[least(calmer.mean(axis=0), search.tolerance(found))]
    walled = np.isinf(rates[:, later]).any() and median_age > 1.5 * age  # by more than 1% of them
    return bool(dominated(rates[:, here]) or walled or without >= 1.1 * age)


def on_answer(plan: Replacement, search: Search, found: ExpectedRepairs) -> Iterator[Note]:
    """The most important first."""
    rates = found.rates(search.costs)  # a row for each draw, or for each batch of paths
    mean, rows = rates.mean(axis=0), len(rates)
    if plan.beyond_data and plan.observed_age is not None:
        oldest = duration(plan.observed_age, plan.time_unit)
        text = (
            f"The answer lies beyond the data: no unit was watched past {oldest}, so it rests on "
            "the model's form."
        )
        seen = mean[found.ages <= plan.observed_age]
        if len(seen) < 2 or seen.argmin() == len(seen) - 1:  # the cost rate is still falling
            text += (
                f" The data supports only this: do not replace before {oldest}, and fit again as "
                "units grow older."
            )
        plain = f"No unit has been watched past {oldest}, so what happens later is a projection."
        yield Note(text, BEYOND_DATA, plain=plain)
    yield from _on_runaways(plan, found.ages, rates, search.exact)
    yield from (Note(text, "cost-curve", plain=text) for text in _on_shape(plan, found, mean))
    if np.isinf(plan.age):
        if not search.exact and not long_run.has_cycles(search.draws):
            last = duration(found.ages[-1], plan.time_unit)
            text = f"The search stops at {last}, so an optimum beyond that age would be missed."
            yield Note(text, "search-ends", plain=f"No age past {last} was considered.")
    elif not search.exact or (1 < rows < 400 and search.thinned):
        how = [f"{rows} posterior draws"] if len(search.draws) > 1 else []
        if not search.exact:
            how.append(f"{search.paths * rows:,} simulated units")
        with np.errstate(all="ignore"):
            error = rates[:, found.position(plan.age)].std(ddof=1) / np.sqrt(rows)
        yield monte_carlo(
            f"This uses {listed(how)}. The Monte Carlo standard error of the cost rate is "
            f"{number(error, 2)}."
        )


def _on_runaways(
    plan: Replacement, ages: np.ndarray, rates: np.ndarray, exact: bool
) -> Iterator[Note]:
    many = plan.optimal_age.size >= _FEW_DRAWS
    if plan.mean_is_stable:
        unstable = ages[[many and dominated(column) for column in rates.T]]
        for age in np.intersect1d(unstable, plan.curve.age)[:1]:
            mean = f"the expected cost past about {duration(age, plan.time_unit)}"
            yield runaway_note(mean, "For later ages, read the median and the interval.")
    elif np.isinf(plan.age):
        yield runaway_note("the expected cost", "Go by its interval.", plan.cost_rate < np.inf)
    elif many or exact:
        instead = "keeps falling"
        if np.isfinite(plan.median_cost_age):
            instead = f"is least at {duration(plan.median_cost_age, plan.time_unit)}"
        advice = "They make the advised age cautious, and it may move with another fit."
        yield runaway_note("the expected cost", f"{advice} The median cost {instead}.")
    else:
        yield Note(
            "A few simulated units, whose failures run away, decide this age. With more of them it "
            "would be earlier. Choose a model whose failures stay finite, such as Kijima's kind 1.",
            "runaway",
            plain="A few units may fail ever faster, so it may be wise to replace earlier.",
        )


def _on_shape(plan: Replacement, found: ExpectedRepairs, rates: np.ndarray) -> Iterator[str]:
    if plan.optimal_age.size > 1 and np.isfinite(plan.age) and plan.p_no_optimum >= 0.005:
        yield f"There is a {chance(plan.p_no_optimum)} chance that no replacement age pays at all."
    if (wall := found.ages[np.isinf(rates)].min(initial=np.inf)) < 1.5 * plan.age:
        yield (
            f"From about {duration(wall, plan.time_unit)}, the expected number of failures is "
            "infinite or too large to compute, because some units fail ever faster. Do not run "
            "late."
        )
    # The lowest point on each side of the best that a rise of 1% cuts off from it.
    best = found.position(plan.age)
    for side in (np.arange(best, -1, -1), np.arange(best, len(rates))):
        cut_off = side[1.01 * rates[side] < np.maximum.accumulate(rates[side])]
        if len(cut_off) and (dip := cut_off[rates[cut_off].argmin()]) < len(rates) - 1:
            yield (
                "The cost rate has another, higher dip at "
                f"{duration(found.ages[dip], plan.time_unit)}: "
                f"{money(rates[dip], plan.currency)} {per(plan.time_unit)}."
            )
