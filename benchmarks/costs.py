"""Whether the interval for the bill holds: on simulated fleets, and replayed on real logs.

python benchmarks/costs.py            # simulated
python benchmarks/costs.py LOG...     # tidy logs in days, with `in_service` and `cost` columns
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from calibration import header, row
from scipy import stats

import bayesrepair as br
from bayesrepair.inference.draws import Source

END, HORIZON, RATE, DRAWS = 1000.0, 365.0, 0.003, 400
CASES = [(10, 0.5), (10, 1.5), (100, 1.0), (100, 2.0)]  # units, and the spread of the log of a cost
CUTS, YEAR = 3, pd.Timedelta(days=365)


def holds(units: int, spread: float, rng: np.random.Generator) -> float:
    """The chance that one fleet's interval holds its bill. The rate's posterior is exact."""
    size = rng.poisson(units * END * RATE)
    log = {"unit": rng.integers(units, size=size), "time": rng.uniform(0, END, size)}
    failures = pd.DataFrame(log).assign(event="failure", cost=rng.lognormal(6, spread, size))
    ends = pd.DataFrame({"unit": range(units), "time": END, "event": "end"})
    fleet = br.read(pd.concat([failures, ends], ignore_index=True))
    rates = stats.gamma.ppf((np.arange(DRAWS) + 0.5) / DRAWS, size + 0.5) / (units * END)
    source = Source.single(br.Model(br.Minimal(), br.Constant()), {"rate": rates}, fleet)
    bill = br.costs(source, HORIZON, seed=int(rng.integers(2**31)))
    counts = rng.poisson(units * HORIZON * RATE, 500)
    bills = np.bincount(np.repeat(range(500), counts), rng.lognormal(6, spread, counts.sum()), 500)
    return float(np.mean((bill.total_lower <= bills) & (bills <= bill.total_upper)))


def simulated(fleets: int) -> None:
    header("Units", "Failures on record", "Spread of log cost", "Coverage")
    for case, (units, spread) in enumerate(CASES):
        found = [holds(units, spread, np.random.default_rng([case, i])) for i in range(fleets)]
        coverage = f"{np.mean(found):.1%} ± {100 * stats.sem(found):.1f}"
        row(units, round(units * END * RATE), spread, coverage)


def replayed(path: str) -> None:
    """Each of the last years is forecast from what came before it, for the units then running."""
    log = pd.read_csv(path, parse_dates=["in_service"])
    dates = log["in_service"] + pd.to_timedelta(log["time"], "D")
    failed, ends = log["event"] == "failure", log[log["event"] == "end"].assign(last=dates)
    header("Year from", "Bill", "Forecast (90%)", "Held", "The year before")
    for cut in (dates.max() - n * YEAR for n in range(CUTS, 0, -1)):
        began = ends[ends["in_service"] < cut]
        stops = (began["last"].clip(upper=cut) - began["in_service"]) / pd.Timedelta(days=1)
        events = log[(dates < cut) & (log["event"] != "end")]
        fleet = br.read(
            pd.concat([events, began.assign(time=stops)])[log.columns],
            time_unit="days",
            retired=began[began["last"] < cut].set_index("unit")["last"].to_dict() or None,
        )
        leaving = began[began["last"].between(cut, cut + YEAR, inclusive="neither")]
        left = (leaving.set_index("unit")["last"] - cut) / pd.Timedelta(days=1)
        analysis = br.analyze(fleet, horizon=YEAR.days, progress=False)
        bill = br.costs(analysis, YEAR.days, retirements=left.to_dict() or None)
        paid = log["cost"][failed & log["unit"].isin(began["unit"])]
        actual, before = (paid[dates.between(x, x + YEAR, "left")].sum() for x in (cut, cut - YEAR))
        limits = f"{bill.total_median:,.0f} ({bill.total_lower:,.0f} to {bill.total_upper:,.0f})"
        held = "yes" if bill.total_lower <= actual <= bill.total_upper else "**no**"
        row(cut.date(), f"{actual:,.0f}", limits, held, f"{before:,.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="The coverage of the interval for the bill.")
    parser.add_argument("logs", nargs="*")
    parser.add_argument("--fleets", type=int, default=100)
    options = parser.parse_args()
    warnings.simplefilter("ignore", br.BayesRepairWarning)
    for log_path in options.logs:
        replayed(log_path)
    if not options.logs:
        simulated(options.fleets)
