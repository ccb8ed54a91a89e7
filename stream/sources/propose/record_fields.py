"""Finds in each record the fields that a topic's recipe does not name.

What would be a question in a file makes a dead letter here.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any

from stream.errors import InvalidEventError
from stream.sources.execute.row_classifier import Cells, RowClassifier
from stream.sources.formats.cells import as_text, word_key
from stream.sources.formats.json_values import cell, is_wrapped
from stream.sources.formats.spellings import OTHER_UNITS, UNITS, YES_OR_NO
from stream.sources.propose.fitting_codes import PLANNED, deciding_code
from stream.sources.propose.vocabulary import (
    SAYS,
    TITLES,
    WORDS,
    fields_of,
    is_bad_value,
    is_pending,
    is_place,
    is_suspect,
    kind_of,
    says,
    speaks_against_failure,
    state_of,
)
from stream.sources.recipe import (
    ANY,
    COUNTS,
    DATES,
    FIELDS,
    FLAGS,
    LABELS,
    NO_FAILURE,
    PENDING,
    REASONS,
    Recipe,
    toml_pair,
)

_OF_ANY_RECORD = {"machine", "batch", "hours", "revision", "void", "cancelled"}
_OF_TABLES = {*DATES, *COUNTS[1:], "clock", "start", "stop", "censored", "unit", "meter_name"}
_QUALIFIERS = ("type", "status", *FLAGS)
_LABELS = ("name", "label", "value", "code")
_TITLES_OF = {
    "part": SAYS["part"],
    "position": {"position", "partposition"},
    "name": {"name", *SAYS["modification"]},
}
_CODE = re.compile(r"[A-Z]{1,4}\d{0,2}")


class ImplicitFields:
    """Finds the fields that one recipe does not name, once for each set of names.

    Args:
        taken: the names in a record that the recipe has another use for, by `word_key`.
        is_bare: the meter's path ends in a word such as "value", so a `name` beside it is the meter's.
    """

    def __init__(self, recipe: Recipe, taken: Collection[str], *, is_bare: bool):
        fields = _OF_ANY_RECORD if recipe.kind == "reading" else set(FIELDS) - _OF_TABLES
        self._wanted = fields - recipe.columns.keys()
        if recipe.kind and "modification" not in (recipe.kind, *recipe.values.values()):
            self._wanted -= {"name"}
        self._taken, self._recipe = frozenset(taken), recipe
        self._meter_names = SAYS["meter_name"] if is_bare else frozenset()
        self._names_in = lru_cache(maxsize=256)(self._choose)

    def find(self, scopes: list[Mapping[str, Any]]) -> dict[str, Any]:
        """The values by field, given the record and then each list item down to the row."""
        found: dict[str, Any] = {}
        for scope in scopes:
            for field, names in self._names_in(tuple(scope)).items():
                given = [name for name in names if self._fits(field, scope[name])]
                # An item takes only these from around its list. The id or the hours there are the machine's.
                if not given or not (scope is scopes[-1] or field in ("machine", "batch")):
                    continue
                if (
                    len(given) > 1
                    and word_key(given[0]) != word_key(field)
                    and field not in (*_QUALIFIERS, "name", "part")
                ):
                    edit = f'give columns.{field} = "{given[0]}", or "" for neither'
                    raise InvalidEventError(f"{field}: could be {given[0]} or {given[1]}; {edit}")
                found[field] = _plain(scope[given[0]])
        return found

    def qualifiers(self, scope: Mapping[str, Any]) -> dict[str, Any]:
        """The kind, the state and the flags in an object that holds the record's id."""
        return {field: value for field, value in self.find([scope]).items() if field in _QUALIFIERS}

    def check(self, scope: Mapping[str, Any], path: str, used: Collection[Any], *, is_failure: bool) -> None:
        """Refuse a record with a mark that would be a question in a file.

        Args:
            path: that of the scope with a point after it, or "" for the record itself.
            used: the values that were read.
        """
        for name, value in scope.items():
            if not ((is_failure or _tells_of_quality(name)) and self._is_free(name)):
                continue
            text = "" if (value := _plain(value)) is None or value in used else as_text(cell(value))
            if text and (_may_be_no_failure(name, text) if is_failure else is_bad_value(name, text)):
                where, ignore = toml_pair(f"{path}{name:.60}!", text[:60]), toml_pair("ignore", name[:60])
                raise InvalidEventError(
                    f"{name:.60}: {text[:60]!r} may mean that the record does not count. "
                    f"To leave such records out, give where = {{ {where} }}; to count them, give {ignore}"
                )

    def meter(self, scope: Mapping[str, Any]) -> str | None:
        """The unit that the fields beside a bare meter value give it: "km" for any meter that is no time."""
        unit = None
        for name, value in scope.items():
            if not isinstance(value, str) or word_key(name) in self._taken:
                continue
            # With a space in it, a name may be the machine's, as "Fuel truck 2" is.
            is_label = word_key(name) in self._meter_names and " " not in value
            if (is_label or "meter_name" in fields_of(name)) and is_suspect("other_meter", value):
                return "km"
            if "unit" in fields_of(name) and (word_key(value) in UNITS or word_key(value) in OTHER_UNITS):
                unit = value
        return unit

    def may_use(self, name: str, *, at_top: bool) -> bool:
        """Whether a field of this name could bear on a reading, or be a field of any event."""
        if fields_of(name).keys() & {"unit", "meter_name"} or word_key(name) in self._meter_names:
            return True
        return (_tells_of_quality(name) and self._is_free(name)) or (at_top and bool(self._choose((name,))))

    def _is_free(self, name: str) -> bool:
        """Whether the recipe has no use for the name. Those that start with "__" are Debezium's."""
        return word_key(name) not in self._taken and not name.startswith("__")

    def _fits(self, field: str, value: Any) -> bool:
        if (found := _plain(value)) is None or (found is not value and field not in _QUALIFIERS):
            return False
        text = as_text(cell(found))
        if field == "type":
            # Beside a given kind, a `type` mostly names the message.
            is_open = not self._recipe.kind or bool(self._recipe.values)
            return is_open or kind_of(text) in ("maintenance", "reading") or bool(_CODE.fullmatch(text))
        if field in LABELS:
            return not (isinstance(found, bool | float) or (field == "position" and is_place(text)))
        if field == "group":
            return bool(re.fullmatch(r"(group|группа)?([123]|i{1,3})", word_key(text)))
        return field != "revision" or any(map(str.isdigit, text))

    def _choose(self, names: tuple[str, ...]) -> dict[str, list[str]]:
        """For each field the names that may hold it, with its own first."""
        choices: dict[str, list[str]] = {}
        # A bare count is how often a fault has recurred.
        for name in sorted(each for each in names if self._is_free(each) and word_key(each) != "count"):
            surest = TITLES[0].get(word_key(name), ("",))[0]
            labels = {field for field in LABELS if word_key(name) in _TITLES_OF[field]}
            for field in self._wanted & (labels | (fields_of(name).keys() & {surest, *_QUALIFIERS})):
                own = choices.setdefault(field, [])
                own.insert(
                    0
                    if word_key(name) == word_key("modification" if field == "name" else field)
                    else len(own),
                    name,
                )
        return choices


