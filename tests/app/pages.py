"""Ways to use the app in a test."""

import html
import re
import time
from pathlib import Path
from typing import NamedTuple

TUTORIALS = Path(__file__).parents[2] / "docs/tutorials"
ORDERS, ASSETS = TUTORIALS / "simulated_orders.csv", TUTORIALS / "simulated_assets.csv"
MARCH, APRIL = TUTORIALS / "simulated_march.csv", TUTORIALS / "simulated_april.csv"
PATIENCE = 900  # seconds: only a hang takes so long


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


class Running(NamedTuple):
    process: object
    address: str
    folder: Path

    @property
    def origin(self):
        return self.address.partition("/?")[0]

    def at(self, path):
        return self.address.replace("/?", f"{path}{'&' if '?' in path else '?'}")


class Tab:
    """Each step waits until the page has its answer."""

    def __init__(self, page):
        self.page = page
        page.set_default_timeout(60_000)
        page.wait_for_selector("#file-log")

    def settled(self):
        self.page.evaluate("queue")

    def add(self, slot, path):
        self.page.set_input_files(f"#file-{slot}", path)
        self.settled()

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()
        self.settled()

    def pick(self, label, option):
        self.page.get_by_label(label, exact=True).select_option(label=option)
        self.settled()

    def fill(self, job, **values):
        self.page.check(f"#job-{job}")
        for name, value in values.items():
            self.page.fill(f"#{job}-{name}", value)

    def run(self):
        """Gives how the job ended."""
        self.press("Run")
        assert self.text("#error-jobs") == ""
        ended = self.page.wait_for_selector(".run:not(.running)", timeout=1000 * PATIENCE)
        return ended.get_attribute("data-outcome")

    def download(self, name, folder):
        with self.page.expect_download() as waiting:
            self.page.get_by_role("link", name=name).click()
        waiting.value.save_as(path := folder / waiting.value.suggested_filename)
        return path

    def text(self, selector):
        return " ".join(self.page.text_content(selector).split())

    @property
    def counts(self):
        return self.text("#count-units"), self.text("#count-failures")

    @property
    def report(self):
        return self.page.frame_locator("iframe")


class Client:
    def __init__(self, http, work):
        self.http, self.work = http, work

    def do(self, action, query=None, **fields):
        fields = {"version": self.work.version} | fields
        return self._kept(self.http.post(f"/do/{action}", query_string=query, data=fields))

    def add(self, slot, name, content=None, **query):
        content = Path(name).read_bytes() if content is None else content
        query |= {"slot": slot, "name": name.name if isinstance(name, Path) else name}
        return self._kept(self.http.post("/do/upload", query_string=query, data=content))

    def _kept(self, response):
        """Gives the error, if any."""
        self.parts = response.json["parts"]
        return response.json["error"]

    def role(self, name, role, table="log"):
        names = [column.name for column in getattr(self.work.preview.cells, table).columns]
        assert self.do("role", table=table, column=names.index(name), role=role) == ""

    def run(self, job, **fields):
        """Gives the error, if any."""
        if error := self.do("run", {"job": job}, **fields):
            return error
        until(lambda: not self.work.run.is_running)
        self.do("refresh")
        return self.work.run.error and self.text("progress")

    def text(self, part):
        return text_of(self.parts[part])

    def download(self, what):
        return self.http.get(f"/download/{what}").data

    @property
    def fleet(self):
        assert self.work.is_ready, self.text("reading")
        return self.work.preview.reading.fleet
