"""Tables whose cells have types: Parquet files, DataFrames, and Python's lists."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrepair._errors import BayesRepairError
from bayesrepair.fleet.segments import runs
from bayesrepair.reading.layout import Layout
from bayesrepair.reading.limits import within_limit, within_shape
from bayesrepair.reading.opening.header import score
from bayesrepair.reading.values.table import SEQUENCES, Column, Table
from bayesrepair.reading.values.text import cell_text


def from_parquet(name: str, data: bytes) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        within_shape(name, about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        within_limit(name, "bytes", sum(group.total_byte_size for group in groups))
        within_limit(name, "bytes", _text_size(data, file.schema))
        arrow = file.read(use_threads=False)
        arrow.validate(full=True)
        table = _from_frame(name, _to_pandas(arrow))
        if any(len(column.blank) != len(table) for column in table.columns):
            raise ValueError("its columns differ in length")
    except BayesRepairError:
        raise
    except Exception as error:  # damaged metadata can raise almost anything
        raise BayesRepairError(
            f"{name} is not a readable Parquet file ({error}). Export it again."
        ) from error
    table.rows = np.arange(len(table)) + 1
    return table


def _text_size(data: bytes, schema: Any) -> int:
    """The bytes of a Parquet file's texts once written out, since it stores a repeated one once."""
    import pyarrow.parquet

    texts = [column.path for column in schema if column.physical_type == "BYTE_ARRAY"]
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data), read_dictionary=texts)
    return sum(
        pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices), min_count=0).as_py()
        for column in file.read(texts, use_threads=False).columns
        if pa.types.is_dictionary(column.type)
        for chunk in column.chunks
    )


def _to_pandas(table: pa.Table) -> pd.DataFrame:
    for position, column in enumerate(table.schema):
        # Polars indexes its categories with unsigned integers, which older pyarrow cannot convert.
        if pa.types.is_dictionary(column.type):
            signed = table[position].cast(pa.dictionary(pa.int32(), column.type.value_type))
            table = table.set_column(position, column.name, signed)
    return table.to_pandas(integer_object_nulls=True, date_as_object=False)


def from_memory(source: Any, name: str, layout: Layout, is_log: bool) -> Table:
    if type(source).__module__.startswith("polars"):
        source = source.collect() if hasattr(source, "collect") else source
        source = (source if hasattr(source, "columns") else source.to_frame()).to_arrow()
    if isinstance(source, pa.Table):
        within_shape(name, *source.shape)
        source = _to_pandas(source)
    if isinstance(source, pd.Series) and len(source) and isinstance(source.iloc[0], SEQUENCES):
        if not source.index.is_unique:
            raise BayesRepairError("A Series of lists needs each unit once in its index.")
        return _from_lists(source.to_dict(), layout)
    if isinstance(source, pd.Series):
        source = source.to_frame("time" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        return _from_frame(name, source)
    if isinstance(source, Mapping):
        if score(list(source), layout) < 2 and is_log:
            return _from_lists(source, layout)
        return _from_records(name, dict(source))
    if isinstance(source, np.ndarray) and source.ndim > 1:
        raise BayesRepairError(
            "An array's rows could be units or events. Give a list of each unit's failure ages, "
            "or a DataFrame with named columns."
        )
    if isinstance(source, SEQUENCES) and getattr(source, "ndim", 1) > 0:
        within_limit(name, "rows", len(source))
        if len(source) and all(isinstance(item, Mapping) for item in source):
            return _from_records(name, list(source))
        nested = any(isinstance(item, SEQUENCES) for item in source)
        return _from_lists(dict(enumerate(source if nested else [source], 1)), layout)
    raise BayesRepairError(
        f"Cannot read a {type(source).__name__}. Give a file's path, a DataFrame, or a list of "
        "failure ages for each unit."
    )


def _from_records(name: str, records: Any) -> Table:
    try:
        frame = pd.DataFrame(records)
    except (ValueError, TypeError, OverflowError) as error:
        raise BayesRepairError(f"{name} needs columns of one length ({error}).") from error
    return _from_frame(name, frame)


def _from_lists(histories: Mapping[Any, Any], layout: Layout) -> Table:
    """A row for each age. A unit with no failure gets a row that only names it."""
    name = "The input"
    for unit, ages in histories.items():
        if not isinstance(ages, SEQUENCES) or getattr(ages, "ndim", 1) != 1:
            raise BayesRepairError(f"Unit {unit} needs a list of failure ages, not {ages!r}.")
    within_limit(name, "rows", sum(map(len, histories.values())))
    if len({cell_text(unit) for unit in histories}) < len(histories):
        raise BayesRepairError("Two of the lists have the same name as text. Rename one.")
    sizes = np.array([len(ages) for ages in histories.values()], dtype=int)
    owner, position = runs(0, np.maximum(sizes, 1))
    cells = [age for ages in histories.values() for age in (ages if len(ages) else [None])]
    columns = [
        Column.of_cells("unit", list(histories)).take(owner),
        Column.of_cells("age", cells),
        Column.of_cells("event", ["", "failure"]).take(np.sign(sizes)[owner]),
    ]
    return Table(name, columns, position)


def _from_frame(name: str, frame: pd.DataFrame) -> Table:
    """Rows are known by their index, if that is of distinct whole numbers, or else by position."""
    within_shape(name, *frame.shape)
    columns = [
        _from_series(cell_text(label), frame.iloc[:, i]) for i, label in enumerate(frame.columns)
    ]
    for level, label in enumerate(frame.index.names):
        if label is not None and label not in list(frame.columns):
            values = pd.Series(frame.index.get_level_values(level))
            columns.append(_from_series(cell_text(label), values))
    numbered = frame.index.dtype.kind == "i" and frame.index.is_unique
    return Table(name, columns, np.asarray(frame.index) if numbered else np.arange(len(frame)))


def _from_series(name: str, series: pd.Series) -> Column:
    if isinstance(series.dtype, pd.CategoricalDtype):
        labels = [*map(cell_text, series.cat.categories), ""]
        codes = series.cat.codes.to_numpy(np.int64) % len(labels)
        return Column.of_text(name, pa.array(labels, pa.string())).take(codes)
    kind = series.dtype.kind
    if kind == "b" and not series.hasnans:
        return Column(name, typed=series.to_numpy(bool))
    if kind in "iu" and not series.hasnans:
        return Column(name, typed=series.to_numpy(np.int64 if kind == "i" else np.uint64))
    if kind == "f" or (kind in "iu" and not (series.abs() > 2**53).any()):
        return Column(name, typed=series.to_numpy(float, na_value=np.nan))
    if kind in "Mm":
        values = pa.array(series)
        if not pa.types.is_date(values.type):
            zoned = getattr(values.type, "tz", None) is not None
            return Column(name, typed=np.asarray(values), zoned=zoned)
    try:
        return Column.of_text(name, pa.array(series, pa.string(), from_pandas=True))
    except (pa.ArrowException, TypeError, ValueError):
        return Column.of_cells(name, series.tolist())
