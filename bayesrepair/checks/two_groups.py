"""`group_difference`: whether one group of units fails more than another, with no model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._errors import BayesRepairError, open_probability
from bayesrepair._notes import Note
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._wording import duration, interval, interval_if_uncertain, listed, number, ratio
from bayesrepair.checks.mean_cumulative import RiskSet, mcf
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.lots import label_of
from bayesrepair.fleet.records import Records
from bayesrepair.inference.sources import SourceLike, as_source
from bayesrepair.prediction.averaging import with_limits
from bayesrepair.prediction.subjects import fleet_of

_FEW_UNITS = 10


@dataclass(frozen=True, eq=False, repr=False)
class GroupDifference(Result):
    """The second of the two `groups` against the first.

    `curve` has a row for each age at which both were watched and one failed: each group's mean
    cumulative function, their `difference`, and its pointwise `lower` and `upper` limits.
    `rate_ratio` is the second group's failure rate over the first's, at like ages.
    """

    column: str
    groups: tuple[str, str]
    probability: float
    curve: pd.DataFrame
    rate_ratio: float
    rate_ratio_lower: float
    rate_ratio_upper: float
    time_unit: str | None
    notes: tuple[Note, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each age."""
        return self.curve


@brief_table.register
def _some_ages(found: GroupDifference) -> pd.DataFrame:
    return found.curve.iloc[np.unique(np.linspace(0, len(found.curve) - 1, 6).astype(int)[1:])]


@sentences.register
def _about_groups(found: GroupDifference) -> list[str]:
    (first, second), last = found.groups, found.curve.iloc[-1]
    limits = interval(found.rate_ratio_lower, found.rate_ratio_upper, found.probability, ratio)
    lines = [
        f"With {found.column} {second}, units fail {ratio(found.rate_ratio)} times as often as "
        f"with {first} {limits}."
    ]
    if found.rate_ratio_lower <= 1 <= found.rate_ratio_upper:
        lines.append("The data does not show that the groups differ.")
    limits = interval_if_uncertain(last["lower"], last["upper"], found.probability)
    age = duration(found.curve.index[-1], found.time_unit)
    lines.append(
        f"By the age of {age}, the difference is {number(last['difference'])} failures for each "
        f"unit{limits}."
    )
    return [*lines, *found.notes]


def _rate_ratio(parts: Sequence[Records]) -> tuple[float, float]:
    """The log ratio of proportional rates, with Lawless and Nadeau's robust standard error."""
    from scipy import optimize

    risks = [RiskSet(x) for x in parts]
    ages, step = np.unique(np.concatenate([x.ages for x in parts]), return_inverse=True)
    failures = np.bincount(step, np.concatenate([x.multiplicity for x in parts]))
    first, second = (risk.at_risk(ages) for risk in risks)

    def weighted_risk(log_ratio: float) -> np.ndarray:
        return np.maximum(first + second * np.exp(log_ratio), 1e-300)

    def share(log_ratio: float) -> np.ndarray:
        """The chance that each failure is the second group's."""
        return second * np.exp(log_ratio) / weighted_risk(log_ratio)

    def excess(log_ratio: float) -> float:
        return float(parts[1].n_failures - share(log_ratio) @ failures)

    if not excess(-20) > 1e-6 or not excess(20) < -1e-6:
        raise BayesRepairError("Each group needs a failure at an age at which both were watched.")
    log_ratio = optimize.brentq(excess, -20, 20)
    chance = share(log_ratio)
    information, scores = float(failures @ (chance * (1 - chance))), []
    for x, (records, risk) in enumerate(zip(parts, risks, strict=True)):
        own = failures * (x - chance) * np.exp(x * log_ratio) / weighted_risk(log_ratio)
        owed = np.append(0.0, np.cumsum(own))
        opened, closed = (
            owed[np.searchsorted(ages, e, "right")] for e in (risk.opens, risk.windows.stop)
        )
        surprise = (x - chance[np.searchsorted(ages, records.ages)]) * records.multiplicity
        seen = np.bincount(records.owners, surprise, records.n_units)
        scores.append(seen - risk.windows.per_unit(closed - opened))
    alike = any(x.pooled or x.n_units < 2 for x in parts)
    variance = information if alike else float(np.sum(np.concatenate(scores) ** 2))
    return log_ratio, np.sqrt(variance) / information


def _chosen(fleet: Fleet, by: str, groups: Sequence[object] | None) -> tuple[list[str], pd.Series]:
    table = fleet.internal.covariates
    if by not in table:
        known = listed(map(repr, table), 12) or "none"
        raise BayesRepairError(
            f"The log has no column {by!r} with one value for each unit. Its units have {known}."
        )
    labels = table[by].map(label_of, na_action="ignore")
    present = sorted(labels.dropna().unique())
    names = present if groups is None else list(map(label_of, groups))
    if len(set(names)) != 2 or len(names) != 2 or not set(names) <= set(present):
        raise BayesRepairError(
            f"{by!r} holds {listed(map(repr, present), 8)}. Name two of those as the groups."
        )
    return names, labels


def group_difference(
    source: Fleet | SourceLike,
    by: str,
    groups: Sequence[object] | None = None,
    *,
    probability: float = 0.9,
) -> GroupDifference:
    """The difference of two groups' mean cumulative functions, and the ratio of their rates.

    It assumes no model, and its intervals hold whether or not units differ within a group.

    Args:
        source: A Fleet, or a fit or an analysis of one.
        by: A column with one value for each unit.
        groups: Two of that column's values, if it has more. The second is set against the first.
        probability: The probability that each equal-tailed interval holds, such as 0.9.

    Examples:
        >>> import bayesrepair as br
        >>> round(br.group_difference(br.dataset("cgd"), "treat").rate_ratio, 3)
        0.334
    """
    if not isinstance(fleet := source, Fleet):
        fleet = fleet_of(as_source(fleet, "group_difference"), None, "group_difference")
    reach = -special.ndtri((1 - open_probability("probability", probability)) / 2)
    names, labels = _chosen(fleet, by, groups)
    parts = [fleet.internal.take(np.flatnonzero(labels == name)) for name in names]
    log_ratio, error = _rate_ratio(parts)
    curves = [mcf(Fleet(part)).to_frame() for part in parts]
    ages = curves[0].index.union(curves[1].index)
    ages = ages[ages <= max(min(part.end.max() for part in parts), ages[0])]
    steps = [x.reindex(ages, method="ffill") for x in curves]
    means = [x["mean"].fillna(0.0) for x in steps]
    spread = np.hypot(*(x["standard_error"].where(x["mean"].notna(), 0.0) for x in steps))
    difference, notes = means[1] - means[0], []
    columns = {f"{by} {name}": mean for name, mean in zip(names, means, strict=True)}
    columns |= {
        "difference": difference,
        "lower": difference - reach * spread,
        "upper": difference + reach * spread,
    }
    if min(part.n_units for part in parts) < _FEW_UNITS:
        text = f"A group has fewer than {_FEW_UNITS} units, so the intervals may be too narrow."
        notes.append(Note(text, "thin-record"))
    if fleet.internal.usage_name is not None:
        text = "This compares the groups by age, and leaves out how much each was used."
        notes.append(Note(text, "usage"))
    return GroupDifference(
        column=by,
        groups=(names[0], names[1]),
        probability=probability,
        curve=pd.DataFrame(columns),
        **with_limits("rate_ratio", *np.exp(log_ratio + reach * error * np.array([0, -1, 1]))),
        time_unit=fleet.time_unit,
        notes=tuple(notes),
    )
