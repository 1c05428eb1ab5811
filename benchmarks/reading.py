"""How long `read` takes on a million simulated rows, beside `pandas.read_csv` on the same file.

Run `python benchmarks/reading.py`. Each figure is the least of five runs, in processor time and on
the clock. The two differ because pandas reads in several threads from version 3.1.
"""

import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import bayesrepair as br

UNITS, ROWS_EACH = 200_000, 5


def tidy_log() -> pd.DataFrame:
    ages = np.random.default_rng(1).uniform(1, 200, (UNITS, ROWS_EACH)).cumsum(axis=1).round(2)
    return pd.DataFrame(
        {
            "unit": np.repeat([f"P-{i}" for i in range(UNITS)], ROWS_EACH),
            "time": ages.ravel(),
            "event": np.tile(["failure"] * (ROWS_EACH - 1) + ["end"], UNITS),
        }
    )


def seconds(job: Callable[[], object]) -> dict[str, float]:
    def once() -> tuple[float, float]:
        processor, clock = time.process_time(), time.perf_counter()
        job()
        return time.process_time() - processor, time.perf_counter() - clock

    processor, clock = np.min([once() for _ in range(5)], axis=0).tolist()
    return {"processor": processor, "clock": clock}


def against_pandas(frame: pd.DataFrame, **options: object) -> dict[str, dict[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        frame.to_csv(path, index=False)
        ours, theirs = seconds(lambda: br.read(path, **options)), seconds(lambda: pd.read_csv(path))
    ratio = {kind: ours[kind] / theirs[kind] for kind in ours}
    return {"read_seconds": ours, "pandas_seconds": theirs, "ratio": ratio}


def measure() -> dict:
    tidy = tidy_log()
    coded = pd.DataFrame(
        {
            "id": np.repeat(np.arange(UNITS), ROWS_EACH),
            "time": tidy["time"],
            "status": (tidy["event"] == "failure").astype(int),
        }
    )
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(tidy["time"].round(), unit="D")
    dated = pd.DataFrame({"asset": tidy["unit"], "date": dates, "event": tidy["event"]})
    return {
        "pandas": pd.__version__,
        "rows": len(tidy),
        "tidy": against_pandas(tidy),
        "tidy, shuffled": against_pandas(tidy.sample(frac=1, random_state=1)),
        "id,time,status": against_pandas(coded),
        "dated": against_pandas(dated, in_service="2020-01-01"),
        "dataframe_seconds": seconds(lambda: br.read(tidy)),
    }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
