"""Prints the lower bound of each library that users install, as constraints for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["app"] + extras["cluster"]:
    print(re.sub(r"(\[.*\])?>=", "==", requirement))
