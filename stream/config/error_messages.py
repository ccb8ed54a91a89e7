"""Rewords validation errors in the terms of the configuration file."""

import difflib
from collections.abc import Iterator
from itertools import pairwise
from typing import get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

_LISTS = ("inputs", "notify", "users")
_HEADINGS = {"batches": "[batches.NAME]", **{name: f"[[{name}]]" for name in _LISTS}}


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """Name each wrong key and what is wrong with it. Values are left out: some are secrets."""
    details = error.errors(include_url=False)
    unknown = [detail for detail in details if detail["type"] == "extra_forbidden"]
    return "; ".join(_explain_one(detail, model) for detail in (unknown or details)[:5])


def _explain_one(detail: ErrorDetails, model: type[BaseModel]) -> str:
    path = [str(part) for part in detail["loc"] if not str(part).startswith("[")]
    if detail["type"] == "extra_forbidden":
        message = f"unknown key; {_suggest(path, model)}"
    elif detail["type"] == "missing" and path == ["observed_from"]:
        message = 'is missing; "new" counts each machine from 0 h, "first_reading" from its first meter value'
    elif detail["type"] == "missing":
        message = "is missing"
    else:
        message = detail["msg"].removeprefix("Value error, ").removeprefix("Input ")
        message = message.replace("a valid tuple", "a list in [ ]")
    return f"{_place(detail['loc'])}: {message}" if path else message


def _place(location: tuple[int | str, ...]) -> str:
    """An error's location as the file would name it.

    >>> _place(("inputs", 0, "unit")), _place(("batches", "a", "machines", 1))
    ('[[inputs]] 1, unit', 'batches.a.machines.1')
    """
    parts = [part for part in location if not str(part).startswith("[")]
    for index, (name, number) in enumerate(pairwise(parts)):
        if name in _LISTS and isinstance(number, int):
            table = f"[[{'.'.join(map(str, parts[: index + 1]))}]] {number + 1}"
            return ", ".join(filter(None, [table, ".".join(map(str, parts[index + 2 :]))]))
    return ".".join(map(str, parts))


def _suggest(path: list[str], root: type[BaseModel]) -> str:
    table = root
    for part in path[:-1]:
        if part in table.model_fields:
            table = next(_models_in(table.model_fields[part].annotation), table)
    key = path[-1]
    if not difflib.get_close_matches(key, list(table.model_fields), n=1):
        for name, field in root.model_fields.items():
            if any(key in model.model_fields for model in _models_in(field.annotation)):
                return f"it belongs under {_HEADINGS.get(name, f'[{name}]')}"
    return f"the nearest known key is {difflib.get_close_matches(key, list(table.model_fields), 1, 0)[0]}"


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
