"""What each click does. One that changes something is answered with the page's parts afresh."""

from __future__ import annotations

import io
import shutil
import threading
import traceback
from collections.abc import Callable
from functools import wraps
from typing import Any

from flask import Flask, Response, abort, render_template, request, send_file
from jinja2 import StrictUndefined
from werkzeug.exceptions import HTTPException

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import csv_text
from bayesrepair._spelling import command_line
from bayesrepair.app import reading_view, views
from bayesrepair.app.jobs import JOBS, labels_of
from bayesrepair.app.labels import READING, with_labels
from bayesrepair.app.preview import SHEET_OPTIONS, Preview
from bayesrepair.app.roles import with_meaning, with_role
from bayesrepair.app.running import Run
from bayesrepair.app.typed import value_of
from bayesrepair.app.uploads import REPORT_FILE, SETTINGS_FILE
from bayesrepair.app.workbook import workbook_of
from bayesrepair.app.workspace import SLOTS, Workspace
from bayesrepair.reading.limits import LIMITS

# The report holds the user's text, so it may run nothing, load nothing, and not reach the app.
_OF_REPORT = (
    "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'"
)
_ACTIONS: dict[str, Callable[[Workspace], None]] = {}


def _action(function: Callable[[Workspace], None]) -> None:
    _ACTIONS[function.__name__.removeprefix("_")] = function


def _preview(work: Workspace) -> Preview:
    """A click names a question or a column by its place, so it must be on the page as it now is."""
    if work.preview is None or request.form["version"] != str(work.version):
        raise BayesRepairError("The page was out of date, and nothing was changed. Try again now.")
    return work.preview


def _slot() -> str:
    return slot if (slot := request.args["slot"]) in SLOTS else abort(404)


def _typed(name: str, field: str = "value") -> Any:
    if not (text := request.form.get(field, "")).strip():
        raise BayesRepairError(f"Give a value for “{READING[name]}”.")
    with command_line():
        return value_of(views.settable()[name], READING[name], text)


@_action
def _upload(work: Workspace) -> None:
    # The page sends only the size of a file that is past the limit.
    size = max(request.content_length or 0, request.args.get("size", 0, int))
    work.upload(_slot(), request.args["name"], request.stream, size)


@_action
def _remove(work: Workspace) -> None:
    work.remove(_slot())


@_action
def _example(work: Workspace) -> None:
    work.load_example()


@_action
def _role(work: Workspace) -> None:
    preview, kind = _preview(work), request.form["table"]
    assert preview.cells is not None
    table = {"log": preview.cells.log, "register": preview.cells.register}[kind] or abort(400)
    column, role = table.columns[int(request.form["column"])], request.form["role"]
    work.choose(with_role(work.choices, preview.layout, table, kind, column, role))


@_action
def _answer(work: Workspace) -> None:
    preview = _preview(work)
    way = preview.questions[int(request.form["question"])].choices[int(request.form["choice"])]
    name = reading_view.to_be_typed(way, preview)
    work.answer({**way.options, name: _typed(name)} if name else way.options)


@_action
def _likeliest(work: Workspace) -> None:
    """With any date that the user has corrected in one of them."""
    answers = dict(_preview(work).likeliest or {})
    answers |= {name: _typed(name, name) for name in answers if name in request.form}
    work.answer(answers)


@_action
def _meaning(work: Workspace) -> None:
    layout, code, meaning = _preview(work).layout, request.form["code"], request.form["meaning"]
    work.choose(with_meaning(work.choices, layout, code, meaning))


@_action
def _sheet(work: Workspace) -> None:
    """What was said of another sheet's columns goes with it."""
    name, title, shown = request.form["option"], request.form["title"], _preview(work).sheets
    if name not in SHEET_OPTIONS.values():
        abort(400)
    if name == "sheet":
        work.choose(work.saved_choices | {name: title})
    else:
        kept = {key: x for key, x in work.choices.items() if key != "register_unit"}
        work.choose({**kept, **shown, name: title})


