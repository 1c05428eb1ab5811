"""The timed jobs. Each runs in a process of its own: `python jobs.py JOB MODEL LOG`."""

import json
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import peers


def _fitted(kind: str, log: pd.DataFrame):
    import bayesrepair as br

    repair = {"gpp": br.GPP, "combined": br.Combined}.get(kind, br.Minimal)()
    model = br.Model(repair, frailty=br.GammaFrailty() if kind == "frailty" else None)
    return br.fit(br.read(log), model, seed=1, progress=False)


def timed(job, *arguments):
    started = time.perf_counter()
    return job(*arguments), time.perf_counter() - started


def ours(kind: str, log: pd.DataFrame) -> dict[str, float]:
    fit = _fitted(kind, log)
    return {"ess": fit.diagnostics.ess_bulk, "shape": float(fit.posterior["shape"].median())}


def twice(kind: str, log: pd.DataFrame) -> dict[str, float]:
    other = log.assign(time=3 * log.time)[log.unit > 2]
    return {"first": timed(_fitted, kind, log)[1], "second": timed(_fitted, kind, other)[1]}


def answers(kind: str, log: pd.DataFrame) -> dict[str, float]:
    import bayesrepair as br

    fit, fitting = timed(_fitted, kind, log)
    rivals = [fit, _fitted("minimal", log), _fitted("frailty", log)]
    with tempfile.TemporaryDirectory() as folder:
        return {
            "fit": fitting,
            "forecast": timed(br.forecast, fit, 100)[1],
            "comparison": timed(br.compare, rivals)[1],
            "report": timed(br.report, fit, Path(folder, "report.html"))[1],
        }


if __name__ == "__main__":
    name, kind, path = sys.argv[1:]
    job = getattr(peers, name, None) or globals()[name]
    print(json.dumps(job(kind, pd.read_parquet(path))))
