"""The answers of `burn_in` and `burn_in_duration`. `wording` has their sentences."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._files import csv_text, write_text
from bayesrepair._notes import Note
from bayesrepair._results import Result
from bayesrepair._wording import counted
from bayesrepair.decisions.burn_in.cohorts import Levelling
from bayesrepair.decisions.burn_in.line import Lines
from bayesrepair.decisions.burn_in.saving import save_lines
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.draws import Source

RELEASE, TEST_LONGER, HOLD = "release", "test longer", "hold"
# What may stand against a lot, the gravest first. All but the last call for action.
CONCERNS = UNEXPLAINED, TOO_FEW, WORSE, MANY_REJECTS = (
    "unexplained",
    "too few pass",
    "worse than usual",
    "many rejects",
)


def passing_counts(threshold: float) -> str:
    """Such as "at most 2 failures"."""
    return f"at most {counted(threshold, 'failure')}" if threshold else "no failure"


class Background(NamedTuple):
    """What the wording and the report need beside a rule's public fields."""

    source: Source  # for a typical lot
    seed: int
    lot: Mapping[str, Any]  # its row of `lots`, with the reasons for its action
    known: bool = False  # whether the model was given
    counts: pd.DataFrame | None = None  # a lot's, as `Agreement.table` has them
    tested: Fleet | None = None
    lines: Lines | None = None  # all that was fitted, for the lots to come
    levelling: Levelling | None = None  # of a table of cohorts


