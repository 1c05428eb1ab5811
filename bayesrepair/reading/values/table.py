"""A table as its source holds it, before any column has a meaning."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrepair._errors import BayesRepairError
from bayesrepair._files import FORMULA
from bayesrepair._wording import listed
from bayesrepair.reading.layout import NO_COLUMN
from bayesrepair.reading.values.text import cell_text, clean, quoted
from bayesrepair.reading.vocabulary import is_named, key

T = TypeVar("T")
SEQUENCES = (list, tuple, range, np.ndarray, pd.Series, pd.Index)
_MOST_SAMPLED = 2000
_GUARD = "^'" + FORMULA.removeprefix("^")  # the apostrophe that our own CSV output adds


def unguarded(text: str) -> str:
    return re.sub(_GUARD, r"\1", text)


def names_of(columns: Iterable[Column], most: int = 8) -> str:
    return listed((quoted(column.name) for column in columns), most)


def named(columns: Iterable[Column], *roles: str) -> list[Column]:
    """Those that have a usual name for one of these roles."""
    return [column for column in columns if is_named(column.name, *roles)]


def stacked(name: str, columns: list[Column]) -> Column:
    """The cells of each in turn."""
    texts, numbers = [], []
    for column in columns:
        codes, labels = column.distinct
        texts.append(pa.array(map(cell_text, labels), pa.string()).take(codes))
        typed = column.typed is not None and column.typed.dtype.kind in "iuf"
        numbers.append(np.asarray(column.typed, float) if typed else np.full(len(codes), np.nan))
    return Column(name, pa.concat_arrays(texts), np.concatenate(numbers))


def first_of(owner: np.ndarray, size: int, chosen: np.ndarray) -> np.ndarray:
    """Each unit's first row among the chosen ones, or -1."""
    first = np.full(size, len(owner))
    rows = np.flatnonzero(chosen)
    np.minimum.at(first, owner[rows], rows)
    return np.where(first < len(owner), first, -1)


