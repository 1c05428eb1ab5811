"""One simulated log in every format of workbook, and what only workbooks have."""

import datetime
import io
import struct
import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from reading.logs import histories, read, refusal
from support import slow_except

import bayesrepair as br

FOLDER = Path(__file__).parent / "workbooks"
DATES = {"in_service": "2024-01-01", "as_of": "2024-01-31"}
AMOUNTS = {"cost": "Cost", "downtime": "Downtime (min)", "cause": "Cause"}
OFFICE = "urn:schemas-microsoft-com:office"
TITLES = ["Asset", "Date", "Cause", "Cost", "Downtime (min)"]


def day(number):
    return datetime.datetime(2024, 1, 1) + datetime.timedelta(number)


def saved(book):
    book.save(data := io.BytesIO())
    return data.getvalue()


def xlsx(rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    return book


def plant():
    """With a title, merged cells, a hidden row, durations, and a hidden sheet before the log."""
    rows = [
        ["Pumps of the north plant"],
        TITLES,
        [7, day(4), "Seal", 300, datetime.timedelta(hours=5)],
        [None, day(9), None, None, datetime.time(5)],
        [None, day(14), "Motor", 50.5, 90],
        ["Pümp 2", day(19), "Seal", 20, datetime.timedelta(hours=30, minutes=30)],
    ]
    book = xlsx(rows, "A1:E1", "A3:A5", "C3:C4", "D3:D4")
    book.epoch, log = CALENDAR_MAC_1904, book.active
    log.title, log.row_dimensions[5].hidden = "Log", True
    for cell, code in {"A3": "000", "E3": "[h]:mm", "E4": "h:mm", "E6": "[h]:mm"}.items():
        log[cell].number_format = code
    old = book.create_sheet("Old", 0)
    old.append(["Asset", "Date"])
    old.append(["Z", 43_831])  # 2 January 2024, counted from 1904
    old.sheet_state, book.active = "hidden", 1
    return saved(book)


def archive(parts):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in parts.items():
            file.writestr(name, content)
    return data.getvalue()


def record(kind, body=b""):
    def number(n):
        return bytes([n]) if n < 128 else bytes([n % 128 + 128]) + number(n // 128)

    return number(kind) + number(len(body)) + body


def wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16le")


def xlsb_sheet(rows, merges=(), hidden=()):
    """Rows by their index. A cell is text, a number, or a number and its style."""
    parts = [record(129), record(148, struct.pack("<4I", 0, 5, 0, 4)), record(145)]
    for index, row in rows.items():
        parts.append(
            record(0, struct.pack("<IIHBBBI", index, 0, 300, 0, 16 * (index in hidden), 0, 0))
        )
        for column, cell in enumerate(row):
            value, style = cell if isinstance(cell, tuple) else (cell, 0)
            where = struct.pack("<II", column, style)
            if isinstance(value, str):
                parts.append(record(6, where + wide(value)))
            elif value is not None:
                parts.append(record(5, where + struct.pack("<d", value)))
    parts += [record(146), record(177, struct.pack("<I", len(merges)))]
    parts += [record(176, struct.pack("<4I", *merge)) for merge in merges]
    return b"".join([*parts, record(178), record(130)])


def xlsb(old, log):
    """No library that is kept up writes this format, so these are the records of [MS-XLSB]."""
    entries = [
        record(156, struct.pack("<II", hidden, i) + wide(f"rId{i}") + wide(title))
        for i, title, hidden in ((1, "Old", 1), (2, "Log", 0))
    ]
    from_1904 = record(153, struct.pack("<III", 1, 0, 0))
    book = [record(131), from_1904, record(143), *entries, record(144), record(157), record(132)]
    # General, a date, [h]:mm:ss and h:mm
    styles = [record(47, struct.pack("<HH12x", 0, code)) for code in (0, 14, 46, 20)]
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"
    links = "".join(
        f'<Relationship Id="rId{i}" Type="{kind}" Target="worksheets/sheet{i}.bin"/>'
        for i in (1, 2)
    )
    return archive(
        {
            "_rels/.rels": f'<Relationships><Relationship Id="rId1" Target="xl/workbook.bin" '
            f'Type="{kind.replace("worksheet", "officeDocument")}"/></Relationships>',
            "xl/workbook.bin": b"".join(book),
            "xl/_rels/workbook.bin.rels": f"<Relationships>{links}</Relationships>",
            "xl/styles.bin": b"".join([record(617, struct.pack("<I", 4)), *styles]),
            "xl/worksheets/sheet1.bin": old,
            "xl/worksheets/sheet2.bin": log,
        }
    )


def plant_xlsb():
    rows = [
        ["Pumps of the north plant"],
        TITLES,
        ["007", (43_834, 1), "Seal", 300, (5 / 24, 2)],
        [None, (43_839, 1), None, None, (5 / 24, 3)],
        [None, (43_844, 1), "Motor", 50.5, 90],
        ["Pümp 2", (43_849, 1), "Seal", 20, (30.5 / 24, 2)],
    ]
    merges = [(0, 0, 0, 4), (2, 4, 0, 0), (2, 3, 2, 2), (2, 3, 3, 3)]
    old = xlsb_sheet({0: ["Asset", "Date"], 1: ["Z", 43_831]})
    return xlsb(old, xlsb_sheet(dict(enumerate(rows)), merges, hidden=[4]))


PAGE = """<html><head><meta charset="{}"><style>td {{color: red}}</style></head><body>
<table style="display: none"><tr><td>Asset<td>Date<tr><td>Z<td>2024-01-02</table>
<table><tr><td><table>
<thead><tr><th colspan=5>Pumps of the north plant
<tr><th>Asset<th>Date<th>Cause<th>Cost<th>Downtime<br>(min)</thead>
<tr><td rowspan=3>007<td>2024-01-05<td rowspan="2"><b>Seal</b><td rowspan=2>300<td>5:00:00
<tr><td>2024-01-10<td>05:00:00
<tr style="display:none"><td>2024-01-15<td>Motor<td>50.5<td>90
<tr><td>Pümp&nbsp;2<td>2024-01-20<td>Seal<td>20<td>30:30:00
</table></table></body></html>"""


def xml_cells(kind, *values, attributes=""):
    return "".join(f'<Cell {attributes}><Data ss:Type="{kind}">{x}</Data></Cell>' for x in values)


def plant_xml():
    text, number, date = (partial(xml_cells, kind) for kind in ("String", "Number", "DateTime"))
    down = 'ss:MergeDown="1"'
    return f"""<?xml version="1.0"?><?mso-application progid="Excel.Sheet"?>
    <Workbook xmlns="{OFFICE}:spreadsheet" xmlns:ss="{OFFICE}:spreadsheet">
    <ExcelWorkbook xmlns="{OFFICE}:excel"><Date1904/></ExcelWorkbook>
    <Styles>
      <Style ss:ID="id"><NumberFormat ss:Format="000"/></Style>
      <Style ss:ID="span"><NumberFormat ss:Format="[h]:mm"/></Style>
      <Style ss:ID="money"><NumberFormat ss:Format="Standard"/></Style>
    </Styles>
    <Worksheet ss:Name="Old">
      <Table><Row>{text("Asset", "Date")}</Row><Row>{text("Z")}{number(43_831)}</Row></Table>
      <WorksheetOptions xmlns="{OFFICE}:excel"><Visible>SheetHidden</Visible></WorksheetOptions>
    </Worksheet>
    <Worksheet ss:Name="Log"><Table>
      <Row ss:Index="2">{text(*TITLES)}</Row>
      <Row>{number(7, attributes='ss:StyleID="id" ss:MergeDown="2"')}{date("2024-01-05T00:00:00")}
        {text("Seal", attributes=down)}{number(300, attributes=down)}
        {number(5 / 24, attributes='ss:StyleID="span"')}</Row>
      <Row>{date("2024-01-10T00:00:00.000", attributes='ss:Index="2"')}
        {date("1899-12-31T05:00:00.000", attributes='ss:Index="5"')}</Row>
      <Row ss:Hidden="1"><Cell/>{date("2024-01-15T00:00:00.000")}{text("Motor")}
        {number(50.5, 90, attributes='ss:StyleID="money"')}</Row>
      <Row>{text("Pümp 2")}{date("2024-01-20T00:00:00.000")}{text("Seal")}{number(20)}
        {date("1900-01-01T06:30:00.000")}</Row>
    </Table></Worksheet></Workbook>""".encode()


MAKERS = {"xlsx": plant, "xlsb": plant_xlsb, "xml": plant_xml, "html": PAGE.format("utf-8").encode}
FORMATS = [*MAKERS, "xls", "ods"]
HISTORIES = {"007": (0, [4, 9, 14], 30), "Pümp 2": (0, [19], 30)}


def plant_as(form):
    return MAKERS[form]() if form in MAKERS else (FOLDER / f"plant.{form}").read_bytes()


def failures(fleet):
    return fleet.to_frame().query("event == 'failure'")


def warnings_of(fleet):
    return "\n".join(note for note in fleet.notes if note.startswith("Warning"))


@pytest.mark.parametrize("form", FORMATS)
def test_each_format_is_known_by_its_content(form, tmp_path):
    (path := tmp_path / "export.xls").write_bytes(plant_as(form))
    fleet = read(path, **DATES, **AMOUNTS)
    assert histories(fleet) == HISTORIES
    assert failures(fleet)["cause"].tolist() == ["Seal", "Seal", "Motor", "Seal"]
    assert failures(fleet)["cost"].tolist() == [150, 150, 50.5, 20]
    assert failures(fleet)["downtime_hours"].tolist() == pytest.approx([5, 5, 1.5, 30.5])
    assert "'Cost' is merged over rows 3, 4" in warnings_of(fleet)
    assert "1 hidden row: row 5" in warnings_of(fleet)
    assert "not the hidden sheet" in warnings_of(fleet)


@pytest.mark.parametrize("form", FORMATS)
def test_a_hidden_sheet_can_be_asked_for_and_has_the_workbook_s_epoch(form):
    fleet = read(plant_as(form), sheet=1, **DATES)
    assert histories(fleet) == {"Z": (0, [1], 30)}
    assert "hidden" not in warnings_of(fleet)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "mac_roman"])
