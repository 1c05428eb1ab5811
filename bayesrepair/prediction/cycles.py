"""`repair_cycle`: the time from one perfect repair to the next (Lee and Seoh), and the long run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesrepair._errors import BayesRepairError, open_probability
from bayesrepair._results import Result, sentences
from bayesrepair._wording import duration, interval_of, number
from bayesrepair.inference.sources import SourceLike, single_model
from bayesrepair.model.model import repair_name
from bayesrepair.model.repairs.capabilities import RenewalCycle
from bayesrepair.prediction import long_run, subjects
from bayesrepair.prediction.averaging import equal_tails, estimate
from bayesrepair.prediction.opening import about_new_unit
from bayesrepair.prediction.subjects import CovariateValues


@dataclass(frozen=True, eq=False, repr=False)
class RepairCycle(Result):
    """The time from one perfect repair to the next. Times are in the data's time unit.

    `survival` is the chance that it exceeds each `age`, for a unit taken at random. In the long
    run, `length` is a fleet's operating time for each perfect repair, and `time_between_repairs`
    that for each repair of either type. With no frailty, `length` is the cycle's mean. For a Fit
    these two are posterior medians. Each `_lower` and `_upper` bounds an equal-tailed interval with
    `probability`.
    """

    probability: float
    survival: xr.DataArray
    survival_lower: xr.DataArray
    survival_upper: xr.DataArray
    length: float
    length_lower: float
    length_upper: float
    time_between_repairs: float
    time_between_repairs_lower: float
    time_between_repairs_upper: float
    time_unit: str | None

    def to_frame(self) -> pd.DataFrame:
        """A row for each age."""
        names = ("survival", "survival_lower", "survival_upper")
        return pd.DataFrame({name: getattr(self, name).to_series() for name in names})


@sentences.register
def _about_cycle(cycle: RepairCycle) -> list[str]:
    def every(name: str) -> str:
        time = getattr(cycle, name)
        if np.isinf(time):
            return "ever more rarely"
        doubt = interval_of(cycle, name, lambda x: number(x, 4))
        return f"every {duration(time, cycle.time_unit)}{doubt}"

    perfect, either = every("length"), every("time_between_repairs")
    return [
        f"In the long run, a unit has a perfect repair {perfect}, and a repair of either type "
        f"{either}."
    ]


def repair_cycle(
    source: SourceLike,
    age: ArrayLike | None = None,
    *,
    covariates: CovariateValues | None = None,
    probability: float = 0.9,
) -> RepairCycle:
    """How the time between perfect repairs varies, and the long-run time between all repairs.

    Args:
        source: A Fit or a known Model with Markov, BrownProschan or Perfect repair.
        age: The times at which to give the chance that a cycle lasts longer, in the log's time
            unit. By default they span four cycles.
        covariates: The new unit's value of each of the model's covariates, by name.
        probability: The probability that each equal-tailed interval holds, such as 0.9.

    Examples:
        >>> import bayesrepair as br
        >>> known = br.Model(br.Markov(stay_perfect=0, stay_minimal=0), br.Constant(rate=0.1))
        >>> cycle = br.repair_cycle(known)
        >>> round(cycle.length, 3), round(cycle.time_between_repairs, 3)
        (20.0, 10.0)
    """
    source, _ = about_new_unit(
        single_model(source), "repair_cycle", without_work=True, of_cycles=True
    )
    open_probability("probability", probability)
    for model in source.models:
        if not isinstance(model.repair.internal, RenewalCycle):
            raise BayesRepairError(
                f"{repair_name(model)} repair has no cycles between perfect repairs. repair_cycle "
                "is for Markov, BrownProschan and Perfect; for other models, see counts()."
            )
    unit = subjects.new_unit(source, covariates)
    cycles = long_run.cycles_of(long_run.affordable_draws(source), unit)
    with np.errstate(all="ignore"):
        lengths, gaps = 1 / np.cumsum(np.hstack([each.own_rates() for each in cycles]), axis=0)
        times = estimate("length", np.median(lengths), lengths, probability)
        times |= estimate("time_between_repairs", np.median(gaps), gaps, probability)
    longest = times["length"] if np.isfinite(times["length"]) else cycles[0].typical_age()[0]
    ages = np.linspace(0, 4 * longest, 41) if age is None else subjects.spans("age", age)
    survival = np.concatenate([each.survival(ages, *each.own_policy) for each in cycles])
    curves = survival.mean(axis=0), *equal_tails(survival, probability)
    mean, low, high = (xr.DataArray(curve, {"age": ages}) for curve in curves)
    return RepairCycle(
        probability=probability,
        survival=mean,
        survival_lower=low,
        survival_upper=high,
        **times,
        time_unit=source.time_unit,
    )
