"""Listening on this machine alone, and letting in only the page that has the token."""

from __future__ import annotations

import secrets
import signal
import socket
import threading
import webbrowser
from contextlib import suppress
from typing import Any

from flask import Flask, Response, abort, redirect, request, url_for
from werkzeug.serving import WSGIRequestHandler, make_server

from bayesrepair._errors import BayesRepairError
from bayesrepair.app.janitor import Janitor
from bayesrepair.app.routes import site_of
from bayesrepair.app.workspace import Workspace

_LOOPBACK = "127.0.0.1"
_HEADERS = {
    # The browser itself then refuses to load anything from elsewhere, or to send anything there.
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Gate:
    """The token is in every address. A cookie would go to any other port of this machine too.

    Other users can read a browser's command line, so that gets a ticket which works once.
    """

    def __init__(self, site: Flask) -> None:
        self.token = secrets.token_urlsafe(32)
        self._tickets: list[str] = []
        site.before_request(self._admit)
        site.after_request(_with_headers)
        site.url_defaults(lambda _, values: values.update(token=self.token))

    def ticket(self) -> str:
        self._tickets.append(secrets.token_urlsafe(32))
        return self._tickets[-1]

    def _admit(self) -> Any:
        # Another site can point a name of its own at this machine, and would then be the origin.
        local = request.host.partition(":")[0] in (_LOOPBACK, "localhost")
        own = request.host_url.removesuffix("/")
        sender = request.headers.get("Sec-Fetch-Site", "none")
        opening = request.path == "/" and request.headers.get("Sec-Fetch-Dest") == "document"
        ours = (request.origin or own) == own and (opening or sender in ("none", "same-origin"))
        if not (local and ours):
            abort(403, "Only the app's own page can use it.")
        if _is_same(request.args.get("token", ""), self.token):
            return None
        for ticket in self._tickets:
            if _is_same(request.args.get("ticket", ""), ticket):
                self._tickets.remove(ticket)
                return redirect(url_for("page"))
        abort(403, "Open the whole address that bayesrepair app printed, with its token.")


def _is_same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())


def _with_headers(response: Response) -> Response:
    for name, value in _HEADERS.items():
        if name == "Cache-Control" or name not in response.headers:
            response.headers[name] = value
    return response


class _Quiet(WSGIRequestHandler):
    def log(self, *_: Any) -> None:
        """A log of requests would repeat the token, and bury the address."""


class Server:
    """Leaving its `with` block stops any job, and deletes every upload."""

    def __init__(self, port: int = 0) -> None:
        try:
            listening = socket.create_server((_LOOPBACK, port))
        except (OSError, OverflowError) as error:
            raise BayesRepairError(
                f"Cannot listen on port {port}: {error}. Give another, or leave out --port."
            ) from error
        self._janitor = Janitor()
        self._workspace = Workspace(self._janitor)
        site = site_of(self._workspace, self.stop)
        self._gate = Gate(site)
        with listening:
            self._home = f"http://{_LOOPBACK}:{listening.getsockname()[1]}/"
            self._server = make_server(
                _LOOPBACK, port, site, True, request_handler=_Quiet, fd=listening.fileno()
            )
        self.address = f"{self._home}?token={self._gate.token}"

    def open_browser(self) -> None:
        address = f"{self._home}?ticket={self._gate.ticket()}"
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    def serve(self) -> None:
        """Until Ctrl-C, a request to terminate, or the page's own button."""
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGHUP"):
                if hasattr(signal, name):
                    signal.signal(getattr(signal, name), lambda *_: self.stop())
        with suppress(KeyboardInterrupt):
            self._server.serve_forever(poll_interval=0.1)

    def stop(self) -> None:
        threading.Thread(target=self._server.shutdown, daemon=True).start()

    def __enter__(self) -> Server:
        return self

    def __exit__(self, *_: object) -> None:
        self._server.server_close()
        self._workspace.cancel()
        self._janitor.close()
