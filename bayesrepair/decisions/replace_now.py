"""`replace_now`: which units are worth replacing today, given their own histories."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError, non_negative
from bayesrepair._notes import Note, remark
from bayesrepair._results import Result, brief_table, sentences, with_notes
from bayesrepair._wording import counted, listed, number
from bayesrepair.fleet.calendar import When
from bayesrepair.fleet.details import has_amounts
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.inference.sources import SourceLike
from bayesrepair.prediction.averaging import runaway_note
from bayesrepair.prediction.bills import repair_cost_of
from bayesrepair.prediction.forecasts import Forecast, forecast, period_of
from bayesrepair.prediction.opening import about_ageing, about_units

_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class ReplaceNow(Result):
    """`table` has a row for each unit in service, the largest expected `saving` first.

    It holds the failures expected over the horizon `if_kept` and `if_new`, and `p_pays`, the chance
    that the repairs avoided will be worth more than the replacement. `worth_replacing` names the
    units whose expected saving is above 0. With no costs, a saving is in failures.
    """

    table: pd.DataFrame
    worth_replacing: tuple[str, ...]
    horizon: float
    replacement_cost: float
    repair_cost: float | None
    notes: tuple[Note, ...]
    internal: Forecast

    def to_frame(self) -> pd.DataFrame:
        """A row for each unit in service."""
        return self.table


@brief_table.register
def _first_rows(found: ReplaceNow) -> pd.DataFrame:
    return found.table.head(_SHOWN)


@sentences.register
def _about_replacing(found: ReplaceNow) -> list[str]:
    first, period = found.table.loc[list(found.worth_replacing[:_SHOWN])], period_of(found.internal)
    avoided, saving = (first["if_kept"] - first["if_new"]).sum(), first["saving"].sum()
    if first.empty:
        return with_notes(
            [f"Replace no unit now: none would save what it costs {period}."], found.notes
        )
    money = "" if found.repair_cost is None else f", and save {number(saving)} net"
    lines = [
        f"Replacing {listed(list(first.index))} would avoid about {counted(avoided, 'failure')} "
        f"{period}{money}."
    ]
    if found.replacement_cost:
        lines.append(
            f"Of the {len(found.table):,} units, replacing pays for {len(found.worth_replacing):,}."
        )
    return with_notes(lines, found.notes)


def _as_new(records: Records) -> Records:
    """With the same covariates, usage and time left, and names that the fit has not seen."""
    none, names = np.zeros(0, int), np.array([f"new {x}" for x in records.units], dtype=object)
    new = Records.build(names, 0.0 * records.end, none, none, covariates=records.covariates)
    known = records.conditions and records.conditions.moved(1.0, -records.end)
    new = replace(new, origin=records.origin + records.end, conditions=known)
    return replace(
        new, pace=records.pace, retirement=np.maximum(records.retirement - records.end, 0.0)
    )


def _chance_of_gap(kept: np.ndarray, new: np.ndarray, gap: float) -> np.ndarray:
    """From two tables for each unit: the chance that the first count leads by more than this."""
    needed = np.arange(new.shape[1]) + int(min(gap, kept.shape[1]))
    at_most = np.cumsum(kept, axis=1)[:, np.minimum(needed, kept.shape[1] - 1)]
    return np.clip(((1 - at_most) * new).sum(axis=1), 0.0, 1.0)


def replace_now(
    source: SourceLike,
    horizon: When,
    fleet: Fleet | None = None,
    *,
    replacement_cost: float = 0.0,
    repair_cost: float | None = None,
    seed: int | None = None,
) -> ReplaceNow:
    """Rank the units by what replacing each one today would save.

    A unit is set against a new one with its covariates, drawn afresh from the population. The
    saving is `repair_cost` times the failures avoided, less `replacement_cost`.

    Args:
        source: An Analysis or its folder, a Fit or its file, or a Model whose parameters are all
            numbers.
        horizon: The time over which savings count, written as for `forecast`.
        fleet: The units to ask about, by default the fitted ones. A known model needs them.
        replacement_cost: The cost of a new unit.
        repair_cost: The cost of one repair, by default as `costs` has it. Where there is none,
            the saving is in failures.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Minimal(), br.Constant(rate=0.002), br.GammaFrailty(variance=1))
        >>> br.replace_now(known, 365, br.dataset("valve_seats")).worth_replacing[0]
        '409'
    """
    draws, of_ageing = about_ageing(source, "replace_now", fleet, as_forecast=True)
    draws, fleet, _ = about_units(draws, "replace_now", fleet)
    records = fleet.internal
    price, notes = non_negative("replacement_cost", replacement_cost), list[Note]()
    if records.pooled:
        raise BayesRepairError(
            "replace_now needs each unit's own history, and this log has cohorts."
        )
    if repair_cost is None and (price or has_amounts(records, "cost")):
        repair_cost, notes = repair_cost_of(fleet)
    each = 1.0 if repair_cost is None else non_negative("repair_cost", repair_cost)
    kept = forecast(draws, horizon, fleet, seed=seed)
    new = forecast(
        draws, np.asarray(kept.horizon), Fleet(_as_new(records), fleet.time_unit), seed=seed
    )
    if_kept, if_new = kept.expected.values, new.expected.values
    if not (kept.mean_is_stable and new.mean_is_stable):
        finite = bool(np.isfinite(kept.total_expected + new.total_expected))
        advice = "So this ranks the units by their medians."
        notes.append(runaway_note("the expected saving", advice, finite))
        if_kept, if_new = kept.median.values, new.median.values
    with np.errstate(invalid="ignore"):
        avoided = np.where(np.isclose(if_kept, if_new, rtol=1e-9), 0.0, if_kept - if_new)
    columns = {"age": records.end, "failures": records.counts, "if_kept": if_kept, "if_new": if_new}
    columns |= {"saving": np.nan_to_num(each * avoided, posinf=np.inf) - price}
    columns |= {"p_pays": _chance_of_gap(kept.pmf.values, new.pmf.values, price / (each or 1e-300))}
    table = pd.DataFrame(columns, pd.Index(records.units, name="unit"))[kept.in_service.values]
    table = table.sort_values("saving", ascending=False, kind="stable")
    if any(model.frailty is not None for model in draws.models):
        text = (
            "It assumes that a weak unit's fault goes with it, and is not in its site or its duty."
        )
        notes.append(remark(text, "own-fault"))
    worth = tuple(table.index[table["saving"] > 0])
    return ReplaceNow(
        table,
        worth,
        float(np.max(kept.horizon)),
        price,
        repair_cost,
        (*of_ageing, *notes, *kept.notes),
        kept,
    )
