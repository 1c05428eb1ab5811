"""A workbook's format is known by its content, since its name is often wrong."""

from __future__ import annotations

import io
import re
import zipfile
from contextlib import suppress

from bayesrepair.reading.findings import Findings
from bayesrepair.reading.limits import within_limit
from bayesrepair.reading.opening.books.binary import binary_sheets
from bayesrepair.reading.opening.books.markup import html_sheets, xml_sheets
from bayesrepair.reading.opening.books.ods import ods_sheets
from bayesrepair.reading.opening.books.sheets import Sheet
from bayesrepair.reading.opening.books.xlsx import xlsx_sheets
from bayesrepair.reading.opening.encoding import to_utf8


def sheets_of(name: str, data: bytes, encoding: str | None, findings: Findings) -> list[Sheet]:
    if data.startswith(b"PK"):
        return _from_archive(name, data)
    if data.startswith(b"\xd0\xcf"):
        if "EncryptedPackage".encode("utf-16le") in data:
            raise ValueError("it has a password")
        return binary_sheets(name, data, len(data))
    utf8 = to_utf8(name, data, encoding or _declared_encoding(data), findings)
    is_xml = re.search(rb"<(\w+:)?Workbook\s", utf8[:4096])
    return xml_sheets(name, utf8) if is_xml else html_sheets(name, utf8)


def _from_archive(name: str, data: bytes) -> list[Sheet]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(part.file_size for part in archive.infolist())
        within_limit(name, "bytes", unpacked)
        if "xl/workbook.bin" in archive.namelist():
            return binary_sheets(name, data, unpacked)
        if "content.xml" in archive.namelist():
            manifests = (x for x in archive.namelist() if x == "META-INF/manifest.xml")
            if any(b"encryption-data" in archive.read(x) for x in manifests):
                raise ValueError("it has a password")
            with archive.open("content.xml") as content:
                return ods_sheets(name, content)
    return xlsx_sheets(name, data)


def _declared_encoding(data: bytes) -> str | None:
    """Exports often declare one that they are not in, so it counts only where UTF-8 fails."""
    with suppress(UnicodeError):
        data.decode()
        return None
    if declared := re.search(rb"(?i)(?:charset|encoding)=[\"']?([\w-]+)", data[:4096]):
        with suppress(UnicodeError, LookupError):
            data.decode(encoding := declared[1].decode())
            return "cp1252" if encoding.lower() == "iso-8859-1" else encoding  # as browsers do
    return None
