"""Makes the manual's pictures of reports and of the app. It needs Chromium."""

import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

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


def picture_of_app(tab: Page) -> None:
    with subprocess.Popen(["bayesrepair", "app", "--no-browser"], stdout=subprocess.PIPE) as app:
        try:
            tab.goto(app.stdout.readline().decode())
            for slot, name in (("log", "orders"), ("register", "assets")):
                tab.set_input_files(f"#file-{slot}", ROOT / f"{EXAMPLE}_{name}.csv")
                tab.evaluate("queue")
            top = {"x": 0, "y": 0, "width": 1150, "height": 1300}
            tab.screenshot(path=ROOT / "docs/images/app.png", full_page=True, clip=top)
        finally:
            app.terminate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as out, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1150, "height": 800})
        picture_of_app(tab)
        for name, (command, page) in REPORTS.items():
            arguments = [word.format(out=out) for word in shlex.split(command)]
            subprocess.run(["bayesrepair", *arguments], cwd=ROOT, check=True)
            tab.goto(Path(out, page).as_uri())
            tab.screenshot(path=ROOT / "docs" / "images" / f"{name}.png")
