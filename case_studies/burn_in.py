"""Burn-in on simulated lots: fit one, screen another, and count what that saved in the field."""

import pandas as pd
from study import Study, show

import bayesrepair as br

TRUTH = br.Model(
    br.Minimal(),
    br.PowerLaw(shape=0.9, scale=1000),
    br.Subpopulations(weights=[0.85, 0.15], levels=[1, 8]),
)
GOAL = {"mission": 500, "max_failures": 1, "confidence": 0.85}
COSTS = {"test_cost": 0.02, "scrap_cost": 40, "failure_cost": 100}


def lot(units, until, seed):
    """A simulated log, in hours, with each unit's true class."""
    return br.simulate(TRUTH, units, until, seed=seed, record_frailty=True).to_frame()


def record(log, until):
    """What the tester knows: the log up to this age, without the truth."""
    failures = log[(log.event == "failure") & (log.time <= until)]
    ends = log[log.event == "end"].assign(time=until)
    return br.read(pd.concat([failures, ends])[["unit", "time", "event"]], time_unit="hours")


def in_the_field(log, units, start):
    """How these units fare on a mission that starts at this age."""
    during = (log.event == "failure") & (log.time > start) & (log.time <= start + GOAL["mission"])
    failures = during.groupby(log.unit).sum().loc[units]
    return {
        "units": len(units),
        "weak": log.groupby("unit").true_class.first().loc[units].mean(),
        "met_mission": (failures <= GOAL["max_failures"]).mean(),
        "failures_per_1000": 1000 * failures.mean(),
    }


def main(arguments=None):
    study = Study(__doc__, arguments)
    # The small run fits a gamma frailty, which is the wrong law, and takes the duration as given.
    frailty = br.GammaFrailty() if study.small else br.Subpopulations(classes=2)
    first = record(lot(400, 1500, seed=1), 1500)
    fit = br.fit(first, br.Model(br.Minimal(), frailty=frailty), seed=1, progress=False)
    show("The first lot", fit.summary()[["median", "lower", "upper"]])

    plan = br.burn_in_duration(TRUTH if study.small else fit, **GOAL, **COSTS, min_pass_rate=0.6)
    show("How long to test", plan)
    duration, goal = plan.cheapest, GOAL | {"confidence": plan.cheapest_rule.confidence}

    log = lot(2000 if study.small else 10_000, duration + GOAL["mission"], seed=2)
    rule = br.burn_in(fit, **goal, fleet=record(log, duration))
    show("The second lot", rule)
    rule.save(study.out / "verdicts.csv")
    verdicts = rule.to_frame()
    passed = verdicts[verdicts.verdict == "pass"]
    outcome = pd.DataFrame.from_dict(
        {
            "no burn-in": in_the_field(log, verdicts.index, 0),
            "tested, all sent": in_the_field(log, verdicts.index, duration),
            "passed": in_the_field(log, passed.index, duration),
            "eliminated": in_the_field(log, verdicts.index.difference(passed.index), duration),
        },
        orient="index",
    )
    show("What happened in the field", outcome.round(3))
    print(f"Predicted for the passed units: {passed.mission_probability.mean():.3f}")
    show("With the truth known", br.burn_in_duration(TRUTH, **GOAL, **COSTS))
    study.save(br.plot.burn_in_duration(plan), "burn_in_duration")
    study.save(br.plot.burn_in(rule), "burn_in_rule")
    return rule, outcome


if __name__ == "__main__":
    main()
