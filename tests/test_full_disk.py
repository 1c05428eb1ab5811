"""With no room to write: results are refused clearly, and caches are done without.

A limit on the size of files stands in for a full disk. It is set in a process of its own.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayesrepair as br

pytest.importorskip("resource")

SAVED = Path(__file__).parent / "fixtures/format3.nc"
PRELUDE = """
import resource
import bayesrepair as br

def limit(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))

def refused(write):
    try:
        write()
    except br.BayesRepairError as error:
        print(error)
"""
KERNEL = """
from bayesrepair.model.arrays import jit

@jit
def answer():
    return {}
"""


def python(script, folder, status=0, stdout=subprocess.PIPE, **environment):
    # Under a limit, Python itself would leave truncated bytecode beside the libraries.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"} | environment
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + script],
        env={name: str(value) for name, value in environment.items()},
        cwd=folder,
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
    )
    assert done.returncode == status, done.stderr
    return done


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_fit_that_does_not_fit_leaves_the_earlier_one(tmp_path):
    shutil.copy(SAVED, tmp_path / "fit.nc")
    script = """
fit = br.load("fit.nc")
for size in 0, 2_000, 20_000:
    limit(size)
    refused(lambda: fit.save("fit.nc"))
"""
    said = python(script, tmp_path).stdout.splitlines()
    assert len(said) == 3
    assert all(x.startswith("Cannot write fit.nc: File too large. Make room") for x in said)
    assert contents(tmp_path) == {"fit.nc": SAVED.read_bytes()}


@pytest.mark.slow
@pytest.mark.libraries
def test_an_analysis_and_groups_that_do_not_fit_leave_the_earlier_files(tmp_path):
    earlier = {"run/fit.nc": b"old", "run/report.html": b"old", "groups/results.csv": b"old"}
    for name, content in earlier.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    script = """
model = br.Model(br.Minimal())
found = br.analyze(br.dataset("valve_seats"), models=[model], drift=False, progress=False)
limit(20_000)
refused(lambda: found.save("run"))
refused(lambda: br.fit_groups(br.dataset("cgd"), model, "treat", "groups", workers=1))
"""
    analysis, groups = python(script, tmp_path).stdout.splitlines()
    assert analysis.startswith("Cannot write run/report.html: File too large. Make room")
    assert groups.startswith("Cannot write groups/fits/placebo.nc: File too large. Make room")
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {x.relative_to(tmp_path).as_posix(): x.read_bytes() for x in files} == earlier


def test_small_files_can_replace_ones_that_there_is_no_room_to_copy(tmp_path):
    for name in "ab":
        (tmp_path / name).write_bytes(b"old" * 1000)
    script = """
from bayesrepair._files import all_or_none
limit(100)
with all_or_none(["a", "b"]) as files:
    for file in files:
        file.write_text("new")
"""
    python(script, tmp_path)
    assert contents(tmp_path) == {"a": b"new", "b": b"new"}


def test_printed_output_that_does_not_fit_is_refused(tmp_path):
    script = f"""
import sys
from bayesrepair.cli import main
sys.argv[1:] = ["inspect", {str(Path(__file__).parent / "reading/examples/monthly.csv")!r}]
limit(10)
main()
"""
    with (tmp_path / "printed").open("w") as printed:
        said = python(script, tmp_path, 2, printed, PYTHONUNBUFFERED="").stderr
    assert said.splitlines()[-1].startswith("Error: Cannot write the output: File too large.")


@pytest.mark.slow
@pytest.mark.libraries
def test_a_full_numba_cache_is_done_without_and_never_gives_older_code(tmp_path):
    def answer(size=-1):
        script = f"import kernel; limit({size}); print(kernel.answer())"
        return int(python(script, tmp_path, NUMBA_CACHE_DIR=tmp_path / "numba").stdout)

    (tmp_path / "kernel.py").write_text(KERNEL.format(1))
    assert answer() == 1
    (tmp_path / "kernel.py").write_text(KERNEL.format(22))
    assert answer(3000) == 22  # room for numba's index, and not for the code that it lists
    assert answer() == 22


@pytest.mark.slow
@pytest.mark.libraries
def test_caches_that_are_named_and_cannot_be_written_are_done_without(tmp_path):
    # A file stands where each folder would be, which stops even the superuser.
    (blocked := tmp_path / "__pycache__").touch()
    (tmp_path / "kernel.py").write_text(KERNEL.format(7))
    script = """
br.plot.events(br.dataset("valve_seats"))
import kernel, pytensor
print(kernel.answer())
"""
    names = "HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "BAYESREPAIR_CACHE", "MPLCONFIGDIR"
    places = dict.fromkeys(names, blocked / "cache")
    done = python(script, tmp_path, **places, PYTENSOR_FLAGS=f"base_compiledir={blocked}/cache")
    assert done.stdout == "7\n"
    assert "Matplotlib created" not in done.stderr


@pytest.mark.slow
@pytest.mark.libraries
def test_a_plot_needs_no_room_for_caches(tmp_path):
    script = """
import io
limit(0)
br.plot.events(br.dataset("valve_seats")).savefig(io.BytesIO())
"""
    python(script, tmp_path, MPLCONFIGDIR=tmp_path, XDG_CACHE_HOME=tmp_path / "none")


def test_a_library_that_cannot_start_without_room_is_explained(monkeypatch):
    from bayesrepair import _compat

    def full(name):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(_compat, "import_module", full)
    with pytest.raises(br.BayesRepairError, match="No space left on device.*TMPDIR"):
        _compat.library.__wrapped__("arviz")
