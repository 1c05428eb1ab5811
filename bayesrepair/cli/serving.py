"""The `app` command, whose libraries are an optional extra."""

from importlib.util import find_spec

from bayesrepair._errors import BayesRepairError
from bayesrepair.cli.console import note, say


def serve(browser: bool, port: int = 0) -> None:
    """Open a page in your browser, to read a log and make a report with no commands."""
    if find_spec("flask") is None:
        raise BayesRepairError(
            "The app needs Flask, which is not installed. In the clone, run: pip install '.[app]'"
        )
    from bayesrepair.app.server import Server

    with Server(port) as server:
        say(server.address)
        note("Open that address in a browser on this machine. To close the app, press Ctrl-C here.")
        if browser:
            server.open_browser()
        server.serve()
    note("The app is closed, and its copies of your files are deleted.")
