"""Every question, asked of a source and a fleet, for fleets whose ages are about 1."""

import bayesrepair as br

COSTS = {"replacement_cost": 4, "repair_cost": 1}
QUESTIONS = {
    "forecast": lambda source, fleet: br.forecast(source, 0.4, fleet, every=0.2),
    "mtbf now": lambda source, fleet: br.mtbf(source, fleet=fleet),
    "mtbf": lambda source, _: br.mtbf(source, [0.0, 0.7]),
    "costs": lambda source, fleet: br.costs(source, 0.4, fleet, every=0.2),
    "downtime": lambda source, fleet: br.costs(source, 0.4, fleet, of="downtime"),
    "causes": lambda source, fleet: br.causes(source, 0.4, fleet),
    "replace_now": lambda source, fleet: br.replace_now(source, 0.4, fleet, **COSTS),
    "preventive_work": lambda source, _: br.preventive_work(source, pm_cost=1, repair_cost=3),
    "group_difference": lambda source, _: br.group_difference(source, "site"),
    "effects": lambda source, _: br.effects(source),
    "replacement": lambda source, _: br.replacement(source, **COSTS),
    "spares": lambda source, fleet: br.spares(source, 0.4, fleet=fleet),
    "counts": lambda source, _: br.counts(source, 0.7),
    "frailty": br.frailty,
    "repair_policy": lambda source, _: br.repair_policy(source, perfect_cost=3, minimal_cost=1),
    "burn_in": lambda source, _: br.burn_in(
        source, duration=0.3, mission=0.5, max_failures=1, confidence=0.5
    ),
}
