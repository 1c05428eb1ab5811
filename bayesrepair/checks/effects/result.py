"""The answer of `effects`, and its wording. Each sentence is made from its own row."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import pandas as pd

from bayesrepair._notes import Note
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._wording import (
    chance,
    duration,
    interval,
    interval_of,
    listed,
    number,
    rounded,
)
from bayesrepair.checks.effects.columns import Covariate
from bayesrepair.checks.effects.effect import (
    AGE,
    FEWER,
    LITTLE,
    MORE,
    REPEATS,
    SEASON,
    UNCLEAR,
    WORK,
    Effect,
)
from bayesrepair.fleet.calendar import length_of

_MOST_SHOWN = 10  # covariates


class Particulars(NamedTuple):
    """What the sentences need beside the table."""

    rows: Mapping[str, Effect]
    covariates: Mapping[str, Covariate]
    age_or_date: Effect | None  # the ratio for age at face value, where the log gives no other
    relief_lasts: float  # NaN unless the work brings a relief that passes
    work_takes_age: bool
    months: tuple[str, str]  # of the season's peak and trough


@dataclass(frozen=True, eq=False, repr=False)
class Effects(Result):
    """What goes with a higher or a lower failure rate. Each figure allows for all the others.

    Attributes:
        table: A row for each factor, with its `ratio` of failure rates, the `lower` and `upper`
            limits of that, and a `verdict`: "more failures", "fewer failures", "little effect" or
            "cannot tell". A ratio that the log cannot give at all is NaN, from 0 to infinity.
        probability: That of each interval.
        ages: The two that the row `age` compares: the 10th and 90th percentiles of those watched.
        age_by_cause: The same columns for the ageing of each common cause, or None.
        repeat_share: The share of the failures that are repeats, or NaN for a log of counts. Like
            the next, it has a `_lower` and an `_upper` limit.
        repeat_half_life: The time within which half of the repeats come.
        time_unit: The log's.
        notes: What to know before relying on it.
    """

    table: pd.DataFrame
    probability: float
    ages: tuple[float, float]
    age_by_cause: pd.DataFrame | None
    repeat_share: float
    repeat_share_lower: float
    repeat_share_upper: float
    repeat_half_life: float
    repeat_half_life_lower: float
    repeat_half_life_upper: float
    time_unit: str | None
    notes: tuple[Note, ...]
    internal: Particulars

    def to_frame(self) -> pd.DataFrame:
        """A row for each factor."""
        return self.table


class Comparand(NamedTuple):
    """A row on a scale that can be read beside the others, and what is then set against what."""

    effect: Effect
    between: str


def comparand(found: Effects, name: str) -> Comparand:
    """A number's ratio is for a rise of 1, which may be far too small or too large a step."""
    effect, covariate = found.internal.rows[name], found.internal.covariates.get(name)
    if covariate is None:
        young, old = (rounded(x) for x in found.ages)
        fixed = {
            REPEATS: "just after a failure, against other times",
            WORK: "with the work, against none",
            SEASON: "{}, against {}".format(*found.internal.months),
        }
        by_age = (
            f"at {duration(old, found.time_unit)}, against {number(young)}" if old > young else ""
        )
        return Comparand(effect, fixed.get(name, by_age))
    if covariate.reference is not None:
        return Comparand(effect, f"against {covariate.reference}")
    if name == f"log({covariate.column})":
        step, between = math.log(2), "twice as high"
    elif covariate.is_flag:
        step, between = 1, "at 1 and not 0"
    else:
        step = rounded(covariate.usual_change, 1)
        between = f"higher by {number(step)}"
    return Comparand(effect.to_power(step / covariate.usual_change), between)


def is_number(found: Effects, name: str) -> bool:
    """Whether a row is that of a covariate with no levels."""
    return name in found.internal.covariates and found.internal.covariates[name].reference is None


def _times(effect: Effect, probability: float) -> tuple[str, str]:
    return f"{number(effect.ratio)} times", interval(effect.lower, effect.upper, probability)


def _brief_time(time: float, unit: str | None) -> str:
    """Such as "3.4 days" for 0.0093 years."""
    for shorter in ("days", "hours"):
        if time < 1 and (factor := length_of(unit) / length_of(shorter)) > 1:
            time, unit = time * factor, shorter
    return duration(rounded(time), unit)


def _on_age(found: Effects) -> str:
    effect, facts = found.internal.rows[AGE], found.internal
    young, old = (duration(rounded(x), found.time_unit) for x in found.ages)
    if facts.age_or_date is not None:
        times, limits = _times(facts.age_or_date, found.probability)
        return (
            f"{effect.obstacle} The rate at an age of {old} was {times} that at {young} {limits}, "
            "which may be the units' age or the date."
        )
    if math.isnan(effect.ratio):
        return effect.obstacle
    opening = {
        MORE: "Failures come more often as a unit ages",
        FEWER: "Failures come less often as a unit ages",
        LITTLE: "Age makes little difference",
        UNCLEAR: "It is not clear whether age matters",
    }
    times, limits = _times(effect, found.probability)
    age = "an effective age" if facts.work_takes_age else "an age"
    return (
        f"{opening[effect.verdict]}: on the same date, a unit with {age} of {old} fails {times} as "
        f"often as one of {young} {limits}."
    )


