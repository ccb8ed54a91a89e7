"""Handles the recipes that the upload page keeps in the browser, and builds the form of its read options."""

import re
import tomllib
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from stream.config.file import make_config
from stream.config.inputs import OPTIONS, InputTable
from stream.errors import InputError
from stream.report.base import ReportModel
from stream.sources.importer import Importer
from stream.sources.propose.vocabulary import KINDS
from stream.sources.recipe import FIELDS, HOURS_ARE, PERIODS

MOST_RECIPES, MOST_RECIPE_LENGTH = 100, 100_000
_SUGGESTIONS = {
    "kind": sorted({*KINDS.values(), "renewal"}),
    "column": [f"{field}=" for field in FIELDS],
    "hours_are": HOURS_ARE,
    "period": PERIODS,
}


class WholeRecipe(ReportModel):
    """All that says how one table is read."""

    files: tuple[str, ...]
    """Patterns for the names of the files that it is for."""
    header: tuple[str, ...]
    """The titles of the columns that it was made for."""
    toml: str
    """An `[[inputs]]` table, for `recipes` in later instructions or for a configuration file."""


class OptionField(NamedTuple):
    """A read option on the form. One with no placeholder is a switch."""

    name: str
    placeholder: str
    hint: str
    choices: Sequence[str]
    """All that it may be, if they are few."""
    suggestions: Sequence[str]


def option_fields() -> list[OptionField]:
    """The form's read options: all but the batch, which the page asks for by itself."""
    return [
        OptionField(name, shape, hint or "", shape.split("|") * ("|" in shape), _SUGGESTIONS.get(name, ()))
        for name, (placeholder, hint) in OPTIONS.items()
        for shape in [placeholder.rpartition("]")[2]]
        if name != "batch"
    ]


def whole_recipes(inputs: Importer) -> tuple[WholeRecipe, ...]:
    """The recipes of a finished import, one for each `[[inputs]]` table, or none if one would not load."""
    try:
        return tuple(
            WholeRecipe(files=table.files, header=table.header, toml=text.strip())
            for text in re.split(r"(?m)^(?=\[\[inputs\]\]$)", inputs.recipes())[1:]
            for table in parse_recipe(text, "the recipe cannot be saved")
        )
    except InputError as error:
        inputs.note(f"Warning: {error}.")
        return ()


def parse_recipe(text: str, source: str) -> tuple[InputTable, ...]:
    """The `[[inputs]]` tables in some TOML. ``source`` is how an `InputError` refers to it."""
    try:
        content = tomllib.loads(unicodedata.normalize("NFC", text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid TOML: {error}") from None
    if content.keys() != {"inputs"}:
        raise InputError(f"{source}: should have [[inputs]] tables and nothing else")
    return make_config(content, source).inputs
