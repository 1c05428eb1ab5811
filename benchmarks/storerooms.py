"""Whether the stock for each part holds its service level: simulated, and replayed on real logs.

python benchmarks/storerooms.py                       # simulated
python benchmarks/storerooms.py DATA --saved FOLDER   # real logs, whose analyses FOLDER keeps

A simulated part's service level is the true chance that its stock lasts its lead time. It passes
95% because stocks are whole numbers. `--analyze` holds more stock than the fit of one constant
rate, since it allows for a drift that these rates mostly lack.

DATA is a folder with the tidy `LOGS`. Each is analysed as it stood 6, 12 and 18 months before its
end. A cut's three lead times overlap, so its cases are not independent.
"""

import argparse
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from calibration import header, row
from scipy import stats

import bayesrepair as br
from bayesrepair.inference.draws import Source

LEVEL = 0.95
# The column of each log that comes nearest to naming a part.
LOGS = {"lanl_sys20": "detail", "dutch_rail_lines": "cause", "ttc_subway_trains": "cause"}
CUTS, APART, LEAD_TIMES = 3, pd.Timedelta(days=182), (14, 42, 91)


def analysed_until(log: pd.DataFrame, cut: pd.Timestamp, folder: Path) -> Path:
    """The folder of an analysis of what was known then."""
    if (folder / "fit.nc").exists():
        return folder
    entered = log["in_service"] + pd.to_timedelta(log["entry"], "D")
    ends = log[(log["event"] == "end") & (entered < cut)]
    stops = (ends["date"].clip(upper=cut) - ends["in_service"]) / pd.Timedelta(days=1)
    events = log[(log["date"] < cut) & (log["event"] == "failure")]
    fleet = br.read(
        pd.concat([events, ends.assign(time=stops)], ignore_index=True).drop(columns="date"),
        time_unit="days",
        retired=ends[ends["date"] < cut].set_index("unit")["date"].to_dict() or None,
    )
    br.analyze(fleet, folder, horizon=91, progress=False)
    return folder


def replayed(path: Path, saved: Path) -> pd.DataFrame:
    """A row for each cut, lead time and cause that was on record at the cut."""
    log = pd.read_csv(path, parse_dates=["in_service"], dtype={"unit": str})
    log = log.assign(cause=log[LOGS[path.stem]], entry=log.get("entry", 0.0))
    log = log[["unit", "time", "event", "entry", "in_service", "cause"]]
    log["date"] = log["in_service"] + pd.to_timedelta(log["time"], "D")
    failures, cases = log[log["event"] == "failure"], []

    def between(start: pd.Timestamp, days: int) -> pd.Series:
        inside = failures["date"].between(start, start + pd.Timedelta(days=days), "left")
        return failures["cause"][inside].value_counts()

    for back in range(1, CUTS + 1):
        cut = (log["date"].max() - back * APART).normalize()
        folder = analysed_until(log, cut, saved / f"{path.stem}-{back}")
        for days in LEAD_TIMES:
            parts = br.spares(folder, by="cause", lead_time=days, service_level=LEVEL).parts
            last_year = between(cut - pd.Timedelta(days=365), 365).reindex(parts.index).fillna(0)
            case = {
                "demand": between(cut, days).reindex(parts.index).fillna(0),
                "spares": parts["stock"],
                "Poisson at last year's rate": stats.poisson.ppf(LEVEL, last_year * days / 365),
            }
            cases.append(pd.DataFrame(case))
    return pd.concat(cases)


def real(folder: Path, saved: Path) -> None:
    header("Log", "Cases", "Stock by", "Lasted", "Mean stock", "Mean shortage", "Loss")
    for name in LOGS:
        cases = replayed(folder / f"{name}.csv", saved)
        demand = cases.pop("demand")
        for method, stock in cases.items():
            short, over = (demand - stock).clip(lower=0), (stock - demand).clip(lower=0)
            # A stock for this level is the best one where a shortage costs 19 spares left over.
            loss = over + short * LEVEL / (1 - LEVEL)
            means = (f"{x.mean():.2f}" for x in (stock, short, loss))
            row(name, len(cases), method, f"{(short == 0).mean():.1%}", *means)


class Design(NamedTuple):
    """A simulated storeroom. Rates are for each item installed, and times are in days."""

    layout: str  # "serials", "issues", "cohorts" or "causes"
    parts: int
    spread: float  # of the log of the rates
    usual: float  # failures on record for the median part
    most_installed: int
    lead_times: tuple[int, ...]
    days: int = 1080
    growth: float = 1.0  # of every rate, from the start of the log to its end
    two_kinds: bool = False  # a tenth of the parts fail 50 times as often as the rest


DESIGNS = [
    Design("serials", 60, 1.0, 2, 20, (90,)),
    Design("serials", 60, 2.0, 1, 20, (30, 90, 180)),
    Design("issues", 200, 1.5, 1, 200, (14, 42, 180)),
    Design("cohorts", 60, 1.5, 3, 500, (60, 120)),
    Design("causes", 80, 1.5, 1.5, 8, (30, 90)),
    # These were first run when the method was finished.
    Design("serials", 120, 0.3, 0.7, 10, (45, 270), days=1800, two_kinds=True),
    Design("issues", 40, 1.2, 1, 50, (180,), days=720),
    Design("causes", 30, 0.5, 2, 4, (21, 60, 365), days=1440, two_kinds=True),
    Design("serials", 60, 1.5, 3, 20, (30, 90), growth=3.0),
]