def _on_repeats(found: Effects) -> str:
    effect = found.internal.rows[REPEATS]
    if math.isnan(effect.ratio):
        return effect.obstacle
    times, limits = _times(effect, found.probability)
    figure = f"just after a failure, a unit's rate is {times} its usual one {limits}"
    if effect.verdict == FEWER:
        return f"Failures are rarer for a while after a repair: {figure}."
    if effect.verdict != MORE:
        return f"The log shows no clear sign of repeat failures: {figure}."
    share = chance(found.repeat_share, rough=True)
    share += interval_of(found, "repeat_share", partial(chance, rough=True))
    soon = _brief_time(found.repeat_half_life, found.time_unit)
    return (
        f"Repeats make up {share} of the failures, and half of them come within {soon}: {figure}."
    )


def _on_work(found: Effects) -> str:
    effect, facts = found.internal.rows[WORK], found.internal
    if math.isnan(effect.ratio):
        return effect.obstacle
    opening = {
        MORE: "Preventive work goes with more failures",
        FEWER: "Preventive work helps",
        LITTLE: "Preventive work makes little difference",
        UNCLEAR: "The log cannot tell whether preventive work helps",
    }
    times, limits = _times(effect, found.probability)
    text = (
        f"{opening[effect.verdict]}: units have {times} the failures that they would at their rate "
        f"long after a visit {limits}."
    )
    if facts.work_takes_age:
        return f"{text} The work also sets back their age, so stopping it would change more."
    if effect.verdict == FEWER:
        lasts = _brief_time(facts.relief_lasts, found.time_unit)
        return f"{text} The relief lasts about {lasts}."
    return text


def _on_season(found: Effects) -> str:
    effect, (peak, trough) = found.internal.rows[SEASON], found.internal.months
    if effect.verdict != MORE:
        return "The log shows no clear season."
    times, limits = _times(effect, found.probability)
    apart = any(x.changes for x in found.internal.covariates.values())
    opening = "Beyond what the conditions explain, there" if apart else "There"
    return f"{opening} is a season: the rate is {times} as high in {peak} as in {trough} {limits}."


def _on_covariate(found: Effects, name: str) -> str:
    covariate, (effect, between) = found.internal.covariates[name], comparand(found, name)
    times, limits = _times(effect, found.probability)
    if covariate.reference is None:
        subject = covariate.column if between == "twice as high" else name
        return f"Having {subject} {between} goes with {times} the failure rate {limits}."
    level = name.removeprefix(f"{covariate.column}=")
    return (
        f"Having {covariate.column} {level} goes with {times} the failure rate of "
        f"{covariate.reference} {limits}."
    )


def sentence_on(found: Effects, name: str) -> str:
    """What one row comes to, and what stands in the way of more."""
    fixed = {AGE: _on_age, REPEATS: _on_repeats, WORK: _on_work, SEASON: _on_season}
    text = _on_covariate(found, name) if name in found.internal.covariates else fixed[name](found)
    obstacle = found.internal.rows[name].obstacle
    return text if obstacle in text else f"{text} {obstacle}"


def clearest(found: Effects) -> list[str]:
    """The rows that show an effect. The first is the one whose limits keep furthest from 1."""

    def margin(name: str) -> float:
        effect = comparand(found, name).effect
        return max(effect.lower, 1 / max(effect.upper, 1e-300))

    shown = (name for name, x in found.internal.rows.items() if x.verdict in (MORE, FEWER))
    return sorted(shown, key=margin, reverse=True)


def worth_showing(found: Effects) -> list[str]:
    """The rows for a plot or a page, in the table's order. Of many covariates, the clearest."""
    covariates = found.internal.covariates
    ranked = dict.fromkeys([*(x for x in clearest(found) if x in covariates), *covariates])
    return [x for x in found.table.index if x not in list(ranked)[_MOST_SHOWN:]]


def on_causes(found: Effects) -> Iterator[str]:
    """The causes whose ageing the fleet's own figure would hide."""
    if (table := found.age_by_cause) is None:
        return
    whole = found.internal.rows[AGE]
    apart = {
        "rise with age more than the rest": table[table["lower"] > max(whole.ratio, 1)],
        "fall with age more than the rest": table[table["upper"] < min(whole.ratio, 1)],
    }
    for side, rows in apart.items():
        if len(rows):
            each = (f"{name} ({number(x)} times)" for name, x in rows["ratio"].items())
            yield f"Some causes {side}: {listed(each)}."


@brief_table.register
def _in_usual_steps(found: Effects) -> pd.DataFrame:
    rows = {name: comparand(found, name) for name in found.table.index}
    figures = [x.effect[:3] if x.effect.ratio > 0 else [math.nan] * 3 for x in rows.values()]
    labels = [
        f"{name}, {x.between}" if is_number(found, name) else name for name, x in rows.items()
    ]
    table = pd.DataFrame(figures, pd.Index(labels, name="factor"), found.table.columns[:3])
    return table.assign(verdict=found.table["verdict"].to_numpy())


@sentences.register
def _about_effects(found: Effects) -> list[str]:
    rows, covariates, shown = found.internal.rows, found.internal.covariates, clearest(found)
    lines = []
    for name in [*shown, *(name for name in rows if name not in shown)]:
        if name in shown or name not in covariates:
            lines += [sentence_on(found, name), *(on_causes(found) if name == AGE else ())]
        elif rows[name].obstacle not in ("", *lines):
            lines.append(rows[name].obstacle)
    told = {covariates[name].column for name in covariates if name in shown or rows[name].obstacle}
    if rest := dict.fromkeys(x.column for x in covariates.values() if x.column not in told):
        lines.append(f"The log shows no clear difference by {listed(rest)}.")
    return [*lines, *found.notes]
