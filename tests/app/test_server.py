"""Who may use the app, and what is left when it ends."""

import http.client
import signal
import socket
import subprocess
import sys
from contextlib import closing, suppress

import psutil
import pytest
from app.pages import until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these use signals and scripts")


def answer(address, method="GET", body=None, **headers):
    host, _, path = address.removeprefix("http://").partition("/")
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    with closing(http.client.HTTPConnection(host)) as connection:
        connection.request(method, f"/{path}", body, headers)
        response = connection.getresponse()
        response.read()
        return response


def test_only_its_own_page_with_the_token_gets_in(running):
    listening = [x for x in psutil.Process(running.process.pid).net_connections() if not x.raddr]
    assert [x.laddr.ip for x in listening] == ["127.0.0.1"]
    pages = ["/", "/progress", "/report", "/download/settings", "/static/app.js", "/nothing"]
    for method, path in [*(("GET", x) for x in pages), ("POST", "/do/example"), ("POST", "/close")]:
        for query in ("", "?token=", "?token=%C3%A9", "?ticket=", f"?token={running.address[-9:]}"):
            assert answer(running.origin + path + query, method).status == 403
        for header in (
            {"Origin": "http://example.com"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "null"},
            {"Host": "example.com"},
            {"Sec_Fetch_Site": "same-site"},
        ):
            assert answer(running.at(path), method, **header).status == 403
    assert answer(running.at("/do/example"), "POST", Origin=running.origin).status == 200
    followed = answer(running.address, Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="document")
    assert followed.status == 200
    assert "default-src 'self'" in followed.getheader("Content-Security-Policy")
    (folder,) = running.folder.iterdir()
    assert folder.stat().st_mode & 0o077 == 0


def test_the_browser_gets_a_ticket_that_works_once(start, tmp_path):
    (script := tmp_path / "browser").write_text(f'#!/bin/sh\necho "$1" > {tmp_path}/opened\n')
    script.chmod(0o700)
    (opened := tmp_path / "opened").touch()
    with start(BROWSER=str(script)) as running:
        address = until(opened.read_text).strip()
        assert running.address[-20:] not in address
        assert running.origin + answer(address).getheader("Location") == running.address
        assert answer(address).status == 403


@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
def test_no_process_and_no_upload_is_left(running, how):
    answer(running.at("/do/example"), "POST")
    answer(running.at("/do/run?job=forecast"), "POST")
    app = psutil.Process(running.process.pid)
    until(lambda: len(app.children()) == 2)
    answer(running.at("/progress"))
    children = app.children(recursive=True)
    assert list(running.folder.rglob("valve_seats.csv"))
    running.process.send_signal(getattr(signal, how))
    assert running.process.wait() == (-9 if how == "SIGKILL" else 0)

    def is_left():
        for child in children:
            with suppress(psutil.NoSuchProcess):
                if child.status() != psutil.STATUS_ZOMBIE:
                    return True
        return any(running.folder.iterdir())

    assert until(lambda: not is_left()) if how == "SIGKILL" else not is_left()


def run(*arguments, before=""):
    program = f"import sys; {before}from bayesrepair.cli import main; main()"
    return subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True
    )


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ran = run("app", "--no-browser", "--port", str(taken.getsockname()[1]))
    assert ran.returncode == 2
    assert "Cannot listen on port" in ran.stderr


def test_without_the_extra_it_says_what_to_install():
    ran = run("app", before="sys.modules['flask'] = None; ")
    assert ran.returncode == 2
    assert "pip install '.[app]'" in ran.stderr