@_action
def _set(work: Workspace) -> None:
    name = name if (name := request.form["option"]) in views.settable() else abort(400)
    work.answer({name: _typed(name)})


@_action
def _unset(work: Workspace) -> None:
    work.choose({name: x for name, x in work.choices.items() if name != request.form["option"]})


@_action
def _undo(work: Workspace) -> None:
    work.undo()


@_action
def _run(work: Workspace) -> None:
    job = job if (job := request.args["job"]) in JOBS else abort(404)
    try:
        work.start(job, request.form.to_dict())
    except BayesRepairError as error:
        raise BayesRepairError(with_labels(str(error), labels_of(JOBS[job]))) from error


@_action
def _cancel(work: Workspace) -> None:
    work.cancel()


@_action
def _refresh(work: Workspace) -> None:
    """For when a job has ended."""


def _finished(work: Workspace) -> Run:
    return work.finished or abort(404, "No report has been made yet.")


def _settings_now(work: Workspace) -> bytes:
    folder = work.lay_out()
    try:
        return (folder / SETTINGS_FILE).read_bytes()
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _set_aside(work: Workspace) -> bytes:
    if work.preview is None or work.preview.reading is None:
        abort(404, "No log has been read yet.")
    return csv_text(work.preview.reading.fleet.set_aside).encode("utf-8-sig", "replace")


def _report(work: Workspace) -> bytes:
    run = _finished(work)
    return (run.folder / run.recipe.report).read_bytes()


_DOWNLOADS: dict[str, tuple[str, Callable[[Workspace], bytes]]] = {
    "report": (REPORT_FILE, _report),
    "tables": ("tables.xlsx", lambda work: workbook_of(_finished(work))),
    "settings": (SETTINGS_FILE, lambda work: (_finished(work).folder / SETTINGS_FILE).read_bytes()),
    "settings-now": (SETTINGS_FILE, _settings_now),
    "set-aside": ("set_aside.csv", _set_aside),
}


def site_of(work: Workspace, stop: Callable[[], None]) -> Flask:
    site, lock = Flask(__name__), threading.Lock()
    site.jinja_options = {"undefined": StrictUndefined, "trim_blocks": True, "lstrip_blocks": True}

    def in_turn(view: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(view)
        def locked(**arguments: str) -> Any:
            with lock:
                return view(**arguments)

        return locked

    def state(error: str = "") -> dict[str, Any]:
        running = work.run is not None and work.run.is_running  # first, or its end could be missed
        return {"parts": views.parts_of(work), "error": error, "running": running}

    @site.get("/")
    def page() -> str:
        return render_template("page.html", limit=LIMITS["bytes"])

    @site.post("/do/<action>")
    @in_turn
    def do(action: str) -> dict[str, Any]:
        try:
            (_ACTIONS.get(action) or abort(404))(work)
        except BayesRepairError as error:
            return state(with_labels(str(error)))
        except HTTPException:
            raise
        except Exception as error:  # the page must stay usable
            traceback.print_exc()
            return state(f"That went wrong unexpectedly ({error!r}). The terminal has the details.")
        return state()

    @site.get("/progress")
    def progress() -> dict[str, Any]:
        running = (run := work.run) is not None and run.is_running
        parts = {"progress": views.progress_of(run)}
        return {"parts": parts, "running": running, "seconds": run.seconds if run else 0}

    @site.get("/report")
    @in_turn
    def report() -> Response:
        return Response(_report(work), headers={"Content-Security-Policy": _OF_REPORT})

    @site.get("/download/<what>")
    @in_turn
    def download(what: str) -> Response:
        name, content = _DOWNLOADS.get(what) or abort(404)
        try:
            return send_file(io.BytesIO(content(work)), as_attachment=True, download_name=name)
        except BayesRepairError as error:
            abort(409, with_labels(str(error)))

    @site.post("/close")
    def close() -> Response:
        (response := Response(status=204)).call_on_close(stop)
        return response

    return site
