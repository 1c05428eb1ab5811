"""Builds the manual's site, or serves it. A broken link fails the build.

The pages are written to be read in the repository. Zensical has no hooks, so it is given adapted
copies in a temporary folder, which has the repository's layout so that links serve in both places.
"""

import argparse
import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from command_reference import command_reference, commands

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
SOURCES = ["*.md", "LICENSE", "data/*", "case_studies/*.*", "case_studies/figures/*", "docs/**/*.*"]
RESULT_OPTIONS = "{heading_level: 3, merge_init_into_class: false}"


def notebook_as_page(path: Path) -> str:
    """Its cells and their stored outputs, which the tests hold to a fresh run."""
    parts = []
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", []):
            if picture := output.get("data", {}).get("image/png"):
                parts.append(f"![The plot from this cell](data:image/png;base64,{picture.strip()})")
            elif "text" in output:
                parts.append(f"```output\n{''.join(output['text'])}```")
    link = f"[Download this page as a notebook]({path.name}){{download}}."
    return for_site("\n\n".join(parts)).replace("\n", f"\n\n{link}\n", 1)


def for_site(page: str) -> str:
    """Link to a notebook's page, and turn the marks on the tests' blocks into styles."""
    page = page.replace(".ipynb)", ".md)")
    page = re.sub(r"(?m)^```csv file=(\S+)$", r'```text title="\1"', page)
    page = re.sub(r"(?m)^```output.*$", "```{.text .output .no-copy}", page)
    return re.sub(r"(?m)^```(sh refused|console)$", "```sh", page)


def with_command_reference(page: str) -> str:
    """Add the reference, and link each command's name in the page's tables to its section."""
    name = re.compile(f"`({'|'.join(commands())})`")
    page = re.sub(r"(?m)^\|.*", lambda row: name.sub(r"[`\1`](#\1)", row[0]), page)
    return f"{page}\n{command_reference()}"


def with_results_unmade(page: str) -> str:
    """Only the package makes a result, so an API page shows none of their constructors."""
    functions, heading, results = page.partition("\n## Results\n")
    results = re.sub(r"(?m)^:::.*", rf"\g<0>\n    options: {RESULT_OPTIONS}", results)
    return functions + heading + results


def site_files(path: Path) -> Iterator[tuple[Path, bytes]]:
    """What one of the repository's files becomes."""
    name = path.relative_to(ROOT)
    if path.suffix == ".ipynb":
        yield name.with_suffix(".md"), notebook_as_page(path).encode()
    if path.suffix != ".md":
        yield name, path.read_bytes()
        return
    page = for_site(path.read_text(encoding="utf-8"))
    if name == Path("docs/commands.md"):
        page = with_command_reference(page)
    if name.parent == Path("docs/api"):
        page = with_results_unmade(page)
    yield name, page.encode()


def stage(project: Path, staged: dict[Path, int]) -> None:
    """Copy what has changed. `staged` holds when each source was modified, as of its last copy."""
    for path in (path for pattern in SOURCES for path in ROOT.glob(pattern)):
        if path.name.startswith(".") or path.suffix == ".pyc" or not path.is_file():
            continue
        if staged.get(path) == (modified := path.stat().st_mtime_ns):
            continue
        staged[path] = modified
        for name, content in site_files(path):
            copy = project / "pages" / name
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
        if path == HERE / "zensical.toml":
            shutil.copy(path, project)


def zensical(project: Path, *arguments: str) -> subprocess.Popen[bytes]:
    """Start it where it can import the package and the extensions in this folder."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(HERE), str(ROOT)])}
    command = [sys.executable, "-m", "zensical", *arguments]
    return subprocess.Popen(command, cwd=project, env=environment)


def build(project: Path, out: Path) -> int:
    stage(project, {})
    status = zensical(project, "build", "--strict").wait()
    if status == 0:
        shutil.copytree(project / "site", out, dirs_exist_ok=True)
    return status


def serve(project: Path, port: int) -> int:
    staged: dict[Path, int] = {}
    stage(project, staged)
    server = zensical(project, "serve", "--dev-addr", f"127.0.0.1:{port}")
    try:
        while True:
            with contextlib.suppress(subprocess.TimeoutExpired):
                return server.wait(timeout=1)
            with contextlib.suppress(FileNotFoundError):  # an editor is replacing the file
                stage(project, staged)
    except KeyboardInterrupt:
        return 0
    finally:
        server.terminate()
        server.wait()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--out", type=Path, default=ROOT / "site", help="where the site goes")
    parser.add_argument("--serve", action="store_true", help="serve it, and follow edits to pages")
    parser.add_argument("--port", type=int, default=8000, help="the port to serve on")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        project = Path(folder).resolve()
        sys.exit(serve(project, asked.port) if asked.serve else build(project, asked.out))
