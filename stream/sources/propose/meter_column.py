"""Finds the column that holds the hours, its unit, and whether it mixes several meters."""

import re
from itertools import permutations

from stream.errors import InputError
from stream.option_names import spelled
from stream.sources.formats.cells import as_text
from stream.sources.formats.numbers import Unit
from stream.sources.formats.spellings import DISTANCES, UNITS
from stream.sources.propose.answers import NO_HOURS, ignoring, keeping, leaving_out, named, patterns, taking
from stream.sources.propose.column_profile import Column
from stream.sources.propose.draft import RecipeDraft, SampledRow
from stream.sources.propose.hour_steps import HourSteps
from stream.sources.propose.vocabulary import is_suspect, kind_of, other_measure, phrase, unit_in
from stream.sources.questions import UNANSWERED, RecipeAnswer
from stream.sources.reader_types import some_of
from stream.sources.recipe import ACROSS, HOUR_FIELDS, METER_FIELDS, VALUE, conditions_of

_ONLY_HOURS = "not hours, and only hours can be judged"


def find_hours(draft: RecipeDraft) -> None:
    """Ask which column holds the hours, if a table has none and one of its columns might."""
    if not draft.lacks("hours") or draft.has("stop") or draft.is_saved or draft.is_register:
        return
    are_elsewhere = draft.is_beside_events or any(map(_may_have_meter, draft.logs))
    are_needed = not (draft.is_dated and (are_elsewhere or draft.recipe.hours_per_day))
    numbers = _figures(draft)
    measures = {each: measure for each in numbers if (measure := other_measure(each.heading))}
    found = [each for each in numbers if each not in measures and (are_needed or _is_like_meter(draft, each))]
    found.sort(key=lambda c: (not unit_in(c.heading), not _is_like_meter(draft, c), c.span[1] < 50))
    if found:
        answers = [taking("hours", each) for each in found[:12]]
        if len(timed := [each for each in found if unit_in(each.heading)]) > 1:
            answers.append(RecipeAnswer(f"{some_of(map(str, timed))}, added up", named("hours", *timed)))
        answers += [_from_to(*pair) for pair in permutations(found[:4], 2) if _are_ends(*pair)]
        draft.ask("no title says which column holds the hours of work.", *answers, NO_HOURS)
    elif measures and are_needed:
        _refuse_measure(draft, *next(iter(measures.items())))


def _figures(draft: RecipeDraft) -> list[Column]:
    numbers = (each for each in draft.free if each.is_numeric and not each.holds_flags)
    return [each for each in numbers if not (each.is_harmless or each.says("quantity"))]


def _may_have_meter(draft: RecipeDraft) -> bool:
    figures = _figures(draft) if draft.lacks("hours") else []
    return draft.has("hours") or any(
        _is_like_meter(draft, c) and not other_measure(c.heading) for c in figures
    )


def _are_ends(first: Column, last: Column) -> bool:
    """Whether two columns can hold a meter at both ends of each row, where a row begins as another ends."""
    is_ordered = all((low or 0) <= (high or 0) for low, high in zip(first.numbers, last.numbers, strict=True))
    return is_ordered and first.numbers != last.numbers and not set(first.texts).isdisjoint(last.texts)


def _from_to(first: Column, last: Column) -> RecipeAnswer:
    settings = (*named("start", first), *named("stop", last))
    return RecipeAnswer(f"each row runs from the hours in {first} to those in {last}", settings)


def _is_like_meter(draft: RecipeDraft, column: Column) -> bool:
    """Whether its title has a unit of time, or it rises for each machine and is no running number."""
    steps = draft.changes(column)
    is_steady = all(step >= 0 for step in steps) or all(step <= 0 for step in steps)
    if unit_in(column.heading):
        return is_steady or not (draft.has_marks or draft.has_details)
    is_wide = column.span[1] - column.span[0] > max(3 * len(draft.rows), 50)
    return is_steady and is_wide and any(steps) and not draft.has("id")


