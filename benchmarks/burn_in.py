"""How honest `burn_in` is about simulated lots, rules and accelerations, where the truth is known.

Run `python benchmarks/burn_in.py`, and name some of the sections to run only those. The truth is
worked out here from Poisson probabilities. An error is the stated mission probability of the passed
units less the true one, in points. The rules that find a column of products were chosen with the
help of the first five `DESIGNS`.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from loky import get_reusable_executor
from scipy import special, stats

import bayesrepair as br

RATES, TEST, USUAL = np.array([0.001, 0.01]), 200, 0.12  # strong and weak units, per hour
GOAL = {"mission": 400, "max_failures": 1, "confidence": 0.8}
COSTS = {"test_cost": 0.02, "scrap_cost": 30, "failure_cost": 100}
MEETS = stats.poisson(GOAL["mission"] * RATES).cdf(GOAL["max_failures"])


def line(weak: float) -> br.Model:
    classes = br.Subpopulations(weights=[1 - weak, weak], levels=RATES / RATES[0])
    return br.Model(br.Minimal(), br.Constant(RATES[0]), classes)


def lot(weak: float, units: int, seed: int, until: float = TEST) -> pd.DataFrame:
    log = br.simulate(line(weak), units, until, seed=seed).to_frame()
    return log.assign(unit=f"{seed}-" + log.unit)


def each(job, cases) -> pd.DataFrame:
    def quietly(case):
        warnings.simplefilter("ignore", br.BayesRepairWarning)
        return job(case)

    return pd.DataFrame([x for rows in get_reusable_executor().map(quietly, cases) for x in rows])


def judged(history: br.Fleet, weak: float, units: int, seed: int) -> dict:
    rule = br.burn_in(history, fleet=lot(weak, units, seed), **GOAL)
    passed = rule.to_frame().query("verdict == 'pass'")
    joint = [1 - weak, weak] * stats.poisson(TEST * RATES).pmf(passed.failures.to_numpy()[:, None])
    truth = pd.Series(joint @ MEETS / joint.sum(axis=1)).mean()
    error = 100 * (passed.mission_probability.mean() - truth)
    return {"weak": weak, "units": units, "error": error, "unusual": rule.unusual}


def lots() -> None:
    def job(seed: int) -> list[dict]:
        history, rng = br.read(lot(USUAL, 600, seed)), np.random.default_rng(seed)
        cases = zip(rng.uniform(0.02, 0.5, 10), [100, 600] * 5, strict=True)
        return [judged(history, *case, 1000 + 10 * seed + i) for i, case in enumerate(cases)]

    found = each(job, range(24))
    print("| Weak units | Lots | None passed | Mean error | Mean size of error | Called unusual |")
    for third, own in found.groupby(pd.cut(found.weak, np.linspace(0.02, 0.5, 4)), observed=True):
        print(
            f"| {third.left:.0%} to {third.right:.0%} | {len(own)} | {own.error.isna().sum()} | "
            f"{own.error.mean():+.1f} | {own.error.abs().mean():.1f} | {own.unusual.mean():.0%} |"
        )


def ordinary() -> None:
    print("| Earlier lots | Spread of the log odds | Lots | Called unusual |")
    for earlier, spread in ((1, 0.0), (1, 0.2), (3, 0.4), (8, 0.4)):

        def job(seed: int, earlier: int = earlier, spread: float = spread) -> list[dict]:
            shifts = np.random.default_rng(seed).normal(0, spread, earlier + 6)
            weak, first = special.expit(special.logit(USUAL) + shifts), 100 * seed
            logs = [lot(weak[i], 600, first + i).assign(lot=i) for i in range(earlier)]
            history = br.read(pd.concat(logs))
            return [judged(history, weak[i], 600, first + i) for i in range(earlier, len(weak))]

        found = each(job, range(16))
        print(f"| {earlier} | {spread} | {len(found)} | {found.unusual.mean():.0%} |", flush=True)


def continuous() -> None:
    """Where the truth is a gamma frailty of variance 2, and not the favoured two classes."""
    print("| Hours in the log | Logs | Mean error |")
    for until in (TEST, 3 * TEST):

        def job(seed: int, until: float = until) -> list[dict]:
            truth = br.Model(br.Minimal(), br.Constant(0.002), br.GammaFrailty(2))
            rule = br.burn_in(br.simulate(truth, 600, until, seed=seed), **GOAL)
            passed, before = rule.to_frame().query("verdict == 'pass'"), 0.5 + 0.002 * until
            chance = stats.nbinom(
                0.5 + passed.failures, before / (before + 0.002 * GOAL["mission"])
            )
            return [{"error": 100 * (passed.mission_probability - chance.cdf(1)).mean()}]

        print(f"| {until} | 20 | {each(job, range(20)).error.mean():+.1f} |", flush=True)


def true_cost(duration: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    passing = [1 - USUAL, USUAL] * stats.poisson(duration[..., None] * RATES).cdf(
        threshold[..., None]
    )
    rate, field = passing.sum(axis=-1), GOAL["mission"] * passing @ RATES
    spent = COSTS["test_cost"] * duration + COSTS["scrap_cost"] * (1 - rate)
    return (spent + COSTS["failure_cost"] * field) / rate


def rules() -> None:
    best = true_cost(*np.meshgrid(np.arange(1.0, 3000), np.arange(12))).min()
    print("| Hours in the log | Logs | Median excess cost | Worst | Within 5% |")
    for until in (TEST, 3 * TEST):

        def job(seed: int, until: float = until) -> list[dict]:
            rule = br.burn_in(lot(USUAL, 600, seed, until), **GOAL, **COSTS)
            cost = true_cost(np.array(rule.duration), np.array(rule.threshold))
            return [{"excess": cost / best - 1}]

        excess = each(job, range(20)).excess
        within = f"{excess.median():.1%} | {excess.max():.1%} | {(excess <= 0.05).sum()}"
        print(f"| {until} | {len(excess)} | {within} |", flush=True)


def screened_and_shipped(factor: float, seed: int, units: int = 1000) -> list[pd.DataFrame]:
    """A test of 25 hours, and 1,500 in the field for the units that had no failure on it."""
    log = lot(USUAL, units, seed, 25 * factor + 1500)
    early = (log.event == "failure") & (log.time <= 25 * factor)
    test = pd.concat([log[early], log[log.event == "end"].assign(time=25 * factor)])
    field = log[~log.unit.isin(log.unit[early])]
    return [test.assign(time=test.time / factor), field.assign(time=field.time - 25 * factor)]


def acceleration() -> None:
    def job(seed: int) -> list[dict]:
        factor = float(np.exp(np.random.default_rng(seed).uniform(np.log(3), np.log(20))))
        test, field = screened_and_shipped(factor, seed)
        rule = br.burn_in(test, field=field, **GOAL)
        held = rule.acceleration_lower <= factor <= rule.acceleration_upper
        width = rule.acceleration_upper / rule.acceleration_lower
        return [{"held": held, "ratio": rule.acceleration / factor, "width": width}]

    found = each(job, range(60))
    print("| Lines | 90% interval held | Median estimate over truth | Upper end over lower |")
    print(
        f"| {len(found)} | {found.held.mean():.0%} | {found.ratio.median():.2f} | "
        f"{found.width.median():.2f} |"
    )


class Product(NamedTuple):
    """Each of its lots but one is ordinary, with a spread of 0.2 in the log odds of being weak."""

    rate: float  # of a strong unit, per hour
    weak: float  # the usual share
    ratio: float | None = 10  # of a weak unit's rate. With None, units vary as a gamma instead.
    shape: float = 1.0
    hours: float = 400
    lots: int = 4
    units: int = 300

    def exposure(self, age: float) -> float:
        return 400 * self.rate * (age / 400) ** self.shape

    def frailties(self, bad: bool, shift: float) -> tuple[np.ndarray, np.ndarray]:
        """A lot's levels and their shares. A bad one has 41% weak, or 2.5 times the failures."""
        if self.ratio is None:
            levels = stats.gamma(0.7, scale=1 / 0.7).ppf((np.arange(400) + 0.5) / 400)
            return levels * (2.5 if bad else np.exp(shift / 2)), np.full(400, 1 / 400)
        weak = 0.41 if bad else special.expit(special.logit(self.weak) + shift)
        return np.array([1, self.ratio]), np.array([1 - weak, weak])


