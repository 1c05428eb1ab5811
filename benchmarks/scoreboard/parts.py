"""Scores every number that a planner takes from `analyze`, and not the total alone.

Run `python benchmarks/scoreboard/parts.py LOG...`, with tidy logs that are dated and in days.
They are cut as for the scoreboard, but `analyze` is given all their columns. A part is scored where
its median is 5 or more. `coverage` and `half` are how often the 90% and the 50% interval held, and
`bias` is the median over what happened, as a geometric mean.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import records
import rivals
from rivals import LEVELS

RIVALS = {
    "plug-in": rivals.plug_in,
    "last period": rivals.last_period,
    "smoothing": rivals.smoothing,
}
HINDSIGHT = ["retired", "end_reason", "odometer"]  # not known at the cut
OF_EVENTS = [
    "unit",
    "time",
    "event",
    "entry",
    "in_service",
    "cause",
    "detail",
    "cost",
    "downtime_hours",
]
SHOWN, FEWEST = 10, 5  # units or groups scored; failures expected of a part that is scored


def split(path, case: records.Case) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The log's rows as they stood at the cut, and the failures ahead with their time after it."""
    rows = pd.read_csv(path, dtype={"unit": str}, low_memory=False).drop(
        columns=HINDSIGHT, errors="ignore"
    )
    rows = rows[rows.unit.isin(case.past.units)]
    cut, horizon = (
        rows.unit.map(pd.Series(x, case.past.units)) for x in (case.past.end, case.horizon)
    )
    ahead = rows[(rows.event == "failure") & (rows.time > cut) & (rows.time <= cut + horizon)]
    past = rows.assign(time=rows.time.where(rows.event != "end", cut))
    return past[past.time <= cut], ahead.assign(after=ahead.time - cut[ahead.index])


def groups_of(past: pd.DataFrame) -> pd.Series | None:
    """The first column that puts the units into three or more groups."""
    units = past[past.event == "end"].set_index("unit").drop(columns=OF_EVENTS, errors="ignore")
    names = [
        x for x in units.select_dtypes(exclude="number") if 3 <= units[x].nunique() < len(units)
    ]
    return units[names[0]] if names else None


def judged(quantiles: np.ndarray, actual: float) -> dict[str, float]:
    loss = rivals.quantile_loss(quantiles, actual)
    return {
        "actual": actual,
        "lower": quantiles[0],
        "median": quantiles[9],
        "upper": quantiles[-1],
        "loss": loss,
        "half": quantiles[4] <= actual <= quantiles[14],
    }


def analysed(fleet, horizon: float):
    import bayesrepair as br

    return br.analyze(fleet, horizon=horizon, progress=False)


def case_rows(path, case: records.Case, analyse=analysed):
    import bayesrepair as br

    past, ahead = split(path, case)
    fleet = br.read(past, time_unit="days")
    horizon = pd.Series(case.horizon, case.past.units).loc[list(fleet.units)]
    source = analyse(fleet, float(horizon.max()))

    def part(horizons: pd.Series):
        found = br.forecast(source, horizons.to_numpy())
        actual = (ahead.after <= ahead.unit.map(horizons)).sum()
        return found, judged(np.searchsorted(np.cumsum(found.total_pmf.values), LEVELS), actual)

    whole, total = part(horizon)
    yield {"part": "total", **total}
    for name, rival in RIVALS.items():
        yield {
            "part": name,
            **judged(np.quantile(rival(case)[0], LEVELS, method="inverted_cdf"), total["actual"]),
        }
    yield {"part": "first sixth", **part(horizon.clip(upper=horizon.max() / 6))[1]}
    if len(horizon) >= 4 * SHOWN:
        riskiest = pd.Series(whole.expected.values, horizon.index).nlargest(SHOWN).index
        yield {"part": "riskiest ten", **part(horizon * horizon.index.isin(riskiest))[1]}
    if (group := groups_of(past)) is not None:
        for name in past.unit[past.event == "failure"].map(group).value_counts().index[:SHOWN]:
            if (own := horizon * (group.loc[horizon.index] == name)).any():
                yield {"part": "groups", **part(own)[1]}
    if "cause" in past and past.cause[past.event == "failure"].nunique() > 1:
        table = br.causes(source, horizon.to_numpy()).to_frame()
        for name, row in table[table.index.isin(past.cause)].iterrows():
            yield {
                "part": "causes",
                "actual": (ahead.cause == name).sum(),
                **row[["lower", "median", "upper"]],
            }
    for column, of in (("cost", "cost"), ("downtime_hours", "downtime")):
        if column in past and ahead[column].notna().mean() > 0.95:
            bill = br.costs(source, horizon.to_numpy(), of=of)
            yield {
                "part": "bills",
                "actual": ahead[column].sum(),
                "lower": bill.total_lower,
                "median": bill.total_median,
                "upper": bill.total_upper,
            }


def scores(files, origins=(1, 2, 3), analyse=analysed) -> pd.DataFrame:
    rows = []
    for path, back in ((Path(p), b) for p in files for b in origins):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            case = records.case(records.load(path), back)
            rows += [
                {"set": path.stem, "origin": back, **row} for row in case_rows(path, case, analyse)
            ]
    return pd.DataFrame(rows)


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows[rows.part.isin(["total", *RIVALS]) | (rows["median"] >= FEWEST)]
    rows = rows.assign(
        coverage=rows.actual.between(rows.lower, rows.upper),
        half=rows.half.astype(float),
        over=np.log((rows["median"] + 1) / (rows.actual + 1)),
    )
    table = rows.groupby("part", sort=False).agg(
        cases=("set", "size"),
        coverage=("coverage", "mean"),
        half=("half", "mean"),
        bias=("over", "mean"),
    )
    losses = rows[rows.part.isin(["total", *RIVALS])].pivot_table(
        index="set", columns="part", values="loss"
    )
    return table.assign(
        bias=np.exp(table.bias), loss=np.exp(np.log(losses.div(losses["plug-in"], axis=0)).mean())
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="tidy dated logs")
    parser.add_argument("--origins", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--out", help="write every case's row to this CSV")
    given = parser.parse_args()
    table = scores(given.files, given.origins)
    if given.out:
        table.to_csv(given.out, index=False)
    print(summary(table).round(3).to_string())
