"""Several runs that write in one folder, and runs that are killed there."""

import errno
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

import bayesrepair as br
from bayesrepair._files import all_or_none, write_text

# It stops between its two moves, until it is given a line or is killed.
WRITER = """
import os, sys
from bayesrepair._files import all_or_none

def slowly(source, target, move=os.replace):
    move(source, target)
    if os.path.basename(target) == "a":
        print("halfway", flush=True)
        sys.stdin.readline()

os.replace = slowly
with all_or_none(["a", "b"]) as files:
    for file in files:
        file.write_text("first")
"""


@contextmanager
def halfway(folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", WRITER], cwd=folder, **pipes) as writer:
        assert writer.stdout.readline() == "halfway\n"
        yield writer


def write_both(folder):
    with all_or_none([folder / "a", folder / "b"]) as files:
        for file in files:
            file.write_text("second")


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_second_run_waits_for_the_first_and_leaves_its_part_files(tmp_path, monkeypatch):
    with halfway(tmp_path) as first, monkeypatch.context() as patch:
        patch.setattr(time, "sleep", lambda _: first.stdin.close())  # it goes on once we wait
        write_both(tmp_path)
    assert first.returncode == 0
    assert contents(tmp_path) == {"a": "second", "b": "second"}


def test_a_run_that_never_goes_on_is_not_waited_for_without_end(tmp_path, monkeypatch):
    with halfway(tmp_path), monkeypatch.context() as patch:
        patch.setattr(time, "sleep", lambda _: None)
        with pytest.raises(br.BayesRepairError, match="another run"):
            write_both(tmp_path)
    assert contents(tmp_path) == {"a": "first", "b": "first"}


def test_what_a_killed_run_left_is_swept_and_nothing_else(tmp_path):
    others = {f".{'0' * 32}.part": "a download", "notes.old": "notes"}
    for name, text in (others | {"a": "old", "b": "old"}).items():
        (tmp_path / name).write_text(text)
    with halfway(tmp_path) as killed:
        killed.kill()
    assert len(os.listdir(tmp_path)) > 4
    write_both(tmp_path)
    assert contents(tmp_path) == others | {"a": "second", "b": "second"}


@pytest.mark.parametrize("drive", ["has no locks", "locks for each machine alone"])
def test_where_no_lock_shows_that_a_run_is_dead_its_files_stay_a_day(tmp_path, monkeypatch, drive):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    with halfway(tmp_path) as killed:
        killed.kill()
    if drive == "has no locks":
        monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    else:
        monkeypatch.setattr("platform.node", lambda: "another machine")
    write_text(tmp_path / "b", "second")
    assert len(list(tmp_path.glob(".*.part"))) == 1
    later = time.time() + 25 * 3600
    monkeypatch.setattr(time, "time", lambda: later)
    write_both(tmp_path)
    assert contents(tmp_path) == {"a": "second", "b": "second"}