DESIGNS = {
    "Rates differ threefold": (Product(0.0004, 0.1), Product(0.0012, 0.1)),
    "Only the weak shares differ": (Product(0.0008, 0.03), Product(0.0008, 0.15)),
    "Other shapes and tests": (
        Product(0.0006, 0.1, 15, shape=0.6, hours=200),
        Product(0.001, 0.08, 6, hours=500),
    ),
    "Three lots of 100": (
        Product(0.0004, 0.1, lots=3, units=100),
        Product(0.0012, 0.1, lots=3, units=100),
    ),
    "One varies continuously": (Product(0.001, 0, None), Product(0.0005, 0.1, 12, lots=6)),
    "Unequal, with a short test": (
        Product(0.0003, 0.06, 25, shape=0.8, hours=150, lots=8, units=150),
        Product(0.0009, 0.12, 8, shape=0.9, hours=300, lots=3, units=500),
    ),
}


def mixed_line(design: tuple[Product, ...], seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A log whose column of products has no telling name, among three others; and the truth."""
    rng, rows, truths = np.random.default_rng(seed), [], []
    for name, product in zip("XY", design, strict=True):
        bad_lot, on_test = rng.integers(product.lots), product.exposure(product.hours)
        in_field = product.exposure(product.hours + GOAL["mission"]) - on_test
        for number in range(product.lots):
            levels, shares = product.frailties(number == bad_lot, rng.normal(0, 0.2))
            counts = rng.poisson(on_test * rng.choice(levels, product.units, p=shares))
            joint = shares * stats.poisson(on_test * levels).pmf(counts[:, None])
            meets = stats.poisson(in_field * levels).cdf(GOAL["max_failures"])
            units = pd.DataFrame({"unit": [f"{name}{number}-{i}" for i in range(len(counts))]})
            units = units.assign(lot=f"L{number}", K7=name, stamp=f"{name}{number}")
            units["shift"] = rng.choice(["early", "late", "night"], len(counts))
            units["bin"] = np.where((counts > 1) ^ (rng.random(len(counts)) < 0.02), "red", "green")
            ages = product.hours * rng.random(counts.sum()) ** (1 / product.shape)
            rows.append(units.loc[units.index.repeat(counts)].assign(time=ages, event="failure"))
            rows.append(units.assign(time=product.hours, event="end"))
            chance = joint @ meets / joint.sum(axis=1)
            truths.append(units.assign(truth=chance, bad=number == bad_lot))
    return pd.concat(rows), pd.concat(truths).set_index("unit")


def products(lines: int = 10) -> None:
    """`by` is not given. A lot is flagged if it is stopped, or is called worse than usual."""
    print("| Design | Column found | Bad flagged | Good flagged | Within 3 points | Worst error |")
    for number, (name, design) in enumerate(DESIGNS.items()):

        def job(seed: int, design: tuple[Product, ...] = design) -> list[dict]:
            log, truth = mixed_line(design, seed)
            rule, found = br.burn_in(log, **GOAL), []
            units = rule.to_frame().join(truth[["K7", "truth", "bad"]])
            for product, own in units.groupby("K7"):
                lots = (rule.products[product] if rule.products else rule).lots
                bad, passed = own.groupby("lot").bad.first(), own.query("verdict == 'pass'")
                flagged = ~lots.concern[bad.index].isin(["", "many rejects"])
                row = {"found": bool(rule.products), "n_good": (~bad).sum()}
                row["error"] = 100 * (passed.mission_probability - passed.truth).mean()
                found.append(row | {"bad": flagged[bad].sum(), "good": flagged[~bad].sum()})
            return found

        found = each(job, range(1000 * (number + 1), 1000 * (number + 1) + lines))
        print(
            f"| {name} | {found.found.sum() // 2} of {lines} | {found.bad.sum()} of {len(found)} | "
            f"{found.good.sum()} of {found.n_good.sum()} | {(found.error.abs() <= 3).sum()} of "
            f"{len(found)} | {max(found.error.dropna(), key=abs):+.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or (
        "lots",
        "ordinary",
        "continuous",
        "rules",
        "acceleration",
        "products",
    ):
        globals()[name]()
        print(flush=True)
