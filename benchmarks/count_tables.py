"""The cost of `analyze` on a simulated warranty chart, with many returns and with few.

Run `python benchmarks/count_tables.py`. Each case runs twice in a process of its own, and the
second run counts, so that compiling is left out.
"""

import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd

MONTHS, RETURNS = 60, 7_000_000


def chart(returns, unruly=False):
    """A Nevada chart. An unruly one has growing sales, a drifting rate and uneven cells."""
    rng = np.random.default_rng(1)
    months = pd.period_range("2019-01", periods=MONTHS + 1, freq="M").strftime("%b %Y")
    shipped = rng.uniform(0.8, 1.2, MONTHS) * (1.02 if unruly else 1) ** np.arange(MONTHS)
    age = np.arange(1, MONTHS + 1) - np.arange(MONTHS)[:, None]
    mean = np.maximum(age, 0) ** 1.2 - np.maximum(age - 1, 0) ** 1.2
    mean *= (shipped * rng.gamma(100, 0.01, MONTHS))[:, None]
    if unruly:
        mean *= np.exp(rng.normal(0, 0.1, MONTHS).cumsum()) * rng.gamma(10, 0.1, age.shape)
    counts = np.where(age > 0, rng.poisson(mean * returns / mean.sum()), np.nan)
    table = pd.DataFrame(counts, columns=months[1:]).astype("Int64")
    table.insert(0, "Shipped", (shipped * returns / 7).astype(int))
    table.insert(0, "Ship month", months[:-1])
    return table


def measured(returns, unruly):
    """Seconds and gigabytes."""
    import bayesrepair as br

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        started = time.perf_counter()
        br.analyze(chart(returns, unruly), folder, progress=False)
    return time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


if __name__ == "__main__":
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for unruly in (False, True):
            _, (few, _), (cold, most), (many, memory) = (
                pool.submit(measured, returns, unruly).result()
                for returns in (RETURNS // 1000, RETURNS // 1000, RETURNS, RETURNS)
            )
            print(
                f"{'unruly' if unruly else 'steady'}: {many:.1f} s against {few:.1f} s, a ratio of "
                f"{many / few:.2f}, in {memory:.2f} GB. The first run: {cold:.0f} s, {most:.2f} GB."
            )
