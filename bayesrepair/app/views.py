"""The parts of the page, each drawn from the workspace. Jinja escapes all that goes into them."""

from __future__ import annotations

from typing import Any

from flask import render_template

from bayesrepair._spelling import command_line
from bayesrepair._wording import time_name
from bayesrepair.app import reading_view
from bayesrepair.app.jobs import JOBS, Job, is_required, labels_of, options_for, takes_a_file
from bayesrepair.app.labels import READING, with_labels
from bayesrepair.app.roles import codes_in
from bayesrepair.app.running import Run
from bayesrepair.app.workspace import Workspace
from bayesrepair.cli.options import FILE, Option
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import CAUSE


def settable() -> dict[str, Option]:
    """The reading options that can be typed. A file is given only by uploading it."""
    return {name: x for name, x in options_for("read").items() if x.form is not FILE}


def parts_of(work: Workspace) -> dict[str, str]:
    return {
        "files": render_template("files.html", files=work.files),
        "reading": _reading(work),
        "jobs": _jobs(work),
        "progress": progress_of(work.run),
        "result": _result(work),
    }


def _fleet(work: Workspace) -> Fleet | None:
    return work.preview.reading.fleet if work.preview and work.preview.reading else None


def _reading(work: Workspace) -> str:
    if (preview := work.preview) is None:
        return render_template("reading.html", preview=None)
    with command_line():  # as the notes were made
        glance = preview.reading and reading_view.glance_at(preview.reading)
    return render_template(
        "reading.html",
        preview=preview,
        version=work.version,
        labels=READING,
        ready=work.is_ready,
        refusal=reading_view.refusal_of(preview),
        questions=reading_view.questions_of(preview),
        tables=list(reading_view.tables_of(preview)),
        codes=codes_in(preview.cells.log, preview.layout) if preview.cells else {},
        meanings=reading_view.MEANINGS,
        glance=glance,
        choices=reading_view.choices_of(work.choices, preview),
        can_undo=bool(work.earlier_choices),
        settable={name: (READING[name], _about(x)) for name, x in settable().items()},
    )


def _about(option: Option) -> str:
    return with_labels(option.help) + (" Write yes or no." if option.form.kind is bool else "")


def _jobs(work: Workspace) -> str:
    fleet = _fleet(work)
    return render_template(
        "jobs.html",
        jobs={name: (job, _fields(name, job, work, fleet)) for name, job in JOBS.items()},
        chosen=work.job,
        ready=work.is_ready,
        has_log="log" in work.files,
        running=work.run is not None and work.run.is_running,
        files=work.files,
    )


def _fields(name: str, job: Job, work: Workspace, fleet: Fleet | None) -> list[dict[str, Any]]:
    time = time_name(fleet.time_unit if fleet else None)
    columns = {name: name for name in fleet.internal.covariates} if fleet else {}
    if job.function == "spares":
        if fleet and work.preview and CAUSE in fleet.internal.details:
            columns["cause"] = f"{work.preview.layout.cause} (the cause of each failure)"
        columns["unit"] = "The unit, where each is a part number"
    elif job.function == "burn_in":
        columns["none"] = "None: keep all the units together"
    options, labels = options_for(job.function), labels_of(job)
    return [
        field._asdict()
        | {
            "hint": field.hint.format(time=time) or with_labels(options[field.name].help, labels),
            "value": work.typed.get(name, {}).get(field.name, field.start),
            "required": is_required(job, field),
            "is_file": takes_a_file(job, field),
            "menu": columns if field.name == "by" else None,
        }
        for field in job.fields
    ]


def progress_of(run: Run | None) -> str:
    if run is None:
        return ""
    outcome = run.outcome.value  # first, so that a failure has its cause
    error = with_labels(run.error, READING | labels_of(run.recipe.job))
    return render_template("progress.html", run=run, outcome=outcome, error=error)


def _result(work: Workspace) -> str:
    run = work.finished
    return render_template("result.html", run=run, current=run and work.is_current(run))
