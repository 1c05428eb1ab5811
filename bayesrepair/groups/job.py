"""The work for one group, which may run in another process or on another machine."""

from __future__ import annotations

import hashlib
import json
import warnings
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from bayesrepair._errors import BayesRepairError, BayesRepairWarning
from bayesrepair._files import csv_text
from bayesrepair._version import __version__
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.inference.result import Fit
from bayesrepair.inference.sampling import fit
from bayesrepair.inference.storage import content_of
from bayesrepair.model.baselines import Constant
from bayesrepair.model.model import Model, rests_on_jeffreys
from bayesrepair.model.spec import to_spec
from bayesrepair.prediction.averaging import with_limits
from bayesrepair.prediction.forecasts import forecast

OK, DOUBTFUL, FAILED = "ok", "doubtful", "failed"


class Outcome(NamedTuple):
    row: dict[str, Any]  # of the table
    saved: bytes | None = None  # the fit's file; a worker may not see the caller's disk
    refused: bool = False  # whether the package gave a reason, and nothing merely went wrong

    @classmethod
    def failure(cls, error: BaseException) -> Outcome:
        kind = "" if isinstance(error, BayesRepairError) else f"{type(error).__name__}: "
        return cls({"status": FAILED, "notes": f"{kind}{error}"})


class Job(NamedTuple):
    fleet: Fleet
    model: Model
    sampler: dict[str, Any]  # arguments of `fit`
    horizon: float | None
    probability: float

    def fingerprint(self) -> str:
        """It changes with anything that could change the outcome."""
        asked = [__version__, to_spec(self.model), self.sampler, self.horizon, self.probability]
        text = json.dumps([*asked, self.fleet.time_unit]) + csv_text(self.fleet.to_frame())
        if (conditions := self.fleet.conditions) is not None:
            text += csv_text(conditions)
        return hashlib.sha256(text.encode()).hexdigest()


@cache
def release() -> str:
    """The package's version, with a digest of its source, which tells two checkouts apart."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    code = "".join(path.read_text(encoding="utf-8") for path in sources)
    return f"bayesrepair {__version__} ({hashlib.sha256(code.encode()).hexdigest()[:8]})"


def run(job: Job, cores: int | None = 1) -> Outcome:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BayesRepairWarning)  # the row has them
            found = fit(job.fleet, job.model, **job.sampler, cores=cores, progress=False)
            if (
                rests_on_jeffreys(job.model, job.fleet.internal)
                and job.model.baseline != Constant()
            ):
                raise BayesRepairError(
                    "The fleet has no failure, so it cannot have the other groups' baseline. Fit "
                    "it alone, or give every group a Constant one."
                )
            return Outcome(_row(job, found), content_of(found))
    except Exception as error:  # whatever is wrong with one group, the others go on
        return Outcome.failure(error)._replace(refused=isinstance(error, BayesRepairError))


def _row(job: Job, found: Fit) -> dict[str, Any]:
    checks = found.diagnostics
    row: dict[str, Any] = {"status": OK if checks.passed else DOUBTFUL}
    notes = [*checks.problems, *found.notes]
    for name, values in found.summary(job.probability)[["median", "lower", "upper"]].iterrows():
        row |= with_limits(str(name), *values)
    if job.horizon is not None:
        ahead = forecast(found, job.horizon, probability=job.probability, seed=found.seed)
        row |= with_limits("forecast", ahead.total_median, ahead.total_lower, ahead.total_upper)
        notes += ahead.notes
    row |= {
        name: getattr(checks, name) for name in ("r_hat", "ess_bulk", "ess_tail", "divergences")
    }
    return row | {"notes": " ".join(notes)}
