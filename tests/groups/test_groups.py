"""Fitting by group, on simulated fleets."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
from support import take

import bayesrepair as br
from bayesrepair.groups import workers
from bayesrepair.groups.job import Job

GROUPS = int(os.environ.get("TEST_GROUPS", 40))  # for the tests of several processes
MODEL = br.Model(br.Minimal())
QUICK = {"draws": 500, "chains": 2, "tune": 200, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.BayesRepairWarning")


def log_of(names, units=12):
    known = br.Model(br.Minimal(), br.PowerLaw(1.5, 100))
    log = br.simulate(known, units * len(names), 250, seed=4).to_frame()
    return log.assign(part=np.array(names, dtype=object)[(log.unit.astype(int) - 1) // units])


def without_failures(log, part):
    return log[(log.part != part) | (log.event == "end")]


def test_each_group_has_its_own_fit_and_a_bad_one_stops_nothing(tmp_path):
    log = without_failures(log_of(["A", "a", "../b", "=c", "idle"]), "idle")
    with pytest.warns(br.BayesRepairWarning, match="idle: The fleet has no failure"):
        fits = br.fit_groups(br.read(log), MODEL, "part", tmp_path / "out", seed=3, **QUICK)
    assert fits.failed == ("idle",)
    assert list(fits) == ["../b", "=c", "A", "a"]
    alone = br.fit(br.read(log[log.part == "../b"]), MODEL, seed=3, **QUICK)
    assert fits["../b"].posterior.equals(alone.posterior)
    assert fits.to_frame().loc["../b", "shape_upper"] == alone.summary().loc["shape", "upper"]
    assert len({path.name.lower() for path in (tmp_path / "out/fits").glob("*.nc")}) == 4
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert "\n'=c," in (tmp_path / "out/results.csv").read_text()
    with pytest.raises(br.BayesRepairError, match="has no fit"):
        fits["idle"]


@pytest.mark.slow
def test_a_rerun_does_only_what_changed(tmp_path):
    def run(log, **more):
        return br.fit_groups(br.read(log), MODEL, "part", tmp_path, **QUICK, **more)

    log = log_of(["A", "B", "C"])
    first, again = run(log), run(log)
    assert (first.reused, again.reused) == (0, 3)
    pd.testing.assert_frame_equal(first.to_frame(), again.to_frame())
    (tmp_path / "fits/A.nc").write_bytes(b"damaged")
    longer = log.assign(time=log.time + ((log.part == "B") & (log.event == "end")))
    assert run(longer).reused == 1
    assert run(without_failures(longer, "C")).reused == 2
    assert not (tmp_path / "fits/C.nc").exists()
    assert br.load(tmp_path / "fits/C.outdated.nc").fleet.n_failures
    assert run(log, seed=9).reused == 0


def test_a_horizon_adds_the_forecast(tmp_path):
    fits = br.fit_groups(br.read(log_of(["A"])), MODEL, "part", tmp_path, horizon=50, **QUICK)
    assert fits.to_frame().loc["A", "forecast_upper"] == br.forecast(fits["A"], 50).total_upper


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"by": "colour"}, "Cannot group by 'colour'"),
        ({"workers": 0}, "workers must be"),
        ({"draws": -1}, "draws must be"),
        ({"cluster": 3}, "cluster must be"),
        ({"cluster": 3, "workers": 2}, "Give one"),
    ],
)
def test_bad_settings_are_refused_once_and_not_for_each_group(tmp_path, change, message):
    with pytest.raises(br.BayesRepairError, match=message):
        br.fit_groups(br.read(log_of(["A"])), MODEL, **{"by": "part", "out": tmp_path} | change)


class Fatal:
    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.slow
@pytest.mark.libraries
def test_a_job_that_kills_its_process_fails_alone():
    harmless = Job(None, None, {}, None, 0.9)
    found = dict(workers.locally({"bad": harmless._replace(fleet=Fatal()), "next": harmless}, 2))
    assert "died twice" in found["bad"].row["notes"]
    assert "Expected a Fleet" in found["next"].row["notes"]


def wait_for_files(folder, count, alive):
    while len(list(folder.glob("fits/*.json"))) < count and alive():
        time.sleep(0.02)


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    """Many groups, and their table from two local workers."""
    fleet = br.read(log_of([f"P{i:03}" for i in range(GROUPS)], units=6))
    br.fit(take(fleet, np.arange(6)), MODEL, **QUICK)  # so that the workers find it compiled
    folder = tmp_path_factory.mktemp("local")
    return fleet, br.fit_groups(fleet, MODEL, "part", folder, workers=2, **QUICK).to_frame()


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_results(many, tmp_path):
    from distributed import Client, LocalCluster

    fleet, expected = many
    assert (expected.status != "failed").all()
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        victim, done_before = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for_files(tmp_path, GROUPS // 4, lambda: client.status == "running")
            os.kill(victim, signal.SIGKILL)
            done_before.append(len(list(tmp_path.glob("fits/*.json"))))

        threading.Thread(target=kill, daemon=True).start()
        address = cluster.scheduler_address
        fits = br.fit_groups(fleet, MODEL, "part", tmp_path, cluster=address, **QUICK)
        assert GROUPS // 4 <= done_before[0] < GROUPS
        some = br.fit_groups(
            take(fleet, np.arange(12)), MODEL, "part", tmp_path / "few", cluster=client, **QUICK
        )
    pd.testing.assert_frame_equal(fits.to_frame(), expected, check_exact=True)
    pd.testing.assert_frame_equal(some.to_frame(), expected[:2], check_exact=True)


@pytest.mark.slow
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_in_a_script_with_no_main_guard_leaves_no_process_and_no_partial_file(
    many, tmp_path
):
    import psutil

    many[0].to_frame().to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "script.py").write_text(
        "import bayesrepair as br\n"
        "br.fit_groups(br.read('log.csv'), br.Model(br.Minimal()), 'part', 'out', workers=2)\n"
    )
    with subprocess.Popen(
        [sys.executable, "script.py"], cwd=tmp_path, start_new_session=True, stderr=subprocess.PIPE
    ) as script:
        wait_for_files(tmp_path / "out", 3, lambda: script.poll() is None)
        children = psutil.Process(script.pid).children(recursive=True)
        os.killpg(script.pid, signal.SIGINT)
        assert script.stderr.read().decode().count("KeyboardInterrupt") == 1
    assert len(children) >= 2
    left = psutil.wait_procs(children, timeout=10)[1]
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in left)
    saved = list((tmp_path / "out/fits").iterdir())
    assert {path.suffix for path in saved} == {".nc", ".json"}
    assert all(br.load(path).fleet.n_units == 6 for path in saved if path.suffix == ".nc")
