"""The app as a user starts it, a browser to use it with, and a client that needs neither."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest
from app.pages import Client, Running, Tab

from bayesrepair.app.janitor import Janitor
from bayesrepair.app.routes import site_of
from bayesrepair.app.workspace import Workspace

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def started(folder, *flags, **environment):
    """All its temporary files go in `folder`."""
    command = [sys.executable, "-m", "bayesrepair", "app", *flags]
    environment = os.environ | {"TMPDIR": str(folder)} | environment
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield Running(process, process.stdout.readline().strip(), folder)
        finally:
            process.terminate()


@pytest.fixture
def start(tmp_path_factory):
    return lambda *flags, **more: started(tmp_path_factory.mktemp("app"), *flags, **more)


@pytest.fixture
def running(start):
    with start("--no-browser") as app:
        yield app


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if CHROMIUM is None:
        pytest.skip("there is no chromium on the PATH")
    with playwright.sync_playwright() as driver:
        opened = driver.chromium.launch(executable_path=CHROMIUM)
        yield opened
        opened.close()


@pytest.fixture
def tab(browser, running):
    """In every test, the page asks for nothing from elsewhere, and no script fails or intrudes."""
    page, faults, requests = browser.new_page(), [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(running.address)
    yield Tab(page)
    page.close()
    assert faults == []
    assert [url for url in requests if not url.startswith((running.origin, "data:"))] == []


@pytest.fixture
def client():
    work = Workspace(janitor := Janitor())
    yield Client(site_of(work, lambda: None).test_client(), work)
    work.cancel()
    janitor.close()
