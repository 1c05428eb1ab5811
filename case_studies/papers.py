"""Cha and Finkelstein's Table 1, the figures of Langston et al., and misprints in both."""

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.integrate import quad
from study import Study, show

import bayesrepair as br

DASHES = ("-", "--", ":", "-.")
MEMORIES = {"k": br.CountMemory, "c": br.TimeMemory}


def linear(slope):
    """The baseline λ(t) = slope · t."""
    return br.PowerLaw(shape=2, scale=np.sqrt(2 / slope))


def table_1():
    rows = []
    for slope, cost, alpha in product((1, 2, 3), (2, 3, 5), (0.1, 0.2, 0.3)):
        model = br.Model(br.Combined(alpha, p=0.5), linear(slope))
        plan = br.replacement(model, replacement_cost=10, repair_cost=1, harmful_repair_cost=cost)
        rows.append((slope, cost, alpha, plan.bounds[1], plan.bounds[0], plan.age))
    table = pd.DataFrame(rows, columns=["slope", "harmful_cost", "alpha", "T*", "T**", "T_m"])
    return table.set_index(["slope", "harmful_cost", "alpha"])


def panels(rows, columns):
    figure = Figure(figsize=(3.3 * columns + 0.9, 2.8 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def label(ax, x, y, title="", legend="lower left"):
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(title, fontsize=10)
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, fontsize=8, loc=legend, ncols=2 if "lower" in legend else 1)


def intensity(repair):
    """Figures 1 and 2: the intensity along one history, with λ(t) = t² + 1."""
    failures, ages = [0.4, 0.8, 1.1, 1.5, 1.9, 2.2], np.linspace(0.005, 2.495, 250)
    rows = [(f"{age:.3f}", t, "failure") for age in ages for t in failures if t < age]
    rows += [(f"{age:.3f}", age, "end") for age in ages]
    so_far = br.read(pd.DataFrame(rows, columns=["unit", "time", "event"]))
    model = br.Model(repair, br.PowerLaw(3, 3 ** (1 / 3)) + br.Constant(1))
    found = br.forecast(model, 0.01, so_far).to_frame().sort_values("age")
    figure, (ax,) = panels(1, 1)
    ax.plot(found.age, found.current_intensity, label=repr(repair))
    ax.plot(ages, ages**2 + 1, "--", label="Baseline")
    ax.plot(failures, [0] * len(failures), "kx", clip_on=False, label="Failures")
    label(ax, "Age (time units)", "Failures per time unit", legend="upper left")
    return figure


def optimum(name, switch, alpha=1, cost=5, slope=0.5):
    model = br.Model(MEMORIES[name](alpha, switch), linear(slope))
    return model, br.replacement(model, replacement_cost=cost, repair_cost=1, current_age=7)


def cost_rates(name, switches):
    """Figures 3 and 5."""
    figure, axes = panels(2, 2)
    for ax, (cost, alpha) in zip(axes, product((5, 10), (1, 2)), strict=True):
        for switch, dashes in zip(switches, DASHES, strict=False):
            plan = optimum(name, switch, alpha, cost)[1]
            ax.plot(plan.curve.age, plan.curve["mean"], dashes, label=f"{name} = {switch:g}")
            ax.plot(plan.age, plan.cost_rate, "k.")
        ax.set(xlim=(0, 7), ylim=(0, 0.8 * cost + 3))
        title = f"α = {alpha}, replacement costs {cost}"
        label(ax, "Age at replacement (time units)", "Cost per time unit", title)
    return figure


def repairs_at_optimum(name, switches, varied):
    """Figures 4 and 6."""
    figure, axes = panels(1, len(varied))
    for ax, (key, (symbol, values)) in zip(axes, varied.items(), strict=True):
        for value, dashes in zip(values, DASHES, strict=False):
            plans = (optimum(name, switch, **{key: value}) for switch in switches)
            expected = [float(br.counts(model, plan.age).expected) for model, plan in plans]
            ax.plot(switches, expected, dashes, label=f"{symbol} = {value:g}")
        x = "k (repairs)" if name == "k" else "c (time units)"
        label(ax, x, "Expected repairs by T*", legend="upper right")
    return figure


def simulated(model, age, units):
    """Each simulated unit's harmful and minimal repairs by this age."""
    log = br.simulate(model, units, age, seed=1).to_frame()
    harmful = (log["repair"] == "harmful") if "repair" in log else (log.event == "failure")
    minimal = (log.event == "failure") & ~harmful
    return harmful.groupby(log.unit).sum(), minimal.groupby(log.unit).sum()


def misprints(units):
    rows = {}

    def row(claim, printed, corrected, values):
        rows[claim] = printed, corrected, values.mean(), values.std() / np.sqrt(len(values))

    alpha, p, age = 0.6, 0.4, 1.5
    model = br.Model(br.Combined(alpha, p), br.Constant(1))
    harmful, minimal = simulated(model, age, units)
    exact = br.counts(model, age)
    swapped = np.expm1(alpha * (1 - p) * age) / (alpha * (1 - p))
    row("p is the chance of a minimal repair", swapped, float(exact.expected), harmful + minimal)
    printed, corrected = age * np.exp(-age - p * age), exact.joint_pmf.sel(harmful=0, minimal=1)
    row("P(0 harmful, 1 minimal)", printed, float(corrected), (harmful == 0) & (minimal == 1))

    # The age of a lone harmful repair. The printed density has no finite integral from 0, so it is
    # taken from a hundredth of the age.
    def density(t, denominator_age):
        return alpha * p * np.exp(alpha * p * t) / np.expm1(alpha * p * denominator_age)

    log = br.simulate(model, units, age, seed=1).to_frame()
    lone = log[(log["repair"] == "harmful") & log.unit.isin(harmful.index[harmful == 1])].time
    printed = quad(lambda t: density(t, t), age / 100, age)[0]
    corrected = quad(density, age / 100, age, args=(age,))[0]
    row("P(a lone harmful repair is after 0.015)", printed, corrected, lone > age / 100)

    model = br.Model(br.TimeMemory(alpha=1, c=1.5), linear(0.5))
    at_c = np.exp(1.5**2 / 4)
    for age in (1.0, 2.5):
        equation_4, equation_5 = np.expm1(age**2 / 4), at_c - 1 + (age**2 - 1.5**2) / 4 * at_c
        printed, corrected = (
            equation_4 if age >= 1.5 else equation_5,
            br.counts(model, age).expected,
        )
        row(
            f"E N({age}) with c = 1.5", printed, float(corrected), sum(simulated(model, age, units))
        )
    columns = ["printed", "corrected", "simulated", "standard_error"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def broken_bound(units):
    """With a p that rises with age, the optimum lies below its printed lower bound."""
    model = br.Model(br.Combined(0.1, br.Logistic(-12, 8)), linear(1))
    plan = br.replacement(model, replacement_cost=10, repair_cost=1, harmful_repair_cost=5)
    rows = {}
    for name, age in {"T_m": plan.age, "T**": plan.bounds[0], "T*": plan.bounds[1]}.items():
        harmful, minimal = simulated(model, age, units)
        cost = (10 + 5 * harmful + minimal) / age
        predicted = np.interp(age, plan.curve.age, plan.curve["mean"])
        rows[name] = age, predicted, cost.mean(), cost.std() / np.sqrt(units)
    columns = ["age", "cost_rate", "simulated", "standard_error"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def main(arguments=None):
    study = Study(__doc__, arguments)
    units, step = (60_000, 10) if study.small else (400_000, 1)
    table, errors, bound = table_1(), misprints(units), broken_bound(units)
    show("Cha and Finkelstein, Table 1", table[["T*", "T**"]].unstack().round(1))
    show("Misprints", errors.round(4).to_string())
    show("The bound T** < T_m", bound.round(3))
    varied = {"alpha": ("α", (0.5, 1, 2)), "cost": ("$c_R$", (5, 10, 15))}
    figures = [
        intensity(br.CountMemory(alpha=2, k=4)),
        intensity(br.TimeMemory(alpha=2, c=1.3)),
        cost_rates("k", (0, 1, 3, 6)),
        repairs_at_optimum("k", np.arange(11)[::step], varied),
        cost_rates("c", (0.5, 1.5, 2, 3)),
        repairs_at_optimum(
            "c",
            np.linspace(0, 4, 51)[:: 5 * step if study.small else 1],
            varied | {"slope": ("λ", (0.25, 0.5, 1))},
        ),
    ]
    for number, figure in enumerate(figures, 1):
        study.save(figure, f"langston_{number}")
    return table, errors, bound


if __name__ == "__main__":
    main()
