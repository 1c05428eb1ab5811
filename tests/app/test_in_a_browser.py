"""The app in Chromium, from an upload to the downloads."""

import json
import shlex
import subprocess
import sys

import openpyxl
import pandas as pd
import psutil
import pytest
from app.pages import APRIL, ASSETS, MARCH, ORDERS, text_of, until

MARKUP = '<img src=x onerror="console.log(1)"><b>&amp;'
GOAL = {"mission": "400", "max_failures": "1", "confidence": "0.85", "acceleration": "8"}


def messy_export(path, more=()):
    """The tutorial's simulated orders under a title, with odd headings and day-first dates."""
    orders = pd.read_csv(ORDERS, parse_dates=["Reported date"])
    orders["Reported date"] = orders["Reported date"].dt.strftime("%d/%m/%Y")
    orders = orders.rename(columns={"Cause": "Teil ä"})
    rows = orders.to_csv(sep=";", index=False) + "".join(f"{row}\n" for row in more)
    path.write_text(f"Pump house, all orders\n\n{rows}", encoding="cp1252")
    return path


def command(line, folder):
    ran = subprocess.run(
        [sys.executable, "-m", *shlex.split(line)], cwd=folder, capture_output=True
    )
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def sheet(path, name):
    return pd.read_excel(path, name, engine="openpyxl")


def fits_the_screen(tab):
    tab.page.set_viewport_size({"width": 360, "height": 800})
    width = tab.page.evaluate("document.documentElement.scrollWidth")
    tab.page.set_viewport_size({"width": 1280, "height": 800})
    return width <= 360


@pytest.mark.slow
@pytest.mark.libraries
def test_a_messy_export_goes_from_upload_to_the_commands_numbers(tab, tmp_path):
    tab.add("log", messy_export(tmp_path / "orders.csv"))
    tab.add("register", ASSETS)
    assert "2 questions" in tab.text("#questions")
    assert fits_the_screen(tab)
    tab.page.get_by_label("Log complete up to").fill("2025-12-31")
    tab.press("It is complete up to where its rows end")
    tab.press("'Cancelled' is no failure")
    tab.pick("Role of Teil ä", "Cause")
    assert tab.counts == ("30", "118")
    assert "cause Seal" in tab.text("#history")
    tab.fill("forecast", horizon="6 months")
    assert tab.run() == "done"
    assert fits_the_screen(tab)
    report, tables, settings = (
        tab.download(f"Download {x}", tmp_path)
        for x in ("the report", "its tables", "the settings")
    )

    reading = f"--register {ASSETS} --as-of 2025-12-31 --where Status!=Cancelled --cause 'Teil ä'"
    line = f"bayesrepair analyze orders.csv {reading} --horizon '6 months' --out own --json"
    own = json.loads(command(line, tmp_path))
    assert own["answer"][0] in text_of(report.read_text("utf-8"))
    assert own["answer"][0] == " ".join(tab.report.locator(".headline").inner_text().split())
    units = pd.read_csv(tmp_path / "own/forecast.csv")
    pd.testing.assert_frame_equal(sheet(tables, "Units"), units, check_dtype=False)
    assert set(sheet(tables, "Effects").columns) >= {"ratio", "lower", "upper", "verdict"}

    (tmp_path / ASSETS.name).write_bytes(ASSETS.read_bytes())
    command(tab.page.text_content("#command"), tmp_path)
    assert pd.read_csv(tmp_path / "analysis/forecast.csv").equals(units)

    tab.add("log", messy_export(tmp_path / "next.csv", ["9001;P-01;29/01/2026;Closed;Seal;800"]))
    tab.add("settings", settings)
    assert tab.counts == ("30", "119")
    assert tab.page.get_by_role("button", name="Run").is_enabled()
    assert "complete up to 2026-01-29" in tab.text("#reading")
    assert tab.page.is_visible("#stale")


@pytest.mark.slow
def test_burn_in_judges_the_next_lot_as_the_command_does(tab, tmp_path):
    tab.add("log", MARCH)
    tab.fill("burn-in", **GOAL)
    tab.page.click("#show-further-burn-in")
    tab.add("fleet", APRIL)
    assert tab.run() == "done"
    assert "Hold lot april" in tab.report.locator("body").inner_text()
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in GOAL.items())
    command(f"bayesrepair burn-in {MARCH} --fleet {APRIL} {flags} --out own.csv", tmp_path)
    verdicts = sheet(tab.download("Download its tables", tmp_path), "Burn-in")
    pd.testing.assert_frame_equal(verdicts, pd.read_csv(tmp_path / "own.csv"), check_dtype=False)