@dataclass(eq=False)
class Column:
    """Cells as trimmed text, or as the numbers, dates or durations that the source typed them as.

    A workbook's column can have both `text` and `typed`, which is NaN where a cell is text.
    """

    name: str
    text: pa.Array | None = None
    typed: np.ndarray | None = None
    zoned: bool = False  # typed dates are in UTC
    guarded: bool = False
    sharers: np.ndarray | None = None  # if it has merged cells: how many rows share each cell
    measure: str = ""  # what a row of units below the header says, such as (min)
    worked_out: dict[object, Any] = field(default_factory=dict)  # see `once_per_column`
    _labels: pa.Array | None = None
    _encoding: Future[tuple[np.ndarray, pa.Array]] | None = None

    @classmethod
    def of_text(cls, name: str, text: pa.Array | pa.ChunkedArray, guarded: bool = False) -> Column:
        if isinstance(text, pa.ChunkedArray):
            text = text.chunk(0) if text.num_chunks == 1 else text.combine_chunks()
        text = text.cast(pa.string())
        text = text.fill_null("") if text.null_count else text
        # As signed bytes, every space of any script is 32 or less. Most columns have none to trim.
        if np.frombuffer(text.buffers()[2] or b"", np.int8).min(initial=127) <= 32:
            text = pc.utf8_trim_whitespace(text)
        return cls(name, text, guarded=guarded)

    @classmethod
    def of_cells(cls, name: str, cells: Sequence[object]) -> Column:
        text = pa.array([cell_text(cell) for cell in cells], pa.string())
        typed = np.array([_number(cell) for cell in cells], dtype=float)
        return cls(name, text, None if np.isnan(typed).all() else typed)

    def holds(self, kinds: str) -> bool:
        """Whether all cells are typed, as one of these NumPy kinds."""
        return self.text is None and self.typed is not None and self.typed.dtype.kind in kinds

    def take(self, rows: np.ndarray) -> Column:
        text = None if self.text is None else self.text.take(rows)
        typed = None if self.typed is None else self.typed[rows]
        sharers = None if self.sharers is None else self.sharers[rows]
        return Column(self.name, text, typed, self.zoned, self.guarded, sharers, self.measure)

    @cached_property
    def blank(self) -> np.ndarray:
        if self.text is None:
            return np.asarray(pd.isna(self.typed))
        return np.asarray(pc.binary_length(self.text)) == 0

    @cached_property
    def plain_numbers(self) -> np.ndarray | None:
        """The text as numbers, if every cell is blank or spelled as a program would spell one."""
        text: pa.Array = pc.if_else(self.blank, None, self.text) if self.blank.any() else self.text
        try:
            pc.cast(text[:100], pa.float64())  # most columns of other text fail at once
            return np.asarray(pc.cast(text, pa.float64()))
        except pa.ArrowInvalid:
            return None

    @cached_property
    def distinct(self) -> tuple[np.ndarray, list[str]]:
        """Each cell's index into the distinct texts, which are in order of first appearance."""
        if self.text is None:
            codes, values = pd.factorize(self.typed, use_na_sentinel=False)
            if self.holds("Mm"):
                labels = pd.Index(values).astype(str).where(~pd.isna(values), "")
                return codes, labels.tolist()
            if self.holds("iu"):
                return codes, list(map(str, values.tolist()))
            return codes, [cell_text(value) for value in values.tolist()]
        codes, texts = self._encoding.result() if self._encoding else _encoded(self.text)
        labels = texts.to_numpy(zero_copy_only=False).tolist()
        printable = np.asarray(pc.ascii_is_printable(texts))
        unusual = np.flatnonzero(~printable | np.asarray(pc.starts_with(texts, "'")))
        if not len(unusual):
            self._labels = texts
            return codes, labels
        for i in unusual:
            labels[i] = clean(unguarded(labels[i]) if self.guarded else labels[i])
        merged, kept = pd.factorize(np.array(labels, dtype=object))
        return merged[codes], kept.tolist()

    @property
    def labels(self) -> pa.Array:
        """The distinct texts, as an array."""
        texts = self.distinct[1]
        return pa.array(texts, pa.string()) if self._labels is None else self._labels

    @property
    def identities(self) -> np.ndarray:
        """Values that are equal where the cells are."""
        return self.typed if self.text is None and self.typed is not None else self.distinct[0]

    def tally(self, rows: np.ndarray) -> dict[str, int]:
        """How many of these rows hold each text, the commonest first."""
        cells, labels = self.distinct
        counts = np.bincount(cells if rows.all() else cells[rows], minlength=len(labels))
        order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        return {labels[i]: int(counts[i]) for i in order}

    def each(self, meaning: Callable[[str], object] = str, kind: type = object) -> np.ndarray:
        """Each cell's text, or what it means. That is worked out once for each distinct text."""
        cells, labels = self.distinct
        return np.array(list(map(meaning, labels)), dtype=kind)[cells]

    def where(self, test: Callable[[str], object]) -> np.ndarray:
        """The rows whose text passes the test."""
        return self.each(test, bool)

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Whether most of the first distinct texts do."""
        sample = self.sample()
        return 2 * sum(bool(test(text)) for text in sample) > len(sample)

    def cell(self, row: int) -> str:
        codes, labels = self.take(np.array([row])).distinct
        return labels[codes[0]]

    @cached_property
    def _filled(self) -> np.ndarray:
        """The first rows that are not blank."""
        if self.blank[:_MOST_SAMPLED].any():
            return np.flatnonzero(~self.blank)[:_MOST_SAMPLED].copy()
        return np.arange(min(len(self.blank), _MOST_SAMPLED))

    def sample(self, size: int = 200) -> list[str]:
        """The distinct texts among the first cells that are not blank."""
        if (asked := (Column.sample, size)) not in self.worked_out:
            self.worked_out[asked] = self.take(self._filled[:size]).distinct[1]
        return list(self.worked_out[asked])

    def encode_in(self, pool: ThreadPoolExecutor) -> None:
        """If this is a long column of a few codes, start to encode it in another thread."""
        text = self.text
        if text is not None and len(text) > 100_000 and len(text[:_MOST_SAMPLED].unique()) <= 10:
            self._encoding = pool.submit(_encoded, text)


def once_per_column(function: Callable[..., T]) -> Callable[..., T]:
    """Keep what it makes of a column, which each step and each try at a reading would ask again."""

    @wraps(function)
    def kept(column: Column, *arguments: object) -> T:
        if (asked := (function, *arguments)) not in column.worked_out:
            column.worked_out[asked] = function(column, *arguments)
        return column.worked_out[asked]

    return kept


def work_ahead(columns: Sequence[Column]) -> None:
    """Start on long columns of a few codes in another thread, while this one finds the units."""
    pool = ThreadPoolExecutor(1)
    for column in columns:
        column.encode_in(pool)
    pool.shutdown(wait=False)


def _encoded(text: pa.Array) -> tuple[np.ndarray, pa.Array]:
    """Each text's index into the distinct ones. A run of equal texts is looked up once."""
    head = text[:_MOST_SAMPLED]
    if len(text) == len(head) or 3 * len(pc.run_end_encode(head).values) > len(head):
        encoded = text.dictionary_encode()
        return np.asarray(encoded.indices, dtype=np.int64), encoded.dictionary
    runs = pc.run_end_encode(text)
    encoded = runs.values.dictionary_encode()
    lengths = np.diff(runs.run_ends, prepend=0)
    return np.repeat(np.asarray(encoded.indices, dtype=np.int64), lengths), encoded.dictionary


