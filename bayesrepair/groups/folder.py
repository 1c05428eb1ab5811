"""The output folder: each group's fit, and beside it a record that lets a rerun skip it."""

from __future__ import annotations

import hashlib
import json
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import rename, write_files
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.groups.job import Job, Outcome
from bayesrepair.inference.result import load

_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)  # no file's name on Windows


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _is_fit_of(path: Path, fleet: Fleet) -> bool:
    try:
        return load(path).fleet.internal.same_histories(fleet.internal)
    except BayesRepairError:
        return False


class Folder:
    def __init__(self, root: Path, groups: Collection[str]) -> None:
        self.root = root
        self._spellings = Counter(group.lower() for group in groups)

    def file(self, group: str) -> str:
        """The group's own name where every file system can tell it apart, or else with a code."""
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", group)[:60]
        if stem != group or self._spellings[group.lower()] > 1 or _DEVICE.fullmatch(stem):
            stem += "." + _digest(group.encode())[:12]
        return f"fits/{stem}.nc"

    def finished(self, group: str, fingerprint: str) -> dict[str, Any] | None:
        """The group's row, if the same job has been done and its file is intact."""
        path = self.root / self.file(group)
        try:
            record = json.loads(path.with_suffix(".json").read_bytes())
            same = record["job"] == fingerprint and record["file"] == _digest(path.read_bytes())
            return dict(record["row"]) if same else None
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def keep(self, group: str, job: Job, fingerprint: str, outcome: Outcome) -> None:
        """Save the group's fit. With none, an earlier one stays unless it is now misleading."""
        path = self.root / self.file(group)
        if outcome.saved is None:
            if outcome.refused and path.exists() and not _is_fit_of(path, job.fleet):
                rename(path, path.with_suffix(".outdated.nc"))
            return
        record = {"job": fingerprint, "file": _digest(outcome.saved), "row": outcome.row}
        write_files({path: outcome.saved, path.with_suffix(".json"): json.dumps(record).encode()})
