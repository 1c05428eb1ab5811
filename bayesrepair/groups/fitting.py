"""`fit_groups`: split a fleet, fit what is not yet fitted, and gather one table."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError, non_negative, open_probability, warn, whole
from bayesrepair._files import csv_text, expanded, require_writable, write_text
from bayesrepair._progress import tracked
from bayesrepair._results import Result, brief_table, sentences
from bayesrepair._wording import percent
from bayesrepair.fleet.fleet import Fleet, require_fleet
from bayesrepair.fleet.lots import BLANK, label_of
from bayesrepair.groups.cluster import on_cluster
from bayesrepair.groups.folder import Folder
from bayesrepair.groups.job import DOUBTFUL, FAILED, Job
from bayesrepair.groups.workers import locally
from bayesrepair.inference.problem import require_unknown
from bayesrepair.inference.result import Fit, load
from bayesrepair.inference.sampling import first_settings
from bayesrepair.model.model import Model, require_model

_LAST_COLUMNS = ["r_hat", "ess_bulk", "ess_tail", "divergences", "file", "notes"]


@dataclass(frozen=True, eq=False, repr=False)
class GroupFits(Result):
    """The fits of `fit_groups`. `fits["A-100"]` loads one, and iterating gives the fitted groups.

    `failed` names the groups with no fit, and `doubtful` those whose sampler failed its checks.
    `reused` counts the groups that an earlier run had finished.
    """

    folder: Path
    probability: float
    failed: tuple[str, ...]
    doubtful: tuple[str, ...]
    reused: int
    internal: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A row for each group: each parameter's median, with its `_lower` and `_upper` limits."""
        return self.internal.copy()

    def __iter__(self) -> Iterator[str]:
        return iter(self.internal.index[self.internal["status"] != FAILED])

    def __getitem__(self, group: object) -> Fit:
        if (name := label_of(group)) not in self.internal.index:
            raise BayesRepairError(f"There is no group {name!r}. to_frame() lists the groups.")
        if name in self.failed:
            raise BayesRepairError(f"Group {name!r} has no fit: {self.internal['notes'][name]}")
        return load(self.folder / self.internal["file"][name])


@brief_table.register
def _medians(fits: GroupFits) -> pd.DataFrame:
    shown = fits.internal.drop(columns=_LAST_COLUMNS)
    return shown[[name for name in shown if not name.endswith(("_lower", "_upper"))]]


@sentences.register
def _about_groups(fits: GroupFits) -> list[str]:
    total = len(fits.internal)
    reused = f" ({fits.reused:,} unchanged since an earlier run)" if fits.reused else ""
    return [
        f"Fitted {total - len(fits.failed):,} of {total:,} groups{reused}. These are medians; "
        f"{fits.folder / 'results.csv'} has their {percent(fits.probability)} intervals.",
        *_problems(fits),
    ]


def _problems(fits: GroupFits) -> list[str]:
    kinds = (fits.failed, "could not be fitted"), (fits.doubtful, "failed the sampler's checks")
    return [
        f"{len(groups):,} group(s) {what}. The first is {groups[0]}: "
        + fits.internal["notes"][groups[0]]
        for groups, what in kinds
        if groups
    ]


def _split(fleet: Fleet, by: str | Sequence[str]) -> dict[str, Fleet]:
    columns = [by] if isinstance(by, str) else list(by) if isinstance(by, (list, tuple)) else []
    if not columns or any(name not in list(fleet.internal.covariates) for name in columns):
        raise BayesRepairError(
            f"Cannot group by {by!r}: that needs columns with one value for each unit, and this "
            f"fleet has {list(fleet.internal.covariates) or 'none'}. If a serial number recurs in "
            "several groups, read the log with both columns as the unit."
        )
    values = fleet.internal.covariates[columns].astype(object)
    keys = values.map(lambda value: BLANK if pd.isna(value) else label_of(value))
    parts = {}
    for key, positions in sorted(keys.groupby(columns).indices.items()):
        name = key if isinstance(key, str) else "/".join(key)
        if name in parts:
            raise BayesRepairError(f"Two groups are both named {name!r}. Take '/' out of one.")
        own = replace(fleet.internal.take(np.asarray(positions)), whole=None)
        parts[name] = Fleet(own, fleet.time_unit)
    return parts


