"""The function `fleetverdict.life`, which fits a plain table of lives, and its result."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

from numpy.typing import ArrayLike
from pydantic import BaseModel

from fleetverdict import notebook
from fleetverdict.evaluation import warned_of
from fleetverdict.frames import TypedTable, chosen
from fleetverdict.keywords import Texts, checked, errors_in_python, in_python
from fleetverdict.sources import SingleSource, readable, table_of
from fleetverdict.tables import of_parts
from stream.errors import InputError
from stream.report.life_table import FittedLife
from stream.report.remedy import LifePoint, LifeQuantile, ReplacementAge
from stream.sources.lives.columns import FIELDS
from stream.sources.lives.table import RECIPE_OPTIONS, LifeOptions, read_lives
from stream.sources.read_options import options_of
from stream.verdicts.life_report import check_specification

if TYPE_CHECKING:
    import pandas
    import polars

LifeTableName = Literal["parts", "replacement_ages", "points", "quantiles"]
_LISTS: dict[str, type[BaseModel]] = {
    "replacement_ages": ReplacementAge,
    "points": LifePoint,
    "quantiles": LifeQuantile,
}
_OF_A_FLEET = ("left_out_failures", "positions", "due_count", "overdue_count")


class LifeKeys(TypedDict, total=False):
    """The read options of `fleetverdict life`."""

    columns: Mapping[str, str]
    values: Mapping[Any, Literal["failure", "suspension"]]
    kind: Literal["failure"]
    unit: str
    skip_rows: str | Iterable[int]
    where: Texts | Mapping[str, Texts]
    ignore: Texts
    sheet: str
    encoding: str
    separator: str
    decimal: str


class Life(FittedLife):
    """One part's life. `model_dump(mode="json")` gives what `fleetverdict life --json` prints for it."""

    def __str__(self) -> str:
        return " ".join([self.sentence, *self.notes])

    def __repr__(self) -> str:
        return f"<Life of {self.part!r}: {self}>"

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        return notebook.lives_html([self])


class LivesByPart(dict[str, Life]):
    """Each part's life, by its name. A table that names no parts gives the one called `default`."""

    notes: tuple[str, ...]
    """How the table was read, as the command says on standard error."""

    def __init__(self, lives: Iterable[Life] = (), notes: Sequence[str] = ()) -> None:
        super().__init__({each.part: each for each in lives})
        self.notes = tuple(notes)

    def __missing__(self, name: str) -> Life:
        raise KeyError(f"there is no part {name!r}; there are {', '.join(map(repr, self))}")

    def to_pandas(self, table: LifeTableName = "parts") -> "pandas.DataFrame":
        """One of the tables as a pandas frame."""
        return self._table(table).to_pandas()

    def to_polars(self, table: LifeTableName = "parts") -> "polars.DataFrame":
        """One of the tables as a Polars frame."""
        return self._table(table).to_polars()

    def to_dicts(self, table: LifeTableName = "parts") -> list[dict[str, Any]]:
        """One of the tables, with a dict for each row."""
        return self._table(table).rows

    def _repr_html_(self) -> str:
        return notebook.lives_html(list(self.values())) + notebook.notes_html(self.notes)

    def _table(self, name: str) -> TypedTable:
        if model := chosen({"parts": None, **_LISTS}, name):
            return of_parts(model, name, self.values())
        return TypedTable.of(FittedLife, self.values()).without((*_LISTS, "due", "cost_curves", *_OF_A_FLEET))


