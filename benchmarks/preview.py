"""How long the app takes to redraw a log of 100,000 rows after a change of role, beside `read`.

Run `python benchmarks/preview.py`. The logs are simulated. Each time is the least of three runs.
The app's includes drawing the whole page, and `read` gets the options that the click gives.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrepair.app.janitor import Janitor
from bayesrepair.app.routes import site_of
from bayesrepair.app.workspace import Workspace
from bayesrepair.reading import read_quietly

ROWS, UNITS = 100_000, 5_000
DATES = {"in_service": "2016-01-01", "as_of": "2025-12-31", "where": "Status!=Cancelled"}


def logs(rng: np.random.Generator) -> dict[str, tuple[pd.DataFrame, dict[str, str]]]:
    each, parts = ROWS // UNITS, rng.choice(["Seal", "Bearing", "Motor"], ROWS)
    tidy = {
        "unit": np.repeat([f"P-{i}" for i in range(UNITS)], each),
        "time": rng.uniform(1, 200, (UNITS, each)).cumsum(axis=1).round(2).ravel(),
        "event": np.tile(["failure"] * (each - 1) + ["end"], UNITS),
        "Item": parts,
    }
    orders = {
        "Asset": rng.choice(tidy["unit"], ROWS),
        "Date": pd.Timestamp("2016-01-02") + pd.to_timedelta(rng.integers(0, 3650, ROWS), "D"),
        "Status": rng.choice(["Closed", "Cancelled"], ROWS, p=[0.8, 0.2]),
        "Item": parts,
        "Cost": rng.lognormal(6, 1, ROWS).round(),
    }
    work_orders = pd.DataFrame(orders), DATES
    return {
        "tidy.csv": (pd.DataFrame(tidy), {}),
        "orders.csv": work_orders,
        "orders.xlsx": work_orders,
    }


def least(job: Callable[[], object], after: Callable[[], object] = lambda: None) -> float:
    times = []
    for _ in range(3):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
        after()
    return min(times)


def measure(path: Path, columns: list[str], options: dict[str, str], role: str) -> str:
    work = Workspace(janitor := Janitor())
    page = site_of(work, lambda: None).test_client()
    page.post("/do/upload", query_string={"slot": "log", "name": path.name}, data=path.read_bytes())
    work.choose(options)

    def click() -> None:
        fields = {"version": work.version, "table": "log", "column": columns.index("Item")}
        assert page.post("/do/role", data=fields | {"role": role}).json["error"] == ""
        assert work.is_ready, work.preview.stop

    previewing = least(click, work.undo)
    reading = least(lambda: read_quietly(path, **options, **{role: "Item"}))
    janitor.close()
    return (
        f"| {path.name} | {role} | {previewing:.3f} | {reading:.3f} | {previewing / reading:.2f} |"
    )


if __name__ == "__main__":
    print("| Log | New role | Preview, s | `read`, s | Ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, (table, options) in logs(np.random.default_rng(1)).items():
            path = Path(folder, name)
            (table.to_csv if path.suffix == ".csv" else table.to_excel)(path, index=False)
            for role in ("cause", "ignore"):
                print(measure(path, list(table), options, role), flush=True)
