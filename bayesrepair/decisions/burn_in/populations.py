"""The units that pass a burn-in, beside all that were tested and those that never were."""

from __future__ import annotations

from itertools import compress

import numpy as np
import xarray as xr

from bayesrepair.decisions.burn_in.mission import AT_ONCE, Mission, work
from bayesrepair.decisions.burn_in.trials import Trial
from bayesrepair.inference.draws import Draws, Source
from bayesrepair.prediction import hidden
from bayesrepair.prediction.averaging import padded
from bayesrepair.prediction.posterior import posteriors

_NAMES = ["passed", "unscreened", "untested"]
_WEAKEST = 0.1  # the share of a continuous population that counts as weak


def populations(trial: Trial, untested: Trial, passes: np.ndarray, goal: Mission) -> xr.Dataset:
    """Cha's predictive measures over the mission, and the frailty, for each population."""
    chosen = (trial, passes), (trial, True), (untested, True)

    def means(name: str) -> list[np.ndarray]:
        return [each.mean(getattr(each.outcomes, name), which) for each, which in chosen]

    tables = means("pmf")
    size = max(map(len, tables))
    pmf = np.array([padded(table, size) for table in tables])
    pmf[np.isnan(pmf[:, 0])] = np.nan
    found = xr.Dataset(
        {
            "mission_probability": ("population", means("chance")),
            "p_no_failure": ("population", pmf[:, 0]),
            **{name: ("population", means(name)) for name in ("expected", "intensity", "frailty")},
            "pmf": (("population", "count"), pmf),
        },
        {"population": _NAMES, "count": np.arange(size)},
    )
    if not (kind := _main_kind(trial.draws)):
        return found
    effort = work(trial.draws, trial.histories, goal) * np.sqrt(len(trial.draws))
    return found.merge(
        _frailties(trial, passes, kind, np.clip(AT_ONCE / effort, 1.5, 8)),
        combine_attrs="no_conflicts",
    )


def _kind(member: Draws) -> int:
    """Its number of classes: 1 for a continuous frailty, and 0 for none."""
    return 0 if member.model.frailty is None else len(member.process.classes)


def _main_kind(source: Source) -> int:
    """The one with the most weight. "Weak" means one thing only among models of one kind."""
    return int(
        np.bincount(list(map(_kind, source.members)), [x.share for x in source.members]).argmax()
    )


@np.errstate(all="ignore")
def _frailties(trial: Trial, passes: np.ndarray, kind: int, fineness: float) -> xr.Dataset:
    chosen = [_kind(member) == kind for member in trial.draws.members]
    rows = np.repeat(chosen, list(map(len, trial.draws.members)))
    joint = trial.joint[rows]
    draws = trial.draws.only(compress(trial.draws.members, chosen))
    levels = hidden.frailty_levels(draws)
    cdf, shares = np.zeros((2, len(levels))), np.zeros((2, kind))  # passed, rejected
    for units in posteriors(draws, trial.histories, fineness=fineness):
        side = 1 - passes[units.row_unit].astype(np.int64)
        for j, branch in enumerate(units.branches):
            mass = np.nan_to_num(branch.weight) * joint[units.block.rows, units.row_unit]
            shares[:, j] += np.bincount(side, mass.sum(axis=(0, 1)), 2)
            hidden.add_frailty_cdf(cdf, levels, branch, mass, side)

    def by_population(values: np.ndarray) -> np.ndarray:
        return np.array([values[0] / shares[0].sum(), *[values.sum(axis=0) / shares.sum()] * 2])

    tables = {"frailty_cdf": (("population", "level"), by_population(cdf))}
    coords = {"population": _NAMES, "level": levels}
    if kind > 1:
        tables["class_probability"] = (("population", "class"), by_population(shares))
        coords["class"] = np.arange(kind)
    rate = joint[:, passes].sum() / trial.draws.weights[rows].sum()
    return xr.Dataset(tables, coords, {"pass_rate": 1.0 if rate > 1 - 1e-8 else float(rate)})


def mistakes(found: xr.Dataset) -> tuple[float | None, float | None]:
    """The share of weak units that pass, and of strong ones that are rejected."""
    if "class_probability" in found:
        passed, everyone = found.class_probability.values[:2, 0]
    elif "frailty_cdf" in found and found.sizes["level"] > 1:
        cdf, everyone = found.frailty_cdf.values, 1 - _WEAKEST
        passed = np.interp(everyone, cdf[1], cdf[0])
    else:
        return None, None
    if not 1e-12 < everyone < 1 - 1e-12:
        return None, None
    if (pass_rate := found.attrs["pass_rate"]) in (0, 1):
        return pass_rate, 1 - pass_rate
    weak, strong = pass_rate * (1 - passed) / (1 - everyone), 1 - pass_rate * passed / everyone
    return float(np.clip(weak, 0, 1)), float(np.clip(strong, 0, 1))