def test_a_page_in_any_encoding(encoding):
    assert histories(read(PAGE.format(encoding).encode(encoding), **DATES)) == HISTORIES


def test_a_page_whose_tags_are_not_closed():
    rows = "<tr><td><font>A<!-- x --><td><font>2024-01-04<tr><td><font>A<td><font>2024-01-06"
    page = f"<table><tr><td>Asset<td>Date{rows}</table>".encode()
    assert histories(read(page, **DATES)) == {"A": (0, [3, 5], 30)}


def test_a_hidden_log_behind_a_cover_or_a_table_with_unknown_names():
    book = xlsx([["Read me"]])
    log = book.create_sheet("Log")
    log.append(["Asset", "Date"])
    log.append(["A", day(3)])
    log.sheet_state = "hidden"
    assert "'Log', is hidden" in warnings_of(read(saved(book), **DATES))
    book.active.append(["Laite", "Pvm"])
    book.active.append(["B", day(3)])
    assert "sheet='Sheet' or sheet='Log'" in refusal(saved(book), **DATES)


def test_tall_rows_are_not_doubled():
    rows = [["Asset", "Date"], [], ["A", day(3)], [], ["A", day(5)], []]
    merged = [f"{column}{row}:{column}{row + 1}" for column in "AB" for row in (1, 3, 5)]
    assert histories(read(saved(xlsx(rows, *merged)), **DATES)) == {"A": (0, [3, 5], 30)}


