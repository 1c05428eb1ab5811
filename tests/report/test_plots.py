"""Plots show their results' numbers, on labelled axes, and leave matplotlib as it was."""

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from report.pages import KNOWN
from scipy import stats
from support import fleet_of

import bayesrepair as br
from bayesrepair.report import style


@pytest.fixture(scope="module")
def figures(seats, seat_fit):
    fits = [seat_fit("minimal"), seat_fit("gpp")]
    settings = dict(matplotlib.rcParams)
    made = {
        "mcf": br.plot.mcf(fits[0]),
        "events": br.plot.events(fits[0]),
        "forecast": br.plot.forecast(br.forecast(KNOWN, 365, seats)),
        "parameters": br.plot.parameters(fits[1]),
        "comparison": br.plot.comparison(br.compare(fits)),
        "residuals": br.plot.residuals(br.check(KNOWN, seats)),
        "backtest": br.plot.backtest(br.backtest(seats, KNOWN)),
    }
    style.rendered(made["mcf"], "svg")
    assert dict(matplotlib.rcParams) == settings
    return made


def test_every_axis_is_labelled_with_its_unit(figures):
    for name, figure in figures.items():
        for ax in figure.axes:
            assert ax.get_ylabel(), name
            assert "(" in ax.get_xlabel() or ax.get_xlabel().startswith("Failures"), name


def test_the_lines_of_a_plot_differ_in_more_than_hue(figures):
    for name, figure in figures.items():
        lines = [x for x in figure.axes[0].lines if not x.get_label().startswith("_")]
        looks = {
            (
                line.get_linestyle(),
                line.get_marker(),
                round(3 * np.dot(to_rgb(line.get_markerfacecolor()), [0.3, 0.59, 0.11])),
            )
            for line in lines
        }
        assert len(looks) == len(lines), name


def test_the_observed_curve_ends_at_nelsons_estimate(figures):
    observed = figures["mcf"].axes[0].lines[0]
    assert observed.get_xydata()[-1] == pytest.approx([761, 1.542688], abs=1e-6)


def test_every_failure_has_its_mark(figures, seats):
    marks = figures["events"].axes[0].lines[0].get_xdata()
    assert sorted(marks) == sorted(seats.to_frame().query("event == 'failure'").time)


def test_recorded_types_and_renewals_have_their_own_marks():
    fleet = fleet_of(([1, 2, 3], 5), types=[["harmful", None, "minimal"]], renewals=[[4]])
    lines = br.plot.events(fleet).axes[0].lines
    assert {line.get_label(): list(line.get_xdata()) for line in lines} == {
        "Harmful repair": [1],
        "Failure": [2],
        "Minimal repair": [3],
        "Renewal": [4],
    }


@pytest.mark.parametrize("mean", [0.01, 4, 30_000])
def test_the_forecast_bars_are_the_law(mean):
    poisson = br.Model(br.Minimal(), br.Constant(mean))
    bars = br.plot.forecast(br.forecast(poisson, 1, fleet_of(([], 1.0)))).axes[0].patches
    step = round(bars[0].get_width() / 0.85)
    middles = np.array([bar.get_center()[0] for bar in bars])
    law = stats.poisson(mean)
    expected = 100 * (law.cdf(middles + step / 2) - law.cdf(middles - step / 2))
    assert [bar.get_height() for bar in bars] == pytest.approx(expected, abs=1e-6)
    assert expected.sum() > 99


def test_a_plot_draws_on_the_users_axes(seats):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert br.plot.mcf(br.mcf(seats), ax=right) is figure
    assert (len(left.lines), len(right.lines)) == (0, 3)


@pytest.mark.parametrize("name", br.plot.__all__)
def test_the_wrong_result_is_refused(name):
    with pytest.raises(br.BayesRepairError, match="int"):
        getattr(br.plot, name)(3)


def test_a_figure_is_saved_in_the_format_of_its_name(figures, tmp_path):
    style.save(figures["backtest"], tmp_path / "a.PDF")
    with pytest.raises(br.BayesRepairError, match="End its name in"):
        style.save(figures["backtest"], tmp_path / "a.doc")
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"%PDF"]
