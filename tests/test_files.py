"""Files in ordinary places: home folders, links, pipes, private modes, locks and code pages."""

import csv
import io
import os
import stat
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import fit_of

import bayesrepair as br
from bayesrepair._files import all_or_none, csv_text, write_text


@pytest.fixture
def fit(seats):
    return fit_of(
        seats, br.Model(br.Minimal(), br.Constant()), {"rate": np.linspace(1, 2, 9) / 999}
    )


def test_a_tilde_is_the_home_folder(fit, tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    fit.save("~/fit.nc")
    assert br.load("~/fit.nc").posterior.equals(fit.posterior)
    assert br.report("~", "~/report.html", check=False) == tmp_path / "home/report.html"
    assert sorted(os.listdir(tmp_path / "home")) == ["fit.nc", "report.html"]
    assert not os.listdir()


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_stays_and_its_file_is_written(fit, tmp_path, exists):
    if exists:
        (tmp_path / "real.nc").write_text("old")
    (tmp_path / "link.nc").symlink_to("real.nc")
    fit.save(tmp_path / "link.nc")
    assert (tmp_path / "link.nc").is_symlink()
    assert br.load(tmp_path / "real.nc").posterior.equals(fit.posterior)


def test_a_pipe_gets_the_whole_fit_and_stays_a_pipe(fit, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    copy = tmp_path / "copy.nc"
    reader = threading.Thread(target=lambda: copy.write_bytes(pipe.read_bytes()), daemon=True)
    reader.start()
    fit.save(pipe)
    reader.join(30)
    assert pipe.is_fifo()
    assert br.load(copy).posterior.equals(fit.posterior)


def test_an_open_descriptor_keeps_what_it_had(tmp_path):
    with (tmp_path / "log.txt").open("a") as opened:
        print("before", file=opened, flush=True)
        write_text(f"/dev/fd/{opened.fileno()}", "after")
    assert (tmp_path / "log.txt").read_text() == "before\nafter"


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_keeps_its_mode_and_is_private_while_it_is_written(fit, tmp_path, mode):
    (path := tmp_path / "fit.nc").touch()
    path.chmod(mode)
    with all_or_none([path]) as (scratch,):
        fit.save(scratch)
        assert stat.S_IMODE(scratch.stat().st_mode) == 0o600
    assert stat.S_IMODE(path.stat().st_mode) == mode


def test_a_new_file_has_the_usual_mode(fit, tmp_path):
    (tmp_path / "usual").touch()
    fit.save(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_a_fit_opens_while_another_program_holds_the_hdf5_lock(fit, tmp_path):
    fcntl = pytest.importorskip("fcntl")
    fit.save(path := tmp_path / "fit.nc")
    with path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert br.load(path).posterior.equals(fit.posterior)


def test_a_fit_that_the_system_will_not_open_is_not_called_damaged(fit, tmp_path, monkeypatch):
    def refuse(path):
        raise PermissionError(13, "Permission denied")

    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr(Path, "read_bytes", refuse)
    with pytest.raises(br.BayesRepairError, match="another program has it locked") as error:
        br.load(tmp_path / "fit.nc")
    assert "damaged" not in str(error.value).replace(str(tmp_path), "")


@pytest.fixture(scope="module")
def analysis(seats):
    return br.analyze(seats, models=[br.Model(br.Minimal())], drift=False, progress=False)


@pytest.mark.parametrize("locked", ["report.html", "forecast.csv", "summary.json"])
def test_one_locked_file_leaves_the_whole_folder_as_it_was(analysis, tmp_path, monkeypatch, locked):
    old = {name: f"old {name}" for name in ("report.html", "forecast.csv", "summary.json")}
    for name, text in old.items():
        (tmp_path / name).write_text(text)
    usual = os.replace

    def as_on_windows(source, target):
        if Path(target).name == locked:
            raise PermissionError(13, "Access is denied")
        usual(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with pytest.raises(br.BayesRepairError, match=f"{locked}.*open in another program"):
        analysis.save(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == old


@pytest.mark.slow
def test_a_name_that_the_code_page_lacks_is_escaped(tmp_path):
    log = "unit,time,event\n泵A,5,failure\n泵A,9,end\nZürich,9,end\n"
    (tmp_path / "log.csv").write_text(log, encoding="utf-8")
    command = [
        "forecast",
        "Model(Minimal(), Constant(0.1))",
        "--fleet",
        "log.csv",
        "--horizon",
        "3",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "bayesrepair", *command],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        cwd=tmp_path,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert all(name in done.stdout.decode("cp1252") for name in ("\\u6cf5A", "Zürich"))


def test_a_line_break_of_any_kind_stays_inside_its_cell():
    cells = ["a\r=1+1", "b\r\n=1", "c\n=1", 'd"\r\n"', "plain"]
    text = csv_text(pd.DataFrame({"x\r=2": cells, "n": 1}))
    rows = list(csv.reader(io.StringIO(text, newline="")))
    assert rows == [["x\r=2", "n"], *([cell, "1"] for cell in cells)]
    assert text.endswith(",1\nplain,1\n")
