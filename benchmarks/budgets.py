"""Whether the pipes that `replace_now` chooses go on to break more than those of simpler rules.

python benchmarks/budgets.py LOG      # a tidy log in years, with `entry` and `length_m`

Every record is taken to end at the present. The log is cut some years before that, and only the
earlier part is analysed. Each rival takes pipes down its own ranking until the budget is used. The
figures are the later breaks for each kilometre chosen. Pipes that were really replaced are missing
from a register of those in service, so they are never among the choices.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import pandas as pd
from calibration import header, row

import bayesrepair as br

SHARES = (0.01, 0.02, 0.05, 0.1)  # of the network's length: the budgets


def cut(log: pd.DataFrame, years: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The log as it stood so long ago, and its units, with their failures before and since."""
    units = log[log["event"] == "end"].set_index("unit")
    units = units.assign(time=units["time"] - years)
    units = units[units["time"] > units["entry"].fillna(0)]
    failures = log[(log["event"] == "failure") & log["unit"].isin(units.index)]
    seen = failures["time"] <= failures["unit"].map(units["time"])
    counts = {
        name: rows["unit"].value_counts().reindex(units.index, fill_value=0)
        for name, rows in (("before", failures[seen]), ("since", failures[~seen]))
    }
    return pd.concat([failures[seen], units.reset_index()]), units.assign(**counts)


def first_that_fit(lengths: pd.Series, budget: float) -> list[str]:
    """Down a ranking, past any unit that is too long for what is left."""
    chosen = []
    for unit, length in lengths.items():
        if length <= budget:
            chosen.append(unit)
            budget -= length
    return chosen


def replay(log: pd.DataFrame, years: float, length: str, folder: Path) -> None:
    past, units = cut(log, years)
    if not (folder / "summary.json").exists():
        br.analyze(br.read(past, time_unit="years"), folder, progress=False)
    units["density"] = units["before"] / units[length]
    rankings = [["before", "time"], ["density", "time"], ["time"]]
    for share in SHARES:
        budget = share * units[length].sum()
        plan = br.replace_now(folder, years, replacement_cost=length, budget=budget)
        choices = [list(plan.worth_replacing)] + [
            first_that_fit(units.sort_values(keys, ascending=False, kind="stable")[length], budget)
            for keys in rankings
        ]
        rates = [1000 * units["since"][x].sum() / units[length][x].sum() for x in choices]
        expected = plan.table["if_kept"][choices[0]].sum()
        row(
            f"{years:g}",
            f"{share:.0%} ({budget / 1000:.0f} km)",
            *(f"{rate:.2f}" for rate in rates),
            f"{units['since'][choices[0]].sum()} ({expected:.0f})",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path)
    parser.add_argument("--length", default="length_m", help="the column of lengths, in metres")
    parser.add_argument("--years", type=float, nargs="+", default=[5, 10], help="where to cut")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep and reuse analyses")
    given = parser.parse_args()
    warnings.simplefilter("ignore", br.BayesRepairWarning)
    log = pd.read_csv(given.log, dtype={"unit": str})
    rules = "`replace_now`", "Past breaks", "Past breaks per metre", "Age"
    header("Years replayed", "Budget", *rules, "The plan's breaks (expected)")
    with tempfile.TemporaryDirectory() as scratch:
        for years in given.years:
            replay(log, years, given.length, (given.keep or Path(scratch)) / f"{years:g}")


if __name__ == "__main__":
    main()
