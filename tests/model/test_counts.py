"""Counts over intervals, breaks and usage, against closed forms and a birth chain's exponential."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats
from support import slow_except

import bayesrepair as br

BASE = br.PowerLaw(shape=1.4, scale=2.0)
ROWS = [(0.0, 1.0, 2), (1.0, 2.5, 0), (2.5, 3.0, 3), (3.0, 4.0, 1)]
BROKEN = [(0.5, 1.0, 2), (1.0, 2.0, 0), (2.5, 3.0, 3)]
STATES = 260


def cumulative(age):
    return (age / 2.0) ** 1.4


def counts(rows, **columns):
    table = pd.DataFrame(rows, columns=["start", "stop", "count"]).assign(unit="A", **columns)
    return br.read(table)


def score(model, fleet):
    return float(br.log_likelihood(model, fleet).sum())


def chain(rates, exposure):
    """The chance of going from each number of failures to each other."""
    return linalg.expm(exposure * (np.diag(-rates) + np.diag(rates[:-1], 1)))


def by_chain(rows, rates, z=1.0):
    """The chance of the counts, jointly with each number of failures since new."""
    state, reached = np.eye(len(rates))[0], 0.0
    for start, stop, count in rows:
        if start > reached:
            state = state @ chain(rates, z * (cumulative(start) - cumulative(reached)))
        step = chain(rates, z * (cumulative(stop) - cumulative(start)))
        state, reached = state @ np.diag(np.diag(step, count), count), stop
    return state


def multipliers(alpha, beta=1.0, k=np.inf, states=STATES):
    return beta + alpha * np.minimum(np.arange(float(states)), k)


@pytest.mark.parametrize("rows", [ROWS, BROKEN])
def test_minimal_repair_gives_poisson_counts(rows):
    start, stop, count = np.transpose(rows)
    means, fleet = cumulative(stop) - cumulative(start), counts(rows)
    assert score(br.Model(br.Minimal(), BASE), fleet) == pytest.approx(
        stats.poisson.logpmf(count, means).sum()
    )
    mixings = {
        br.GammaFrailty(0.6): stats.gamma(1 / 0.6, scale=0.6),
        br.LogNormalFrailty(0.7): stats.lognorm(0.7, scale=np.exp(-(0.7**2) / 2)),
    }
    for frailty, z in mixings.items():
        chance = z.expect(lambda x: stats.poisson.pmf(count, x * means).prod(), epsabs=1e-14)
        assert score(br.Model(br.Minimal(), BASE, frailty), fleet) == pytest.approx(np.log(chance))
    classes = br.Subpopulations(weights=[0.7, 0.3], levels=[1, 4])
    chance = sum(w * stats.poisson.pmf(count, z * means).prod() for w, z in ((0.7, 1), (0.3, 4)))
    assert score(br.Model(br.Minimal(), BASE, classes), fleet) == pytest.approx(np.log(chance))


def test_a_cohort_and_its_usage_multiply_the_mean():
    start, stop, count = np.transpose(ROWS)
    model, means = br.Model(br.Minimal(), BASE), cumulative(stop) - cumulative(start)
    sizes, miles = np.array([9, 9, 7, 4]), np.array([3.0, 0.0, 2.5, 0.4])
    assert score(model, counts(ROWS, at_risk=sizes)) == pytest.approx(
        stats.poisson.logpmf(count, sizes * means).sum()
    )
    per_mile = br.Model(br.Minimal(), br.Constant(0.8))
    assert score(per_mile, counts(ROWS, exposure=miles)) == pytest.approx(
        stats.poisson.logpmf(count, 0.8 * miles).sum()
    )


@pytest.mark.parametrize("rows", [ROWS, BROKEN])
@pytest.mark.parametrize(
    "harm", slow_except([(0.5, 1.0), (0.2, 1.7), (1e-18, 1.0), (0.0, 0.6)], (0.5, 1.0)), ids=str
)
def test_the_gpp_matches_its_birth_chain(rows, harm):
    alpha, beta = harm
    model, state = br.Model(br.GPP(alpha, beta), BASE), by_chain(rows, multipliers(alpha, beta))
    assert score(model, counts(rows)) == pytest.approx(np.log(state.sum()))
    end = rows[-1][1]
    ahead = chain(multipliers(alpha, beta), cumulative(end + 0.5) - cumulative(end))
    pmf = [state[: STATES - n] @ np.diag(ahead, n) / state.sum() for n in range(6)]
    np.testing.assert_allclose(br.forecast(model, 0.5, counts(rows)).pmf[0, :6], pmf, rtol=1e-7)


@pytest.mark.parametrize("k", [0, 1, 2, 3, 4, 6, 9])
def test_count_memory_matches_its_birth_chain(k):
    model, rates = br.Model(br.CountMemory(0.7, k, 1.3), BASE), multipliers(0.7, 1.3, k, 20)
    assert score(model, counts(ROWS)) == pytest.approx(np.log(by_chain(ROWS, rates).sum()))
    ahead = chain(rates, cumulative(4.5) - cumulative(4.0))[6, 6:12]
    np.testing.assert_allclose(br.forecast(model, 0.5, counts(ROWS)).pmf[0, :6], ahead, rtol=1e-7)


@pytest.mark.parametrize(("alpha", "k"), [(0.2, 50), (3.0, 5), (1.0, 20), (1.2, 90)])
def test_count_memory_is_accurate_at_the_largest_count(alpha, k):
    rows = [(0.0, 5.0, 100)]
    expected = np.log(by_chain(rows, multipliers(alpha, k=k, states=102)).sum())
    assert score(br.Model(br.CountMemory(alpha, k), BASE), counts(rows)) == pytest.approx(expected)


def test_each_unit_s_own_k_is_summed_out():
    model = br.Model(br.CountMemory(0.7, br.DiscreteUniform(0, 8), per_unit=True), BASE)
    chances = [by_chain(ROWS, multipliers(0.7, k=k, states=20)).sum() for k in range(9)]
    assert score(model, counts(ROWS)) == pytest.approx(np.log(np.mean(chances)))


@pytest.mark.slow
@pytest.mark.parametrize(("repair", "k"), [(br.GPP(0.5), np.inf), (br.CountMemory(0.5, 4), 4)])
def test_frailty_is_integrated_out_under_harmful_repair(repair, k):
    z, rates = stats.gamma(1 / 0.8, scale=0.8), multipliers(0.5, k=k, states=8)
    chance = integrate.quad(lambda x: z.pdf(x) * by_chain(ROWS, rates, x).sum(), 0, 30, epsabs=0)[0]
    found = score(br.Model(repair, BASE, br.GammaFrailty(0.8)), counts(ROWS))
    assert found == pytest.approx(np.log(chance), rel=1e-7)


@pytest.mark.parametrize("repair", [br.Minimal(), br.GPP(0.3), br.CountMemory(0.6, 2)])
def test_the_chances_of_all_counts_add_up_to_one(repair):
    pairs = list(itertools.product(range(22), repeat=2))
    rows = [(f"{a} {b}", i, i + 1, (a, b)[i]) for a, b in pairs for i in (0, 1)]
    fleet = br.read(pd.DataFrame(rows, columns=["unit", "start", "stop", "count"]))
    chances = np.exp(br.log_likelihood(br.Model(repair, BASE), fleet))
    assert float(chances.sum()) == pytest.approx(1, abs=1e-9)


def with_a_break():
    rows = [(0.5, 0.8, 1), (0.8, 1.5, 0), (2.5, 2.9, 1), (2.9, 3.3, 1), (3.3, 4.0, 0)]
    return rows, br.read(pd.DataFrame(rows, columns=["start", "stop", "event"]).assign(unit="A"))


@pytest.mark.parametrize("alpha", [0.0, 0.4])
def test_failures_in_a_break_are_summed_out(alpha):
    (rows, fleet), rates = with_a_break(), multipliers(alpha)
    state, reached = np.eye(STATES)[0], 0.0
    for start, stop, failed in rows:
        state = state @ chain(rates, cumulative(start) - cumulative(reached))
        state, reached = state * np.exp(-rates * (cumulative(stop) - cumulative(start))), stop
        if failed:
            state = np.append(0, (state * rates * 1.4 * cumulative(stop) / stop)[:-1])
    model = br.Model(br.GPP(alpha) if alpha else br.Minimal(), BASE)
    assert score(model, fleet) == pytest.approx(np.log(state.sum()))
    rate = state @ rates / state.sum() * 1.4 * cumulative(4.0) / 4.0
    assert float(br.forecast(model, 1, fleet).current_intensity[0]) == pytest.approx(rate)


def in_intervals(fleet, pieces):
    table, rows = fleet.to_frame(), []
    for unit, own in table.groupby("unit", sort=False):
        edges = np.linspace(0, own.time.max(), pieces + 1)
        found = np.histogram(own.time[own.event == "failure"], edges)[0]
        rows += zip([unit] * pieces, edges, edges[1:], found, strict=False)
    return br.read(pd.DataFrame(rows, columns=["unit", "start", "stop", "count"]))


@pytest.mark.slow
@pytest.mark.parametrize("repair", [br.Minimal(), br.GPP(br.Gamma(2, 6))])
def test_as_intervals_shrink_the_posterior_tends_to_that_of_the_exact_times(repair):
    exact = br.simulate(br.Model(br.GPP(0.2), BASE), units=25, until=4, seed=3)
    grid = list(itertools.product(np.linspace(1.0, 1.9, 10), np.linspace(1.3, 2.6, 10)))
    known = br.Minimal() if isinstance(repair, br.Minimal) else br.GPP(0.2)

    def posterior(fleet):  # under a flat prior on the grid
        values = np.array([score(br.Model(known, br.PowerLaw(*x)), fleet) for x in grid])
        return np.exp(values - values.max()) / np.exp(values - values.max()).sum()

    target = posterior(exact)
    distances = [np.abs(posterior(in_intervals(exact, n)) - target).sum() / 2 for n in (2, 20, 500)]
    assert distances[0] > distances[1] > distances[2]
    assert distances[2] < 0.005
    model = br.Model(repair, br.PowerLaw(br.LogNormal(0.2, 0.5), br.LogNormal(0.7, 0.5)))
    ours, theirs = (
        br.fit(x, model, progress=False).summary() for x in (in_intervals(exact, 200), exact)
    )
    assert (abs(ours["mean"] - theirs["mean"]) < 0.15 * theirs["sd"]).all()
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.12)


@pytest.mark.slow
def test_counts_at_a_constant_rate_show_no_wear_out():
    exact = br.simulate(br.Model(br.Minimal(), br.Constant(0.03)), units=200, until=600, seed=1)
    shape = (
        br.fit(in_intervals(exact, 6), br.Model(br.Minimal()), progress=False)
        .summary()
        .loc["shape"]
    )
    assert abs(shape["mean"] - 1) < 3 * shape["sd"] < 0.08


@pytest.mark.parametrize(
    ("repair", "fleet", "reason"),
    [
        (br.Perfect(), counts(ROWS), "a count does not say"),
        (br.Combined(0.5, 0.5), counts(ROWS), "a count does not say"),
        (br.TimeMemory(0.5, 2.0), counts(ROWS), "a count does not say"),
        (br.Kijima(0.5), with_a_break()[1], "those in a break are unknown"),
        (br.CountMemory(0.5, 2), counts(BROKEN), "while a unit was not watched"),
        (br.GPP(0.5), counts(ROWS, at_risk=5), "which of its units were repaired"),
    ],
)
def test_other_repairs_are_refused_with_the_reason(repair, fleet, reason):
    with pytest.raises(br.BayesRepairError, match=reason):
        br.log_likelihood(br.Model(repair, BASE), fleet)
