"""Simulation-based calibration of every model family.

Draw the parameters from the prior, simulate a small fleet, fit it, and rank each true value among
the posterior draws. If the simulator, the likelihood and the sampler agree, the ranks are uniform.
The fleet's log-likelihood is ranked too, which shows up a posterior that ignores some of the data.

    python benchmarks/calibration.py                    # every family; exits with 1 if one fails
    python benchmarks/calibration.py gpp --plant half   # a planted bug, which must fail

Each p is from Neyman's smooth test of uniform ranks, and the adjusted p is the smallest times the
number of quantities ranked. Not every pairing of repair, baseline and frailty is run.

Each simulation is saved under build/ as it ends, and a second run goes on from there. So delete
that folder after changing the code.
"""

from __future__ import annotations

import argparse
import json
import math
import sys
import warnings
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesrepair as br
from bayesrepair.fleet.fleet import Fleet
from bayesrepair.fleet.records import Records
from bayesrepair.fleet.windows import Windows
from bayesrepair.inference.draws import Source
from bayesrepair.inference.result import draws_of
from bayesrepair.model.model import for_fleet, prior_draws
from bayesrepair.model.replication import replicate
from bayesrepair.prediction.subjects import with_planned_work

RANKED_DRAWS = 99
LEAST_P = 0.001  # for each family, so a sound package fails a whole run about once in 50
MOST_FAILURES = 120  # a larger fleet is drawn again; choosing by the data alone keeps ranks uniform


class Family(NamedTuple):
    model: br.Model
    units: int = 12
    recorded: float = 0.0  # the share of repair types that the log keeps
    late: bool = False
    seen_as: str = ""  # "counts", "broken counts", "usage", "cohorts" or "breaks"


