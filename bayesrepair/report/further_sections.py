"""The sections on the MTBF, costs, downtime, causes, preventive work and groups."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from bayesrepair._errors import BayesRepairError
from bayesrepair._results import Result, answer_of, brief_table, title_of
from bayesrepair.analysis.assessment import Assessment
from bayesrepair.analysis.further import further_answers
from bayesrepair.checks.mean_cumulative import mcf
from bayesrepair.decisions.costs import Costs
from bayesrepair.prediction.forecasts import dates_of
from bayesrepair.prediction.mtbf import Mtbf
from bayesrepair.report import history_plots, question_plots, tables
from bayesrepair.report.blocks import Picture, Section, of_result, picture

_GROWTH_TEST = 5  # the most units for which a Duane plot is drawn unasked


def further_sections(case: Assessment) -> Iterator[Section]:
    shown = set(map(title_of, case.decisions))
    for result in further_answers(case):
        if title_of(result) not in shown and case.forecast is not None:
            section, told = _section(case, result), (*case.forecast.notes, *dates_of(case.forecast))
            lead, notes = (
                [x for x in each if x not in told] for each in (section.lead, section.notes)
            )
            yield section._replace(lead=lead, notes=notes)


def _section(case: Assessment, result: Result) -> Section:
    assert case.fleet is not None
    if isinstance(result, Mtbf):
        plots: list[Picture] = []
        with suppress(BayesRepairError):  # the ages, or a new unit's covariates, are unknown
            if case.fleet.n_units <= _GROWTH_TEST and not case.fleet.internal.pooled:
                caption = "A line that rises is reliability growth, and one that falls is wear."
                plots.append(picture("Duane plot", question_plots.mtbf(result), caption))
        return Section("Mean time between failures (MTBF)", answer_of(result), plots, result.notes)
    if not isinstance(result, Costs):
        return of_result(result)
    parts = brief_table(result) if result.by_cause is None else result.by_cause
    so_far = mcf(case.fleet, of=result.of, probability=case.probability)
    blocks = [
        picture(f"The {result.of} in each period ahead", question_plots.costs(result)),
        picture(
            f"The {result.of} of a unit so far, by age", history_plots.mcf_over_band(so_far, None)
        ),
        tables.of_frame(parts.drop(columns=["failures", "expected"], errors="ignore")),
    ]
    return Section(title_of(result), answer_of(result), blocks, result.notes)
