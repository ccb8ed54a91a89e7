"""Finds the columns that name a part, its position and a modification.

Their titles are ordinary ones in other tables, so each binds only where it has a use.
"""

from itertools import combinations

from stream.option_names import spelled
from stream.sources.propose.answers import ignoring, named, taking
from stream.sources.propose.code_splits import ALL_SPLITS
from stream.sources.propose.column_profile import Column, shown_code
from stream.sources.propose.draft import RecipeDraft
from stream.sources.propose.vocabulary import is_pending, is_place, is_suspect, state_of
from stream.sources.questions import RecipeAnswer, quoted
from stream.sources.reader_types import some_of
from stream.sources.recipe import ANY, BLANK, FILE, FITTINGS, PENDING

_MOST_ANSWERS = 8


def bind_fitting_date(draft: RecipeDraft) -> None:
    """In a list of what was fitted, "Install date" is the row's time, and not when its machine began work."""
    lists_fittings = draft.recipe.kind in FITTINGS or (
        not draft.is_register and any(each.says("part", "modification") for each in draft.free)
    )
    is_open = draft.lacks("time", "year") and not (draft.is_given("in_service") or draft.is_saved)
    column = draft.one("in_service")
    if lists_fittings and is_open and column and column.says("fitted") and not draft.has_marks:
        others = [each for each in draft.free if each.is_dated]
        if not others and (draft.recipe.kind or not draft.has("hours") or draft.logs):
            draft.unbind("in_service")
            draft.bind("time", column)


def bind_part(draft: RecipeDraft) -> None:
    if draft.is_saved or draft.is_register or draft.recipe.kind == "reading":
        return
    parts = [each for each in draft.unbound if each.says("part") and _holds_names(each)]
    if parts and draft.lacks("part"):
        draft.bind("part", min(parts, key=lambda each: (not each.texts, each.key != "part")))
    positions = [c for c in draft.unbound if c.says("position") and not any(map(is_place, c.texts))]
    if draft.has("part") and draft.lacks("position"):
        filled = [each for each in positions if each.texts and not each.is_outer]
        if len(filled) > 1:
            text = "several columns may say which of a machine's parts of one name is meant."
            draft.ask(text, *(taking("position", each) for each in filled))
        elif positions:
            draft.bind("position", (filled or positions)[0])


def _holds_names(column: Column) -> bool:
    """An amount, a date or a yes under such a title is the part's cost or state."""
    is_amount = column.is_numeric and (bool(column.remark) or not column.is_whole)
    is_flag = column.holds_flags and bool(column.texts) and column.key != "part"
    return not (is_amount or is_flag or column.is_dated)


def lists_modifications(draft: RecipeDraft, names: Column) -> bool:
    """Whether this title settles it. In a meter log, "Modification" may be each machine's variant."""
    is_other = draft.has("id", "cause", "code", "preventive") or _may_be_meter_log(draft)
    return names.says("modification") and not is_other


def _may_be_meter_log(draft: RecipeDraft) -> bool:
    return draft.has("hours") and not (draft.has("system") or any(each.has("hours") for each in draft.logs))


def modification_names(draft: RecipeDraft) -> list[Column]:
    """The columns by which a dated table with no marks may list modifications: no machine has one twice."""
    if not draft.is_dated or any(each.says("failure") and each.texts for each in draft.columns.values()):
        return []
    found = []
    for column in [*draft.all("name"), *draft.free]:
        is_once = len(set(zip(draft.machines, column.codes, strict=True))) == len(draft.rows)
        is_shared = 2 * len(column.texts) <= len(draft.rows) and not _may_be_meter_log(draft)
        is_titled = column.says("modification") or (column.says("campaign") and is_shared)
        if is_titled and is_once and not column.has_blanks and _holds_names(column):
            found.append(column)
    return sorted(found, key=lambda each: not each.says("modification"))


def find_labels(draft: RecipeDraft) -> None:
    """Once it is known that rows fit something, find what, and which of them are not done yet."""
    if "modification" in draft.fittings and draft.lacks("name") and not draft.is_saved:
        _bind_name(draft)
    for kind, field in ("replacement", "part"), ("modification", "name"):
        if kind in draft.fittings and not draft.has(field) and (rows := _rows_of(draft, kind)):
            _ask_label(draft, kind, field, rows)
    for column in draft.all("status") if draft.fittings else ():
        done = {column.codes[row] for kind in draft.fittings for row in _rows_of(draft, kind)}
        said = {code.rpartition("=")[2].casefold() for code in draft.given.values}
        pending = [code for code in column.texts if is_pending(code) and code.casefold() not in said]
        if draft.is_saved and (counted := [code for code in sorted(done - {*pending}) if is_pending(code)]):
            draft.warnings.append(
                f"by the recipe, work in the state {some_of(map(repr, counted))} is done. If it has fitted "
                f'nothing yet, give it the value "{PENDING}".'
            )
        values = {code: kind for code, kind in draft.recipe.values.items() if code not in pending}
        draft.set(values=values | {f"{column.name}={code}": PENDING for code in pending})


