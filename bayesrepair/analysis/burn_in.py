"""`burn_in` and `burn_in_duration`: from a log or a source to the rule and the verdicts."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayesrepair._errors import BayesRepairError, non_negative, open_probability, seed_of
from bayesrepair._notes import DISAGREEMENT, Note, Severity
from bayesrepair._spelling import option
from bayesrepair._wording import listed
from bayesrepair.analysis.lines import LineSource, line_of, opened_source, require_a_test
from bayesrepair.analysis.products import lines_of, with_tested
from bayesrepair.analysis.reservations import on_records
from bayesrepair.decisions.burn_in import cohorts, notes, rivals
from bayesrepair.decisions.burn_in.agreement import agreement_of
from bayesrepair.decisions.burn_in.duration import plan_of, prices_of
from bayesrepair.decisions.burn_in.line import Line, Lines, Lot, fitted_lots, lots_in
from bayesrepair.decisions.burn_in.mission import Mission
from bayesrepair.decisions.burn_in.products import one_plan, one_rule
from bayesrepair.decisions.burn_in.results import BurnIn, BurnInDuration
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

_ANY_TEST = 0.5  # the pass rate sought for a table of cohorts, where no target or cost is given


def burn_in(
    source: LineSource,
    fleet: LogSource | None = None,
    *,
    duration: float | None = None,
    mission: float,
    max_failures: int,
    confidence: float,
    by: str | None = None,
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
            or a Fit, or a Model whose parameters are all numbers; or an earlier result of
            `burn_in`, or the file of its fits, which is not fitted again.
        fleet: The test log of the units to judge. By default it is the source, if that is a log.
            Each lot in it is judged on its own record too, unless the model is known.
        duration: The length of the test, in time on test. By default it is that of the tested
            units.
        mission: The length of a mission, in time in the field.
        max_failures: The most failures that a mission may have.
        confidence: The least probability with which a passed unit must meet the mission, such as
            0.9.
        by: The column that names each unit's product. Each then has its own rule and lots. By
            default a column that clearly divides the units is used, and "none" keeps them together.
        lot: The lot whose rule is shown. By default it is the last. Every lot is judged.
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
    given = opened_source(source)
    units = None if fleet is None else cohorts.with_cohorts_as_lots(read(fleet))
    lines = lines_of(given, by, "burn_in", _of_test(acceleration, units), field, seed)
    choose = duration is None and (prices is not None or min_pass_rate is not None)
    parts: dict[str, Fleet] = {}
    if units is None:
        tested = _own_logs(lines, duration, choose, lot)
    else:
        require_a_test(subjects.fleet_of(lines.first.source, units, "burn_in"), "burn_in")
        lines, parts = with_tested(lines, units, seed)
        tested = {name: _on_test(lines.of_product[name], part) for name, part in parts.items()}
    found = {name: lots_in(lines.of_product[name], x, seed) for name, x in tested.items()}
    main = _product_of(lot, found) if found else list(lines.of_product)[-1]
    asked, rules = ScreeningOptions(duration, lot, min_pass_rate, probability), {}
    for name in found or lines.of_product:
        line, own, values = lines.of_product[name], parts.get(name), covariates
        said: list[Note] = []
        if found and values is None and subjects.covariate_names(line.source):
            values = most_common(line.source, tested[name])
            said.append(notes.on_covariates(values))
        runner = runner_for(line.next_lot(seed), goal, values, record_repairs, seed, own)
        plan = None
        if prices is not None or (choose and not found):
            plan = plan_of(runner, prices, min_pass_rate, longest, probability)
            said += [x for x in plan.notes if x.code != DISAGREEMENT or not found]
        rule = screen(line, runner, found[name], asked) if found else _planned(runner, plan, asked)
        if isinstance(given, Fit) and given.internal.mix is not None and not name:
            said += _beside_other_models(given, runner, rule.duration, acceleration)
        rule = _with_line(replace(rule, plan=plan), lines, name, own)
        rules[name] = replace(rule, notes=notes.each_once([*said, *rule.notes]))
    return one_rule(rules, main, tuple(dict.fromkeys(lines.notes)))


def burn_in_duration(
    source: LineSource,
    *,
    mission: float,
    max_failures: int,
    confidence: float,
    by: str | None = None,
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
    cheapest for each unit delivered. From a table of counts for whole cohorts, it also says from
    when the failure rate is level, and needs neither.

    Args:
        source: A test log or an Analysis, to which the models for screening are fitted and weighed;
            or a Fit, or a Model whose parameters are all numbers; or a result of `burn_in`, or
            the file of its fits.
        mission: The length of a mission, in time in the field.
        max_failures: The most failures that a mission may have.
        confidence: The least probability with which a passed unit must meet the mission, such as
            0.9.
        by: The column that names each unit's product. Each then has its own duration. By
            default a column that clearly divides the units is used, and "none" keeps them together.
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
    given = opened_source(source)
    if prices is None and min_pass_rate is None and _is_of_cohorts(given):
        min_pass_rate = _ANY_TEST
    if prices is None and min_pass_rate is None:
        costs = ", ".join(option(f"{name}_cost") for name in ("test", "scrap", "failure"))
        raise BayesRepairError(
            f"To choose a duration, give a target, as {option('min_pass_rate')}, or the costs: "
            f"{costs}."
        )
    lines, plans = lines_of(given, by, "burn_in_duration", acceleration, field, seed), {}
    for name, line in lines.of_product.items():
        runner = runner_for(line.next_lot(seed), goal, covariates, record_repairs, seed)
        plan = plan_of(runner, prices, min_pass_rate, longest, probability)
        rules: dict[str, Any] = {
            which: _with_line(rule, lines, name)
            for which in ("shortest_rule", "cheapest_rule", "internal")
            if (rule := getattr(plan, which)) is not None
        }
        said = [*plan.notes, *_on_line(line)]
        said += [x for x in rules["internal"].notes if x.severity == Severity.SERIOUS]
        plans[name] = replace(plan, **rules, notes=notes.each_once(said))
    return one_plan(plans, lines.notes)


def _is_of_cohorts(given: object) -> bool:
    fleet = given.first.source.fleet if isinstance(given, Lines) else given
    return isinstance(fleet, Fleet) and fleet.internal.pooled


def _of_test(acceleration: Acceleration | None, units: Fleet | None) -> Acceleration | None:
    if units is None or units.acceleration is None:
        return acceleration
    if acceleration not in (None, units.acceleration):
        raise BayesRepairError(
            f"The tested units were read with an acceleration of {units.acceleration!r}, and here "
            f"it is {acceleration!r}. Give only one."
        )
    return units.acceleration


def _on_test(line: Line, units: Fleet) -> Records:
    """The records of units to judge, in time on test."""
    fitted, tested = line.source.fleet, as_tested(units)
    if tested.pooled and not (line.log is not None and line.log.pooled):
        raise BayesRepairError(
            "burn_in needs each unit's own failures to judge it by this source, and these counts "
            "are for whole cohorts. Give the table as the source, with any earlier tables in it."
        )
    if line.factor != 1 and fitted is not None and fitted.internal.same_histories(tested):
        raise BayesRepairError(
            "The model was fitted to these very records as if they were from the field. Read "
            f"the log with {option('acceleration')} before fitting, or give it as the source."
        )
    return tested


def _own_logs(
    lines: Lines, duration: float | None, choose: bool, lot: object
) -> dict[str, Records]:
    """Each product's fitted units, to judge. There are none if the next lot's test is asked for."""
    logs = {name: x.log for name, x in lines.of_product.items() if x.log is not None}
    if lot is not None and not logs:
        raise BayesRepairError(f"{option('lot')} needs the tested units, as {option('fleet')}.")
    same = duration is None or all(np.isclose(duration, usual_duration(x)) for x in logs.values())
    return logs if lot is not None or (same and not choose) else {}


def _product_of(lot: object, found: dict[str, list[Lot]]) -> str:
    """The last product that has this lot, or with no lot named, the last of all."""
    having = [
        name for name, own in found.items() if lot is None or str(lot) in (x.name for x in own)
    ]
    if not having:
        names = dict.fromkeys(x.name for own in found.values() for x in own)
        have = f"has the lots {listed(names, 12)}" if any(names) else "has no column of lots"
        raise BayesRepairError(f"{option('lot', lot)} names no lot. The log {have}.")
    return having[-1]


def _planned(runner: TrialRunner, plan: BurnInDuration | None, asked: ScreeningOptions) -> BurnIn:
    """The rule for a lot that is not tested yet."""
    if asked.duration is not None:
        return rule_of(runner, runner.run(asked.duration), asked.probability)
    if plan is None:
        raise BayesRepairError(
            f"burn_in needs the test's length, as {option('duration')}, or the tested units, as "
            f"{option('fleet')}. To choose the length, give the costs or {option('min_pass_rate')}."
        )
    return plan.internal


def _on_line(line: Line) -> list[Note]:
    if not cohorts.shows_age_alone(line.source):
        return list(line.notes)
    return [notes.on_cohorts(cohorts.speaks_of_unfailed_only(line.source)), *line.notes]


def _with_line(rule: BurnIn, lines: Lines, product: str, units: Fleet | None = None) -> BurnIn:
    """With the acceleration, the lots so far, and what the report shows of the data."""
    line = lines.of_product[product]
    about = rule.internal._replace(source=line.source, known=line.is_known)
    said = _on_line(line)
    if line.log is not None and line.log.pooled:
        about = about._replace(levelling=cohorts.levelling(line.log))
    if rule.verdicts is None:
        rule = replace(rule, lots=table_of_lots(line, rule.probability))
        if line.log is not None:
            *_, last = fitted_lots(line)
            found = agreement_of(last.source, last.records, rule.probability, about.seed)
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
        internal=about._replace(tested=units, lines=lines),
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