def fit_groups(
    fleet: Fleet,
    model: Model,
    by: str | Sequence[str],
    out: str | os.PathLike[str],
    *,
    horizon: float | None = None,
    probability: float = 0.9,
    workers: int | None = None,
    cluster: Any = None,
    seed: int | None = None,
    draws: int | None = None,
    tune: int = 500,
    chains: int = 4,
    target_accept: float | None = None,
    progress: bool = True,
) -> GroupFits:
    """Fit one model apart to each group of units, such as each part number.

    A group that fails does not stop the rest, and a rerun skips those that are finished and
    unchanged. Each fit is the one that `fit` gives with the same settings, wherever it ran.

    Args:
        fleet: The histories of all the groups.
        model: The model to fit to each.
        by: A column with one value for each unit, or a list of them.
        out: The folder that gets `results.csv` and a saved fit for each group.
        horizon: If given, the table has each group's forecast for so long, in the log's time unit.
        probability: The probability that each equal-tailed interval holds, such as 0.9.
        workers: The number of local processes. By default there is one for each core.
        cluster: A `dask.distributed` client or a scheduler's address, in the place of local
            processes.
        seed: The seed of the random draws. The default is fixed, so that answers repeat.
        draws: How many draws each chain keeps, at first 1,000.
        tune: How many draws each chain spends on tuning, before those.
        chains: How many chains to run: 2 or more.
        target_accept: The sampler's target acceptance rate, at first 0.85. Nearer to 1 it is
            slower, and diverges less.
        progress: Whether to show progress on standard error.

    Examples:
        >>> import tempfile
        >>> import bayesrepair as br
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fits = br.fit_groups(br.dataset("cgd"), br.Model(br.Minimal()), "treat", folder)
        >>> fits.to_frame()["failures"].to_dict()
        {'placebo': 56, 'rIFN-g': 20}
    """
    require_unknown(require_model(model))
    first = first_settings(seed, draws, tune, chains, target_accept)
    sampler = {"seed": first.seed, "tune": first.tune, "chains": first.chains}
    # Settings that were left out stay so, which lets `fit` raise them.
    options = sampler | {"draws": draws and first.draws, "target_accept": target_accept}
    if workers is not None and cluster is not None:
        raise BayesRepairError("workers is for local cores, and a cluster has its own. Give one.")
    workers = None if workers is None else whole("workers", workers, 1)
    horizon = None if horizon is None else non_negative("horizon", horizon)
    probability = open_probability("probability", probability)
    parts = _split(require_fleet(fleet), by)
    jobs = {g: Job(part, model, options, horizon, probability) for g, part in parts.items()}

    folder = Folder(expanded(out), jobs)
    require_writable(folder.root / "fits" / "group.nc")
    results = require_writable(folder.root / "results.csv")
    marks = {group: job.fingerprint() for group, job in jobs.items()}
    rows = {g: row for g in jobs if (row := folder.finished(g, marks[g])) is not None}
    pending = {group: job for group, job in jobs.items() if group not in rows}
    outcomes = locally(pending, workers) if cluster is None else on_cluster(pending, cluster)
    with closing(outcomes):
        for _ in tracked(range(len(pending)), "Fitting groups", progress):
            group, outcome = next(outcomes)
            folder.keep(group, jobs[group], marks[group], outcome)
            rows[group] = outcome.row

    table = _gathered(parts, rows, folder)
    write_text(results, csv_text(table.reset_index()))
    failed, doubtful = (tuple(table.index[table["status"] == kind]) for kind in (FAILED, DOUBTFUL))
    result = GroupFits(folder.root, probability, failed, doubtful, len(jobs) - len(pending), table)
    for problem in _problems(result):
        warn(problem)
    return result


def _gathered(
    parts: dict[str, Fleet], rows: dict[str, dict[str, Any]], folder: Folder
) -> pd.DataFrame:
    records = [
        {"units": part.n_units, "failures": part.n_failures}
        | rows[group]
        | {"file": "" if rows[group]["status"] == FAILED else folder.file(group)}
        for group, part in parts.items()
    ]
    table = pd.DataFrame(records, index=pd.Index(list(parts), name="group"))
    return table.reindex(columns=[c for c in table if c not in _LAST_COLUMNS] + _LAST_COLUMNS)
