"""Starts the installed app, and takes its example to a report. Run it outside the checkout."""

import json
import subprocess
import time
import urllib.request

direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

with subprocess.Popen(["bayesrepair", "app", "--no-browser"], stdout=subprocess.PIPE) as app:
    try:
        home, _, token = app.stdout.readline().decode().strip().partition("/?")

        def get(path: str, query: str = "", form: bytes | None = None) -> bytes:
            return direct.open(f"{home}/{path}?{token}&{query}", form).read()

        assert b"Add your log" in get("")
        assert get("static/app.js")
        assert get("static/app.css")
        assert json.loads(get("do/example", form=b""))["error"] == ""
        get("do/run", "job=forecast", b"horizon=365")
        while json.loads(get("progress"))["running"]:
            time.sleep(1)
        assert b"in the next 365 days" in get("download/report")
    finally:
        app.terminate()
