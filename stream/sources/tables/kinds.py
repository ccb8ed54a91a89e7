"""What each row of a table is. Failures taken for readings would pass a bad batch, so doubt stops the job."""

import re
from collections.abc import Mapping

from stream.errors import InputError
from stream.sources.tables.cells import BadCellError, Cell, as_text, word_key
from stream.sources.tables.layout import Column, Layout
from stream.sources.tables.vocabulary import COLUMNS, KINDS, NO, SECOND_CHOICES, YES

NO_FAILURE = "no_failure"
"""The kind of a row marked 0. It is a reading, or in a table of ages the end of observation."""
_FAILURE_NAMES = re.compile(r"fail|fault|breakdown|repair|work.?order|отказ|ремонт|поломк|неисправн")
_NO_FAILURE_NAMES = re.compile(r"(no|zero|without|без).?(fail|отказ)|failure.?free|default|meter|reading")
_CHOICE = "Give --kind failure or --kind reading, or name the column that tells with --column type=NAME"


class Kinds:
    """Tells a row's kind from its type, its failure mark or its count, or else from the table's columns."""

    def __init__(self, label: str, name: str, layout: Layout, given: str | None, values: Mapping[str, str]):
        """``name`` is the file's or sheet's; ``given`` is from --kind, and ``values`` from --value."""
        self._given = given
        self._words = (
            KINDS | dict.fromkeys(NO, NO_FAILURE) | dict.fromkeys(YES, "failure") | {"ok": "reading"}
        )
        self._values = {word_key(text): kind for text, kind in values.items()}
        self._marked = bool(layout.fields.keys() & {"type", "failure"})
        self._needs_details: list[str] = []
        self._by_count = False
        self._default = given
        if given is None and not self._marked:
            self._default = self._infer(label, name, layout)
        elif self._marked and "type" not in layout.fields:
            self._default = NO_FAILURE

    def of(self, cells: Mapping[str, Cell]) -> str:
        """The kind of a row, given its cells that are not blank."""
        kind = None
        if "type" in cells:
            word = word_key(as_text(cells["type"]))
            kind = self._values.get(word) or self._words.get(word) or self._given
            if kind is None:
                raise BadCellError(
                    f"{as_text(cells['type'])[:60]!r} is not a known type, such as reading or failure. "
                    "Say what it is with --value TEXT=KIND or --kind KIND, "
                    "or leave such rows out with --where"
                )
        if "failure" in cells and kind in (None, "reading", NO_FAILURE):
            word = word_key(as_text(cells["failure"]))
            if word.lstrip("-").isdecimal() and word not in self._values | self._words:
                raise BadCellError(
                    f"{word} could be a count or a code; give --column count=NAME, or --value {word}=failure"
                )
            return self._values.get(word) or (kind or NO_FAILURE if word in NO else "failure")
        if self._by_count and "hours" in cells and not cells.keys() & {"count", "system", "group", "cause"}:
            return NO_FAILURE
        if self._needs_details and not any(field in cells for field in self._needs_details):
            raise BadCellError(
                f"with no {' or '.join(self._needs_details)}, the row could be a reading or a failure. Give "
                "--kind failure, or --column failure=NAME if only the rows with a value in NAME are failures"
            )
        if kind := kind or self._default:
            return kind
        raise BadCellError("is empty; --kind KIND says what such rows are")

    def _infer(self, label: str, name: str, layout: Layout) -> str:
        fields = {field: column for field, column in layout.fields.items() if column.sample}
        for column in layout.unused:
            if any(KINDS.get(word) == "failure" for word in column.words):
                raise InputError(f"{label}: the column {column.title!r} seems to mark failures. {_CHOICE}")
        if "success" in fields:
            return "demand"
        if "old_hours" in fields:
            return "meter_change"
        if "count" in layout.fields and word_key(layout.fields["count"].title) not in SECOND_CHOICES:
            self._by_count = True
            return "failure"
        details = [field for field, column in fields.items() if _describes_failure(field, column)]
        if details:
            self._needs_details = details if "hours" in fields else []
            return "failure"
        if "duration_hours" in fields and "reason" in fields:
            return "downtime"
        hints = fields.keys() & {"cause", "cost", "group", "system", "count"}
        if "hours" in layout.fields:
            named_so = _FAILURE_NAMES.search(name.lower()) and not _NO_FAILURE_NAMES.search(name.lower())
            if "time" in layout.fields and not hints and not named_so:
                return "reading"
        elif hints or not any(as_text(column.sample[0])[0].isdigit() for column in layout.unused):
            return "failure"
        raise InputError(
            f"{label}: it is ambiguous whether the rows are failures or meter readings. {_CHOICE}"
            + ("" if "hours" in layout.fields else "; name the meter's column with --column hours=NAME")
        )


def _describes_failure(field: str, column: Column) -> bool:
    """A meter log can have a column "id", "group" or "description", but not "work order" or "cause"."""
    title = word_key(column.title)
    if field in ("id", "group", "system", "cause"):
        return title in COLUMNS and title not in ("id", "eventid", "group", "группа")
    return field in ("repair_hours", "labour_hours")