@dataclass(frozen=True, eq=False, repr=False)
class BurnIn(Result):
    """A burn-in rule, and what it achieves. `duration` is on test, and `mission` in the field.

    `depends_on` says what about a test tells one unit from another: "nothing", its "count" of
    failures, or its whole "history". `threshold` is n*, the most failures that pass. It is infinite
    if every unit passes, and None if none does or if no count decides.

    `by_count` holds, over `count`, the `share` of tested units, their `mission_probability`, their
    mean `frailty` and their `pass_rate`. `populations` compares the `passed` units with the
    `unscreened` (all that were tested) and the `untested`: `mission_probability`, `p_no_failure`,
    `expected` failures, final `intensity` and the start of the `pmf`; and `frailty`, `frailty_cdf`
    and `class_probability`. `weak_passed` and `strong_scrapped` are shares of those kinds.
    Weak means any class but the strongest, or the frailest tenth of a continuous frailty.

    `verdicts` is over the `unit`s of the fleet given, best first. The `verdict` on a rejected
    unit is "eliminate". The pass rate has an equal-tailed interval with `probability`, and a Monte
    Carlo standard error.

    With verdicts, the rule is that of one `lot`. Its `action` is "release", "hold" or
    "test longer", by `test_longer_by`. `unusual` says whether it is unlike the earlier lots or the
    known model, and is None with nothing to compare. `lots` has a row for each lot, with its
    `action` and any `concern`.

    Where the units are of several products, `products` has each one's own BurnIn. `lots`,
    `verdicts` and `to_frame()` cover them all, with the column `product`. The other fields are
    those of one `product`: that of the `lot`, or else the last.

    `models` has the weight of each model in a mix, and its own rule. `plan` is the choice of
    duration, where costs or a pass rate were given. `acceleration` is a median, with its interval.
    """

    duration: float
    mission: float
    max_failures: int
    confidence: float
    depends_on: str
    threshold: float | None
    pass_rate: float
    pass_rate_lower: float
    pass_rate_upper: float
    pass_rate_error: float
    probability: float
    best_mission_probability: float
    weak_passed: float | None
    strong_scrapped: float | None
    by_count: xr.Dataset
    populations: xr.Dataset
    time_unit: str | None
    notes: tuple[Note, ...]
    internal: Background
    verdicts: xr.Dataset | None = None
    lot: str | None = None
    action: str | None = None
    test_longer_by: float | None = None
    unusual: bool | None = None
    lots: pd.DataFrame | None = None
    models: pd.DataFrame | None = None
    plan: BurnInDuration | None = None
    acceleration: float = 1.0
    acceleration_lower: float = 1.0
    acceleration_upper: float = 1.0
    product: str | None = None
    products: Mapping[str, BurnIn] | None = None

    @property
    def mission_probability(self) -> xr.DataArray:
        """The chance of meeting the mission, over the `count` of failures on test."""
        return self.by_count.mission_probability

    def to_frame(self) -> pd.DataFrame:
        """The verdicts, best unit first; or with no fleet, a row for each count."""
        if self.products and self.verdicts is None:
            return stacked({name: x.to_frame() for name, x in self.products.items()})
        return (self.by_count if self.verdicts is None else self.verdicts).to_dataframe()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_frame()` as CSV or, to a name that ends in .nc, the fits behind the answer.

        That file then serves as the source for the next lot, with no fitting.

        Args:
            path: The file, which is written whole or not at all.
        """
        if str(path).lower().endswith(".nc"):
            save_lines(lines_behind(self), path)
        else:
            write_text(path, csv_text(self.to_frame().reset_index()))


@dataclass(frozen=True, eq=False, repr=False)
class BurnInDuration(Result):
    """How long to test, in time on test. A duration of 0 means no burn-in.

    `shortest` is the least duration at which `min_pass_rate` of the units pass. `cheapest` has the
    least `cost` for each unit delivered, and `cost_without_burn_in` is that of sending every unit
    untested. Each is None if it was not asked for, or if no duration up to `longest` will do.
    `shortest_rule` and `cheapest_rule` are their BurnIn rules; the cheapest may ask for more
    confidence than was given. `curve` holds the `pass_rate` and `cost` over `duration`.

    Where the units are of several products, `products` has each one's own BurnInDuration, and
    `to_frame()` covers them all. The other fields are those of the last `product`.
    """

    shortest: float | None
    cheapest: float | None
    cost: float | None
    cost_without_burn_in: float | None
    min_pass_rate: float | None
    confidence: float
    longest: float
    shortest_rule: BurnIn | None
    cheapest_rule: BurnIn | None
    curve: xr.Dataset
    time_unit: str | None
    notes: tuple[Note, ...]
    internal: BurnIn  # the rule to show: the one chosen, or else that with the best pass rate
    product: str | None = None
    products: Mapping[str, BurnInDuration] | None = None

    def to_frame(self) -> pd.DataFrame:
        """A row for each duration that was tried."""
        if self.products:
            return stacked({name: x.to_frame() for name, x in self.products.items()})
        return self.curve.to_dataframe()


def rule_shown(result: BurnIn | BurnInDuration) -> BurnIn:
    """A choice of duration as the rule that goes with it, for each product too."""
    if isinstance(result, BurnIn):
        return result
    products = {name: rule_shown(x) for name, x in (result.products or {}).items()} or None
    return replace(result.internal, plan=result, product=result.product, products=products)


def each_product(rule: BurnIn) -> list[BurnIn]:
    """The rule of each product, or else the rule itself."""
    return list(rule.products.values()) if rule.products else [rule]


def lines_behind(result: BurnIn | BurnInDuration) -> Lines:
    """All that was fitted for this answer."""
    lines = rule_shown(result).internal.lines
    assert lines is not None
    return lines


def stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Each product's rows in turn, with the product as a first column."""
    return pd.concat(tables, names=["product"]).reset_index("product")


def best_first(verdicts: pd.DataFrame) -> xr.Dataset:
    """In order of their chances, with the rank as a first column. Ties share one."""
    chance = verdicts.mission_probability.round(12)
    ranked = verdicts.drop(columns="rank", errors="ignore")
    ranked.insert(0, "rank", chance.rank(method="min", ascending=False).to_numpy(int))
    return ranked.iloc[np.argsort(-chance.to_numpy(), kind="stable")].to_xarray()