def question_done(draft: RecipeDraft) -> None:
    """Ask about a column that parts the rows which fit something, since some may have fitted nothing."""
    rows = [row for kind in ("replacement", "modification") for row in _rows_of(draft, kind)]
    for column in draft.free if rows and not draft.is_saved else ():
        codes = sorted({column.codes[row] for row in rows})
        is_aside = column.is_harmless and not column.is_dated and state_of(column.title) != "counted"
        if len(codes) < 2 or is_aside or (column.is_prose and not column.has_groups(rows)):
            continue
        choices = [[BLANK]] if BLANK in codes and not column.is_numeric else []
        if (
            len(codes) <= ALL_SPLITS
            and column.has_groups(rows)
            and (column.holds_flags or not column.is_numeric)
        ):
            choices = [list(each) for size in range(1, len(codes)) for each in combinations(codes, size)]
        answers = [_not_done(draft, column, each) for each in choices]
        if answers:
            text = f"the column {column} may say which rows are done. It holds {column.shown()}."
            draft.ask(text, ignoring(column), *answers)


def _not_done(draft: RecipeDraft, column: Column, codes: list[str]) -> RecipeAnswer:
    meanings = {BLANK: "counted", ANY: "counted"} | dict.fromkeys(codes, PENDING)
    values = (("value", f"{column.name}={code}={meaning}") for code, meaning in meanings.items())
    label = f"the rows with {some_of(map(shown_code, codes))} are not done"
    return RecipeAnswer(label, (*named("status", *draft.all("status"), column), *values))


def _rows_of(draft: RecipeDraft, event: str) -> list[int]:
    return [row for row, kind in enumerate(draft.kinds()) if FITTINGS.get(kind or "") == event]


def _bind_name(draft: RecipeDraft) -> None:
    """Beside other kinds of row, a "Name" that those have too may be a person's or the machine's."""
    rows = set(_rows_of(draft, "modification"))
    titled = [each for each in draft.free if each.says("modification", "campaign") and _holds_names(each)]
    own = [each for each in titled if all(each.codes[row] == BLANK for row in draft.rows if row not in rows)]
    exact = [each for each in titled if each.says("modification")] or own
    if len(exact) == 1:
        draft.bind("name", exact[0])


def _ask_label(draft: RecipeDraft, kind: str, field: str, rows: list[int]) -> None:
    columns = [*draft.all("system", "part", "cause", "code", "note"), *draft.free]
    columns = [c for c in columns if _holds_names(c) and any(c.codes[row] != BLANK for row in rows)]
    likely = ("part_number",) if field == "part" else ("modification", "campaign")
    columns.sort(key=lambda each: not each.says(*likely))
    answers = [taking(field, each) for each in columns[:_MOST_ANSWERS]]
    answers.append(RecipeAnswer.of("the name of the file or sheet", column=f"{field}={FILE}"))
    planned = [("kind", "maintenance")] * (FITTINGS.get(draft.recipe.kind or "") == kind)
    planned += [
        ("value", f"{code}=maintenance")
        for code, own in draft.recipe.values.items()
        if FITTINGS.get(own) == kind
    ]
    answers.append(RecipeAnswer("none does, so these rows are just planned work", tuple(planned)))
    what = "the part that was replaced" if field == "part" else "the modification"
    draft.ask(f"no title says which column names {what}.", *answers)


def offer_part(draft: RecipeDraft) -> None:
    """Say how to have the lives of parts judged, where failures have a column that may name them."""
    if not draft.lacks("part") or draft.is_register:
        return
    columns = [each for each in draft.all("system") if not each.says("failing")]
    columns[:0] = [each for each in draft.unbound if each.says("part", "part_number") and _holds_names(each)]
    if (column := next((each for each in columns if each.texts), None)) and draft.failures():
        option = spelled(f"--column {quoted(f'part={column.name}')}")
        draft.hints.append(f"if {column} names the part that was renewed, {option} gives each part's life.")


def question_positions(draft: RecipeDraft) -> None:
    """Ask about a column of lefts and rights. Lives in different positions must not be mixed."""
    if not (part := draft.one("part")) or not part.texts or not draft.lacks("position"):
        return
    for column in draft.columns.values():
        has_sides = len(column.texts) > 1 and all(is_suspect("position", text) for text in column.texts)
        if has_sides and column in draft.free:
            text = f"the column {column} may say where the part is. It holds {column.shown()}."
            draft.ask(text, taking("position", column, "it is the part's position"), ignoring(column))
        elif column.name in draft.recipe.ignore and (has_sides or column.says("position")):
            draft.warnings.append(f"{column} is ignored, so each machine is taken to have one of each part.")
