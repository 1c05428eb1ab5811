"""Makes the manual's pictures of reports. It needs Chromium."""

import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[2]
EXAMPLE = "docs/tutorials/simulated"
# For each picture: the command that the manual gives, and the page that it writes.
REPORTS = {
    "report": ("analyze data/valve_seats.csv --time-unit days --out {out}", "report.html"),
    "burn-in-report": (
        f"burn-in {EXAMPLE}_march.csv --fleet {EXAMPLE}_april.csv --acceleration 8 --mission 400 "
        "--max-failures 1 --confidence 0.85 --report {out}/april.html",
        "april.html",
    ),
    "pumps-report": (
        f"analyze {EXAMPLE}_orders.csv --register {EXAMPLE}_assets.csv --as-of 2025-12-31 "
        "--where Status!=Cancelled --horizon year --title 'Pumps in 2026' --decision spares(365) "
        "--out {out}",
        "report.html",
    ),
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as out, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1150, "height": 800})
        for name, (command, page) in REPORTS.items():
            arguments = [word.format(out=out) for word in shlex.split(command)]
            subprocess.run(["bayesrepair", *arguments], cwd=ROOT, check=True)
            tab.goto(Path(out, page).as_uri())
            tab.screenshot(path=ROOT / "docs" / "images" / f"{name}.png")
