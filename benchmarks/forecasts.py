"""What a forecast costs: beside a refit, and beside another revision of the package.

Run `python benchmarks/forecasts.py [REVISION]` in a clone, on an idle Unix machine. The large fleet
is simulated. Each time is the best of ten, with warm caches.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

ROOT = Path(__file__).parents[1]


def measure() -> dict[str, float]:
    import numpy as np

    import bayesrepair as br

    def seconds(job) -> float:
        return min(timeit.repeat(job, number=1, repeat=11)[1:])

    seats, model = br.dataset("valve_seats"), br.Model(br.GPP())
    ends = np.random.default_rng(0).uniform(400, 800, 10_000)
    large = br.simulate(br.Model(br.GPP(0.3), br.PowerLaw(1.4, 285)), 10_000, ends)
    small_fit, large_fit = (br.fit(fleet, model, progress=False) for fleet in (seats, large))
    found = {
        "refit": seconds(lambda: br.fit(seats, model, progress=False)),
        "valve seats": seconds(lambda: br.forecast(small_fit, 365)),
    }
    for horizon in (100, 365):
        found[f"{horizon}"] = seconds(lambda horizon=horizon: br.forecast(large_fit, horizon))
        found[f"draws {horizon}"] = int(br.forecast(large_fit, horizon).notes[0].split()[2])
    return found | {"MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}


def measured_in(package: Path | str) -> dict[str, float]:
    command, paths = [sys.executable, __file__, "--measure"], {"PYTHONPATH": str(package)}
    subprocess.run(command, env=os.environ | paths, capture_output=True, check=True)  # compiles
    return json.loads(subprocess.check_output(command, env=os.environ | paths))


def main(revision: str | None = None) -> None:
    ours = measured_in(ROOT)
    ratio = ours["valve seats"] / ours["refit"]
    print(f"Valve seats: {ours['valve seats']:.2f} s, or {ratio:.2f} of a warm refit")
    theirs = {}
    if revision:
        with tempfile.TemporaryDirectory() as folder:
            archive = subprocess.check_output(["git", "archive", revision], cwd=ROOT)
            subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
            theirs = measured_in(folder)
    for horizon in ("100", "365"):
        line = (
            f"10,000 units, {horizon} days: {ours[horizon]:.2f} s, {ours[f'draws {horizon}']} draws"
        )
        if theirs:
            line += f"; {ours[horizon] / theirs[horizon]:.2f} of {revision}'s time"
            line += f", with {theirs[f'draws {horizon}']} draws"
        print(line)
    print(f"Peak memory: {ours['MB']:.0f} MB")


if __name__ == "__main__":
    print(json.dumps(measure())) if sys.argv[1:] == ["--measure"] else main(*sys.argv[1:])
