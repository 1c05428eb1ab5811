"""The units that pass a burn-in, beside all that were tested and those that never were."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayesrepair.decisions.mission import AT_ONCE, Mission, work
from bayesrepair.decisions.trials import Trial
from bayesrepair.prediction import hidden, totals
from bayesrepair.prediction.present import Present

NAMES = ["passed", "unscreened", "untested"]
_WEAKEST = 0.1  # the share of a continuous population that counts as weak


def populations(trial: Trial, untested: Trial, passes: np.ndarray, goal: Mission) -> xr.Dataset:
    """Cha's predictive measures over the mission, and the frailty's law, for each population."""
    chosen = (trial, passes), (trial, True), (untested, True)

    def means(name: str) -> list[np.ndarray]:
        return [each.mean(getattr(each.prospects, name), which) for each, which in chosen]

    laws = means("pmf")
    size = max(map(len, laws))
    pmf = np.array([totals.added(np.zeros(size), law) for law in laws])
    pmf[np.isnan(pmf[:, 0])] = np.nan
    found = xr.Dataset(
        {
            "mission_probability": ("population", means("chance")),
            "p_no_failure": ("population", pmf[:, 0]),
            **{name: ("population", means(name)) for name in ("expected", "intensity", "frailty")},
            "pmf": (("population", "count"), pmf),
        },
        {"population": NAMES, "count": np.arange(size)},
    )
    if trial.draws.model.frailty is None:
        return found
    effort = work(trial.draws, trial.histories, goal) * np.sqrt(len(trial.draws))
    return found.merge(_frailty_laws(trial, passes, np.clip(AT_ONCE / effort, 1.5, 8)))


def _frailty_laws(trial: Trial, passes: np.ndarray, fineness: float) -> xr.Dataset:
    draws, fleet, classes = trial.draws, trial.histories, trial.draws[0]._classes()
    levels = hidden._LEVELS
    if len(draws) == 1 and not classes[0].frailty._CONTINUOUS:
        levels = np.unique([group.frailty.level for group in classes])  # type: ignore[attr-defined]
    data = draws.prepare(fleet) | {"fineness": np.array(fineness)}
    cdf, shares = np.zeros((2, len(levels))), np.zeros((2, len(classes)))  # passed, eliminated
    for i in range(len(draws)):
        with np.errstate(all="ignore"):
            present = Present.of(draws[i], data, np.zeros(fleet.n_units), nodes=True)
        side = 1 - passes[present.row_unit].astype(np.int64)
        for j, branch in enumerate(present.branches):
            mass = np.nan_to_num(branch.weight) * trial.joint[i, present.row_unit]
            by_side = np.bincount(side, mass.sum(axis=0), 2)
            shares[:, j] += by_side
            if len(branch.z) > 1:
                hidden._add_cdf(cdf, np.log(levels), np.log(branch.z), mass, side)
            else:
                cdf[:, levels >= branch.z[0, 0]] += by_side[:, None]

    def by_population(values: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.array([values[0] / shares[0].sum(), *[values.sum(axis=0) / shares.sum()] * 2])

    laws = {"frailty_cdf": (("population", "level"), by_population(cdf))}
    coords = {"population": NAMES, "level": levels}
    if len(classes) > 1:
        laws["class_probability"] = (("population", "class"), by_population(shares))
        coords["class"] = np.arange(len(classes))
    return xr.Dataset(laws, coords)


def mistakes(found: xr.Dataset, pass_rate: float) -> tuple[float | None, float | None]:
    """The share of weak units that pass, and of strong ones that are scrapped."""
    if "class_probability" in found:
        passed, everyone = found.class_probability.values[:2, 0]
    elif "frailty_cdf" in found and found.sizes["level"] > 1:
        cdf, everyone = found.frailty_cdf.values, 1 - _WEAKEST
        passed = np.interp(everyone, cdf[1], cdf[0])
    else:
        return None, None
    if not 1e-12 < everyone < 1 - 1e-12:
        return None, None
    if pass_rate in (0, 1):
        return pass_rate, 1 - pass_rate
    weak, strong = pass_rate * (1 - passed) / (1 - everyone), 1 - pass_rate * passed / everyone
    return float(np.clip(weak, 0, 1)), float(np.clip(strong, 0, 1))
