"""Backtests of the standard models on real data, with the last quarter of each history hidden.

The starred model is the one that `compare` recommends from the earlier part alone.

    python benchmarks/backtests.py              # the data sets that ship with the package
    python benchmarks/backtests.py pumps.csv    # your own
"""

from __future__ import annotations

import argparse
from pathlib import Path

import pandas as pd
from calibration import header, row

import bayesrepair as br
from bayesrepair.reading.datasets import TIME_UNITS

MODELS = {
    "minimal": br.Model(br.Minimal()),
    "gamma frailty": br.Model(br.Minimal(), frailty=br.GammaFrailty()),
    "GPP": br.Model(br.GPP()),
    "combined": br.Model(br.Combined()),
    "Kijima": br.Model(br.Kijima()),
}


def _cells(scores: pd.Series) -> list[str]:
    return [
        f"{scores.total_median:,.0f} ({scores.total_lower:,.0f} to {scores.total_upper:,.0f})",
        "yes" if scores.total_covered else "**no**",
        f"{scores.coverage:.0%} ({scores.expected_coverage:.0%})",
        f"{scores.log_score:,.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description="Backtests on real data.")
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--without", action="append", default=[], choices=MODELS)
    options = parser.parse_args()
    fleets = {path.stem: br.read(path) for path in options.files}
    models = {name: model for name, model in MODELS.items() if name not in options.without}
    header(
        "Data", "Hidden", "Forecaster", "Total (90%)", "Covered", "Unit coverage (due)", "Log score"
    )
    for name, fleet in (fleets or {name: br.dataset(name) for name in TIME_UNITS}).items():
        tests = {n: br.backtest(fleet, m, cores=1, progress=False) for n, m in models.items()}
        chosen = br.compare({model: test.fit for model, test in tests.items()}).recommended
        rows = {m + r" \*" * (m == chosen): t.to_frame().iloc[0] for m, t in tests.items()}
        rows |= dict(tests[chosen].to_frame().iloc[1:].iterrows())
        for i, (method, scores) in enumerate(rows.items()):
            row(*(("", "") if i else (name, scores.total_observed)), method, *_cells(scores))


if __name__ == "__main__":
    main()
