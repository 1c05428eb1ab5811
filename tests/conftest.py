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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # A docstring cannot carry a marker, and this one's example compiles and samples a PyMC model.
    for item in items:
        if item.name == "bayesrepair.inference.traces.from_trace":
            item.add_marker(pytest.mark.slow)
            item.add_marker(pytest.mark.libraries)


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
