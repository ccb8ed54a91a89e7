"""Classifies a row as a reading, a failure or another kind, by the recipe's `values` and `kind`."""

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache

from stream.option_names import spelled
from stream.sources.formats.cells import AmbiguousError, BadCellError, Cell, as_text, code_key, word_key
from stream.sources.formats.numbers import is_zero
from stream.sources.formats.spellings import YES_OR_NO
from stream.sources.recipe import ANY, BLANK, COUNTS, FITTINGS, NO_FAILURE, PENDING, Recipe, bound

Cells = Mapping[str, Cell]
"""A row's cells that are not blank, by the names of their columns."""
CALLED_OFF = "cancelled"
"""The kind of a row that withdraws an earlier failure with its id."""
_PASSIVE = (None, NO_FAILURE, "reading")
_WORK = ("failure", "downtime", "maintenance", "ignore", *FITTINGS)


class CellError(BadCellError):
    """A bad cell, with the name of its column."""

    def __init__(self, column: str, problem: BadCellError | str):
        super().__init__(str(problem))
        self.column = column
        self.problem: BadCellError | str = problem.problem if isinstance(problem, CellError) else problem
        self.is_ambiguous = isinstance(self.problem, AmbiguousError)


class UnknownCodeError(CellError):
    """A code has no meaning until `values` gives it one."""

    def __init__(self, column: str, field: str, text: str):
        said = "is empty" if text == BLANK else f"{text[:60]!r} is not a known {field}"
        super().__init__(column, f"{said}; say what it is with {spelled('--value TEXT=KIND')}")
        self.field, self.text = field, text