def _refuse_measure(draft: RecipeDraft, column: Column, measure: str) -> None:
    draft.ask(
        f"the column {column} counts {measure}, {_ONLY_HOURS}. Add a log of hours if there is one.",
        RecipeAnswer.of(
            "take only its failures, and assume hours", column="hours=", hours_per_day=f"{UNANSWERED}HOURS"
        ),
        RecipeAnswer.of("take only its failures", column="hours="),
        RecipeAnswer("it holds hours all the same", (*named("hours", column), ("unit", "hours"))),
    )


def find_units(draft: RecipeDraft) -> None:
    """Take the units that titles give, and refuse a meter that counts no time."""
    units = dict(draft.recipe.units)
    for field in HOUR_FIELDS:
        for at, column in enumerate(draft.all(field)):
            unit = unit_in(column.under) or unit_in(column.title)
            is_given = field in METER_FIELDS and at == 0 and draft.recipe.unit
            if unit and not is_given and (unit != Unit() or field in METER_FIELDS):
                units.setdefault(column.name, str(unit))
    if (hours := draft.one("hours")) and hours.name in units:
        units = {each.name: units[hours.name] for each in draft.all("ages", "observed_until")} | units
    draft.set(units=units)
    if hours and hours.texts and not (draft.recipe.unit or hours.name in draft.given.units):
        _check_unit(draft, hours)


def _check_unit(draft: RecipeDraft, hours: Column) -> None:
    if re.search(r"h+[.,]m+", hours.title.lower()):
        raise InputError(
            f"{draft.label}: {hours} has minutes after a point. "
            f"Write 7:30 for 7 h 30 min, or give {spelled('--unit hours')} if they are hundredths"
        )
    beside = next((each for each in draft.all("unit")[:1] if each.texts), None)
    if beside and beside.words.isdisjoint(UNITS):
        raise InputError(
            f"{draft.label}: by the column {beside}, its meters count "
            f"{other_measure(beside.texts[0]) or beside.texts[0]}, {_ONLY_HOURS}. "
            f"If they do count hours, give {spelled('--column unit=')} {spelled('--unit hours')}"
        )
    in_cells = " ".join(word for word in phrase(hours.texts[0]).split() if word in DISTANCES)
    if measure := other_measure(hours.heading) or other_measure(in_cells):
        _refuse_measure(draft, hours, measure)
    elif not beside:
        _ask_unit_column(draft, hours)
        _ask_unit(draft, hours)


def _ask_unit_column(draft: RecipeDraft, hours: Column) -> None:
    """Where the title has no unit, a column of units may be the meter's, whatever it is called."""
    for column in () if unit_in(hours.heading) else draft.free:
        if column.holds_units and any(UNITS.get(word) != "hours" for word in column.words):
            draft.ask(
                f"the column {column} holds {column.shown()}, which may be the unit of {hours}. "
                "Only hours can be judged, and not kilometres or another measure.",
                taking("unit", column, "it is, and values that are no time are left out"),
                ignoring(column),
            )


def _ask_unit(draft: RecipeDraft, hours: Column) -> None:
    """Ask if the title fits any meter, the caption names another unit, or the values are fractions."""
    remarked = _units_in_caption(draft)
    if 0 < hours.span[1] < 1 and any(len(text) > 8 for text in hours.texts):
        remarked.append("days")
    is_named = hours.name in draft.recipe.units or any(
        unit_in(t) for c in draft.all("meter_name") for t in c.texts
    )
    is_chosen = draft.is_given("hours") and hours.name != VALUE
    if remarked or (hours.says("unitless") and not (is_named or is_chosen)):
        units = [*(str(unit) for each in remarked if (unit := unit_in(each))), "hours", "minutes", "seconds"]
        answers = [RecipeAnswer.of(unit, unit=unit) for unit in (*units, "days")]
        if ACROSS in draft.columns:
            answers.append(RecipeAnswer.of("numbers of failures", column=f"count={VALUE}"))
        text = f"nothing says that the column {hours} holds hours, and not miles or another unit."
        draft.ask(f"{text} It holds {hours.shown()}.", *answers, NO_HOURS)


