"""What the case studies share: their options, and how they save a figure."""

import argparse
from pathlib import Path


class Study:
    def __init__(self, description, arguments=None):
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--out", type=Path, default=Path(__file__).parent / "figures")
        parser.add_argument("--small", action="store_true", help="a quick run, for testing")
        options = parser.parse_args(arguments)
        self.out, self.small = options.out, options.small
        self.out.mkdir(parents=True, exist_ok=True)

    def save(self, figure, name):
        figure.savefig(self.out / f"{name}.png", dpi=100, pil_kwargs={"optimize": True})


def show(title, result):
    print(f"\n## {title}\n{result}")
