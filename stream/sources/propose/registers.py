"""Tells a register of machines, or a summary, from the logs beside it."""

import re
from itertools import pairwise

from stream.errors import InputError
from stream.option_names import spelled
from stream.sources.formats.cells import word_key
from stream.sources.formats.spellings import YES_OR_NO
from stream.sources.propose.answers import ignoring, named, taking
from stream.sources.propose.column_profile import Column
from stream.sources.propose.draft import RecipeDraft
from stream.sources.propose.vocabulary import WORDS
from stream.sources.questions import RecipeAnswer
from stream.sources.recipe import ANY, HOUR_FIELDS
from stream.sources.transforms.names import name_key

_SERVICE = {"in_service": "when each machine began work", "out_of_service": "when it left service"}
_FIELDS = ("machine", "batch", "status", "attribute", "since", "end", *_SERVICE)


def find_register(draft: RecipeDraft) -> None:
    """Recognise a register: a table beside a log, with one row for each machine and no events."""
    if _lists_attributes(draft):
        draft.set(kind="register")
    elif _may_be_register(draft):
        if not draft.has("hours") and all(_describes_machine(draft, each) for each in draft.free):
            draft.set(kind="register")
        elif draft.lacks("time") and (draft.is_beside_events or any(map(_has_dates, draft.logs))):
            _ask_if_register(draft)
    if draft.is_register:
        _bind_transfers(draft)
        draft.unbind(*draft.recipe.columns.keys() - _FIELDS)
        for column in draft.free:
            _read_column(draft, column)


def _lists_attributes(draft: RecipeDraft) -> bool:
    """Whether it only says what machines are or where: once each, or again from the date of a transfer."""
    described = [each for each in draft.free if each.says("attribute", "place")]
    if draft.recipe.kind or draft.has_marks or not (described and draft.has("machine")):
        return False
    starts = _dated_as(draft, "since", "moved")
    dates = [*starts, *(_dated_as(draft, "until", "moved_on") if starts else ())]
    others = [each for each in draft.free if each not in dates]
    if draft.has(*HOUR_FIELDS, "month") or any(each not in dates for each in draft.all("time")):
        return False
    unknown = [each for each in others if not (_describes_machine(draft, each) or each.says("calendar"))]
    if any(each.is_dated or each.is_numeric for each in unknown) or any(each.is_dated for each in others):
        return False
    if not starts and draft.has_each_once:
        # With neither dates nor hours it can be no log, and a bare year is that of the machine's make.
        return not (draft.has("year") and any(each.says("failure") for each in draft.columns.values()))
    if draft.has_details or not (starts or draft.has("in_service")):
        return False
    if any(each.says("moved") for each in starts):
        return True
    # A log of stops has such dates too. But it has times of day, remarks, and a machine twice at one site.
    rows = sorted(zip(draft.machines, draft.rows, *(each.codes for each in described), strict=True))
    return not (
        any(
            each.may_hold("time") or re.search(r"[1-9]\d?:|:\d?[1-9]", " ".join(each.texts))
            for each in starts
        )
        or any(each.may_hold("type") for each in others if not each.says("attribute"))
        or any(draft.has_each_once or not draft.is_fixed(each) for each in unknown)
        or any(one[0] == other[0] and one[2:] == other[2:] for one, other in pairwise(rows))
    )


def _dated_as(draft: RecipeDraft, *lists: str) -> list[Column]:
    """The columns of dates with such a title. One that says until when may be empty."""
    columns = (each for each in draft.columns.values() if each.name not in draft.recipe.ignore)
    return [each for each in columns if each.says(*lists) and (each.is_dated or not each.texts)]


def _bind_transfers(draft: RecipeDraft) -> None:
    """Bind the dates from and until which a register's row holds."""
    if draft.is_saved:
        return
    taken = draft.all(*_SERVICE)
    starts = [each for each in _dated_as(draft, "since", "moved") if each not in taken]
    starts += [] if draft.has_each_once else draft.all("time")
    if starts and draft.lacks("since"):
        draft.bind("since", starts[0])
    ends = [each for each in _dated_as(draft, "until", "moved_on") if each not in taken]
    if ends and draft.has("since") and draft.lacks("end"):
        draft.bind("end", ends[0])


def _may_be_register(draft: RecipeDraft) -> bool:
    if draft.recipe.kind or draft.has_marks or draft.has_details:
        return False
    if any(each.says("event") and each.holds_flags for each in draft.free):
        return False
    if draft.is_dated and not draft.has("in_service"):
        return False
    return bool(draft.is_beside_events or draft.logs) and draft.has("machine") and draft.has_each_once