def _number(cell: object) -> float:
    if isinstance(cell, bool) or not isinstance(cell, numbers.Real):
        return np.nan
    try:
        return float(cell)
    except OverflowError:
        return np.inf


@dataclass(eq=False)
class Table:
    """Named columns, and the number by which the user knows each row."""

    name: str
    columns: list[Column]
    rows: np.ndarray
    usual_decimal: str | None = "."  # the mark to take where no number shows which it is
    overlong: np.ndarray | None = None  # rows with more cells than the header has
    live: np.ndarray = field(init=False)  # rows not set aside
    sound: np.ndarray = field(init=False)  # rows that are neither bad nor of another unit
    is_file: bool = False  # text or a workbook, where people add titles and totals
    day_zero: float = -25_569.0  # of a spreadsheet's dates, in days from 1970: 30 December 1899
    unwanted: np.ndarray | None = None  # rows that `where` does not keep
    sheet: str | None = None  # if it is one of several in a workbook
    sheets: Sequence[str] = ()  # the titles of all those

    def __post_init__(self) -> None:
        self.live = np.ones(len(self.rows), dtype=bool)
        self.sound = self.live.copy()

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: np.ndarray) -> Table:
        overlong, unwanted = (x if x is None else x[rows] for x in (self.overlong, self.unwanted))
        columns = [column.take(rows) for column in self.columns]
        return replace(
            self, columns=columns, rows=self.rows[rows], overlong=overlong, unwanted=unwanted
        )

    def compact(self) -> Table:
        """The table less the rows that are set aside."""
        return self if self.live.all() else self.take(np.flatnonzero(self.live))

    def without_blanks(self) -> Table:
        """The table less its empty rows, and its columns with neither a name nor a value."""
        self.columns = [c for c in self.columns if c.name or not c.blank.all()]
        for position, column in enumerate(self.columns, 1):
            column.name = column.name or f"column {position}"
        empty = np.ones(len(self), bool) if self.overlong is None else ~self.overlong
        for column in self.columns:
            empty &= column.blank
        return self.take(np.flatnonzero(~empty)) if empty.any() else self

    def others(self, names: Iterable[str]) -> list[Column]:
        """Its columns but for those of these names."""
        named = {column for name in names for column in self._called(name)}
        return [column for column in self.columns if column not in named]

    @property
    def wanted(self) -> np.ndarray:
        """The rows that are not set aside, and that `where` keeps."""
        return self.live if self.unwanted is None else self.live & ~self.unwanted

    @property
    def header(self) -> str:
        return names_of(self.columns, 20)

    def _called(self, name: str) -> list[Column]:
        found = [column for column in self.columns if column.name == name]
        return found or [c for c in self.columns if key(name) and key(c.name) == key(name)]

    def find(self, name: str) -> Column | None:
        """The column of that name: spelled exactly so if there is one, or else loosely."""
        found = self._called(name)
        if len(found) > 1:
            raise BayesRepairError(
                f"{self.name} has {len(found)} columns named {quoted(name)}. Rename all but one."
            )
        return found[0] if found else None

    def chosen(self, name: str | None) -> Column | None:
        """The column that an option names, unless it says that there is none."""
        return (
            None
            if name is None or (name == NO_COLUMN and not self.find(name))
            else self.require(name)
        )

    def require(self, name: str) -> Column:
        if (column := self.find(name)) is None:
            raise BayesRepairError(
                f"{self.name} has no column named {quoted(name)}. Its columns are {self.header}."
            )
        return column
