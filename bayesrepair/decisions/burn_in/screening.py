"""A line's tested lots, judged: each unit's verdict, each lot's action, and the table of lots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._errors import warn
from bayesrepair._notes import Note
from bayesrepair._progress import tracked
from bayesrepair.decisions.burn_in import notes
from bayesrepair.decisions.burn_in.agreement import Agreement, agreement_of
from bayesrepair.decisions.burn_in.cohorts import finishers
from bayesrepair.decisions.burn_in.line import Line, Lot, fitted_lots
from bayesrepair.decisions.burn_in.results import (
    HOLD,
    MANY_REJECTS,
    RELEASE,
    TOO_FEW,
    UNEXPLAINED,
    WORSE,
    BurnIn,
    best_first,
)
from bayesrepair.decisions.burn_in.rule import rule_of
from bayesrepair.decisions.burn_in.trials import Trial, TrialRunner
from bayesrepair.decisions.burn_in.verdicts import action_for, usual_duration, verdicts_on
from bayesrepair.inference import lots
from bayesrepair.inference.draws import Source
from bayesrepair.model.lot_effects import has_classes, rate_ratio_in_lot
from bayesrepair.prediction.averaging import estimate

# The rank from which a lot is looked into. That is sooner than it is called unusual, since a bad
# lot that is missed costs more than a look at one good lot in twenty.
_SUSPECT = 0.95
_MANY = 0.25  # of a lot rejected. No factory takes that for routine, even if the rest may be sent.


class ScreeningOptions(NamedTuple):
    """Those arguments of `burn_in` that bear on tested lots."""

    duration: float | None
    lot: object
    min_pass_rate: float | None
    probability: float


class _Judged(NamedTuple):
    lot: Lot
    runner: TrialRunner
    trial: Trial
    verdicts: pd.DataFrame
    row: dict[str, Any]
    agreement: Agreement | None
    notes: list[Note]


def screen(line: Line, runner: TrialRunner, found: list[Lot], asked: ScreeningOptions) -> BurnIn:
    """The rule is that of one lot: the one asked for, or else the last. Every unit is judged."""
    names = [lot.name for lot in found]
    main = len(found) - 1
    if asked.lot is not None and str(asked.lot) in names:
        main = names.index(str(asked.lot))
    judged = [
        _judge(line, runner, lot, asked, checked=i == main or line.is_known or bool(lot.unusual))
        for i, lot in enumerate(tracked(found, "Judging each lot"))
    ]
    this = judged[main]
    verdicts = pd.concat([each.verdicts for each in judged])
    if any(names):
        verdicts["lot"] = np.repeat(names, [len(each.verdicts) for each in judged])
    rule = rule_of(this.runner, this.trial, asked.probability)
    counts = None if this.agreement is None else this.agreement.table
    rule = replace(
        rule,
        verdicts=best_first(verdicts),
        lot=this.lot.name or None,
        action=this.row["action"],
        test_longer_by=None if np.isnan(more := this.row["test_longer_by"]) else float(more),
        unusual=this.row["unusual"],
        lots=table_of_lots(line, asked.probability, judged),
        internal=rule.internal._replace(lot=this.row, counts=counts),
    )
    said = [note for each in judged for note in each.notes]
    said += notes.on_verdicts(this.lot.source, this.lot.records, rule)
    return replace(rule, notes=(*said, *rule.notes))


def _judge(
    line: Line, runner: TrialRunner, lot: Lot, asked: ScreeningOptions, checked: bool
) -> _Judged:
    runner = replace(runner, source=lot.source, learns=line.is_known)
    trial = runner.run(usual_duration(lot.records) if asked.duration is None else asked.duration)
    verdicts, said = verdicts_on(runner, trial, lot.records), []
    passed = verdicts.verdict.to_numpy() == "pass"
    sent = passed * finishers(lot.records)
    row = _about(lot, asked.probability) | {
        "passed": int(sent.sum()),
        "mission_probability": np.nan,
    }
    if sent.any():
        row["mission_probability"] = np.average(verdicts.mission_probability, weights=sent)
    agreement = None
    if checked:
        agreement = agreement_of(lot.source, lot.records, asked.probability, runner.seed)
    action = action_for(runner, trial, row["passed"] / row["units"], asked.min_pass_rate)
    if agreement is not None and agreement.table is not None and line.is_known:
        row["unusual"] = bool(agreement.misses)
        row["worse"] = row["unusual"] and agreement.worse
    if agreement is not None and agreement.misses:
        own = _by_own_record(line, runner, lot, trial, passed) if line.is_known else None
        said.append(notes.on_contradiction(lot.name, agreement.misses, own, line.is_known))
        if line.is_known or row["unusual"]:
            warn(said[-1])
        falls_short = own is None or not own >= runner.mission.confidence
        if row["unusual"] and row["worse"] and falls_short:
            action, row["concern"] = (HOLD, np.nan, np.nan), UNEXPLAINED
    row |= dict(zip(("action", "test_longer_by", "pass_rate_then"), action, strict=True))
    row["concern"] = row.pop("concern", None) or _concern(row)
    return _Judged(lot, runner, trial, verdicts, row, agreement, said)


def _concern(row: dict[str, Any]) -> str:
    if row["action"] != RELEASE:
        return TOO_FEW
    if row["worse"]:
        return WORSE
    return MANY_REJECTS if row["passed"] < (1 - _MANY) * row["units"] else ""


def _by_own_record(
    line: Line, runner: TrialRunner, lot: Lot, trial: Trial, passed: np.ndarray
) -> float:
    """The passed units' chance on the mission, if the lot may differ from its known model."""
    if not passed.any():
        return np.nan
    source, _ = lots.new_lot(line.source, lot.records, np.random.default_rng(runner.seed))
    runner = replace(runner.rough(source, 0.2), learns=False)
    sent = lot.records.take(np.flatnonzero(passed))
    some = sent.take(sent.spread_of_units(500))
    return float(verdicts_on(runner, runner.run(trial.duration), some).mission_probability.mean())