def life(
    source: SingleSource | Mapping[str, ArrayLike] | None = None,
    *,
    age: ArrayLike | None = None,
    failed: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    count: ArrayLike | None = None,
    part: ArrayLike | None = None,
    mode: ArrayLike | None = None,
    failures: ArrayLike | None = None,
    suspensions: ArrayLike | None = None,
    installed: ArrayLike | None = None,
    b10: float | None = None,
    cost_ratio: float | None = None,
    **keys: Unpack[LifeKeys],
) -> LivesByPart:
    """Fit a Weibull law to each part in a table of lives, as `fleetverdict life` does.

    Args:
        source: a path, an open file, a pandas or Polars frame, a list of records or a dict of columns.
        age: with a source, this and the next nine name its columns. Without one, they are the columns, and
            pandas series are paired by their index.
        failed: true where the part failed at its age. Give this or ``censored``, which is its opposite.
        entry: the age at which observation began.
        count: the number of like parts that a row stands for.
        part: the population that a row belongs to. Each is fitted alone.
        mode: what ended the life. Each mode is fitted with all other rows as its suspensions.
        failures: in place of a flag, the number of a row's parts that failed. ``suspensions`` is the rest.
        installed: the meter when the part was fitted, if ``age`` is a machine's meter too.
        b10: the specified age by which a tenth of the parts fail, in the unit of the ages.
        cost_ratio: the cost of a failure over that of a planned replacement.

    Raises:
        InputError: if a value is wrong, or the table leaves a question open.

    >>> fit = life(age=[410, 620, 700, 830, 950, 1000], failed=[1, 1, 1, 1, 1, 0])["default"]
    >>> round(fit.shape, 2), round(fit.b10)
    (3.71, 466)
    """
    given = checked(keys, LifeKeys.__annotations__, "life")
    arguments = age, failed, censored, entry, count, part, mode, failures, suspensions, installed
    skipped = given.get("skip_rows", "")
    fields = {name: each for name, each in zip(FIELDS, arguments, strict=True) if each is not None}
    if source is None and age is None:
        raise TypeError("life() needs a table, or the columns age and failed")
    if source is not None and not all(isinstance(each, str) for each in fields.values()):
        raise TypeError("with a table, age, failed and the like are the names of its columns")
    with errors_in_python(), TemporaryDirectory(prefix="fleetverdict-") as folder:
        check_specification(b10, cost_ratio)
        named = {name: name if source is None else str(each) for name, each in fields.items()}
        options = LifeOptions(
            options_of({name: given.get(name) for name in RECIPE_OPTIONS}).recipe(),
            {**given.get("columns", {}), **named},
            {str(code): mark for code, mark in given.get("values", {}).items()},
            given.get("kind"),
            given.get("unit"),
            skipped if isinstance(skipped, str) else ",".join(map(str, skipped)),
        )
        columns = fields if source is None else source
        tables = (
            [table_of(_aligned(columns))] if isinstance(columns, Mapping) else readable(columns, Path(folder))
        )
        if len(tables) != 1:
            raise InputError(f"life fits one table, and the source has {len(tables)}")
        lives = read_lives(tables[0], options)
    notes = warned_of([in_python(each) for each in lives.notes])
    return LivesByPart((Life(**dict(each)) for each in lives.fitted(b10, cost_ratio)), notes)


def _aligned(columns: Mapping[str, Any]) -> Mapping[str, Any]:
    """The columns, with all pandas series in the order of the first one's index.

    Raises:
        InputError: if the indexes differ, and their labels do not say which values belong together.
    """
    series = {name: each for name, each in columns.items() if hasattr(each, "reindex")}
    first, index = next(((name, each.index) for name, each in series.items()), ("", None))
    if index is None or not (
        others := {name: it for name, it in series.items() if not it.index.equals(index)}
    ):
        return columns
    has_unlabelled = any(
        isinstance(each, Iterable) and not isinstance(each, str) and name not in series
        for name, each in columns.items()
    )
    for name, each in others.items():
        is_reordered = each.index.is_unique and len(each) == len(index) and each.index.isin(index).all()
        if has_unlabelled or not is_reordered:
            raise InputError(
                f"{first} and {name} have different indexes, so it is not known which values belong "
                "together. Take all columns from one frame, or pair them by position with .to_numpy()"
            )
    return {**columns, **{name: each.reindex(index) for name, each in others.items()}}
