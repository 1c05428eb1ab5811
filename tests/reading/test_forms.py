"""One log in many forms of file and frame."""

import datetime
import io
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pytest
from reading.logs import histories, read, refusal

import bayesrepair as br
from bayesrepair.reading import limits

TEXT = "unit,time,event\n007,1200.5,failure\n007,2000,end\nNA,30,end\nPümp 3,40,end\n"
EXPECTED = {"007": (0, [1200.5], 2000), "NA": (0, [], 30), "Pümp 3": (0, [], 40)}
FRAME = pd.read_csv(io.StringIO(TEXT), dtype={"unit": str}, keep_default_na=False)
EUROPEAN = TEXT.replace(",", ";").replace("1200.5", "1.200,5").replace("2000", "2.000")


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(TEXT.replace(",", mark).encode() for mark in ("\t", ";", "|", " , ")),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,\n")),
        *(TEXT.replace("1200.5", n).encode() for n in ('"1,200.5"', "1 200.5", "1.2005e3")),
        EUROPEAN.encode(),
        f"sep=;\n{EUROPEAN}".encode(),
        f"Pump failures\nExported by, maintenance\n\n{TEXT}".encode(),
        f"{TEXT}Total,3270.5,\nExported from the maintenance system\n".encode(),
        f"```csv\n{TEXT}```\n".encode(),
        TEXT.replace("NA,", "unit,time,event\n# second site\nNA,").encode(),
        TEXT.replace("event\n", "event\n-,(h),-\n").encode(),
        TEXT.replace("p 3", "p\xa03").replace("ü", "u\u0308").encode(),
    ],
)
def test_text(data):
    assert histories(read(data)) == EXPECTED


@pytest.mark.parametrize("measure", ["(min)", "minutes", "[min]"])
def test_a_row_of_units_gives_the_downtime_s(measure):
    fleet = read(f"unit,age,Downtime|-,-,{measure}|A,3,90", downtime="Downtime", end=9)
    assert fleet.to_frame()["downtime_hours"].max() == 1.5


def test_a_code_page_is_named_and_can_be_given():
    data = TEXT.replace("Pümp 3", "Насос питательный").encode("cp1251")
    assert "Насос питательный" in read(data, encoding="cp1251").units
    assert "does not state its encoding" in read(data).notes[0]
    assert "line 6: the text is not valid" in refusal(TEXT.encode() + b"\xfc,1,end")


def test_a_number_that_could_be_two_is_asked_about():
    text = "unit;time;event|A;1.234;end"
    assert "row 2: '1.234'" in refusal(text)
    assert histories(read(text, decimal=","))["A"][2] == 1234
    assert histories(read(text, decimal="."))["A"][2] == 1.234
    assert histories(read("unit;time;event;load|A;1.234;end;0,5"))["A"][2] == 1234


def test_a_stray_quotation_mark_loses_no_rows():
    text = 'unit,age,note|A,1,"5 inch|A,2,x|A,3,pipe"|A,4,y'
    assert "row 2: a quotation mark" in refusal(text, end=9)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.astype(object),
        FRAME.astype("category"),
        FRAME.convert_dtypes(),
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
        FRAME.set_index("unit"),
        FRAME.to_dict("list"),
        FRAME.to_dict("records"),
        pl.from_pandas(FRAME),
        pl.from_pandas(FRAME).with_columns(pl.col("event").cast(pl.Categorical)).lazy(),
    ],
)
def test_frames(frame):
    assert histories(br.read(frame)) == EXPECTED


def test_missing_values_in_nullable_columns_are_bad_rows():
    frame = pd.DataFrame({"id": [1, 1, None], "time": [None, 2, 3], "status": [True, False, False]})
    message = refusal(frame.convert_dtypes())
    assert "row 0: unit 1 has nothing in 'time'" in message
    assert "row 2: 'id' is blank" in message


def test_a_long_log_grouped_by_unit():
    units = [name for name in ("b", "a", "c", "a") for _ in range(1000)]
    fleet = br.read(pd.DataFrame({"unit": units, "age": range(1, 4001)}), end=4000)
    assert dict(zip(fleet.units, fleet.internal.counts, strict=True)) == {
        "b": 1000,
        "a": 2000,
        "c": 1000,
    }


def test_reading_leaves_the_frame_alone():
    frame = FRAME.assign(load=[1.0, 1.0, 2.0, 3.0], entry=0.0)
    before = frame.copy(deep=True)
    br.read(frame)
    pd.testing.assert_frame_equal(frame, before)


def test_parquet(tmp_path):
    FRAME.to_parquet(path := tmp_path / "log.parquet")
    assert histories(br.read(path)) == EXPECTED
    assert "not a readable Parquet" in refusal(path.read_bytes()[:-30])


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_workbooks():
    rows = [["Pumps"], [], list(FRAME), *FRAME.values.tolist()]
    assert histories(read(workbook(About=[["Read me"]], Log=rows))) == EXPECTED
    two = workbook(Old=rows[:5], New=rows)
    assert "sheet='Old'" in refusal(two)
    assert histories(read(two, sheet="new")) == histories(read(two, sheet=3)) == EXPECTED
    assert "has no sheet 'x'" in refusal(two, sheet="x")
    assert "not a readable xlsx" in refusal(two[:-50])


def test_a_register_on_another_sheet():
    day = datetime.datetime(2024, 1, 1)
    data = workbook(
        Log=[["Asset", "Date"], [7, day.replace(day=5)]],
        Assets=[["Asset", "Installed"], [7, day], [8, day]],
    )
    fleet = read(data, register_sheet="Assets", as_of="2024-01-31")
    assert histories(fleet) == {"7": (0, [4], 30), "8": (0, [], 30)}


@pytest.mark.parametrize(("what", "limit"), [("bytes", 20), ("rows", 3), ("cells", 9)])
def test_limits(monkeypatch, tmp_path, what, limit):
    monkeypatch.setitem(limits.LIMITS, what, limit)
    (path := tmp_path / "log.csv").write_text(TEXT, encoding="utf-8")
    FRAME.to_parquet(parquet := tmp_path / "log.parquet")
    for source in (path, parquet, workbook(Log=[list(FRAME), *FRAME.values.tolist()])):
        assert f"limit of {limit} {what}" in refusal(source)


def test_what_would_grow_is_refused_before_it_does(monkeypatch):
    assert "failures for one unit" in refusal("unit,age,event,count|A,1,F,1e15|A,2,E,0")
    monkeypatch.setitem(limits.LIMITS, "bytes", 10_000)
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 100_000)
    assert "limit of 10,000 bytes" in refusal(data.getvalue())
    repeated = pd.DataFrame({"unit": ["x" * 500] * 50, "age": 1}).to_parquet()
    assert "limit of 10,000 bytes" in refusal(repeated, end=1)
