"""What `analyze` costs, in units of one whole process of a hand-written GPP fit to 150 failures.

Run `python benchmarks/analyses.py [LOG...]` on an idle Unix machine. It times the valve seats with
every cache empty and then again, and each tidy log that you name once its model is compiled. An
event named pm is ignored, and a log with dates is in days.
"""

import json
import os
import sys
import tempfile
from pathlib import Path
from unittest import mock

from speed import HERE, SCRATCH, job, process

from bayesrepair.inference.compiled import cache_folder

CACHES = ("BAYESREPAIR_CACHE", "NUMBA_CACHE_DIR", "MPLCONFIGDIR", "XDG_CACHE_HOME")


def analyze(log: Path, repeats: int = 1) -> dict:
    codes = ["--codes", "pm=ignore"] if ",pm" in log.read_text() else []
    if "in_service" in log.read_text().partition("\n")[0]:
        codes += ["--time-unit", "days"]
    run = process("-m", "bayesrepair", "analyze", str(log), "--out", "out", *codes, repeats=repeats)
    return run | json.loads(Path(SCRATCH.name, "out", "summary.json").read_text())


def first_run(log: Path) -> dict:
    with tempfile.TemporaryDirectory() as empty:
        places = {name: f"{empty}/{name}" for name in CACHES}
        with mock.patch.dict(os.environ, places, PYTENSOR_FLAGS=f"base_compiledir={empty}"):
            return analyze(log)


def later_run(log: Path, repeats: int = 1) -> dict:
    """A run that had to compile is done again."""
    folder = cache_folder()
    assert folder is not None, "later runs need the cache"
    before, run = set(folder.glob("*")), analyze(log, repeats)
    return run if set(folder.glob("*")) <= before else analyze(log, repeats)


def row(work: str, run: dict, unit: float, most: float) -> str:
    ratio = run["seconds"] / unit
    over = ", over" if ratio > most or run["MB"] > 2048 else ""
    cost = f"{run['seconds']:.1f} s, {run['MB']:.0f} MB | {ratio:.2f} | {most}{over}"
    return f"| {work} | {run['recommended']} | {cost} |"


if __name__ == "__main__":
    unit, seats = (
        job("hand_written", "gpp", 30)["seconds"],
        HERE.parent / "data" / "valve_seats.csv",
    )
    print(f"The unit is {unit:.1f} s.\n")
    print("| Log | Chosen | Cost | Units | Target |\n|---|---|---|---|---|")
    print(row("Valve seats, every cache empty", first_run(seats), unit, 3), flush=True)
    print(row("Valve seats", later_run(seats, 2), unit, 1), flush=True)
    for log in map(Path, sys.argv[1:]):
        print(row(log.stem, later_run(log.absolute()), unit, 3), flush=True)
