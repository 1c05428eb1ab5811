"""All that the page shows: the uploads, the choices made about them, and the runs."""

from __future__ import annotations

import filecmp
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import writing
from bayesrepair._spelling import command_line
from bayesrepair.app import uploads
from bayesrepair.app.janitor import Janitor
from bayesrepair.app.jobs import JOBS, recipe_for, takes_a_file
from bayesrepair.app.labels import READING
from bayesrepair.app.preview import Preview, preview_of
from bayesrepair.app.running import Outcome, Run
from bayesrepair.app.uploads import ANALYSIS, REPORT_FILE, SETTINGS_FILE
from bayesrepair.reading.datasets import TIME_UNITS, file_of
from bayesrepair.reading.layout import TABLES
from bayesrepair.reading.questions import Options, with_answer
from bayesrepair.reading.settings import resolved
from bayesrepair.reading.steps import Attempts, reads_alike, save_settings

_OF_JOBS = [x.name for job in JOBS.values() for x in job.fields if takes_a_file(job, x)]
SLOTS = ("log", "settings", *TABLES, *_OF_JOBS)
_EXAMPLE = "valve_seats"


class Workspace:
    def __init__(self, janitor: Janitor) -> None:
        self._janitor, self._folder = janitor, janitor.folder
        self.files: dict[str, Path] = {}  # by slot
        self.choices: dict[str, Any] = {}  # options of `read`, but for those that name a file
        self.earlier_choices: list[dict[str, Any]] = []
        self.preview: Preview | None = None
        self.version = 0  # of the preview
        self.job = next(iter(JOBS))
        self.typed: dict[str, Mapping[str, str]] = {}  # by job, as it was last run
        self.run: Run | None = None  # the latest
        self._saved: dict[str, Any] = {}  # what the file of settings says
        self._attempts: Attempts | None = None
        self._finished: Run | None = None
        self._readings: dict[Run, object] = {}  # what each run that is kept was a reading of

    def upload(self, slot: str, name: str, stream: IO[bytes], size: int) -> None:
        """One that is refused leaves all as it was."""
        name = uploads.name_for(name)
        path = uploads.stored(stream, name, size, self._folder, slot == "settings")
        if slot != "settings":  # a run has them all in one folder
            others = [x for other, x in self.files.items() if other != slot]
            taken = {x.name.lower() for x in others if not filecmp.cmp(x, path, shallow=False)}
            free = uploads.name_for(name, {*taken, SETTINGS_FILE, REPORT_FILE})
            path = path.rename(path.with_name(free))
        else:
            try:
                self._saved = resolved({"settings": path})
            except BayesRepairError as error:
                uploads.discard(path)
                raise BayesRepairError(str(error).replace(str(path), name)) from error
        uploads.discard(self.files.get(slot))
        self.files[slot] = path
        self._after_change_of(slot)

    def remove(self, slot: str) -> None:
        uploads.discard(self.files.pop(slot, None))
        if slot == "settings":
            self._saved = {}
        self._after_change_of(slot)

    def load_example(self) -> None:
        for slot in list(self.files):
            self.remove(slot)
        with (source := file_of(_EXAMPLE)).open("rb") as stream:
            self.upload("log", source.name, stream, source.stat().st_size)
        self.choices = {"time_unit": TIME_UNITS[_EXAMPLE]}
        self._read()

    def _after_change_of(self, slot: str) -> None:
        if slot == "log":
            self._attempts = Attempts(self.files[slot]) if slot in self.files else None
        if slot in ("log", "settings"):  # what was said of one log is not taken to hold for another
            self.choices = self.saved_choices
            self.earlier_choices = []
        elif slot == "register":
            for name in ("register_unit", "register_sheet"):
                if slot not in self.files or name not in self._saved:
                    self.choices.pop(name, None)
        if slot not in _OF_JOBS:
            self._read()

    @property
    def saved_choices(self) -> dict[str, Any]:
        return {name: x for name, x in self._saved.items() if name not in TABLES}

    def choose(self, choices: Options) -> None:
        chosen = {name: x for name, x in choices.items() if name not in TABLES}
        if chosen.get("as_of") != self._saved.get("as_of"):  # it is no longer the saved date
            chosen.pop("last_row", None)
        self.earlier_choices.append(self.choices)
        self.choices = chosen
        self._read()

    def answer(self, options: Options) -> None:
        """A date that the user gives holds as it is, even if the settings have the same."""
        chosen = with_answer(self.choices, options)
        if "as_of" in options:
            chosen.pop("last_row", None)
        self.choose(chosen)

    def undo(self) -> None:
        if self.earlier_choices:
            self.choices = self.earlier_choices.pop()
            self._read()

    def _given(self, files: Mapping[str, Path]) -> dict[str, Any]:
        return self.choices | {name: files[name] for name in TABLES if name in files}

    def _read(self) -> None:
        self.version += 1
        if self._attempts is None:
            self.preview = None
            return
        # This stands only if the reader crashes, and leaves the choices there to be undone.
        self.preview = Preview.of_refusal("The log could not be read with these choices.")
        if lacking := [x for x in TABLES if x in self._saved and x not in self.files]:
            self.preview = Preview.of_refusal(
                f"The settings were made with {self._saved[lacking[0]].name}. Add that file, or a "
                f"newer one, as “{READING[lacking[0]]}”."
            )
        else:
            self.preview = preview_of(self._attempts, self._given(self.files))

    @property
    def is_ready(self) -> bool:
        return self.preview is not None and self.preview.stop is None

    def lay_out(self) -> Path:
        """A new folder with the uploads and their settings, which later changes leave alone."""
        if self.preview is None or self.preview.reading is None or not self.is_ready:
            raise BayesRepairError("The log is not read yet. Answer its questions first.")
        folder = Path(tempfile.mkdtemp(dir=self._folder))
        files = {slot: folder / x.name for slot, x in self.files.items() if slot != "settings"}
        with writing("a copy of the log"), command_line():
            for path, slot in {path: slot for slot, path in files.items()}.items():
                _link(self.files[slot], path)
            given = self._given(files) | {"as_of_moves": True}
            # The sheets are named only if they must be, since next month's may be called otherwise.
            log, settings, shown = files["log"], folder / SETTINGS_FILE, self.preview.reading
            if any(
                save_settings(log, {**given, **more}, shown, settings)
                for more in ({}, self.preview.sheets)
            ) or reads_alike(log, {"settings": settings}, shown):
                return folder
        # The cells were opened under earlier choices, which can sway where the headings are found.
        shutil.rmtree(folder, ignore_errors=True)
        self._attempts = Attempts(self.files["log"])
        self._read()
        raise BayesRepairError("Opened afresh, the log reads otherwise. Check it again, above.")

    def start(self, job: str, typed: Mapping[str, str]) -> None:
        if self.run is not None and self.run.is_running:
            raise BayesRepairError("A job is running. Wait for it, or cancel it.")
        self.job, self.typed[job] = job, typed
        names = {"log": ""} | {slot: path.name for slot, path in self.files.items()}
        with command_line():
            recipe = recipe_for(JOBS[job], typed, names)
        folder, kept = self.lay_out(), self.finished
        analyses = [
            run.folder / ANALYSIS
            for run in self._readings
            if self.is_current(run) and (run.folder / ANALYSIS / "fit.nc").exists()
            if run.recipe.commands[0] == recipe.commands[0]
        ]
        if reused := recipe.job.needs_analysis and bool(analyses):
            shutil.copytree(analyses[-1], folder / ANALYSIS, copy_function=_link)
        for run in [run for run in self._readings if run is not kept]:
            shutil.rmtree(run.folder, ignore_errors=True)
            del self._readings[run]
        self.run = Run(recipe, folder, reused, self._janitor)
        self._readings[self.run] = self._reading()

    def _reading(self) -> object:
        return self.files.get("log"), self._given(self.files)

    def is_current(self, run: Run) -> bool:
        """Whether it was made from the log as that is read now."""
        return self._readings.get(run) == self._reading()

    @property
    def finished(self) -> Run | None:
        """The latest run that made a report. One that fails or is cancelled leaves it in place."""
        if self.run is not None and self.run.outcome is Outcome.DONE:
            self._finished = self.run
        return self._finished

    def cancel(self) -> None:
        if self.run is not None:
            self.run.cancel()


def _link(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # not every file system has links
        shutil.copyfile(source, target)