def _units_in_caption(draft: RecipeDraft) -> list[str]:
    """The units other than hours that the rows above the header name, as in "All times in minutes"."""
    table = draft.tables[0]
    cells = (cell for number, row in table.grid.sample if number < table.header_rows[0] for cell in row)
    words = re.findall(r"\b(?:in|units?|в) (\w+(?: of hours)?)", " ".join(phrase(as_text(c)) for c in cells))
    times = [each for each in words if len(each) > 3 and each not in ("week", "month", "year")]
    return [
        each for each in words if each in DISTANCES or (each in times and unit_in(each) not in (None, Unit()))
    ]


def find_series(draft: RecipeDraft) -> None:
    """Ask about a column that parts two meters of a machine, two sites, or a plan from what happened."""
    if not (draft.has("hours") and draft.is_dated):
        return
    for column in draft.all("meter_name"):
        if not (draft.is_saved or draft.is_answered(column)):
            _leave_out_other_meters(draft, column)
    histories = [
        read for own in draft.histories().values() if (read := [p for p in own if p.hours is not None])
    ]
    whole, chosen = HourSteps.of(histories), [each.column for each in conditions_of(draft.given)]
    # A meter runs on between two jobs of one day. Two meters are read together as a rule.
    has_clashes = whole.wide_clashes or whole.clashes > max(1, whole.count / 4)
    names = [each for each in draft.all("meter_name") if each.name not in chosen]
    for column in (*names, *(each for each in draft.free if not each.is_numeric and each.has_groups())):
        series: dict[tuple[int, str], list[SampledRow]] = {}
        for machine, own in enumerate(histories):
            for point in own:
                series.setdefault((machine, column.codes[point.row]), []).append(point)
        codes, apart = list(dict.fromkeys(code for _, code in series)), HourSteps.of(series.values())
        ends_clashes = has_clashes and apart.count and not (apart.clashes or column.says("harmless"))
        ends_falls = whole.falls > 1 and apart.count > 2 and not apart.falls
        # Failures and planned work share a meter, and a few wrong values among them are for the timeline.
        are_kinds = "failure" in map(kind_of, codes) and not whole.is_uneven
        is_parted = column in names or ((ends_clashes or ends_falls) and not are_kinds)
        if is_parted and len(series) > len(histories) and len(codes) <= 12:
            _ask_series(draft, column, codes)
            return


def _leave_out_other_meters(draft: RecipeDraft, column: Column) -> None:
    if others := [text for text in column.texts if is_suspect("other_meter", text)]:
        if len(others) == len(set(column.codes)):
            raise InputError(
                f"{draft.label}: its meters are {column.shown()}, {_ONLY_HOURS}. "
                f"If one counts hours, name it with {spelled('--where')}"
            )
        draft.set(where=draft.recipe.where | {f"{column.name}!": patterns(others)})
        draft.keep(code not in others for code in column.codes)


def _ask_series(draft: RecipeDraft, column: Column, codes: list[str]) -> None:
    answers = [keeping(column, code, f"only {code[:40]!r} counts") for code in codes]
    if len(codes) > 2:
        answers += [leaving_out(column, [code], f"all but {code[:40]!r} count") for code in codes]
    if draft.lacks("batch"):
        answers.append(taking("batch", column, "they are different machines, each in that batch"))
    if column in draft.free and draft.lacks("type"):
        answers.append(taking("type", column, "it has one meter, and the column says what each row is"))
    draft.ask(
        f"by the column {column}, which holds {column.shown()}, "
        "a machine has two meters or two kinds of hours.",
        *answers,
        RecipeAnswer.of("it changes nothing", column="meter_name=", ignore=column.name),
    )
