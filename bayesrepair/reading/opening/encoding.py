"""From a text file's bytes to UTF-8."""

from __future__ import annotations

import codecs
import re

from bayesrepair._errors import BayesRepairError
from bayesrepair._spelling import option
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.questions import choice
from bayesrepair.reading.values.text import quoted

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CODE_PAGES += ["cp874", "cp932", "cp949", "cp950", "gb18030", "cp850", "mac_roman"]


def to_utf8(name: str, data: bytes, encoding: str | None, findings: Findings) -> bytes:
    """The text in UTF-8, with no byte-order mark and one kind of line end."""
    encoding = encoding or _marked(data)
    if encoding or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding or _mostly_utf8(data):
                before = data[: getattr(error, "start", 0)]
                line = before.decode("latin-1").count("\n") + 1
                raise BayesRepairError(
                    f"{name}, line {line}: the text is not valid {encoding or 'utf-8'}. Retype "
                    f"that line, or name the encoding, as in {option('encoding', 'cp1252')}."
                ) from None
            text = _from_code_page(name, data, findings)
        data = text.lstrip("\ufeff").encode(errors="replace")
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:4096])) > 8:
        raise BayesRepairError(f"{name} is not a table. Save it as CSV, TSV, xlsx or Parquet.")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.replace(b"\0", b"").rstrip(b"\x1a")


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:1000]  # UTF-16 with no mark shows in the zero bytes of its ASCII characters
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _mostly_utf8(data: bytes) -> bool:
    """A mix of encodings would split one unit's name in two, so it is not guessed at."""
    text = data.decode(errors="replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken >= broken


def _from_code_page(name: str, data: bytes, findings: Findings) -> str:
    from charset_normalizer import from_bytes

    # Detectors go wrong on a few accents, and those are most often Western European.
    lines = re.findall(rb"[^\x80-\xff\r\n]{0,40}[\x80-\xff][^\r\n]*", data[:1_000_000])[:500]
    sample = b"\n".join(lines)
    guesses = ["cp1252", "latin-1"]
    if re.search(rb"[\x80-\xff]{3}", sample):
        guesses[:0] = [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)]
    encoding = next(guess for guess in guesses if _decodes(data, guess))
    example = f", which gives {quoted(lines[0].decode(encoding, 'replace'))}" if lines else ""
    findings.warn(
        f"{name} does not state its encoding. It is read as {encoding}{example}.",
        choice("names look wrong", encoding=...),
    )
    return data.decode(encoding)


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True
