"""`burn_in` and `burn_in_duration`: from a log or a source to the rule and the verdicts."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayesrepair._errors import BayesRepairError, non_negative, open_probability, seed_of
from bayesrepair._notes import DISAGREEMENT, Note
from bayesrepair._spelling import option
from bayesrepair.analysis.lines import LineSource, line_of, opened_source, require_single_units
from bayesrepair.analysis.reservations import on_records
from bayesrepair.decisions.burn_in import notes, rivals
from bayesrepair.decisions.burn_in.agreement import agreement_of
from bayesrepair.decisions.burn_in.duration import plan_of, prices_of
from bayesrepair.decisions.burn_in.line import Line, fitted_lots
from bayesrepair.decisions.burn_in.mission import Mission
from bayesrepair.decisions.burn_in.results import Background, BurnIn, BurnInDuration
from bayesrepair.decisions.burn_in.rule import most_common, rule_of, runner_for
from bayesrepair.decisions.burn_in.screening import ScreeningOptions, screen, table_of_lots
from bayesrepair.decisions.burn_in.trials import TrialRunner
from bayesrepair.decisions.burn_in.verdicts import usual_duration
from bayesrepair.decisions.disagreement import WeightedModel, models_of
from bayesrepair.fleet.acceleration import as_tested
from bayesrepair.fleet.fleet import Acceleration, Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.inference.result import Fit
from bayesrepair.inference.sources import Analysed
from bayesrepair.prediction import subjects
from bayesrepair.prediction.averaging import estimate
from bayesrepair.prediction.subjects import CovariateValues
from bayesrepair.reading import LogSource, read


def burn_in(
    source: LineSource,
    fleet: LogSource | None = None,
    *,
    duration: float | None = None,
    mission: float,
    max_failures: int,
    confidence: float,
    lot: str | int | None = None,
    acceleration: Acceleration | None = None,
    field: LogSource | None = None,
    min_pass_rate: float | None = None,
    test_cost: float | None = None,
    scrap_cost: float | None = None,
    failure_cost: float | None = None,
    test_repair_cost: float = 0,
    longest: float | None = None,
    covariates: CovariateValues | None = None,
    record_repairs: bool | None = None,
    probability: float = 0.9,
    seed: int | None = None,
) -> BurnIn:
    """Which units to reject after a burn-in, and whether to release, test or hold their lot.

    A unit passes if, given its test, it has at most `max_failures` in a `mission` with probability
    `confidence` or more. With no `fleet`, give a `duration` to plan a test, or give the costs or
    `min_pass_rate` to choose its duration as `burn_in_duration` does.

    Args:
        source: A test log or an Analysis, to which the models for screening are fitted and weighed;
            or a Fit, or a Model whose parameters are all numbers.
        fleet: The test log of the units to judge. By default it is the source, if that is a log.
            Each lot in it is judged on its own record too, unless the model is known.
        duration: The length of the test, in time on test. By default it is that of the tested
            units.
        mission: The length of a mission, in time in the field.
        max_failures: The most failures that a mission may have.
        confidence: The least probability with which a passed unit must meet the mission, such as
            0.9.
        lot: The lot that the rule and the report are about. By default it is the last.
        acceleration: The time in the field that one unit of time on test stands for, as a number or
            a prior. It holds for a log that was read without one.
        field: The log of the shipped units in the field, from which the acceleration is fitted.
        min_pass_rate: The share of a lot that must pass for it to be released, by default a half.
        test_cost: The cost of one unit on test for one unit of time.
        scrap_cost: The cost of a rejected unit.
        failure_cost: The cost of a failure on the mission.
        test_repair_cost: The cost of a failure on test.
        longest: The longest test to try. By default it is five times the age of a typical first
            failure, or two missions if that is more.
        covariates: The tested units' covariates for the planning figures, by default the commonest.
        record_repairs: Whether the test records each repair's type. By default it does if the
            fitted log did.
        probability: The probability that each equal-tailed interval holds, such as 0.9.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import bayesrepair as br
        >>> lot = br.Subpopulations(weights=[0.85, 0.15], levels=[1, 8])
        >>> known = br.Model(br.Minimal(), br.PowerLaw(shape=1, scale=100), lot)
        >>> rule = br.burn_in(known, duration=50, mission=60, max_failures=1, confidence=0.8)
        >>> rule.threshold, round(rule.pass_rate, 3)
        (1, 0.787)
        >>> log = br.simulate(known, units=600, until=50, seed=1)
        >>> br.burn_in(log, mission=60, max_failures=1, confidence=0.8).action
        'release'
    """
    goal, seed = Mission.checked(mission, max_failures, confidence), seed_of(seed)
    open_probability("probability", probability)
    duration = None if duration is None else non_negative("duration", duration)
    prices = prices_of(min_pass_rate, test_cost, test_repair_cost, scrap_cost, failure_cost)
    given, units = opened_source(source), None if fleet is None else read(fleet)
    line = line_of(given, "burn_in", _of_test(acceleration, units), field, seed)
    choose = duration is None and (prices is not None or min_pass_rate is not None)
    tested = _tested(line, units, duration, choose, lot)
    said: list[Note] = []
    if tested is not None and covariates is None and subjects.covariate_names(line.source):
        covariates = most_common(line.source, tested)
        said.append(notes.on_covariates(covariates))
    runner = runner_for(line.next_lot(seed), goal, covariates, record_repairs, seed, units)
    plan = None
    if prices is not None or (choose and tested is None):
        plan = plan_of(runner, prices, min_pass_rate, longest, probability)
    if tested is not None:
        rule = screen(
            line, runner, tested, ScreeningOptions(duration, lot, min_pass_rate, probability)
        )
    elif duration is not None:
        rule = rule_of(runner, runner.run(duration), probability)
    elif plan is not None:
        rule = plan.internal
    else:
        raise BayesRepairError(
            f"burn_in needs the test's length, as {option('duration')}, or the tested units, as "
            f"{option('fleet')}. To choose the length, give the costs or {option('min_pass_rate')}."
        )
    if plan is not None:
        said += [x for x in plan.notes if x.code != DISAGREEMENT or tested is None]
    if isinstance(given, Fit) and given.internal.mix is not None:
        said += _beside_other_models(given, runner, rule.duration, acceleration)
    rule = _with_line(replace(rule, plan=plan), line, units, seed)
    return replace(rule, notes=notes.each_once([*said, *rule.notes]))


def burn_in_duration(
    source: LineSource,
    *,
    mission: float,
    max_failures: int,
    confidence: float,
    min_pass_rate: float | None = None,
    test_cost: float | None = None,
    scrap_cost: float | None = None,
    failure_cost: float | None = None,
    test_repair_cost: float = 0,
    longest: float | None = None,
    acceleration: Acceleration | None = None,
    field: LogSource | None = None,
    covariates: CovariateValues | None = None,
    record_repairs: bool | None = None,
    probability: float = 0.9,
    seed: int | None = None,
) -> BurnInDuration:
    """How long a burn-in should last. "No burn-in" is a possible answer.

    With `min_pass_rate`, it finds the shortest test that will do. With the costs, it finds the
    cheapest for each unit delivered.

    Args:
        source: A test log or an Analysis, to which the models for screening are fitted and weighed;
            or a Fit, or a Model whose parameters are all numbers.
        mission: The length of a mission, in time in the field.
        max_failures: The most failures that a mission may have.
        confidence: The least probability with which a passed unit must meet the mission, such as
            0.9.
        min_pass_rate: The share of the tested units that must pass.
        test_cost: The cost of one unit on test for one unit of time.
        scrap_cost: The cost of a rejected unit.
        failure_cost: The cost of a failure on the mission.
        test_repair_cost: The cost of a failure on test.
        longest: The longest test to try. By default it is five times the age of a typical first
            failure, or two missions if that is more.
        acceleration: The time in the field that one unit of time on test stands for, as a number or
            a prior. It holds for a log that was read without one.
        field: The log of the shipped units in the field, from which the acceleration is fitted.
        covariates: The tested units' covariates, by default the commonest.
        record_repairs: Whether the test records each repair's type. By default it does if the
            fitted log did.
        probability: The probability that each equal-tailed interval holds, such as 0.9.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import bayesrepair as br
        >>> lot = br.Subpopulations(weights=[0.85, 0.15], levels=[1, 8])
        >>> known = br.Model(br.Minimal(), br.Constant(rate=0.01), lot)
        >>> plan = br.burn_in_duration(
        ...     known, mission=60, max_failures=1, confidence=0.85, min_pass_rate=0.5
        ... )
        >>> plan.shortest, plan.shortest_rule.threshold
        (23.2, 0)
    """
    goal, seed = Mission.checked(mission, max_failures, confidence), seed_of(seed)
    open_probability("probability", probability)
    prices = prices_of(min_pass_rate, test_cost, test_repair_cost, scrap_cost, failure_cost)
    if prices is None and min_pass_rate is None:
        costs = ", ".join(option(f"{name}_cost") for name in ("test", "scrap", "failure"))
        raise BayesRepairError(
            f"To choose a duration, give a target, as {option('min_pass_rate')}, or the costs: "
            f"{costs}."
        )
    line = line_of(opened_source(source), "burn_in_duration", acceleration, field, seed)
    runner = runner_for(line.next_lot(seed), goal, covariates, record_repairs, seed)
    plan = plan_of(runner, prices, min_pass_rate, longest, probability)
    rules: dict[str, Any] = {
        name: _with_line(rule, line, None, seed)
        for name in ("shortest_rule", "cheapest_rule", "internal")
        if (rule := getattr(plan, name)) is not None
    }
    return replace(plan, **rules, notes=notes.each_once([*plan.notes, *line.notes]))


def _of_test(acceleration: Acceleration | None, units: Fleet | None) -> Acceleration | None:
    if units is None or units.acceleration is None:
        return acceleration
    if acceleration not in (None, units.acceleration):
        raise BayesRepairError(
            f"The tested units were read with an acceleration of {units.acceleration!r}, and here "
            f"it is {acceleration!r}. Give only one."
        )
    return units.acceleration


def _tested(
    line: Line, units: Fleet | None, duration: float | None, choose: bool, lot: object
) -> Records | None:
    """The units to judge, in time on test. None where the question is how to test the next lot."""
    if units is not None:
        require_single_units(subjects.fleet_of(line.source, units, "burn_in"), "burn_in")
        fitted, tested = line.source.fleet, as_tested(units)
        if line.factor != 1 and fitted is not None and fitted.internal.same_histories(tested):
            raise BayesRepairError(
                "The model was fitted to these very records as if they were from the field. Read "
                f"the log with {option('acceleration')} before fitting, or give it as the source."
            )
        return tested
    if lot is not None and line.log is None:
        raise BayesRepairError(f"{option('lot')} needs the tested units, as {option('fleet')}.")
    if line.log is None or lot is not None:
        return line.log
    same_test = duration is None or np.isclose(duration, usual_duration(line.log))
    return line.log if same_test and not choose else None


def _with_line(rule: BurnIn, line: Line, units: Fleet | None, seed: int) -> BurnIn:
    """With the acceleration, the lots so far, and what the report shows of the data."""
    about = rule.internal or Background(line.source, line.is_known, seed, {})
    said = list(line.notes)
    if rule.verdicts is None:
        rule = replace(rule, lots=table_of_lots(line, rule.probability))
        if line.log is not None:
            *_, last = fitted_lots(line)
            found = agreement_of(last.source, last.records, rule.probability, seed)
            about = about._replace(counts=found.table)
            said += [notes.on_contradiction(last.name, found.misses)] if found.misses else []
        said += [notes.ONE_LOT] if len(line.made_in.names) == 1 and not line.is_known else []
    fleets = [fleet for fleet in (line.source.fleet, units) if fleet is not None]
    said += [note for note in on_records(line.source.fleet, units) if line.log is not None]
    return replace(
        rule,
        **estimate("acceleration", np.median(line.factors), line.factors, rule.probability),
        time_unit=next((fleet.time_unit for fleet in fleets if fleet.time_unit), None),
        notes=(*rule.notes, *said),
        internal=about._replace(tested=units),
    )


def _beside_other_models(
    fit: Fit, runner: TrialRunner, duration: float, acceleration: Acceleration | None
) -> list[Note]:
    """The best fit of an analysis was chosen for forecasting, and others may screen otherwise."""
    line = line_of(Analysed(fit), "burn_in", acceleration, None, runner.seed)
    mix = line.next_lot(runner.seed)
    leader = models_of(mix)[0].name
    sides = {"this one fit": runner.source, f"the models for screening, led by {leader}": mix}
    trials = [
        (
            WeightedModel(name, 1.0, source, np.arange(len(source))),
            runner.rough(source, 0.2).run(duration),
        )
        for name, source in sides.items()
    ]
    advice = "To decide under them all, give the log or the analysis as the source."
    return rivals.on_rules(trials, runner.mission.confidence, advice=advice)
