"""Scores the default forecast on tidy logs, beside simple rivals.

Run `python benchmarks/scoreboard LOG...`. Each log is cut one, two and three horizons before its
end, where a horizon is an eighth of its length. A dated log is cut at a date, and in the others
every record is taken to end at the present. `analyze` runs afresh on what came before the cut, with
its defaults and no covariates, and is told how long each unit was then watched.

- `coverage` is how often the 90% interval held the fleet's total.
- `loss` is the total's mean quantile loss, over that of Crow-AMSAA at its maximum likelihood (the
  plug-in). Over several logs it is a geometric mean. Lower is better.
- `unit_gain` is the log score of a unit's count, less the plug-in's, and capped at 1 either way for
  each log. Higher is better.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import records
import rivals
from rivals import LEVELS

COLUMNS = ["set", "origin", "forecaster", "actual", "lower", "median", "upper", "loss"]
COLUMNS += ["log_score", "reliable", "seconds"]
LARGE = 50  # failures in a horizon, on average


def ours(case: records.Case):
    import bayesrepair as br

    dated = case.past.in_service is not None
    fleet = br.read(case.past.tidy(), time_unit="days" if dated else None)
    order = pd.Index(case.past.units).get_indexer(fleet.units)
    analysis = br.analyze(fleet, horizon=float(case.horizon.max()), progress=False)
    ahead = br.forecast(analysis, case.horizon[order])
    pmf, counts = ahead.pmf.sel(unit=case.past.units).values, case.observed
    chances = np.sum(pmf, axis=1, where=np.arange(pmf.shape[1]) == counts[:, None])
    levels = (np.arange(rivals.DRAWS) + 0.5) / rivals.DRAWS
    return np.searchsorted(np.cumsum(ahead.total_pmf.values), levels), chances, analysis.reliable


FORECASTERS = {
    "plug-in": rivals.plug_in,
    "last period": rivals.last_period,
    "smoothing": rivals.smoothing,
    "bayesrepair": ours,
}


def scores(files, origins=(1, 2, 3), forecasters=FORECASTERS) -> pd.DataFrame:
    """A row for each file, origin and forecaster."""
    rows = []
    for path in map(Path, files):
        whole = records.load(path)
        for back in origins:
            if (case := records.case(whole, back)) is None:
                continue
            for name, forecaster in forecasters.items():
                started = time.perf_counter()
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    totals, chances, *verdict = forecaster(case)
                actual, q = case.observed.sum(), np.quantile(totals, LEVELS, method="inverted_cdf")
                loss = rivals.quantile_loss(q, actual)
                log_score = np.log(np.maximum(chances[case.horizon > 0], 1e-10)).mean()
                rows.append(
                    (
                        path.stem,
                        back,
                        name,
                        actual,
                        *q[[0, 9, -1]],
                        loss,
                        log_score,
                        all(verdict),
                        time.perf_counter() - started,
                    )
                )
    return pd.DataFrame(rows, columns=COLUMNS)


def by_log(rows: pd.DataFrame) -> pd.DataFrame:
    """The failures in a horizon, how many of our intervals held, and each forecaster's loss."""
    losses = rows.pivot_table(index="set", columns="forecaster", values="loss")
    table = losses.div(losses.pop("plug-in"), axis=0)
    table.insert(0, "failures", rows.groupby("set").actual.mean())
    if len(own := rows[rows.forecaster == "bayesrepair"]):
        table.insert(1, "held", own.actual.between(own.lower, own.upper).groupby(own.set).sum())
    return table.sort_values("failures", ascending=False)


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(covered=rows.actual.between(rows.lower, rows.upper))
    each = (
        rows.groupby(["forecaster", "set"])[["actual", "covered", "loss", "log_score"]]
        .mean()
        .reset_index()
    )
    base = each[each.forecaster == "plug-in"].set_index("set")
    each["size"] = np.where(each.actual >= LARGE, "large", "small")
    each["ratio"] = np.log(each.loss / each.set.map(base.loss))
    each["gain"] = (each.log_score - each.set.map(base.log_score)).clip(-1, 1)
    return each.groupby(["size", "forecaster"]).agg(
        sets=("set", "size"),
        coverage=("covered", "mean"),
        loss=("ratio", lambda x: np.exp(x.mean())),
        unit_gain=("gain", "mean"),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="tidy logs; dated ones in days")
    parser.add_argument("--origins", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--rivals-only", action="store_true")
    parser.add_argument("--out", help="write every case's row to this CSV")
    given = parser.parse_args()
    chosen = {k: v for k, v in FORECASTERS.items() if not (given.rivals_only and v is ours)}
    table = scores(given.files, given.origins, chosen)
    if given.out:
        table.to_csv(given.out, index=False)
    print(by_log(table).round(2).to_string(), end="\n\n")
    print(summary(table).round(3).to_string())