class RowClassifier:
    """Tells each row's kind from its type, status and failure columns and its flags."""

    def __init__(self, recipe: Recipe):
        self._columns, self._default = bound(recipe), recipe.kind
        self._values = {_key(text): kind for text, kind in recipe.values.items()}
        self._counts = [name for field in COUNTS for name in self._columns.get(field, ())]
        self.by_count = bool(self._counts) and self._columns.keys().isdisjoint(("type", "failure"))
        """Only its count says whether a row holds failures."""

    def of(self, cells: Cells) -> str:
        """The row's kind. Raises `CellError`."""
        states = [
            (name, self.meaning(name, cells.get(name, BLANK))) for name in self._columns.get("status", ())
        ]
        if self.is_set("duplicate", cells):
            return "ignore"
        if self.is_set("cancelled", cells) or any(said == "ignore" for _, said in states):
            return CALLED_OFF
        if self.is_set("censored", cells):
            return NO_FAILURE
        kind = self._of_types(cells)
        if kind in (None, "failure") and self.is_set("preventive", cells):
            kind = self._said_to_fit("preventive", ANY) or "maintenance"
        for name in self._filled("failure", cells):
            kind = self._with_mark(kind, name, cells[name])
        kind = kind or self._unmarked(cells)
        for name, said in states if kind == "failure" or kind in FITTINGS else ():
            if said is None and name in cells:
                raise UnknownCodeError(name, "status", as_text(cells[name]))
            kind = kind if said in (None, "counted", PENDING) else said or kind
        if kind in FITTINGS and self.is_pending(cells):
            return "maintenance" if kind == "renewal" else PENDING
        return kind

    def called_off_fitting(self, cells: Cells) -> str | None:
        """The kind of a cancelled row that was to be just a replacement or a modification."""
        with suppress(CellError):
            kind = self._of_types(cells) or self._default
            return kind if kind in FITTINGS.values() and "failure" not in self._columns else None
        return None

    def is_for_modification(self, cells: Cells) -> bool:
        """Whether the row's work is a modification, whatever led to it and whether or not it is done."""
        types = [self.meaning(name, cells.get(name, BLANK)) for name in self._columns.get("type", ())]
        return "modification" in types or (
            self._default == "modification" and {*types} <= {None, "counted", "failure"}
        )

    def is_pending(self, cells: Cells) -> bool:
        states = self._columns.get("status", ())
        return any(self.meaning(name, cells.get(name, BLANK)) == PENDING for name in states)

    def meaning(self, column: str, cell: Cell, *, any_other: bool = True) -> str | None:
        """What `values` says of a code. An entry for one column outranks one for all."""
        for code in (as_text(cell), ANY) if any_other and cell != BLANK else (as_text(cell),):
            if kind := self._values.get(_key(f"{column}={code}")) or self._values.get(_key(code)):
                return kind
        return None

    def is_set(self, field: str, cells: Cells) -> bool:
        """Whether a flag says yes. The date of a deletion or the number of a plan stands for a yes."""
        for name in self._filled(field, cells):
            text = as_text(cells[name])
            if yes_or_no(name, text, otherwise=any(map(str.isdigit, text)) or None):
                return True
        return False

    def description(self, cells: Cells) -> str | None:
        """What the failure column says, if that is more than that something failed."""
        for name in self._filled("failure", cells):
            word = word_key(text := as_text(cells[name]))
            if not (word.isdecimal() or word in YES_OR_NO or self.meaning(name, text) == "counted"):
                return text
        return None

    def reason(self, text: str | None) -> str | None:
        """The reason of a downtime or a retirement, which `values` may spell out."""
        return text and (self.meaning("", text, any_other=False) or text)

    def known(self, cells: Cells) -> str | None:
        with suppress(CellError):
            return self.of(cells)
        return None

    def may_fail(self, cells: Cells) -> bool:
        return self.known(cells) in ("failure", None)

    def _filled(self, field: str, cells: Cells) -> list[str]:
        return [name for name in self._columns[field] if name in cells] if field in self._columns else []

    def _said_to_fit(self, field: str, code: str) -> str | None:
        """The kind of fitting that `values` gives this code of a flag, or that all rows have."""
        kinds = (self.meaning(name, code) or self._default for name in self._columns[field])
        return next((kind for kind in kinds if kind in FITTINGS), None)

    def _of_types(self, cells: Cells) -> str | None:
        """The kind that the type columns give.

        Of several columns, any that makes the row something else than a failure or a reading holds.
        A replacement or a modification is only what was done, so it yields to a failure.
        """
        kinds = []
        for name in self._columns.get("type", ()):
            if (kind := self.meaning(name, cells.get(name, BLANK))) is None and name in cells:
                raise UnknownCodeError(name, "type", as_text(cells[name]))
            kinds += [kind] if kind not in (None, "counted") else []
        why = min((each for each in kinds if each not in FITTINGS.values()), key=_precedence, default=None)
        return why if why == "failure" else min(kinds, key=_precedence, default=None)

    def _with_mark(self, kind: str | None, name: str, cell: Cell) -> str | None:
        """The kind, given a failure column.

        A yes or no outranks the kind of work. A description of the fault does not.
        """
        text = as_text(cell)
        flag = False if is_zero(text) else YES_OR_NO.get(word_key(text))
        said = self.meaning(name, cell, any_other=flag is None)
        if said is None and flag is None and kind in _PASSIVE:
            raise UnknownCodeError(name, "mark of a failure", text)
        unfailed = self._default if self._default in FITTINGS else NO_FAILURE
        said = said or ("failure" if flag or flag is None else unfailed)
        if said not in ("failure", "counted"):
            return said if kind in (None, "failure") else kind
        if flag and kind not in (*_PASSIVE, *_WORK):
            raise CellError(name, f"the row is both a failure and of the type {kind}; give each its own row")
        return "failure" if kind in _PASSIVE or (flag and kind != "ignore") else kind

    def _unmarked(self, cells: Cells) -> str:
        if "failure" in self._columns and "type" not in self._columns:
            return self._said_to_fit("failure", BLANK) or NO_FAILURE
        if self.by_count:
            return self._default or ("failure" if cells.keys() & self._counts else NO_FAILURE)
        if self._default is None:
            raise UnknownCodeError(self._columns.get("type", ("type",))[0], "type", BLANK)
        return self._default


def _precedence(kind: str | None) -> tuple[bool, ...]:
    return kind in _PASSIVE, kind == "failure", kind != "ignore", kind == "maintenance"


@lru_cache(maxsize=4_096)
def _key(entry: str) -> str:
    """What the spellings of an entry of `values` share. It may name a column, as in `Type=002`."""
    column, equals, code = entry.rpartition("=")
    return column.casefold() + equals + code_key(code)


def yes_or_no(column: str, text: str, otherwise: bool | None = None) -> bool:
    if (flag := YES_OR_NO.get(word_key(text), otherwise)) is None:
        raise CellError(column, f"{text[:60]!r} is neither yes nor no")
    return flag