SCALE = br.LogNormal(-0.5, 0.25)  # units are watched to ages from 0.6 to 1.2
BASE = br.PowerLaw(br.LogNormal(0.2, 0.25), SCALE)
WEAR = br.PowerLaw(br.LogNormal(0.7, 0.25), br.LogNormal(-0.9, 0.25))
ALPHA, SHARE, RATE = br.Gamma(2, 6), br.Beta(2, 2), br.LogNormal(0.7, 0.5)
WEAK = br.Gamma(0.5, 1.5)  # of the default prior's kind, which is sampled in its own coordinates
GAMMA = br.GammaFrailty(br.Gamma(2, 4))
CLASSES = br.Subpopulations(weights=br.Dirichlet([6, 3]), levels=[1, br.LogNormal(1.3, 0.3)])
BATHTUB = br.PowerLaw(br.Beta(6, 4), br.LogNormal(0, 0.3)) + br.PowerLaw(
    br.LogNormal(1.1, 0.2), br.LogNormal(-0.3, 0.2)
)
BY_AGE = br.Logistic(br.Normal(0, 1), br.Normal(0, 2))
LOG_LINEAR = br.LogLinear(br.Normal(0.5, 0.4), br.Normal(0, 0.7))
REPEATS = br.Repeats(br.LogNormal(0.5, 0.5), br.LogNormal(-2.5, 0.5))
RELIEF = br.Relief(br.LogNormal(-0.5, 0.5), br.LogNormal(-2.3, 0.5))
WORK = br.Preventive(br.Uniform(-0.3, 1), 0.3, RELIEF)
DRIFT = br.Drift(br.HalfNormal(0.3), br.HalfNormal(0.3), br.HalfNormal(0.3), period=0.2)
SITES, HEAT = {"site": br.HalfNormal(0.5)}, {"heat": br.Normal(0, 0.5)}
FAMILIES = {
    "minimal": Family(br.Model(br.Minimal(), BASE)),
    "gamma-frailty": Family(br.Model(br.Minimal(), BASE, GAMMA)),
    "gpp": Family(br.Model(br.GPP(ALPHA), BASE)),
    "combined": Family(br.Model(br.Combined(ALPHA, SHARE), BASE)),
    "combined-recorded": Family(br.Model(br.Combined(ALPHA, SHARE), BASE), recorded=1),
    "combined-weak-prior": Family(br.Model(br.Combined(WEAK, SHARE), BASE)),
    "count-memory": Family(br.Model(br.CountMemory(ALPHA, br.Poisson(2)), BASE)),
    "time-memory": Family(br.Model(br.TimeMemory(WEAK, br.Uniform(0.1, 1.1)), BASE)),
    "perfect": Family(br.Model(br.Perfect(), WEAR)),
    "markov": Family(br.Model(br.Markov(SHARE, SHARE), WEAR), 8),
    "kijima-1": Family(br.Model(br.Kijima(SHARE), WEAR), 8),
    "kijima-2-log-linear-covariate": Family(
        br.Model(br.Kijima(SHARE, kind=2), LOG_LINEAR, covariates={"load": br.Normal(0, 0.5)})
    ),
    "brown-proschan-piecewise": Family(
        br.Model(br.BrownProschan(SHARE), br.Piecewise([0.3, 0.7], [RATE] * 3)), 8, recorded=0.5
    ),
    "subpopulations": Family(br.Model(br.Minimal(), BASE, CLASSES)),
    "log-normal-frailty": Family(
        br.Model(br.Minimal(), BASE, br.LogNormalFrailty(br.HalfNormal(0.7))), 6
    ),
    "bathtub": Family(br.Model(br.Minimal(), BATHTUB)),
    "gpp-gamma-frailty": Family(br.Model(br.GPP(WEAK), BASE, br.GammaFrailty(WEAK))),
    "combined-by-age-late-entry": Family(
        br.Model(br.Combined(ALPHA, BY_AGE), BASE), 6, recorded=0.5, late=True
    ),
    "count-memory-per-unit": Family(
        br.Model(br.CountMemory(ALPHA, br.Poisson(2), per_unit=True), BASE)
    ),
    "perfect-steady": Family(br.Model(br.Perfect(), WEAR, initial_age=math.inf), 6),
    "unknown-initial-age": Family(br.Model(br.Minimal(), BASE, initial_age=br.Gamma(3, 6)), 5),
    "preventive": Family(
        br.Model(br.Minimal(), WEAR, preventive=br.Preventive(br.Uniform(-0.5, 1), every=0.3)), 8
    ),
    "counts-gamma-frailty": Family(br.Model(br.Minimal(), BASE, GAMMA), seen_as="broken counts"),
    "counts-gpp": Family(br.Model(br.GPP(ALPHA), BASE), late=True, seen_as="broken counts"),
    "counts-count-memory": Family(
        br.Model(br.CountMemory(ALPHA, br.Poisson(2)), BASE), seen_as="counts"
    ),
    "usage-gpp": Family(br.Model(br.GPP(ALPHA), BASE), seen_as="usage"),
    "cohorts": Family(br.Model(br.Minimal(), BASE), 4, seen_as="cohorts"),
    "breaks-subpopulations": Family(br.Model(br.Minimal(), BASE, CLASSES), seen_as="breaks"),
    "breaks-gpp": Family(br.Model(br.GPP(ALPHA), BASE), late=True, seen_as="breaks"),
    "repeats": Family(br.Model(br.Minimal(), BASE, repeats=REPEATS)),
    "drift": Family(br.Model(br.Minimal(), BASE, drift=DRIFT)),
    "groups": Family(br.Model(br.Minimal(), BASE, GAMMA, groups=SITES)),
    "conditions": Family(br.Model(br.GPP(ALPHA), BASE, covariates=HEAT), late=True),
    "relief-kijima": Family(br.Model(br.Kijima(SHARE), WEAR, preventive=WORK), 8),
    "all-terms": Family(
        br.Model(br.Kijima(SHARE, kind=2), BASE, GAMMA, HEAT, None, WORK, REPEATS, DRIFT, SITES)
    ),
}


