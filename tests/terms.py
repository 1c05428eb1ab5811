"""A fleet that has every term at once, and its rate as the manual states it, moment by moment.

Nothing here uses the package's timeline, its integrals or its simulator.
"""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import integrate, special, stats
from support import fleet_of, with_records

import bayesrepair as br
from bayesrepair.fleet.conditions import Conditions
from bayesrepair.model.model import for_fleet, with_values

HISTORIES = [([0.4, 0.55, 1.5, 2.6], 3.0), ([], 2.0), ([0.9, 1.25, 1.3, 2.2], 2.4), ([1.0], 1.7)]
VISITS = [[0.7, 1.5, 2.0], [1.0], [0.5], []]
RENEWALS = [[], [], [1.9], []]
SITES = ["north", "south", "north", "east"]
# When each row stops, and its load. One failure comes at a change, and one unit's future is known.
LOADS = [
    [(0.55, 1.0), (2.2, 3.0), (3.0, 0.5)],
    [(2.3, 2.0), (9.0, 0.0)],
    [(2.4, 1.5)],
    [(1.7, 0.2)],
]
EFFECTS = {"east": 0.3, "north": -0.2, "south": 0.1}
LEVELS = np.array([0.3, -0.4, 0.2, 0.1, -0.3, 0.1])  # in periods of 0.5, up to the present
WAVES = np.array([0.2, -0.1, 0.15, 0.05])  # the time unit is a year
COEF, EFFECT, EVERY, REPEATS, RELIEF = 0.25, 0.4, 0.6, (3.0, 0.15), (0.4, 0.2)
ALL = ("work", "relief", "repeats", "drift", "groups", "conditions")


def conditions_of(rows):
    stop = np.array([stop for unit in rows for stop, _ in unit])
    offsets = np.cumsum([0, *map(len, rows)])
    start = np.roll(stop, 1)
    start[offsets[:-1]] = 0.0
    values = pd.DataFrame({"load": [load for unit in rows for _, load in unit]})
    units = np.arange(len(rows))
    return Conditions(
        values, offsets, start, stop, units, 0.0 * units, stop[offsets[1:] - 1], False
    )


def fleet_with_terms(entry=None, types=None):
    made = fleet_of(
        *HISTORIES, entry=entry, types=types, renewals=RENEWALS, covariates={"site": SITES}
    )
    owner = np.repeat(np.arange(len(VISITS)), list(map(len, VISITS)))
    records = made.internal.with_pms(owner, np.concatenate(VISITS))
    return with_records(br.Fleet(records, "years"), conditions=conditions_of(LOADS))


def model_with(terms, repair, baseline, frailty=None, fleet=None, step=0.0, shock=0.0):
    """A known model, with the effects of its groups and its drift in this fleet."""
    relief = br.Relief(*RELIEF) if "relief" in terms else None
    work = br.Preventive(EFFECT * ("work" in terms), EVERY, relief)
    model = br.Model(
        repair,
        baseline,
        frailty,
        covariates={"load": COEF} if "conditions" in terms else (),
        preventive=work if relief or "work" in terms else None,
        repeats=br.Repeats(*REPEATS) if "repeats" in terms else None,
        drift=br.Drift(step, shock, 0.2, period=0.5) if "drift" in terms else None,
        groups={"site": 0.3} if "groups" in terms else (),
    )
    known = {"site_effect": np.array([*EFFECTS.values()]), "drift_level": LEVELS}
    return with_values(
        for_fleet(model, fleet or fleet_with_terms()), known | {"drift_waves": WAVES}
    )


def _season(period):
    def wave(t):
        angle = 2 * np.pi * t
        return WAVES @ [np.cos(angle), np.sin(angle), np.cos(2 * angle) / 2, np.sin(2 * angle) / 2]

    return integrate.quad(wave, period / 2 - 3, period / 2 - 2.5)[0] / 0.5


SEASONS = [_season(period) for period in range(20)]


def stepping(terms, unit, t):
    """The factor of the terms that step. With no steps or shocks, the drift stays as it is."""
    log_factor = EFFECTS[SITES[unit]] * ("groups" in terms)
    if "conditions" in terms:
        log_factor += COEF * next((x for stop, x in LOADS[unit] if t <= stop), LOADS[unit][-1][1])
    if "drift" in terms:
        period = int(np.ceil((t - HISTORIES[unit][1] + 3) / 0.5 - 1e-9)) - 1
        log_factor += LEVELS[min(period, 5)] + SEASONS[period]
    return np.exp(log_factor)


def fading(terms, since_failure, since_work):
    factor = 1.0
    for name, (ratio, half_life), since in (
        ("repeats", REPEATS, since_failure),
        ("relief", RELIEF, since_work),
    ):
        factor = factor * (1 + (name in terms) * (ratio - 1) * 2 ** (-since / half_life))
    return factor


def aged(repair, age, after_event):
    """The virtual age that a repair leaves."""
    if isinstance(repair, br.Kijima):
        return after_event + repair.q * (age - after_event) if repair.kind == 1 else repair.q * age
    return 0.0 * age if isinstance(repair, br.Perfect) else age


def events_of(unit):
    each = HISTORIES[unit][0], VISITS[unit], RENEWALS[unit], [HISTORIES[unit][1]]
    return sorted((t, kind) for kind, times in enumerate(each) for t in times)


FAILURE, WORK, RENEWAL, END = range(4)


