"""Our speed beside hand-written PyMC and SurPyval, in one run, on simulated fleets.

Run `python benchmarks/speed.py` on an idle machine, with the `benchmark` extra installed. Name
some of the sections to run only those. It needs a Unix. Times are on the clock, with warm caches.
They are for a whole process, imports included, except in `again`, `answers` and `reading`.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

import bayesrepair as br

HERE = Path(__file__).parent
SCRATCH = tempfile.TemporaryDirectory()
KNOWN = {
    "minimal": br.Model(br.Minimal(), br.PowerLaw(1.4, 190)),
    "gpp": br.Model(br.GPP(0.3), br.PowerLaw(1.4, 285)),
    "frailty": br.Model(br.Minimal(), br.PowerLaw(1.4, 190), br.GammaFrailty(0.5)),
    "combined": br.Model(br.Combined(0.8, 0.3), br.PowerLaw(1.4, 260)),
}  # each gives about five failures for each unit
NAMES = {"minimal": "Minimal", "gpp": "GPP", "frailty": "Gamma frailty", "combined": "Combined"}
Row = tuple[str, str, str, float, float]  # work, ours, beside, their ratio, the most it should be


@cache
def log_file(kind: str, units: int) -> str:
    ends = np.random.default_rng(0).uniform(400, 800, units)
    log = br.simulate(KNOWN[kind], units, ends, record_repairs=False).to_frame()
    log.astype({"unit": int}).to_parquet(path := f"{SCRATCH.name}/{kind}{units}.parquet")
    return path


def process(*arguments: str, repeats: int = 3) -> dict:
    """The quickest of some runs of Python: its seconds, its peak megabytes and its last line."""

    def once() -> dict:
        # A child's peak would count this process's memory if it were started from here directly.
        command = [sys.executable, "-S", "-c", _MEASURED, sys.executable, *arguments]
        run = subprocess.run(command, capture_output=True, text=True, cwd=SCRATCH.name, check=False)
        if run.returncode:
            raise SystemExit(run.stderr)
        *printed, seconds, peak = run.stdout.splitlines()
        facts = json.loads(printed[-1]) if printed and printed[-1].startswith("{") else {}
        scale = 2**20 if sys.platform == "darwin" else 2**10
        return facts | {"seconds": float(seconds), "MB": int(peak) / scale}

    return min((once() for _ in range(repeats)), key=lambda run: run["seconds"])


_MEASURED = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - started)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@cache
def job(name: str, kind: str, units: int, repeats: int = 3) -> dict:
    return process(str(HERE / "jobs.py"), name, kind, log_file(kind, units), repeats=repeats)


def beside_peer(work: str, peer: str, kind: str, units: int, most: float) -> Row:
    ours = job("ours", kind, units, 2 if kind == "combined" else 3)
    if peer == "hand_written" and kind != "combined":
        job(peer, kind, 10, 1)  # fills PyTensor's cache
    theirs = job(peer, kind, units, 3 if units < 100 else 1)
    assert abs(ours["shape"] / theirs["shape"] - 1) < 0.02, "the two fits must agree"
    seconds, name = theirs["seconds"], "SurPyval"
    if "ess" in theirs:  # the time that it needs for our effective sample size
        seconds += theirs["sampling"] * (ours["ess"] / theirs["ess"] - 1)
        name = "hand-written"
    return (
        work,
        f"{ours['seconds']:.1f} s",
        f"{name}, {seconds:.1f} s",
        ours["seconds"] / seconds,
        most,
    )


def peers() -> Iterator[Row]:
    yield beside_peer("GPP, 150 failures", "hand_written", "gpp", 30, 1.25)
    for kind in ("gpp", "frailty"):
        yield beside_peer(f"{NAMES[kind]}, 100,000 failures", "hand_written", kind, 20_000, 0.2)
    yield beside_peer("Minimal, 100,000 failures", "surpyval", "minimal", 20_000, 0.1)


def combined() -> Iterator[Row]:
    yield beside_peer("Combined, unrecorded types, 400 units", "hand_written", "combined", 400, 0.2)


def million() -> Iterator[Row]:
    for kind in ("minimal", "gpp", "frailty"):
        large, small = job("ours", kind, 200_000), job("ours", kind, 30)
        yield (
            f"{NAMES[kind]}, 1,000,000 failures",
            f"{large['seconds']:.1f} s, {large['MB']:.0f} MB",
            f"150 failures, {small['seconds']:.1f} s",
            large["seconds"] / small["seconds"],
            1.5,
        )


def again() -> Iterator[Row]:
    first, second = (job("twice", "gpp", 30)[name] for name in ("first", "second"))
    yield (
        "A second fit in one process",
        f"{second:.2f} s",
        f"the first, {first:.1f} s",
        second / first,
        0.1,
    )


def answers() -> Iterator[Row]:
    run = job("answers", "gpp", 100_000, 2)
    for name in ("forecast", "comparison", "report"):
        ours, beside = (
            f"{run[name]:.1f} s, at most {run['MB']:.0f} MB",
            f"the fit, {run['fit']:.1f} s",
        )
        yield f"{name.title()}, 100,000 units", ours, beside, run[name] / run["fit"], 3


def burn_in() -> Iterator[Row]:
    from burn_in import COSTS, GOAL, USUAL, lot

    log = lot(USUAL, 2000, seed=0)
    log.to_csv(path := f"{SCRATCH.name}/lot.csv", index=False)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in (GOAL | COSTS).items()]
    ours = process("-m", "bayesrepair", "burn-in", path, *flags, "--report=lot.html")["seconds"]
    log.to_parquet(path := f"{SCRATCH.name}/lot.parquet")
    theirs = process(str(HERE / "jobs.py"), "hand_written", "frailty", path, repeats=2)["seconds"]
    beside = f"one hand-written fit, {theirs:.1f} s"
    yield (
        "`burn-in` with costs and a report, 2,000 units",
        f"{ours:.1f} s",
        beside,
        ours / theirs,
        3,
    )


def commands() -> Iterator[Row]:
    ours = process("-m", "bayesrepair", "--help", repeats=7)["seconds"]
    theirs = process("-c", "import pandas", repeats=7)["seconds"]
    yield "`--help`", f"{ours:.2f} s", f"`import pandas`, {theirs:.2f} s", ours / theirs, 1


def reading() -> Iterator[Row]:
    from reading import measure

    found = measure()["tidy"]
    ours, theirs = (found[name]["clock"] for name in ("read_seconds", "pandas_seconds"))
    yield "Reading 1,000,000 rows", f"{ours:.2f} s", f"`read_csv`, {theirs:.2f} s", ours / theirs, 5


if __name__ == "__main__":
    parts = (peers, combined, million, again, answers, burn_in, commands, reading)
    sections = {part.__name__: part for part in parts}
    started = time.monotonic()
    print("| Work | Ours | Beside | Ratio | Target |\n|---|---|---|---|---|")
    for section in sys.argv[1:] or sections:
        for work, ours, beside, ratio, most in sections[section]():
            target = f"{most:g}" + (", over" if ratio > most else "")
            print(
                f"| {work} | {ours} | {beside} | {ratio:.{2 if ratio > 0.01 else 3}f} | {target} |",
                flush=True,
            )
    print(f"\n{os.cpu_count()} cores, {(time.monotonic() - started) / 60:.0f} minutes")
