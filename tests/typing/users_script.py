"""A user's script, which `.ci/run` type-checks against the installed wheel and never runs.

Each `type: ignore` marks a mistake. If the type checker missed it, the unused mark would fail.
"""

from pathlib import Path
from typing import assert_type

import pandas as pd

import bayesrepair as br

fleet = br.read(Path("log.csv"), time_unit="days", end=900)
fleet = br.read(pd.read_csv("log.csv"), in_service="2024-01-01", codes={1: "failure"})
model = br.Model(br.GPP(alpha=br.Gamma(2, 4)), br.PowerLaw(shape=1.5), covariates=["load"])
fit = br.fit(fleet, model)

ahead = br.forecast(fit, horizon=365)
assert_type(ahead, br.Forecast)
assert_type(ahead.total_median, float)
print(ahead.total_medain)  # type: ignore[attr-defined]

plan = br.replacement(fit, replacement_cost=9, repair_cost=1, covariates={"load": 2.0})
print(plan.age, [note.upper() for note in plan.notes])
print(br.analyze("log.csv", "out").forecast.totl_upper)  # type: ignore[attr-defined]
br.plot.forecast(ahead).savefig("forecast.png")
br.report(fit, "report.html", decisions=[plan])
print(br.counts(fit, [100, 200]).expected, br.frailty(fit).mean, br.repair_types(fit).columns)

br.forecast(fleet, horizon=365)  # type: ignore[arg-type]
br.forcast(fit, horizon=365)  # type: ignore[attr-defined]
br.GPP(alpha="large")  # type: ignore[arg-type]
br.frailty(fit, probabilty=0.8)  # type: ignore[call-arg]