def meanings_of(cells: Cells, recipe: Recipe) -> tuple[tuple[str, str], ...]:
    """The entries for `values` that the vocabulary has for a record's cells, which go by their fields."""
    said, found = set(map(word_key, recipe.values)), {}
    for field in cells.keys() & {"type", "status", "failure", "reason"}:
        code, kind = _meaning(field, as_text(cells[field]), said)
        if field == "type" and word_key(code) == "replacement":
            kind = "replacement" if "part" in cells or recipe.kind == "replacement" else kind
        if kind and word_key(as_text(cells[field])) not in said:
            found[code if field == "reason" else f"{field}={code}"] = kind
    return tuple(sorted(found.items()))


def _meaning(field: str, text: str, said: Collection[str]) -> tuple[str, str | None]:
    word = word_key(text)
    match field:
        case "type" if word in ("0", "1"):
            has_own_numbers = any(code.lstrip("-").isdecimal() for code in said)
            return text, None if has_own_numbers else {"0": NO_FAILURE, "1": "failure"}[word]
        case "failure" if word in WORDS["no_failure"]:
            return text, NO_FAILURE
        case "failure":
            return (text, "counted") if word in WORDS["plain_failure"] else (ANY, "failure")
        case "status":
            return text, PENDING if is_pending(text) else state_of(text)
        case "reason":
            return text, kind_of(text) if kind_of(text) in REASONS else None
    return text, kind_of(text)


def open_question(cells: Cells, recipe: Recipe, whole: Recipe) -> str | None:
    """Why it is open whether a record renews the part that it names.

    ``recipe`` has the codes that the user gave, and ``whole`` also those of the vocabulary.
    """
    if "part" not in cells or (kind := RowClassifier(whole).known(cells)) not in PLANNED:
        return None
    code = deciding_code(whole, cells)
    if not code or RowClassifier(recipe).meaning(*code):
        return None
    yes, no = (toml_pair("=".join(code)[:80], each) for each in ("renewal", kind))
    return (
        f"part: the record is no failure, and names {as_text(cells['part'])[:60]!r}. All else in it counts. "
        f"If such records replace their part, give values = {{ {yes} }}; if not, give values = {{ {no} }}"
    )


def check_replacement(cells: Cells, recipe: Recipe, names: Iterable[str]) -> None:
    """Refuse "replacement" as a kind of work, which may follow a failure. ``names`` are its field's."""
    text = as_text(cells.get("type", ""))
    if word_key(text) != "replacement" or recipe.kind == "replacement":
        return
    if not (RowClassifier(recipe).meaning("type", text) or any(says(name, "event") for name in names)):
        raise InvalidEventError(
            f"type: {text!r} may or may not follow a failure; "
            f'give values = {{ {toml_pair(text, "failure")} }}, or "replacement" if the part has not failed'
        )


def _may_be_no_failure(name: str, text: str) -> bool:
    if says(name, "harmless") or says(name, "quality") or fields_of(name).keys() - {"type", "status"}:
        return False
    is_flag = is_suspect("flag", name) and YES_OR_NO.get(word_key(text), True)
    is_known = kind_of(text) == "failure" or state_of(text) == "counted" or word_key(text) in YES_OR_NO
    is_code = _CODE.fullmatch(text) and not is_known
    return bool(is_flag or is_code or (len(text.split()) < 4 and speaks_against_failure(text)))


@lru_cache(maxsize=4_096)
def _tells_of_quality(name: str) -> bool:
    return says(name, "quality") or "status" in fields_of(name) or is_suspect("reading", name)


def _plain(value: Any) -> Any:
    """A value that is no list or object, or else the label of an object."""
    if isinstance(value, dict) and not is_wrapped(value):
        value = next((value[label] for label in _LABELS if label in value), None)
    return None if value == "" or (isinstance(value, dict | list) and not is_wrapped(value)) else value
