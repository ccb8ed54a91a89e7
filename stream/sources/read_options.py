"""Builds recipes from the read options of a command line, a form or a Python call, or from `[[inputs]]`."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Any

from pydantic import ValidationError

from stream.config.error_messages import explain
from stream.config.inputs import KEY_OF_OPTION, OPTIONS, InputTable
from stream.errors import InputError
from stream.option_names import spelled
from stream.sources.formats.cells import tidy, word_key
from stream.sources.formats.dates import DateParser
from stream.sources.formats.delimited import SEPARATORS
from stream.sources.formats.numbers import Unit
from stream.sources.propose.vocabulary import KINDS, TITLES
from stream.sources.questions import UNANSWERED, Setting
from stream.sources.recipe import (
    DATE,
    FIELDS,
    FILE,
    FITTINGS,
    HOURS_ARE,
    NO_FAILURE,
    PENDING,
    PERIODS,
    Recipe,
)

_FIELD_NAMES = (
    {title: field for title, (field, _) in TITLES[0].items()}
    | {word_key(each): each for each in FIELDS}
    | {"modification": "name"}
)
_KINDS = KINDS | {word_key(each): each for each in ("ignore", NO_FAILURE, *FITTINGS)}
_SEPARATORS = {name: sign for sign, name in SEPARATORS.items()} | {"\\t": "\t", "pipe": "|"}


@dataclass(frozen=True)
class ReadOptions:
    """The read options of an import, some of which may name the files or sheets that they are for.

    >>> ReadOptions((("column", "hours=Meter"), ("decimal", "comma"))).recipe().columns
    {'hours': ('Meter',)}
    """

    settings: tuple[Setting, ...] = ()

    def __add__(self, more: Iterable[Setting]) -> "ReadOptions":
        return ReadOptions((*self.settings, *more))

    def check(self) -> "ReadOptions":
        """Raise `InputError` for an option that is wrong, whatever file it is for."""
        self.recipe(lambda _file: True)
        return self

    def scoped(self, is_file: Callable[[str], bool]) -> list[tuple[str, str, str]]:
        """Each setting's FILE, option and text. A title may hold a colon too, so ``is_file`` decides."""
        found = []
        for option, text in self.settings:
            option, cuts = option.replace("-", "_"), []
            if joint(option) == "=" and "=" in text:
                cuts = [text.rindex("=")]
            elif joint(option) == ":":
                cuts = [at for at, sign in enumerate(text) if sign == ":" and at and is_file(text[:at])]
                field = text.partition("=")[0]
                cuts = cuts or ([field.rindex(":")] if option == "column" and ":" in field else [])
            found.append((text[: cuts[0]], option, text[cuts[0] + 1 :]) if cuts else ("", option, text))
        return found

    def recipe(
        self,
        is_mine: Callable[[str], bool] = lambda _: False,
        is_file: Callable[[str], bool] = lambda _: False,
    ) -> Recipe:
        """The settings for one table. One that names the table outranks one for all."""
        keys: dict[str, Any] = {}
        ranks: dict[str, tuple[bool, bool]] = {}
        for file, option, text in sorted(self.scoped(is_file), key=lambda each: _rank(each[0])):
            if file and not is_mine(file):
                continue
            try:
                key, value = _parsed(option, text)
                value = _checked(key, value)
            except ValueError as error:
                raise InputError(f"{spelled('--' + option.replace('_', '-'))}: {error}") from None
            if key in ("columns", "where"):
                ((name, texts),) = value.items()
                # A setting adds to those of its own rank, but FIELD= takes them back.
                is_added = ranks.get(key + name) == _rank(file) and (key == "where" or texts != ("",))
                earlier = keys[key][name] if is_added else ()
                keys.setdefault(key, {})[name] = tuple(dict.fromkeys(earlier + texts))
                ranks[key + name] = _rank(file)
            elif isinstance(value, dict):
                keys[key] = keys.get(key, {}) | value
            else:
                keys[key] = keys.get(key, ()) + value if isinstance(value, tuple) else value
        return Recipe().model_copy(update=keys)


def joint(option: str) -> str:
    """What joins a file's name to the option's text, or "" if it cannot name one."""
    placeholder = OPTIONS.get(option, ("",))[0]
    return placeholder[5] if placeholder.startswith("[FILE") else ""