def walk(terms, repair, baseline, unit, entry=0.0):
    """For each event: its kind, its true age, the exposure before it, and the rate at it.

    Then the virtual age at the end, and that after the last event.
    """
    rate, now, age, born, found = baseline.internal.rate, entry, entry, 0.0, []
    failed = worked = -np.inf
    for t, kind in events_of(unit):

        def intensity(u, age=age, now=now, failed=failed, worked=worked):
            terms_now = stepping(terms, unit, u) * fading(terms, u - failed, u - worked)
            return terms_now * rate(np.array(age + u - now))

        steps = [stop for stop, _ in LOADS[unit]] + list(HISTORIES[unit][1] - 0.5 * np.arange(7))
        steps += [now + knot - age for knot in baseline.internal.breaks()]
        edges = sorted({now, t, *(x for x in steps if now + 1e-12 < x < t - 1e-12)})
        pieces = (integrate.quad(intensity, *x, epsabs=1e-12)[0] for x in itertools.pairwise(edges))
        found.append((kind, t - born, sum(pieces), intensity(t)))
        after_event, age, now = age, age + t - now, t
        if kind == FAILURE:
            age, failed = aged(repair, age, after_event), t
        elif kind == WORK and {"work", "relief"} & set(terms):
            age, worked = age * (1 - EFFECT * ("work" in terms)), t
        elif kind == WORK and isinstance(repair, br.Kijima):
            raise NotImplementedError(
                "Kijima I would have to look back past work that does nothing"
            )
        elif kind == RENEWAL:
            age, born = 0.0, t
    return found, age, after_event


def harm_chance(repair, harmful, true_age, limit=None):
    match repair:
        case br.Combined(p=br.Logistic(intercept, slope)):
            return special.expit(intercept + slope * true_age)
        case br.Combined(p=p):
            return p
        case br.CountMemory(k=k):
            return 1.0 * (harmful < (k if limit is None else limit))
        case br.TimeMemory(c=c):
            return 1.0 * (true_age <= (c if limit is None else limit))
    return float(isinstance(repair, br.GPP))


def given_frailty(repair, events, z, limit=None, harmful=0):
    """The likelihood, jointly with each number of harmful repairs at the end."""
    alpha, beta = getattr(repair, "alpha", 0.0), getattr(repair, "beta", 1.0)
    weights = {harmful: 1.0}
    for kind, true_age, exposure, rate in events:
        after = {}
        for count, weight in weights.items():
            speed = z * (beta + alpha * count)
            weight = weight * np.exp(-speed * exposure)
            branches = [(0 if kind == RENEWAL else count, weight)]
            if kind == FAILURE:
                p, weight = harm_chance(repair, count, true_age, limit), weight * speed * rate
                branches = [(count + 1, weight * p), (count, weight * (1 - p))]
            for key, value in branches:
                after[key] = after.get(key, 0.0) + value
        weights = after
    return weights


def frailty_nodes(frailty):
    """Values of z and their probabilities."""
    if frailty is None:
        return np.ones(1), np.ones(1)
    if isinstance(frailty, br.Subpopulations):
        return np.array(frailty.levels), np.array(frailty.weights)
    z = np.exp(np.linspace(-7, 3, 400))
    if isinstance(frailty, br.GammaFrailty):
        law = stats.gamma(1 / frailty.variance, scale=frailty.variance)
    else:
        law = stats.lognorm(frailty.sigma, scale=np.exp(-(frailty.sigma**2) / 2))
    return z, law.pdf(z) * z * np.log(z[1] / z[0])


def simulated_ahead(terms, repair, baseline, frailty, unit, horizon, size, rng, ticks=600):
    """Counts over the horizon, in ticks so short that the rate is steady within each."""
    events, age, after_event = walk(terms, repair, baseline, unit)
    z, mass = frailty_nodes(frailty)
    joint = given_frailty(repair, events, z)
    chances = np.ravel([mass * x for x in joint.values()])
    state, node = np.divmod(rng.choice(len(chances), size, p=chances / chances.sum()), len(z))
    z, harmful = z[node], np.array(list(joint))[state]
    end, born = HISTORIES[unit][1], max(RENEWALS[unit], default=0.0)
    age, after_event, counts = np.full(size, age), np.full(size, after_event), np.zeros(size)
    failed = np.full(size, max(HISTORIES[unit][0], default=-np.inf))
    worked, tick = max(VISITS[unit], default=-np.inf), horizon / ticks
    due = max(worked, born) + EVERY if {"work", "relief"} & set(terms) else np.inf
    for t in end + tick * (np.arange(ticks) + 0.5):
        if t > due:
            age = age * (1 - EFFECT * ("work" in terms))
            after_event, worked, due = age, t - tick / 2, t - tick / 2 + EVERY
        speed = z * (getattr(repair, "beta", 1.0) + getattr(repair, "alpha", 0.0) * harmful)
        rate = baseline.internal.rate(age + tick / 2) * fading(terms, t - failed, t - worked)
        fails = rng.random(size) < speed * stepping(terms, unit, t) * rate * tick
        mended = aged(repair, age + tick / 2, after_event)
        harmful = harmful + (fails & (rng.random(size) < harm_chance(repair, harmful, t - born)))
        age = np.where(fails, mended + tick / 2, age + tick)
        after_event, failed = np.where(fails, mended, after_event), np.where(fails, t, failed)
        counts += fails
    return counts


def as_windows(fleet, windows):
    """Without its renewals and work, as seen through these windows."""
    records = fleet.internal
    plain = replace(records, renewals=np.zeros(0), renewal_offsets=0 * records.offsets)
    return br.Fleet(plain.with_pms(np.zeros(0, int), np.zeros(0)).within(windows), fleet.time_unit)