def _without_last_gap(fleet: Fleet) -> Fleet:
    """What a likelihood sees if it forgets the time after each unit's last failure."""
    last = np.append(0.0, fleet.internal.ages)[fleet.internal.offsets[1:]]
    return Fleet(
        fleet.internal.until(np.where(fleet.internal.counts > 0, last, fleet.internal.end))
    )


# Each bug shows the sampler other data than the fleet's, as a faulty likelihood would.
BUGS: dict[str, Callable[[Fleet], Fleet]] = {
    "censoring": _without_last_gap,
    "half": lambda fleet: Fleet(fleet.internal.take(np.arange(0, fleet.n_units, 2))),
}


def windows(family: Family) -> Records:
    size = family.units
    records = Records.build(
        np.arange(size).astype(str),
        np.linspace(0.6, 1.2, size),
        np.zeros(0, int),
        np.zeros(0),
        entry=family.late * np.resize([0.0, 0.2, 0.45], size),
        covariates=pd.DataFrame(
            {"load": np.resize([-1.0, 0.0, 1.0], size), "site": np.arange(size) % 5}
        ),
    )
    heat = pd.DataFrame({"unit": np.repeat(records.units, 3), "heat": np.cos(np.arange(3 * size))})
    heat = heat.assign(start=np.tile([0, 0.35, 0.7], size), stop=np.tile([0.35, 0.7, 1.2], size))
    known = br.read(Fleet(records).to_frame(), conditions=heat).internal.conditions
    return replace(Fleet(records).internal, conditions=known)


def intervals(records: Records, seen_as: str) -> Windows:
    """Each record in five parts. Where there are breaks, the second or the third is not watched."""
    unit, part = np.divmod(np.arange(5 * records.n_units), 5)
    start, stop = (records.entry[unit] + records.span[unit] * x / 5 for x in (part, part + 1))
    stop[part == 4] = records.end
    kept = part != 1 + unit % 2 if seen_as in ("breaks", "broken counts") else part >= 0
    found = Windows.of(
        records.n_units, unit[kept], start[kept], stop[kept], grouped=seen_as != "breaks"
    )
    if seen_as == "usage":
        return replace(found, usage=np.resize([0.3, 1.0, 1.6], len(unit)), usage_name="miles")
    return replace(found, at_risk=9.0 - part) if seen_as == "cohorts" else found


def simulated(family: Family, rng: np.random.Generator) -> tuple[Source, Fleet]:
    """True parameters from the prior, and a fleet from them."""
    like = with_planned_work(windows(family), family.model)
    model = for_fleet(family.model, Fleet(like, "years"))
    while True:
        truth = Source.single(model, prior_draws(model, 1, rng), None)
        seen = intervals(like, family.seen_as) if family.seen_as else None
        # Where it can be, a fleet is made failure by failure, which no likelihood of counts does.
        paced = seen is not None and (seen.pace != 1).any()
        made = replicate(
            truth.processes[0], like.within(seen) if paced else like, rng, 4 * MOST_FAILURES
        )
        if seen is not None:
            made = made._replace(records=made.records.within(seen))
        if not made.capped.any() and 0 < made.records.n_failures <= MOST_FAILURES:
            kept = rng.random(made.records.n_failures) < family.recorded
            return truth, Fleet(replace(made.records, repairs=made.records.repairs * kept), "years")