def test_a_merged_date_holds_for_each_unit():
    book = xlsx([["Asset", "Date"], ["A", day(3)], ["B"]], "B2:B3")
    assert histories(read(saved(book), **DATES)) == {"A": (0, [3], 30), "B": (0, [3], 30)}


def test_the_lines_of_one_job_are_not_two_failures_in_silence():
    rows = [["Asset", "Date", "Part"], ["A", day(3), "x"], [None, None, "y"], ["A", day(9), "z"]]
    data = saved(xlsx(rows, "A2:A3", "B2:B3"))
    assert "under one merged 'Date', in row 3" in warnings_of(read(data, **DATES))
    fleet = read(data, merge=0, **DATES)
    assert histories(fleet) == {"A": (0, [3, 9], 30)}
    assert "merged" not in warnings_of(fleet)


def test_a_merged_cost_is_shared_with_rows_that_are_left_out():
    rows = [["Asset", "Date", "Cost", "Job"], ["A", day(3), 90, "x"]]
    rows += [["A", day(5), None, "y"], ["A", day(9), None, "y"]]
    fleet = read(saved(xlsx(rows, "C2:C4")), cost="Cost", where="Job=y", **DATES)
    assert failures(fleet)["cost"].tolist() == [30, 30]


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ([["unit", "count", "age"], ["A", 3, 5], ["A", None, 8]], {"count": "count"}),
        ([["unit", "time"], ["A", 3], ["A"]], {"gaps": True}),
        ([["Pump 1", "Pump 2"], [1, 3], [2]], {"wide": True, "gaps": False}),
    ],
)
def test_a_merged_count_or_gap_is_not_counted_twice(rows, options):
    assert "is merged over rows 2, 3" in refusal(saved(xlsx(rows, "B2:B3")), end=9, **options)


