"""The files that `analyze` writes, and finding out before the work that one cannot be."""

import os
from pathlib import Path

from bayesrepair._errors import BayesRepairError

ANALYSIS = ("report.html", "fit.nc", "forecast.csv", "summary.json")


def require_writable(path: object) -> Path:
    if not isinstance(path, (str, os.PathLike)):
        raise BayesRepairError(f"Expected the name of a file to write, not {path!r}.")
    target = Path(path)
    folder = next((p for p in target.absolute().parents if os.path.exists(p)), target)
    if os.path.isdir(target):
        fault = "it is a folder. Give the name of a file"
    elif not folder.is_dir():
        fault = f"{folder} is a file, where a folder is needed. Choose another place"
    elif not os.access(folder, os.W_OK | os.X_OK):
        fault = f"you may not write in {folder}. Choose another place"
    else:
        return target
    raise BayesRepairError(f"Cannot write {target}: {fault}.")
