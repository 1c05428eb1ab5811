"""Clearing old compiled models out of the cache folder."""

from __future__ import annotations

import contextlib
import re
import time
from pathlib import Path

_OURS = re.compile(r"[0-9a-f]{16}-[0-9a-f]{24}")  # the folder may hold a user's other files
_UNUSED_SECONDS = 30 * 24 * 3600
_MOST_FILES = 200


def prune(in_use: Path) -> None:
    """Mark this model as used. Delete those unused for 30 days, and all but the 200 latest."""
    with contextlib.suppress(OSError):  # the folder may be read-only, or another process at work
        if in_use.exists():
            in_use.touch()
        used = {x: x.stat().st_mtime for x in in_use.parent.iterdir() if _OURS.fullmatch(x.name)}
        for rank, path in enumerate(sorted(used, key=used.__getitem__, reverse=True)):
            if rank >= _MOST_FILES or used[path] < time.time() - _UNUSED_SECONDS:
                path.unlink(missing_ok=True)