def options_of(keys: Mapping[str, Any]) -> ReadOptions:
    """Keyword arguments as settings. A list repeats its option, and a mapping gives NAME=VALUE.

    >>> options_of({"columns": {"hours": "SMU"}, "sheet": ["a", "b"], "batch": None}).settings
    (('column', 'hours=SMU'), ('sheet', 'a'), ('sheet', 'b'))
    """

    def texts(value: object) -> list[str]:
        if isinstance(value, Mapping):
            return [f"{name}={text}" for name, inner in value.items() for text in texts(inner)]
        if isinstance(value, list | tuple | set | frozenset):
            return [text for item in value for text in texts(item)]
        return [] if value is None or value is False else [str(value)]

    singular = {key: option for option, key in KEY_OF_OPTION.items()}
    return ReadOptions(
        tuple((singular.get(key, key), text) for key in keys for text in texts(keys[key]))
    ).check()


def recipe_of(table: InputTable) -> Recipe:
    """The recipe of an `[[inputs]]` table, with each word in its one spelling.

    Raises:
        InputError: naming the table and the key that is wrong.
    """
    keys = {}
    for key in table.model_fields_set & Recipe.model_fields.keys():
        try:
            keys[key] = _respelled(key, getattr(table, key))
        except ValueError as error:
            raise InputError(f"{table.label}: {key}: {error}") from None
    return Recipe().model_copy(update=keys)


def read_moment(text: str) -> datetime:
    """A date, or a date and time, given as an option."""
    moment = DateParser().read(text)
    if not 1900 <= moment.year <= 2500:
        raise ValueError(f"{text!r} is not between the years 1900 and 2500")
    return moment


def _rank(file: str) -> tuple[bool, bool]:
    return bool(file), "*" not in file


def _parsed(option: str, text: str) -> tuple[str, Any]:
    """An option's key, and its text in the shape that TOML would give."""
    _choose(option, [*OPTIONS, "observed_from"])
    key = KEY_OF_OPTION.get(option, option)
    if UNANSWERED in text:
        choices = text.partition(UNANSWERED)[2]
        raise ValueError(f"put {choices.replace('|', ' or ')} in place of {UNANSWERED}{choices}")
    if isinstance(default := Recipe.model_fields[key].default, dict):
        left, equals, right = map(
            tidy, text.partition("=") if key in ("columns", "where") else text.rpartition("=")
        )
        if not (equals and left):
            raise ValueError(f"{text!r} should have the form NAME=VALUE")
        return key, {left: [right, *map(str.strip, right.split(","))] if key == "where" else right}
    if isinstance(default, bool):
        return key, text.lower() not in ("false", "no", "0")
    if key in ("start", "end"):
        return key, read_moment(text)
    if key in ("separator", "sheet"):
        return key, text
    return key, tidy(text).lower() if key in ("date_order", "decimal") else tidy(text)


def _checked(key: str, value: object) -> Any:
    try:
        recipe = Recipe.model_validate({key: value})
    except ValidationError as error:
        raise ValueError(explain(error, Recipe).removeprefix(f"{key}: ")) from None
    return _respelled(key, getattr(recipe, key))


def _respelled(key: str, value: Any) -> Any:
    match key:
        case "columns":
            columns = {
                _choose(field, _FIELD_NAMES): tuple(map(tidy, names)) for field, names in value.items()
            }
            return columns | ({"time": (DATE,)} if columns.get("time") == (FILE,) else {})
        case "values":
            kinds = _KINDS | {each: each for each in ("counted", PENDING)}
            return {tidy(text): _choose(kind, kinds) for text, kind in value.items()}
        case "kind":
            return _choose(value, _KINDS | {"register": "register"})
        case "unit":
            return str(Unit.named(value))
        case "units":
            return {tidy(name): str(Unit.named(unit)) for name, unit in value.items()}
        case "hours_are" | "period":
            return _choose(value, HOURS_ARE if key == "hours_are" else PERIODS)
        case "decimal":
            return {".": "point", ",": "comma"}.get(value, value)
        case "separator":
            sign = _SEPARATORS.get(value.lower().removesuffix("s"), value)
            if len(sign) != 1 or sign in '"\r\n' or sign.isalnum():
                raise ValueError(f"{value!r} should be one sign, or one of {', '.join(SEPARATORS.values())}")
            return sign
        case "encoding":
            try:
                "".encode(value)
            except (LookupError, ValueError):
                raise ValueError(f"{value!r} is not an encoding such as windows-1251 or cp866") from None
    return datetime.combine(value, time()) if type(value) is date else value


def _choose(word: str, meanings: Mapping[str, str] | Iterable[str]) -> str:
    known = meanings if isinstance(meanings, Mapping) else {word_key(each): each for each in meanings}
    if word_key(word) in known:
        return known[word_key(word)]
    choices = list(dict.fromkeys(known.values()))
    nearest = "".join(f"; is it {each}?" for each in difflib.get_close_matches(word, choices, n=1))
    raise ValueError(f"{word!r} is not one of {', '.join(choices)}{nearest}")
