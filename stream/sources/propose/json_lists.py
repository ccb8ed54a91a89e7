"""Chooses which lists of a JSON file are its tables. Each is like a workbook's sheet."""

import re
from collections.abc import Sequence
from typing import Any

from stream.sources.formats.cells import word_key
from stream.sources.formats.json_shape import JsonShape, is_plain_path, level_of, plain
from stream.sources.propose.vocabulary import fields_of
from stream.sources.questions import QuestionsError, RecipeAnswer, RecipeQuestion
from stream.sources.reader_types import some_of

TOP = "top"
"""What --sheet calls the records themselves, beside the lists within them."""
OF_FAILURES = re.compile(r"fail|fault|break|repair|work.?order|issue|dtc|alarm", re.IGNORECASE)


def by_machine(record: dict[str, Any]) -> list[dict[str, Any]]:
    """Split a record that is keyed by machine. {"A": [...], "B": [...]} may hold a list for each machine.

    Its names then become the field `key`.
    """
    lists = list(record.values())
    firsts = [each[0] for each in lists if type(each) is list and each]
    if (
        len(lists) < 2
        or not all(type(each) is list for each in lists)
        or not all(type(each) is dict for each in firsts)
    ):
        return [record]
    is_alike = firsts and all(each.keys() == firsts[0].keys() for each in firsts)
    if (
        not is_alike
        or any("machine" in fields_of(name) for name in firsts[0])
        or any(map(OF_FAILURES.search, record))
    ):
        return [record]
    return [{"key": name, "records": items} for name, items in record.items()]


def choose_levels(
    label: str, shape: JsonShape, named: Sequence[tuple[str, str]], sheets: Sequence[str]
) -> list[str]:
    """The levels whose items are the rows.

    Raises:
        QuestionsError: if several may hold events.
    """
    wanted = set(map(word_key, sheets))
    if chosen := [
        level
        for level in shape.levels
        if wanted & {word_key(plain(level) or TOP), word_key(plain(level).rpartition(".")[2])}
    ]:
        return chosen
    if not all(is_plain_path(name) for _, name in named):
        return [""]
    # A path that is named lies in the row's level or around it.
    sure = {field: level_of(paths[0]) for field, name in named if len(paths := shape.matches(name)) == 1}
    deepest = max(sure.values(), key=len, default="")
    # A reply says once when it was made.
    dated = [
        level_of(path)
        for path in shape.values
        if shape.is_time(path) and (level_of(path) or shape.counts[path] > 1 or len(shape.levels) == 1)
    ]
    dated = dated or [level_of(path) for path, _ in shape.counts.most_common(1)]
    possible = [
        level for level in shape.levels if level.startswith(tuple(dated)) and level.startswith(deepest)
    ]
    if len(possible) < 2 or "time" in sure or sure.get("hours") == deepest:
        return possible if len(possible) == 1 and "time" not in sure else [deepest]
    answers = [
        RecipeAnswer.of(
            "with " + some_of((plain(path.removeprefix(level)) for path in shape.at(level)), 4),
            sheet=plain(level) or TOP,
        )
        for level in possible
    ]
    telling = [
        level
        for level in possible
        if OF_FAILURES.search(plain(level).rpartition(".")[2])
        or any("hours" in fields_of(plain(path.removeprefix(level))) for path in shape.at(level))
    ]
    several = [
        RecipeAnswer("all of these", tuple(("sheet", plain(level) or TOP) for level in each))
        for each in dict.fromkeys((tuple(telling), tuple(possible)))
        if len(each) > 1
    ]
    raise QuestionsError(
        [
            RecipeQuestion(
                label, "several of its lists may hold events.", (*several, *answers), len(telling) > 1
            )
        ]
    )