def storeroom(design: Design, rng: np.random.Generator) -> tuple[br.Fleet, dict, pd.Series]:
    """Its log, the arguments of `spares`, and each part's true mean demand in its lead time."""
    names, days = np.array([f"P{i}" for i in range(design.parts)]), design.days
    installed = np.exp(rng.uniform(0, np.log(design.most_installed + 1), len(names))).astype(int)
    rates = rng.lognormal(0, design.spread, len(names)) * installed
    rates *= np.where(design.two_kinds & (rng.random(len(names)) < 0.1), 50, 1)
    rates *= design.usual / days / np.median(rates)
    lead_time = rng.choice(design.lead_times, len(names))
    part = np.repeat(np.arange(len(names)), rng.poisson(rates * days))
    # The rate rises in a straight line, and then stays where it has got to.
    levels = np.linspace(1, design.growth, days)
    day = rng.choice(days, len(part), p=levels / levels.sum()) + rng.random(len(part))
    truth = pd.Series(rates * levels[-1] / levels.mean() * lead_time, names)
    listed = pd.DataFrame({"part": names, "lead_time": lead_time, "installed": installed})
    log, by = pd.DataFrame({"unit": names[part], "time": day}), "unit"
    options = {"end": days, "gaps": False, "time_unit": "days"}
    if design.layout == "serials":
        owner = np.repeat(names, installed)
        log["unit"] = (np.cumsum(installed) - installed)[part] + rng.integers(installed[part])
        options["register"], by = pd.DataFrame({"unit": range(len(owner)), "part": owner}), "part"
    elif design.layout == "causes":
        log, by = log.assign(cause=log["unit"], unit=rng.integers(12, size=len(log))), "cause"
        options["register"] = pd.DataFrame({"unit": range(12)})
    elif design.layout == "cohorts":
        cells = pd.MultiIndex.from_product([names, range(0, days, 30)], names=["unit", "start"])
        counts = log.groupby(["unit", (day // 30 * 30).astype(int)]).size()
        log = counts.reindex(cells, fill_value=0).rename("count").reset_index()
        log = log.assign(stop=log["start"] + 30, at_risk=np.repeat(installed, days // 30))
        options = {"time_unit": "days"}
    return br.read(log, **options), {"by": by, "parts": listed}, truth


def one_rate(fleet: br.Fleet) -> Source:
    """The exact posterior of a constant rate, which takes every part to be alike."""
    shares = (np.arange(200) + 0.5) / 200
    rates = stats.gamma.ppf(shares, fleet.n_failures + 0.5) / fleet.internal.exposure.sum()
    return Source.single(br.Model(br.Minimal(), br.Constant()), {"rate": rates}, fleet)


def scored(design: Design, seed: list[int], analysed: bool) -> dict[str, float]:
    fleet, arguments, truth = storeroom(design, np.random.default_rng(seed))
    source = br.analyze(fleet, progress=False) if analysed else one_rate(fleet)
    parts = br.spares(source, service_level=LEVEL, **arguments).parts.loc[truth.index]
    own_rate = parts["failures"] * parts["lead_time"] / design.days
    return {
        "rare": np.mean(parts["failures"] < 5),
        "service": stats.poisson.cdf(parts["stock"], truth).mean(),
        "busy": stats.poisson.cdf(parts["stock"], truth) @ truth / truth.sum(),
        "stock": parts["stock"].sum(),
        "needed": stats.poisson.ppf(LEVEL, truth).sum(),
        "rival": stats.poisson.cdf(stats.poisson.ppf(LEVEL, own_rate), truth).mean(),
    }


def simulated(storerooms: int, analysed: bool, chosen: list[int]) -> None:
    header(
        *("Design", "Layout", "Parts", "Under 5 failures", "Service level", "Least"),
        *("Weighted by demand", "Stock over need", "Most", "Service level at own rates"),
    )
    for number, design in enumerate(DESIGNS, 1):
        # One constant rate cannot follow a fleet whose rate moves.
        if (chosen and number not in chosen) or (design.growth != 1 and not analysed):
            continue
        runs = pd.DataFrame(scored(design, [number, i], analysed) for i in range(storerooms))
        mean, worst = runs.mean(), (runs["stock"] / runs["needed"]).max()
        levels = (f"{x:.1%}" for x in (mean["service"], runs["service"].min(), mean["busy"]))
        ratios = f"{mean['stock'] / mean['needed']:.2f}", f"{worst:.2f}"
        rare, rival = f"{mean['rare']:.0%}", f"{mean['rival']:.1%}"
        row(number, design.layout, design.parts, rare, *levels, *ratios, rival)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="The service level of a stock for each part.")
    parser.add_argument("data", nargs="?", type=Path, help="The folder of the real logs.")
    parser.add_argument("--saved", type=Path, help="Where their analyses are kept, to be reused.")
    parser.add_argument("--storerooms", type=int, default=20, help="For each design.")
    parser.add_argument("--designs", type=int, nargs="*", default=[])
    parser.add_argument("--analyze", action="store_true", help="Ask an analysis of each storeroom.")
    given = parser.parse_args()
    warnings.simplefilter("ignore", br.BayesRepairWarning)
    if given.data is None:
        simulated(given.storerooms, given.analyze, given.designs)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            real(given.data, given.saved or Path(scratch))
