"""The further questions that a report answers unasked, where the log has what they need."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from bayesrepair._errors import BayesRepairError
from bayesrepair._results import Result
from bayesrepair.analysis.assessment import Assessment
from bayesrepair.analysis.preventive_work import preventive_work
from bayesrepair.checks.two_groups import group_difference
from bayesrepair.decisions.causes import causes_of
from bayesrepair.decisions.costs import bill_of
from bayesrepair.fleet.details import AMOUNTS, has_amounts, has_causes
from bayesrepair.inference.result import draws_of
from bayesrepair.model.covariates import column_of
from bayesrepair.prediction.mtbf import mtbf

_SERVICE_LEVEL = 0.95
_FEWEST_VISITS, _MOST_EVENTS = 5, 50_000  # for a fit with preventive work in it
_MOST_GROUPINGS = 2


def further_answers(case: Assessment) -> Iterator[Result]:
    """One that the record cannot support is left out."""
    for question in _questions(case):
        with suppress(BayesRepairError):
            yield question()


def _questions(case: Assessment) -> Iterator[Callable[[], Result]]:
    if (fleet := case.fleet) is None or (ahead := case.forecast) is None:
        return
    records, level, seed, mix = fleet.internal, case.probability, case.seed, ahead.internal.source
    asked = mix.only([x for x in mix.members if not x.optional] or mix.members)
    yield partial(mtbf, asked, fleet=fleet, probability=level, seed=seed)
    for of in (of for of in AMOUNTS if has_amounts(records, of)):
        yield partial(bill_of, ahead, fleet, of, seed)
    if has_causes(records):
        yield partial(causes_of, fleet, ahead, _SERVICE_LEVEL, level, seed)
    if case.fit is not None and _FEWEST_VISITS <= len(records.pms) <= _MOST_EVENTS - records.size:
        source = fleet if case.model.preventive is None else draws_of(case.fit)
        yield partial(preventive_work, source, probability=level, seed=seed)
    columns = dict.fromkeys(column_of(x) for model in mix.models for x in model.covariates)
    pairs = [x for x in columns if x in records.covariates and records.covariates[x].nunique() == 2]
    for column in pairs[:_MOST_GROUPINGS]:
        yield partial(group_difference, fleet, column, probability=level)
