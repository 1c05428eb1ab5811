"""Every question puts a new unit's preventive work at the same times."""

import pytest

import bayesrepair as br


def serviced(**parts):
    work = br.Preventive(1, every=40)
    return br.Model(br.Minimal(), br.PowerLaw(2, 100), preventive=work, **parts)


@pytest.mark.parametrize("age", [10.0, 50.0])
def test_the_schedule_starts_with_the_record_whatever_the_initial_age(age):
    known = serviced(initial_age=age)
    expected = ((age + 40) ** 2 - age**2 + 40**2 + 20**2) / 100**2
    assert br.counts(known, 100).expected.item() == pytest.approx(expected)
    assert br.counts(known, 20).rate.item() == pytest.approx(2 * (age + 20) / 100**2)
    simulated = br.simulate(known, 10_000, 100).n_failures / 10_000
    assert simulated == pytest.approx(expected, abs=4 * (expected / 10_000) ** 0.5)


def test_a_simulation_says_that_it_has_no_work_before_entry():
    notes = br.simulate(serviced(), 5, 190, entry=90).notes
    assert any("no preventive work before" in note for note in notes)
