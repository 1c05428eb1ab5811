"""A user's names in plots, whatever their first character or their script."""

import io
import warnings

import matplotlib
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from support import fleet_of

import bayesrepair as br
from bayesrepair.report import style

NAMES = "北京", "上海"


def difference(first, second, **options):
    histories = [([1, 2], 5), ([3], 5), ([2], 5), ([], 5)]
    fleet = fleet_of(*histories, covariates={"site": [first, first, second, second]})
    result = br.group_difference(fleet, "site", groups=[first, second])
    return br.plot.group_difference(result, **options)


def events(**options):
    return br.plot.events(br.read({name: [1] for name in NAMES}, end=5), **options)


def warnings_of(draw):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        draw()
    return [str(x.message) for x in raised if "font" in str(x.message)]


@pytest.fixture
def _only_matplotlibs_fonts(monkeypatch):
    own = [x for x in fontManager.ttflist if x.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(fontManager, "ttflist", own)


@pytest.fixture
def _a_chinese_font(_only_matplotlibs_fonts, tmp_path):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((500, 700))
    pen.lineTo((900, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "mark"], pen.glyph())
    font = FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, "".join(NAMES)), "mark"))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Marks", "styleName": "Regular", "psName": "Marks"})
    font.setupOS2()
    font.setupPost()
    font.save(tmp_path / "marks.ttf")
    fontManager.addfont(tmp_path / "marks.ttf")


def test_a_name_that_starts_with_an_underscore_keeps_its_legend_entry():
    legend = difference("new", "_old").axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["_old less new", "90% interval"]


@pytest.mark.usefixtures("_a_chinese_font")
@pytest.mark.parametrize("own_axes", [False, True])
def test_an_installed_font_is_used_for_what_the_usual_one_lacks(own_axes):
    for plot in events, lambda ax: difference(*NAMES, ax=ax):
        figure = plot(ax=Figure().add_subplot() if own_axes else None)
        assert not warnings_of(lambda figure=figure: figure.savefig(io.BytesIO(), format="png"))


@pytest.mark.usefixtures("_only_matplotlibs_fonts")
@pytest.mark.parametrize("kind", ["png", "pdf"])
def test_with_no_such_font_there_is_one_warning(kind):
    for save in (
        lambda: style.rendered(difference(*NAMES), kind),
        lambda: events().savefig(io.BytesIO(), format=kind, bbox_inches="tight"),
    ):
        (warning,) = warnings_of(save)
        assert "No installed font has" in warning
        assert "北" in warning


@pytest.mark.usefixtures("_only_matplotlibs_fonts")
def test_a_pages_picture_needs_no_font():
    assert not warnings_of(lambda: style.rendered(events(), "svg"))
