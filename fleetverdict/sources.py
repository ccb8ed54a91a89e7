"""Converts what `evaluate` is given into the files and rows that the commands read."""

import json
import os
import re
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, is_dataclass
from datetime import date, time
from decimal import Decimal
from glob import glob
from numbers import Real
from pathlib import Path
from typing import IO, Any, ClassVar, Protocol, TypeAlias

import narwhals as nw
import numpy as np
from narwhals.exceptions import DuplicateError
from pydantic import BaseModel

from stream.errors import InputError
from stream.events import EVENT_TYPES
from stream.sources import reader_types
from stream.sources.reader_types import MemoryTable, Upload


class Frame(Protocol):
    """A data frame of pandas or Polars, or another that Narwhals knows."""

    @property
    def columns(self) -> Any: ...


class _NamedTuple(Protocol):
    def _asdict(self) -> dict[str, Any]: ...


class _Dataclass(Protocol):
    __dataclass_fields__: ClassVar[dict[str, Any]]


Record: TypeAlias = Mapping[str, Any] | BaseModel | _NamedTuple | _Dataclass | sqlite3.Row
SingleSource: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str] | Frame | Iterable[Record]
Source: TypeAlias = SingleSource | Iterable[SingleSource] | Mapping[str, SingleSource]

_EXPECTED = "a path, an open file, a data frame, a list of events, or a list or dict of those"


def readable(source: Source, folder: Path) -> list[reader_types.Source]:
    """The source as files and rows. What has to become a file is written into ``folder``.

    Raises:
        TypeError: if a part is none of the things that can be read.
    """
    parts = list(_parts(source))
    return [
        each
        for number, (name, part) in enumerate(parts, 1)
        for each in _read(part, name, f" {number}" * (len(parts) > 1), folder / str(number))
    ]


def table_of(columns: Mapping[str, Any]) -> MemoryTable:
    """Columns as a table. A single value stands for a column that has it in every row."""
    lists = {
        str(name): list(each) for name, each in columns.items() if np.ndim(each) or isinstance(each, Iterator)
    }
    if len(lengths := {len(each) for each in lists.values()}) > 1:
        sizes = ", ".join(f"{name} has {len(each):,}" for name, each in lists.items())
        raise InputError(f"the columns differ in length: {sizes}")
    length = max(lengths, default=1)
    cells = (map(_cell, lists.get(str(name), [each] * length)) for name, each in columns.items())
    return MemoryTable("columns", list(map(str, columns)), list(zip(*cells, strict=True)))


def _parts(source: Any) -> Iterator[tuple[str | None, Any]]:
    """Each file, frame or list of records, with its name if the caller gave one."""
    if isinstance(source, Mapping):
        if isinstance(kind := source.get("type"), str) and kind in EVENT_TYPES:
            raise TypeError("the source is one event; give a list of events")
        if any(map(_is_column, source.values())):
            raise TypeError("a dict names its sources; if it holds a table's columns, make it a data frame")
        yield from ((str(name), part) for name, part in source.items())
    elif _is_single(source) or not isinstance(source, Iterable):
        yield None, source
    else:
        items = list(source)
        yield from ((None, each) for each in items if not _is_record(each))
        if records := [each for each in items if _is_record(each)]:
            yield None, records


def _is_single(part: object) -> bool:
    whole = isinstance(part, str | bytes | os.PathLike | BaseModel) or hasattr(part, "read")
    return whole or _is_frame(part)


def _is_record(item: object) -> bool:
    return (
        isinstance(item, Mapping | BaseModel | sqlite3.Row) or hasattr(item, "_asdict") or is_dataclass(item)
    )


def _is_column(part: object) -> bool:
    return isinstance(part, list | np.ndarray) and any(isinstance(each, Real | date) for each in part[:1])


def _is_frame(part: object) -> bool:
    try:
        return isinstance(nw.from_native(part, pass_through=True), nw.DataFrame | nw.LazyFrame)
    except DuplicateError as error:
        names = ", ".join(re.findall(r"- (.*) \d+ times", str(error)))
        raise InputError(f"a frame has several columns of one name: {names}; rename or drop them") from None