def test_a_bad_file_is_refused_and_the_page_goes_on(tab, tmp_path):
    (bad := tmp_path / "scan.csv").write_bytes(b"%PDF-1.7\n" + bytes(range(256)))
    tab.add("log", bad)
    assert "scan.csv is a PDF" in tab.text("#refusal")
    assert tab.page.get_by_role("button", name="Run").is_disabled()
    tab.add("log", MARCH)
    with (huge := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(1_000_000_001)  # it takes no room on the disk
    tab.add("log", huge)
    assert "huge.csv holds more than the limit" in tab.text("#error-files")
    tab.add("settings", bad)
    assert "Cannot read the settings in scan.csv" in tab.text("#error-files")
    assert tab.counts == ("400", "422")


def test_cancelling_stops_the_job_and_keeps_the_inputs(tab, running):
    tab.press("Try an example")
    before = psutil.Process(running.process.pid).children(recursive=True)
    tab.fill("age", replacement_cost="5", repair_cost="1")
    tab.press("Run")
    tab.page.wait_for_selector(".stages li")
    app = psutil.Process(running.process.pid)
    assert until(lambda: app.children(recursive=True) != before)
    assert fits_the_screen(tab)
    tab.press("Cancel")
    assert "cancelled" in tab.text("#progress")
    assert app.children(recursive=True) == before
    for _ in range(2):
        assert tab.page.input_value("#age-replacement_cost") == "5"
        assert tab.page.get_by_role("button", name="Run").is_enabled()
        assert tab.counts == ("41", "48")
        tab.page.reload()
        tab.settled()


def with_markup(tmp_path):
    log = pd.read_csv(MARCH).replace({"Serial": {"M-378": MARKUP, "M-004": "=1+1"}})
    log[MARKUP] = MARKUP
    log.sort_values("Serial", kind="stable").to_csv(path := tmp_path / "<i>.csv", index=False)
    return path


def test_markup_in_a_units_name_stays_text(tab, tmp_path):
    tab.add("log", with_markup(tmp_path))
    assert tab.page.get_by_role("cell", name=MARKUP, exact=True).first.is_visible()
    assert f"Most failures: {MARKUP[:40]}" in tab.text("#reading")
    tab.pick(f"Role of {MARKUP}", "Cause")
    assert f"cause {MARKUP[:40]}" in tab.text("#history")
    assert tab.page.locator("main img, main i").count() == 0


@pytest.mark.slow
def test_markup_stays_text_in_the_report_and_the_workbook(tab, tmp_path):
    tab.add("log", with_markup(tmp_path))
    tab.fill("burn-in", **GOAL)
    assert tab.run() == "done"
    assert MARKUP in tab.report.locator("body").inner_text()
    assert tab.report.locator("img[src=x]").count() == 0
    book = openpyxl.load_workbook(tab.download("Download its tables", tmp_path))
    kinds = {cell.value: cell.data_type for cell in book["Burn-in"]["A"]}
    assert kinds[MARKUP] == kinds["=1+1"] == "s"


def test_a_corrected_date_outlasts_other_answers(tab):
    tab.add("log", ORDERS)
    tab.add("register", ASSETS)
    tab.page.get_by_label("Log complete up to").fill("2025-12-31")
    tab.pick("Role of Work order", "Ignore")
    tab.press("Take the likeliest answer to each")
    assert "to 2025-12-31" in tab.text("#history")


def test_a_dropped_file_goes_to_its_box(tab):
    for box, path in (("main", ORDERS), ("#about-register", ASSETS)):
        files = tab.page.evaluate_handle(
            "([name, text]) => { const x = new DataTransfer();"
            "x.items.add(new File([text], name)); return x }",
            [path.name, path.read_text()],
        )
        tab.page.dispatch_event(box, "drop", {"dataTransfer": files})
        tab.settled()
    assert tab.counts == ("30", "118")


def test_the_keyboard_is_enough(tab):
    keys = tab.page.keyboard
    tab.page.on("filechooser", lambda _: None)  # listening starts a moment after it is asked for

    def focus():
        return tab.page.evaluate("document.activeElement.id")

    def tab_to(wanted):
        for _ in range(60):
            if focus().startswith(wanted):
                return
            keys.press("Tab")
        pytest.fail(f"Tab never reaches {wanted}")

    def press(*names):
        for name in names:
            keys.press(name)
        tab.settled()

    for slot, path in (("log", ORDERS), ("register", ASSETS)):
        tab_to(f"file-{slot}")
        with tab.page.expect_file_chooser() as chooser:
            press("Space")
        chooser.value.set_files(path)
        tab.settled()
    for _ in range(2):
        tab_to("answer-")
        press("Enter")
    assert focus() == "ready"
    tab_to("role-log-4")
    press("ArrowDown", "ArrowDown", "End")  # the roles on the way are not tried
    assert "cause" in tab.text("#history")
    press("Home", "Enter")
    assert "cause" not in tab.text("#history")
    assert focus() == "role-log-4"
    tab_to("job-forecast")
    press("ArrowRight", "ArrowRight", "ArrowRight", "Tab")
    keys.type("9000")
    press("Enter")
    assert focus() == "running"
    press("Tab", "Enter")
    assert focus() == "ended"
    unnamed = "[...document.querySelectorAll('input:not([type=hidden]), select')]"
    assert tab.page.evaluate(f"{unnamed}.filter(x => !x.labels.length && !x.ariaLabel)") == []


def test_another_page_cannot_drive_it_even_with_the_token(browser, running, tab):
    other = browser.new_page()
    other.route(
        "http://localhost:1/", lambda route: route.fulfill(body="", content_type="text/html")
    )
    other.goto("http://localhost:1/")
    send = "address => fetch(address, {method: 'POST', mode: 'no-cors'}).catch(() => null)"
    other.evaluate(send, running.at("/do/example"))
    with other.expect_response(running.at("/do/example")) as answer:
        other.set_content(f"<form method=post action='{running.at('/do/example')}'><button>")
        other.click("button")
    assert answer.value.status == 403
    assert other.goto(running.origin).status == 403
    other.close()
    tab.page.reload()
    tab.settled()
    assert tab.page.is_visible("#example")


def test_the_pages_button_closes_the_app(tab, running):
    tab.press("Try an example")
    tab.page.on("dialog", lambda dialog: dialog.accept())
    tab.page.click("#close")
    assert running.process.wait() == 0
    assert list(running.folder.iterdir()) == []
