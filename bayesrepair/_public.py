"""The module that holds each public name, as `__init__.pyi` lists it."""

import re
from pathlib import Path

_LISTED = Path(__file__).with_name("__init__.pyi").read_text(encoding="utf-8")
HOMES = {name: home for home, name in re.findall(r"(?m)^from (\S+) import \(?\s*(\w+)", _LISTED)}
