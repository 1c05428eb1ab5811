"""Fonts for the characters that the usual one lacks, such as those of a name in Chinese."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

from matplotlib.artist import Artist
from matplotlib.font_manager import findfont, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_REGULAR = 400  # the weight of a font that is neither light nor bold


def add_fallback_fonts(artist: Artist) -> set[str]:
    """Give its texts the installed fonts that they need. Returns the characters that none has."""
    needy: list[Text] = []
    needed: set[str] = set()
    for text in artist.findobj(Text):
        unusual = {x for x in text.get_text() if x.isprintable() and not x.isascii()}
        if unusual:
            unusual -= _drawn_by(findfont(text.get_fontproperties()), unusual)
        if unusual:
            needy.append(text)
            needed |= unusual
    families, lacking = _families_for(needed)
    for text in needy:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    return lacking


def _drawn_by(file: str, characters: Iterable[str]) -> set[str]:
    with suppress(OSError, RuntimeError):  # matplotlib's list may have a font that is now gone
        font = FT2Font(str(file))
        return {character for character in characters if font.get_char_index(ord(character))}
    return set()


def _families_for(characters: set[str]) -> tuple[list[str], set[str]]:
    """Those that have some of the characters, and the characters that are left."""
    families: list[str] = []
    fonts = sorted(
        fontManager.ttflist, key=lambda x: (x.style != "normal", x.weight != _REGULAR, x.name)
    )
    for font in fonts:
        if not characters:
            break
        only_boxes = "lastresort" in font.name.lower().replace(" ", "")  # it claims every character
        if not only_boxes and (drawn := _drawn_by(font.fname, characters)):
            families.append(font.name)
            characters = characters - drawn
    return families, characters