def _about(lot: Lot, probability: float) -> dict[str, Any]:
    found: dict[str, Any] = {"units": int(lot.records.members.sum())}
    found["failures"] = lot.records.n_failures
    for name, values in _measures(lot.source.thinned(1000)).items():
        found |= estimate(name, np.median(values), values, probability)
    return found | {"unusual": lot.unusual, "worse": lot.rank > _SUSPECT}


def _measures(source: Source) -> dict[str, np.ndarray]:
    """For each draw: the lot's rate over a typical lot's and, if it has them, its weak units."""
    age = 1.0 if source.fleet is None else float(source.fleet.internal.end.mean())
    ratios, weak, weight = [], [], 0.0
    for member in source.members:
        on_share, on_rate = (
            member.values.get(x, np.zeros(len(member))) for x in (lots.ON_SHARE, lots.ON_RATE)
        )
        ratios.append(rate_ratio_in_lot(member.process, on_share, on_rate, age))
        if has_classes(member.process):
            weak.append(1 - np.ravel(member.process.classes[0].share))
            weight += member.share
    found = {"weak_share": np.concatenate(weak)} if weight >= 0.5 else {}
    return found | {"rate_ratio": np.concatenate(ratios)}


def table_of_lots(
    line: Line, probability: float, judged: Sequence[_Judged] = ()
) -> pd.DataFrame | None:
    """The fitted lots and then the new ones. None for one lot with no verdicts."""
    done, rows = {x.lot.position: x for x in judged}, {}
    for lot in fitted_lots(line):
        own = done.get(lot.position)
        unnamed = (own.lot.name or "this lot") if own and len(judged) == 1 else "earlier units"
        rows[lot.name or unnamed] = own.row if own else _about(lot, probability)
    for each in (x for x in judged if x.lot.position is None):
        name = each.lot.name or "this lot"
        rows[f"{name} (new units)" if name in rows else name] = each.row
    if len(rows) < 2 and not judged:
        return None
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("lot").reindex(list(rows))
    hidden = ["worse", "pass_rate_then"]
    if line.is_known:  # its lots have no estimates of their own
        hidden += [name for name in table if name.startswith(("weak_share", "rate_ratio"))]
    return table.drop(columns=hidden, errors="ignore")