def test_a_header_of_two_rows():
    rows = [
        ["Asset", "Failure", None, "Repair", None, "Downtime"],
        [None, "Date", "Cause", "Date", "Cost", "(min)"],
        ["A", day(3), "Seal", day(4), 10, 90],
    ]
    data = saved(xlsx(rows, "A1:A2", "B1:C1", "D1:E1"))
    options = {"time": "Failure Date", "ignore": "Repair Date", **DATES, **AMOUNTS}
    for header_row in (None, 1):
        fleet = read(data, header_row=header_row, **options)
        assert histories(fleet) == {"A": (0, [3], 30)}
        assert failures(fleet)[["cause", "cost", "downtime_hours"]].values.tolist() == [
            ["Seal", 10, 1.5]
        ]


def ods(rows):
    spaces = " ".join(
        f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("table", "office")
    )
    return archive({"content.xml": f"<table:table {spaces}>{rows}</table:table>"})


def ods_row(rows=1, columns=1, cell='office:value-type="float" office:value="1"'):
    return (
        f'<table:table-row table:number-rows-repeated="{rows}"><table:table-cell {cell} '
        f'table:number-columns-repeated="{columns}"/></table:table-row>'
    )


def test_repeats_in_ods_are_followed_and_empty_ones_cost_nothing():
    data = ods(ods_row(rows=3) + ods_row(10**12, 10**12, cell=""))
    assert read(data, header_row=0, time="1", gaps=True, end=9).n_failures == 3


def test_an_unsaved_formula_in_ods():
    data = ods(ods_row() + ods_row(cell='table:formula="of:=1+1"'))
    assert "formula in cell A2" in refusal(data, header_row=0)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (ods(ods_row(rows=10**12)), "limit of 10,000,000 rows"),
        (ods(ods_row(columns=10**12)), "limit of 20,000 columns"),
        (ods(ods_row(10**6, 10**4)), "limit of 100,000,000 cells"),
        (b"<table><tr><td colspan=999999999999>a<td>b</table>", "limit of 20,000 columns"),
        (b"<html><p>Please log in</p></html>", "holds no table"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16le"), "has a password"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_what_is_too_large_or_no_table_is_refused(data, words):
    assert words in refusal(data)


def test_a_far_cell_that_would_end_the_process_is_refused():
    far = xlsb_sheet({0: ["a"], 1_000_000: [None] * 90 + [1]})
    assert "far outside its table" in refusal(xlsb(far, far))


@pytest.mark.parametrize("form", slow_except(FORMATS, "ods", "xml"))
def test_a_damaged_file_is_read_or_refused(form):
    data = plant_as(form)
    for at in range(40, len(data), len(data) // 8):
        for damaged in (data[:at], data[:at] + b"\xff" * 12 + data[at + 12 :]):
            with suppress(br.BayesRepairError):
                read(damaged, **DATES)


def test_a_log_that_may_go_on_in_another_sheet_is_warned_of(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "years.xlsx", engine="openpyxl") as book:
        for name, day in (("North", "2024-01-04"), ("South", "2024-01-06")):
            pd.DataFrame({"Asset": [name], "Date": [day]}).to_excel(
                book, sheet_name=name, index=False
            )
        pd.DataFrame({"Word": ["PM"], "Means": ["Planned"]}).to_excel(book, sheet_name="Key")
    assert "the same headings are on 'South'. If" in warnings_of(read(path, sheet="North", **DATES))


def with_register(tmp_path, headings, failed):
    """A log of pumps that failed on successive days, and a register of three pumps."""
    with pd.ExcelWriter(path := tmp_path / "plant.xlsx", engine="openpyxl") as book:
        for title, names, units in zip(("Log", "List"), headings, (failed, "ABC"), strict=True):
            days = [day(5 + i if title == "Log" else 0) for i in range(len(units))]
            table = pd.DataFrame(zip([f"P-{x}" for x in units], days, strict=True), columns=names)
            table.to_excel(book, sheet_name=title, index=False)
    return path


def test_familiar_headings_do_not_make_a_register_the_log_in_silence(tmp_path):
    path = with_register(tmp_path, (["Laite", "Pvm"], ["Unit", "Date"]), "ABAAB")
    misread = read(path, in_service="2023-01-01", as_of="2024-01-31")
    assert "give sheet='Log' and register_sheet='List'" in warnings_of(misread)
    fleet = read(path, sheet="Log", register_sheet="List", unit="Laite", **DATES)
    assert (fleet.n_units, fleet.n_failures) == (3, 5)


def test_a_log_whose_units_repeat_is_not_taken_for_a_register(tmp_path):
    path = with_register(tmp_path, (["Unit", "Date"], ["Laite", "Pvm"]), "ABAAB")
    assert "as a register does" not in warnings_of(read(path, **DATES))
