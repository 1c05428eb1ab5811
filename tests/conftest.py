"""Fits that many tests share. Compiling a model is slow, so tests keep to a few structures."""

import signal
from functools import cache

import pytest

import bayesrepair as br

STANDARD = {
    "minimal": br.Model(br.Minimal()),
    "frailty": br.Model(br.Minimal(), frailty=br.GammaFrailty()),
    "gpp": br.Model(br.GPP()),
    "combined": br.Model(br.Combined()),
}


@pytest.fixture
def ctrl_c():
    """Ctrl-C acts as usual, even in a background job, which starts with it ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def seats():
    return br.dataset("valve_seats")


@pytest.fixture(scope="session")
def seat_fit(seats):
    """The valve seats under one of the STANDARD models, by name."""
    return cache(lambda name: br.fit(seats, STANDARD[name], seed=1, progress=False))