def _read(part: Any, name: str | None, number: str, copy: Path) -> Sequence[reader_types.Source]:
    if isinstance(part, str | os.PathLike):
        return [Upload(name, path) if name else path for path in _paths(part)]
    if _is_frame(part):
        return [_frame_rows(part, name or f"frame{number}")]
    if hasattr(part, "read"):
        content = part.read()
        copy.write_bytes(content.encode(errors="surrogateescape") if isinstance(content, str) else content)
        own = getattr(part, "name", None)
        return [Upload(name or (own if isinstance(own, str) else f"file{number}"), copy)]
    if _is_single(part) or isinstance(part, Mapping) or not isinstance(part, Iterable):
        raise TypeError(f"cannot read {type(part).__name__}; give {_EXPECTED}")
    items = list(part)
    if items and all(isinstance(each, str | os.PathLike) for each in items):
        return [file for each in items for file in _read(each, name, number, copy)]
    records = [_fields(each) for each in items]
    if not records:
        return []
    if _are_rows(records):
        header = list(dict.fromkeys(key for record in records for key in record))
        rows = [[_cell(record.get(key)) for key in header] for record in records]
        return [MemoryTable(name or f"records{number}", list(map(str, header)), rows)]
    with copy.open("w", encoding="utf-8") as file:
        file.writelines(json.dumps(record, default=_as_json) + "\n" for record in records)
    return [Upload(name or f"events{number}", copy)]


def _paths(given: str | os.PathLike[str]) -> list[Path]:
    """The paths that a pattern matches.

    No shell stands between the caller and us, so `~` and `*` are expanded here.
    """
    text = os.fspath(given)
    if "\n" in text or re.match(r'\s*\[?\s*\{\s*"', text):
        raise InputError("a string is taken for a path; to read the text itself, give io.StringIO(text)")
    path = Path(text).expanduser()
    matches = [] if path.exists() else sorted(glob(str(path), recursive=True))  # noqa: PTH207
    return list(map(Path, matches)) or [path]


def _fields(record: Any) -> dict[str, Any]:
    if isinstance(record, BaseModel):
        return record.model_dump(mode="json")
    if hasattr(record, "_asdict"):
        record = record._asdict()
    elif is_dataclass(record) and not isinstance(record, type):
        record = asdict(record)
    elif isinstance(record, sqlite3.Row):
        record = dict(record)
    if not isinstance(record, Mapping):
        raise TypeError(f"an event should be a dict, not {type(record).__name__}; give {_EXPECTED}")
    return {key: None if _is_missing(value) else value for key, value in record.items()}


def _are_rows(records: Sequence[Mapping[str, Any]]) -> bool:
    """Whether the records are a table: flat, and not events, as a query's result is."""
    return not any(
        ("machine" in record and str(record.get("type")) in EVENT_TYPES)
        or any(isinstance(value, Mapping | list) for value in record.values())
        for record in records
    )


def _frame_rows(native: Any, name: str) -> MemoryTable:
    frame = nw.from_native(native)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    columns = {
        " ".join(map(str, title)).strip() if isinstance(title, tuple) else str(title): frame.get_column(title)
        for title in frame.columns
    }
    cells = _index_columns(frame) | {title: column.to_list() for title, column in columns.items()}
    return MemoryTable(
        name, list(cells), list(zip(*(map(_cell, each) for each in cells.values()), strict=True))
    )


def _index_columns(frame: nw.DataFrame[Any]) -> dict[str, list[object]]:
    """A frame's index as columns.

    In pandas the machine or the time is often the index, which no list of columns shows.
    """
    if (index := nw.maybe_get_index(frame)) is None:
        return {}
    has_dates = any(kind in (nw.Datetime, nw.Date) for kind in frame.schema.values())
    columns = {}
    for level in map(index.get_level_values, range(index.nlevels)):
        if level.name is not None:
            columns[str(level.name)] = level.tolist()
        elif level.dtype.kind == "M" and not has_dates:
            columns["time"] = level.tolist()
        elif level.dtype.kind not in "iu":
            columns["index"] = level.tolist()
    return columns


def _is_missing(value: object) -> bool:
    """Whether the value is missing.

    pandas has NaN, NaT and NA. The last cannot even be compared with itself.
    """
    if isinstance(value, float | date | Decimal | np.floating | np.datetime64):
        return bool(value != value)
    return value is None or type(value).__name__ == "NAType"


def _cell(value: object) -> object:
    if _is_missing(value):
        return None
    if isinstance(value, np.datetime64 | np.timedelta64):
        return value.astype(f"{value.dtype.kind}8[us]").item()
    if isinstance(value, Decimal):
        return int(value) if value.is_finite() and value == value.to_integral_value() else float(value)
    if isinstance(value, np.generic):
        return value.item()
    return value.to_pydatetime(warn=False) if hasattr(value, "to_pydatetime") else value


def _as_json(value: object) -> object:
    value = _cell(value)
    if isinstance(value, date | time):
        return value.isoformat()
    return value if value is None or isinstance(value, int | float) else str(value)
