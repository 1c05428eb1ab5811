"""A Dask cluster that is not as it should be. It runs on this machine's loopback address."""

import os
import subprocess
import sys
import threading
import time
import warnings
from contextlib import ExitStack, contextmanager

import pytest
from distributed import Client

import bayesrepair as br
from bayesrepair.groups import cluster, job

MODEL, QUICK = br.Model(br.Minimal()), {"draws": 500, "chains": 2, "tune": 200, "progress": False}
WITHOUT_US = "import sys; sys.modules['bayesrepair'] = None"


@contextmanager
def dask(first, *arguments):
    """A `dask` command in a process of its own, after a line of Python."""
    script = f"{first}\nfrom dask.cli import run_cli; run_cli()"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script, *arguments, *local], **quiet) as process:
        try:
            yield process
        finally:
            process.kill()


def worker(client, first=""):
    return dask(first, "worker", client.scheduler.address, "--no-nanny", "--nthreads", "1")


@pytest.fixture
def scheduler(tmp_path, monkeypatch):
    """A client, and its scheduler's process, which cannot import the package."""
    monkeypatch.setattr(cluster, "_QUIET_SECONDS", 0.2)
    file = str(tmp_path / "scheduler.json")
    with dask(WITHOUT_US, "scheduler", "--port", "0", "--scheduler-file", file) as process:
        while not os.path.exists(file) and process.poll() is None:
            time.sleep(0.05)
        with Client(scheduler_file=file, timeout=10, set_as_default=False) as client:
            yield client, process


def fit_arms(folder, model=MODEL, **more):
    return br.fit_groups(br.dataset("cgd"), model, "treat", folder / "out", **QUICK, **more)


def contents(folder):
    return {path.name: path.read_bytes() for path in (folder / "out/fits").iterdir()}


def test_it_says_that_there_are_no_workers_and_goes_on_when_one_comes(scheduler, tmp_path):
    client, _ = scheduler
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("always", "The Dask cluster has no workers")
        warnings.showwarning = lambda message, *_, **__: (
            "no workers" in str(message) and stack.enter_context(worker(client))
        )
        fits = fit_arms(tmp_path, cluster=client)
    assert list(fits) == ["placebo", "rIFN-g"]


@pytest.mark.slow
@pytest.mark.libraries
@pytest.mark.filterwarnings("ignore:The Dask cluster has no workers")
@pytest.mark.parametrize(
    ("first", "message"),
    [
        ("import bayesrepair._version as v; v.__version__ = '0.0.9'", "has bayesrepair 0.0.9"),
        (WITHOUT_US, "has no bayesrepair"),
    ],
)
def test_a_worker_with_another_release_stops_the_run(scheduler, tmp_path, first, message):
    with worker(scheduler[0], first), pytest.raises(br.BayesRepairError, match=message):
        fit_arms(tmp_path, cluster=scheduler[0])


@pytest.mark.slow
@pytest.mark.libraries
@pytest.mark.filterwarnings("ignore:The Dask cluster has no workers")
def test_a_lost_scheduler_is_one_error_and_earlier_fits_stay(scheduler, tmp_path):
    fit_arms(tmp_path)
    before, table = contents(tmp_path), (tmp_path / "out/results.csv").read_text()
    threading.Timer(1, scheduler[1].kill).start()
    with pytest.raises(br.BayesRepairError, match="scheduler was lost"):
        fit_arms(tmp_path, cluster=scheduler[0], seed=5)
    assert (contents(tmp_path), (tmp_path / "out/results.csv").read_text()) == (before, table)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")
def test_a_run_that_fails_for_no_fault_of_the_data_keeps_earlier_fits(tmp_path, monkeypatch):
    fit_arms(tmp_path)
    before = contents(tmp_path)
    assert len(fit_arms(tmp_path, br.Model(br.Minimal(), covariates=["typo"])).failed) == 2
    with monkeypatch.context() as patch:
        patch.setattr(job, "fit", lambda *_, **__: 1 / 0)
        assert len(fit_arms(tmp_path, seed=5).failed) == 2
    assert contents(tmp_path) == before
    assert fit_arms(tmp_path).reused == 2
