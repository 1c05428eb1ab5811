"""A forecast by each model of a mix, with its own drift, and the weighted mix of those."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesrepair._errors import BayesRepairError
from bayesrepair._notes import Note, Severity, monte_carlo
from bayesrepair._wording import counted, number
from bayesrepair.fleet.records import Records
from bayesrepair.inference.draws import Draws, Source
from bayesrepair.prediction.averaging import Average, left_out_note, seen_part
from bayesrepair.prediction.periods import PeriodCounts
from bayesrepair.prediction.predictive import Prediction, on_table, predict
from bayesrepair.prediction.schedule import Schedule
from bayesrepair.prediction.totals import stacked

_LEAST_EFFORT = 0.1
_LEAST_KEPT = 0.5  # of the weight, once the models whose failures run away are left out


def applies_to(member: Draws, records: Records) -> bool:
    """False for an optional member whose covariates these units lack."""
    try:
        if member.optional:
            member.process.covariates.design(records)
    except BayesRepairError:
        return False
    return True


def applying_to(source: Source, records: Records) -> Source:
    """Without the members that these units lack the covariates for, unless that is all of them."""
    return source.only([x for x in source.members if applies_to(x, records)] or source.members)


def predict_mix(
    source: Source, plan: Schedule, edges: np.ndarray | None, group: np.ndarray | None, seed: int
) -> tuple[Prediction, dict[str, Prediction]]:
    """The fleet's counts, and for the mix of an analysis, those by each of its models."""
    if not source.members[0].name:
        return predict(source, plan, seed, edges=edges, group=group), {}
    shares, found, refusals = {x.name: x.share for x in source.members}, {}, []
    for member in source.members:
        alone, effort = source.only([member]), max(member.share, _LEAST_EFFORT)
        try:
            found[member.name] = predict(alone, plan, seed, edges=edges, group=group, effort=effort)
        except BayesRepairError as refusal:
            refusals.append(refusal)
    if sum(shares[name] for name in found) < _LEAST_KEPT:
        raise refusals[0]
    whole = mixed(found, shares)
    return replace(whole, notes=(*_on_other_records(source, plan), *whole.notes)), found


def _on_other_records(source: Source, plan: Schedule) -> list[Note]:
    asked, drifts = plan.calendar.records, any(x.drift is not None for x in source.members)
    if source.fleet is None or not drifts or not asked.watched.any():
        return []
    fitted = source.fleet.internal
    if asked is fitted or seen_part(fitted, asked).same_histories(asked):
        return []
    text = (
        "The drift comes from the log that was analysed, and does not learn from these records. "
        "Run analyze on them for a forecast that does."
    )
    return [Note(text, "drift-does-not-learn")]


def mixed(found: Mapping[str, Prediction], shares: Mapping[str, float]) -> Prediction:
    """The forecast of the models that have `shares`. The fleet as a whole follows one of them."""
    kept = {name: found[name] for name in shares if name in found}
    stable = {name: x for name, x in kept.items() if x.stable}
    # A light model's few wild draws would otherwise take every mean from the whole mix.
    if stable and sum(shares[x] for x in stable) >= _LEAST_KEPT * sum(shares[x] for x in kept):
        kept = stable
    whole = _mean_of(list(kept.values()), np.array([shares[name] for name in kept]))
    if left_out := {name: share for name, share in shares.items() if name not in kept}:
        reason = "failures run away or these units cannot be forecast."
        whole = replace(whole, notes=(left_out_note("This", left_out, reason), *whole.notes))
    return whole


def _mean_of(parts: list[Prediction], weights: np.ndarray) -> Prediction:
    if len(parts) == 1:
        return parts[0]
    weights /= weights.sum()

    def mean(field: str, power: int = 1) -> np.ndarray:
        """Tables may differ in length. Standard errors add by their squares."""
        average = Average()
        for weight, part in zip(weights, parts, strict=True):
            values = np.atleast_1d(getattr(part, field))
            average.add((values if power == 1 else values**power)[None, None], weight**power)
        return average.mean[0] if power == 1 else average.mean[0] ** (1 / power)

    with np.errstate(over="ignore"):
        total_error, error = mean("total_error", 2).item(), mean("error", 2)
    pmf = mean("pmf")
    cautions = {x.code: x for part in parts for x in part.notes if x.severity >= Severity.CAUTION}
    noise = monte_carlo(
        f"This mixes {counted(len(parts), 'model')}. The Monte Carlo standard error of the mean "
        f"total is at most {number(total_error, 2)}."
    )
    by_period = [(w, x.periods) for w, x in zip(weights, parts, strict=True) if x.periods]
    by_group = zip(*(part.group_pmfs for part in parts), strict=True)
    return Prediction(
        pmf=pmf,
        expected=mean("expected"),
        error=error,
        special={},
        intensity=mean("intensity"),
        current_intensity=mean("current_intensity"),
        frailty=mean("frailty"),
        total_pmf=mean("total_pmf"),
        total_expected=mean("total_expected").item(),
        total_error=total_error,
        stable=all(part.stable for part in parts),
        used=parts[0].used,
        notes=(*cautions.values(), noise, *on_table(pmf)),
        periods=_mixed_periods(by_period) if by_period else None,
        group_pmfs=tuple(weights @ stacked(list(tables)) for tables in by_group),
    )


def _mixed_periods(parts: list[tuple[float, PeriodCounts]]) -> PeriodCounts:
    return PeriodCounts(
        np.sum([share * part.expected for share, part in parts], axis=0),
        np.vstack([part.samples for _, part in parts]),
        np.concatenate([share * part.weights for share, part in parts]),
    )