def _has_dates(draft: RecipeDraft) -> bool:
    return draft.is_dated or any(each.is_dated for each in draft.free)


def _describes_machine(draft: RecipeDraft, column: Column) -> bool:
    is_known = column.says("harmless", "active", "attribute", "place") or column.may_hold(
        "type", "status", "machine"
    )
    return is_known or (column.is_dated and draft.has("in_service"))


def _ask_if_register(draft: RecipeDraft) -> None:
    answers = [RecipeAnswer.of("it lists the machines", kind="register")]
    for column in (each for each in draft.free if each.is_dated):
        settings = (("kind", "failure"), *named("time", column))
        answers.append(RecipeAnswer(f"each row is a failure, at the time in {column}", settings))
    if draft.has("hours"):
        answers.insert(1, RecipeAnswer.of("it holds the total hours of other machines", kind="stop"))
        answers.append(
            RecipeAnswer.of("each row is a failure of another machine, at that age", kind="failure")
        )
    has_figures = draft.has("hours") or any(each.is_numeric for each in draft.free)
    is_wanted = not (draft.recipe.hours_per_day or any(each.has("hours") for each in draft.logs))
    for column in (each for each in draft.free if each.is_dated and has_figures):
        report = taking("time", column, f"it holds hours, as of the date in {column}")
        answers.insert(0 if is_wanted else len(answers), report)
    has_age = any(each.key == "age" for each in draft.all("hours"))
    draft.ask(
        "it has one row for each machine, and no title says when anything happened.",
        *answers,
        RecipeAnswer.of("it is to be left out", kind="ignore"),
        likely=has_age and all(each.says("harmless") for each in draft.free),
    )


def _read_column(draft: RecipeDraft, column: Column) -> None:
    """Find out whether a register's column says when machines work, or which."""
    gone = [text for text in column.texts if word_key(text) in WORDS["gone"]]
    if column.says("active"):
        gone += [text for text in column.texts if YES_OR_NO.get(word_key(text)) is False]
    is_unknown = not (column.is_harmless or column.fields or column.is_numeric)
    if gone and (column.may_hold("status") or column.says("active")):
        draft.bind("status", column)
        draft.define({f"{column.name}={text}": "ignore" for text in gone})
    elif column.is_dated and (fields := list(filter(draft.lacks, _SERVICE))):
        answers = [taking(field, column, f"it says {_SERVICE[field]}") for field in fields]
        if draft.lacks("since") and not draft.has_each_once:
            answers.insert(0, taking("since", column, "it says from when each row holds"))
        draft.ask(f"the column {column} holds dates: {column.shown()}.", *answers, ignoring(column))
    elif is_unknown and draft.recipe.hours_per_day and 1 < len(column.texts) < min(5, len(draft.rows)):
        answers = [_not_working(column, text) for text in column.texts]
        text = f"the column {column} may say which machines work. It holds {column.shown()}."
        draft.ask(text, ignoring(column), *answers)


def _not_working(column: Column, code: str) -> RecipeAnswer:
    values = (("value", f"{column.name}={each}") for each in (f"{code}=ignore", f"{ANY}=counted"))
    return RecipeAnswer(f"the machines with {code[:40]!r} do not work", (*named("status", column), *values))


def check_undated(draft: RecipeDraft) -> None:
    """Refuse a log with no dates or ages. Beside a dated log of its machines, ask if it is a summary."""
    if draft.is_register or draft.is_dated:
        return
    if not draft.has("hours", "stop"):
        titles = ", ".join(map(str, list(draft.columns.values())[:20]))
        raise InputError(
            f"{draft.label}: no column is known to hold a time or hours; its columns are {titles}. "
            f"Name one with {spelled('--column time=NAME')} or {spelled('--column hours=NAME')}"
        )
    dated = {name_key(name) for each in draft.logs if each.is_dated for name in each.machines}
    is_said = draft.is_given("time") or draft.given.kind or draft.given.sheet or draft.is_saved
    if not is_said and not dated.isdisjoint(map(name_key, draft.machines)):
        summary = RecipeAnswer.of("it is a summary, and is to be left out", kind="ignore")
        ages = RecipeAnswer.of("it holds ages", column="time=")
        draft.ask("it has no dates, and another table has dates for its machines.", summary, ages)
