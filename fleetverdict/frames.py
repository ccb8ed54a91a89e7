"""Converts rows of the report's models to data frames. A column has its type even where it has no value."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from importlib import import_module
from types import NoneType, UnionType
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel

if TYPE_CHECKING:
    import pandas
    import polars

Chosen = TypeVar("Chosen")
_PANDAS_TYPES = {
    float: "float64",
    int: "int64",
    bool: "bool",
    datetime: "datetime64[us, UTC]",
    int | None: "Int64",
    bool | None: "boolean",
}


@dataclass(frozen=True)
class TypedTable:
    """Rows with a type for each column, ready to become a data frame."""

    columns: Mapping[str, Any]
    rows: list[dict[str, Any]]

    @classmethod
    def of(cls, model: type[BaseModel], parts: Iterable[BaseModel]) -> Self:
        """A column for each of the model's fields."""
        columns = {name: field.annotation for name, field in model.model_fields.items() if not field.exclude}
        return cls(columns, [{name: getattr(part, name) for name in columns} for part in parts])

    def without(self, names: Collection[str]) -> Self:
        columns = {name: kind for name, kind in self.columns.items() if name not in names}
        return type(self)(columns, [{name: row[name] for name in columns} for row in self.rows])

    def to_pandas(self) -> "pandas.DataFrame":
        library = _library("pandas")

        def column(name: str) -> Any:
            kind, optional = _kind(self.columns[name])
            plain = _PANDAS_TYPES.get(kind, object if kind is tuple else "string")
            return library.Series(
                [row[name] for row in self.rows],
                dtype=_PANDAS_TYPES.get(kind | None, plain) if optional else plain,
            )

        return library.DataFrame({name: column(name) for name in self.columns})

    def to_polars(self) -> "polars.DataFrame":
        library = _library("polars")
        special = {datetime: library.Datetime("us", "UTC"), tuple: library.List(library.String)}
        kinds = {name: _kind(annotation)[0] for name, annotation in self.columns.items()}
        frame: polars.DataFrame = library.DataFrame(
            {name: [row[name] for row in self.rows] for name in kinds},
            schema={name: special.get(kind, kind) for name, kind in kinds.items()},
        )
        return frame


def chosen(tables: Mapping[str, Chosen], name: str) -> Chosen:
    """The table of that name. Raises ValueError if there is none."""
    if name not in tables:
        raise ValueError(f"there is no table {name!r}; there are {', '.join(tables)}")
    return tables[name]


def _kind(annotation: Any) -> tuple[Any, bool]:
    """The plain type of a field, and whether it may be None."""
    members = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    (kind,) = (each for each in members if each is not NoneType)
    plain = type(get_args(kind)[0]) if get_origin(kind) is Literal else get_origin(kind) or kind
    return plain, NoneType in members


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if error.name != name:
            raise
        message = f"to_{name} needs {name}: run pip install {name}, or use to_dicts"
        raise ModuleNotFoundError(message, name=name) from None
