"""Reading a failure log into a Fleet."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.fleet import REPAIR_TYPES, Fleet


def read(source: Any, *, time_unit: str | None = None) -> Fleet:
    """The fleet in a tidy or `id,time,status` table."""
    if isinstance(source, Fleet):
        return source
    if not isinstance(source, pd.DataFrame):
        try:
            source = pd.read_csv(source, dtype={"unit": str, "id": str})
        except (OSError, ValueError) as error:
            raise BayesRepairError(f"Cannot read {source}: {error}") from error
    table = source.rename(columns={"id": "unit", "status": "event"}).reset_index(drop=True)
    if missing := {"unit", "time", "event"} - set(table):
        raise BayesRepairError(f"The table needs a column named {min(missing)}.")
    owner, units = pd.factorize(table["unit"].astype(str))
    time = table["time"].to_numpy(float)
    event = table["event"].astype(str).replace({"1": "failure", "0": "end"})
    failed, ended, renewed = ((event == kind).to_numpy() for kind in ("failure", "end", "renewal"))
    if (np.bincount(owner[ended], minlength=len(units)) != 1).any():
        raise BayesRepairError("Each unit needs one end row.")
    end = time[ended][np.argsort(owner[ended])]
    if (bad := ~((time >= 0) & (time <= end[owner]) & (failed | ended | renewed))).any():
        raise BayesRepairError(f"Row {bad.argmax() + 2} is no event within its unit's observation.")
    rest = table.drop(columns=["unit", "time", "event"]).groupby(owner)
    constant = rest.first().loc[:, rest.nunique().max() <= 1]
    repairs = table.get("repair", pd.Series("", index=table.index)).fillna("")
    return Fleet._build(
        np.asarray(units),
        end,
        owner[failed],
        time[failed],
        entry=constant.get("entry"),
        repairs=repairs[failed].map(REPAIR_TYPES.index).to_numpy(),
        renewal_unit=owner[renewed],
        renewals=time[renewed],
        covariates=constant.drop(columns=["entry", "repair"], errors="ignore"),
        time_unit=time_unit,
    )