def simulation(family: Family, seed: list[int], bug: str | None = None) -> dict[str, Any]:
    """Each quantity's rank, spread evenly over 0 to 1, and how the fit's diagnostics came out."""
    rng = np.random.default_rng(seed)
    truth, fleet = simulated(family, rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BayesRepairWarning)
        fit = br.fit(
            BUGS[bug](fleet) if bug else fleet,
            family.model,
            seed=int(rng.integers(2**31)),
            chains=2,
            tune=300,
            cores=1,
            progress=False,
        )
    draws = draws_of(fit).thinned(RANKED_DRAWS)
    true_values, records = truth.members[0].values, fleet.internal
    pairs = {name: (true_values[name][0], x) for name, x in draws.members[0].values.items()}
    for name in [name for name, (true, _) in pairs.items() if np.ndim(true)]:  # its two ends
        true, x = pairs.pop(name)
        pairs |= {f"{name}[{i}]": (true[i], x[:, i]) for i in (0, -1)}
    pairs["log-likelihood"] = (
        truth.log_likelihood(records).sum(),
        draws.log_likelihood(records).sum(1),
    )
    ranks = {
        name: (np.sum(x < true) + rng.random() * (np.sum(x == true) + 1)) / (len(x) + 1)
        for name, (true, x) in pairs.items()
    }
    return {"ranks": ranks, "passed": fit.diagnostics.passed}


def uniformity(ranks: np.ndarray) -> float:
    """The p-value of Neyman's smooth test, whose four terms see bias, width, skew and tails."""
    order = np.arange(1, 5)[:, None]
    terms = (np.sqrt(2 * order + 1) * special.eval_sh_legendre(order, ranks)).sum(axis=1)
    return float(stats.chi2.sf(terms @ terms / len(ranks), len(order)))


def summary(results: list[dict[str, Any]]) -> dict[str, Any]:
    """Fits that failed their diagnostics are counted, and stay in the ranks."""
    ranks = pd.DataFrame([result["ranks"] for result in results])
    p = {name: uniformity(ranks[name].to_numpy()) for name in ranks}
    worst = min(p, key=p.__getitem__)
    return {
        "simulations": len(results),
        "failed diagnostics": sum(not result["passed"] for result in results),
        "coverage": float((abs(ranks.drop(columns="log-likelihood") - 0.5) < 0.45).mean(axis=None)),
        "log-likelihood p": p["log-likelihood"],
        "least uniform": worst,
        "p": min(1.0, p[worst] * len(p)),
    }


def resumed(path: Path, count: int, one: Callable[[int], dict[str, Any]]) -> list[dict[str, Any]]:
    """The results of `one` for each index below `count`, kept in a file as they come."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    lines = [line for line in lines if line.endswith("\n")]  # a stopped run may leave half a line
    path.write_text("".join(lines))
    for index in range(len(lines), count):
        lines.append(json.dumps(one(index)) + "\n")
        with path.open("a") as file:
            file.write(lines[-1])
    return [json.loads(line) for line in lines[:count]]


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))


def calibrate(name: str, count: int, folder: Path, bug: str | None) -> dict[str, Any]:
    seed = zlib.crc32(name.encode())
    path = folder / f"{name}{f'.{bug}' if bug else ''}.jsonl"
    return summary(resumed(path, count, lambda i: simulation(FAMILIES[name], [seed, i], bug)))


def main() -> int:
    parser = argparse.ArgumentParser(description="Simulation-based calibration.")
    parser.add_argument("families", nargs="*", help=f"by default all of: {', '.join(FAMILIES)}")
    parser.add_argument("--simulations", type=int, default=200)
    parser.add_argument("--plant", choices=BUGS, help="a bug to plant")
    parser.add_argument("--out", type=Path, default=Path("build/calibration"))
    options = parser.parse_args()
    if unknown := set(options.families) - set(FAMILIES):
        parser.error(f"no family is named {', '.join(unknown)}")
    header(
        *("Family", "Simulations", "Failed diagnostics", "90% coverage", "Log-likelihood p"),
        *("Least uniform", "Adjusted p", "Result"),
    )
    failed = False
    for name in options.families or FAMILIES:
        found = calibrate(name, options.simulations, options.out, options.plant)
        failed |= found["p"] < LEAST_P
        row(
            *(name, found["simulations"], found["failed diagnostics"], f"{found['coverage']:.1%}"),
            *(f"{found['log-likelihood p']:.2g}", found["least uniform"], f"{found['p']:.2g}"),
            "FAIL" if found["p"] < LEAST_P else "pass",
        )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
