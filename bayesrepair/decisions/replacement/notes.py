"""The reservations that go with a replacement age, in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayesrepair._notes import Note, monte_carlo
from bayesrepair._wording import chance, duration, listed, number, per
from bayesrepair.decisions.replacement.cost_curves import Search
from bayesrepair.decisions.replacement.result import Replacement
from bayesrepair.decisions.replacement.trust import FEW_DRAWS, Trust
from bayesrepair.fleet.records import REPAIR_TYPES
from bayesrepair.inference.draws import Source
from bayesrepair.prediction import long_run
from bayesrepair.prediction.subjects import BEYOND_DATA


def on_assumptions(source: Source, priced_types: list[int]) -> list[Note]:
    """`priced_types` are the repair types that were given a cost of their own."""
    notes = [
        Note(
            f"This model has no {REPAIR_TYPES[kind]} repairs, so their cost is not used.", "unused"
        )
        for kind in priced_types
        if all(process.repair.special_type != kind for process in source.processes)
    ]
    if any(model.initial_age for model in source.models):
        text = "Each replacement is taken to arrive with the model's initial age."
        notes.append(Note(text, "initial-age"))
    return notes


def on_answer(plan: Replacement, trust: Trust, search: Search) -> Iterator[Note]:
    """The most important first."""
    if trust.beyond_data and trust.observed_age is not None:
        oldest = duration(trust.observed_age, plan.time_unit)
        text = (
            f"The answer lies beyond the data: no unit was watched past {oldest}, so it rests on "
            "the model's form."
        )
        if trust.falling_so_far:
            text += (
                f" The data supports only this: do not replace before {oldest}, and fit again as "
                "units grow older."
            )
        yield Note(text, BEYOND_DATA)
    yield from (Note(text, "runaway") for text in _on_runaways(plan, trust))
    yield from (Note(text, "cost-curve") for text in _on_shape(plan, trust))
    if np.isinf(plan.age):
        if not search.exact and not long_run.has_cycles(search.draws):
            last = duration(trust.last_age, plan.time_unit)
            text = f"The search stops at {last}, so an optimum beyond that age would be missed."
            yield Note(text, "search-ends")
    elif not search.exact or (1 < trust.rows < 400 and search.thinned):
        how = [f"{trust.rows} posterior draws"] if len(search.draws) > 1 else []
        if not search.exact:
            how.append(f"{search.paths * trust.rows:,} simulated units")
        yield monte_carlo(
            f"This uses {listed(how)}. The Monte Carlo standard error of the cost rate is "
            f"{number(trust.error, 2)}."
        )


def _on_runaways(plan: Replacement, trust: Trust) -> Iterator[str]:
    if not trust.runaway:
        for age in np.intersect1d(trust.dominated_ages, plan.curve.age)[:1]:
            yield (
                f"Past about {duration(age, plan.time_unit)}, a few posterior draws dominate the "
                "expected cost. For later ages, read the median and the interval."
            )
    elif plan.optimal_age.size < FEW_DRAWS:
        yield (
            "A few simulated units, whose failures run away, decide this age. With more of them it "
            "would be earlier. Choose a model whose failures stay finite, such as Kijima's kind 1."
        )
    else:
        instead = "keeps falling"
        if np.isfinite(plan.median_cost_age):
            instead = f"is least at {duration(plan.median_cost_age, plan.time_unit)}"
        yield (
            "A few posterior draws, in which failures run away, dominate the expected cost. They "
            "make the advised age cautious, and it may move with another fit. The median cost "
            f"{instead}."
        )


def _on_shape(plan: Replacement, trust: Trust) -> Iterator[str]:
    if plan.optimal_age.size > 1 and np.isfinite(plan.age) and plan.p_no_optimum >= 0.005:
        yield f"There is a {chance(plan.p_no_optimum)} chance that no replacement age pays at all."
    if trust.infinite_from < 1.5 * plan.age:
        yield (
            f"From about {duration(trust.infinite_from, plan.time_unit)}, the expected number of "
            "failures is infinite or too large to compute, because some units fail ever faster. Do "
            "not run late."
        )
    for age, rate in trust.other_dips:
        yield (
            f"The cost rate has another, higher dip at {duration(age, plan.time_unit)}: "
            f"{number(rate)} {per(plan.time_unit)}."
        )
