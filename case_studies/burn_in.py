"""Burn-in on a simulated line: plan from the first lot, then judge two more, one of them bad."""

import pandas as pd
from study import Study, show

import bayesrepair as br

WEAK = {"A": 0.12, "B": 0.10, "C": 0.40}  # each lot's true share of weak units
ACCELERATION, FIRST_TEST, UNITS = 8, 72, 600
GOAL = {"mission": 500, "max_failures": 1, "confidence": 0.9}
HALF = 0.5  # of a lot must pass, to fill its order
COSTS = {"test_cost": 0.15, "scrap_cost": 40, "failure_cost": 100}


def truth(weak):
    """On the field's clock, in hours."""
    classes = br.Subpopulations(weights=[1 - weak, weak], levels=[1, 10])
    return br.Model(br.Minimal(), br.PowerLaw(shape=0.9, scale=1400), classes)


def lives(lot):
    """Every failure that the lot's simulated units will have, which no tester sees whole."""
    log = br.simulate(truth(WEAK[lot]), UNITS, 3000, seed=list(WEAK).index(lot)).to_frame()
    return log.assign(unit=lot + "-" + log.unit.str.zfill(3))


def chamber_log(lot, hours):
    """What the chamber writes in a test of so many hours."""
    log = lives(lot).assign(time=lambda x: (x.time / ACCELERATION).round(2))
    failed = log[(log.event == "failure") & (log.time < hours)].assign(event="FAIL")
    finished = log[log.event == "end"].assign(time=hours, event="COMPLETE")
    rows = pd.concat([failed, finished]).sort_values(["unit", "time"]).assign(Lot=lot)
    return rows.rename(columns={"unit": "Serial", "time": "Test hours", "event": "Result"})


def in_the_field(lot, units, hours):
    """The share of these units that meet the mission after a test of so many hours."""
    log, start = lives(lot), hours * ACCELERATION
    during = (log.event == "failure") & log.time.between(start, start + GOAL["mission"])
    return (during.groupby(log.unit).sum().loc[units] <= GOAL["max_failures"]).mean()


def outcome(rule, lot, hours):
    units = rule.to_frame().loc[lambda x: x.index.str.startswith(lot)]
    passed = units[units.verdict == "pass"]
    return {
        "hours": hours,
        "action": rule.action,
        "unusual": rule.unusual,
        "passed": len(passed),
        "stated": passed.mission_probability.mean(),
        "met": in_the_field(lot, passed.index, hours),
        "met_untested": in_the_field(lot, units.index, 0),
    }


def main(arguments=None):
    study, asked = Study(__doc__, arguments), GOAL | {"acceleration": ACCELERATION}
    logs = [chamber_log("A", FIRST_TEST)]
    plan = br.burn_in(logs[0], **asked, **COSTS)
    show("The plan, from lot A", plan)
    hours, outcomes = round(plan.duration), {}

    logs.append(chamber_log("B", hours))
    second = br.burn_in(pd.concat(logs), **asked)
    show("Lot B", second)
    outcomes["B"] = outcome(second, "B", hours)

    bad = chamber_log("C", hours)
    stale = br.burn_in(truth(WEAK["A"]), fleet=bad, **asked)
    outcomes["C, by lot A's true model"] = outcome(stale, "C", hours)
    third = br.burn_in(pd.concat([*logs, bad]), **asked, lot="C", min_pass_rate=HALF)
    show("Lot C", third)
    outcomes["C"] = outcome(third, "C", hours)

    hours += third.test_longer_by or 0
    whole = pd.concat([*logs, chamber_log("C", hours)])
    last = br.burn_in(whole, **asked, **({} if study.small else COSTS), lot="C")
    show("Lot C, tested longer", last)
    outcomes["C, tested longer"] = outcome(last, "C", hours)

    outcomes = pd.DataFrame.from_dict(outcomes, orient="index")
    show("What happened in the field", outcomes.round(3).to_string())
    br.report(last, study.out / "burn_in.html", title="Burn-in: lot C (simulated data)")
    study.save(br.plot.burn_in_duration(plan.plan), "burn_in_duration")
    study.save(br.plot.burn_in(last), "burn_in_rule")
    return outcomes


if __name__ == "__main__":
    main()
