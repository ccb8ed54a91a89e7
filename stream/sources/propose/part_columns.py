"""Finds the columns that name a part, its position and a modification.

Their titles are ordinary ones in other tables, so each binds only where it has a use.
"""

from stream.option_names import spelled
from stream.sources.execute.row_classifier import RowClassifier
from stream.sources.propose.answers import taking
from stream.sources.propose.column_profile import Column
from stream.sources.propose.draft import RecipeDraft
from stream.sources.propose.vocabulary import is_pending, is_place
from stream.sources.questions import RecipeAnswer, quoted
from stream.sources.reader_types import some_of
from stream.sources.recipe import BLANK, FILE, FITTINGS, PENDING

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
    parts = [each for each in draft.unbound if each.says("part") and each.holds_names]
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
        if is_titled and is_once and not column.has_blanks and column.holds_names:
            found.append(column)
    return sorted(found, key=lambda each: not each.says("modification"))


def find_labels(draft: RecipeDraft) -> None:
    """Once it is known that rows fit something, find what, and which of them are not done yet."""
    if "modification" in draft.fittings and draft.lacks("name") and not draft.is_saved:
        _bind_name(draft)
    for kind, field in ("replacement", "part"), ("modification", "name"):
        if kind in draft.fittings and not draft.has(field) and (rows := draft.rows_fitting(kind)):
            _ask_label(draft, kind, field, rows)
    for column in draft.all("status") if draft.fittings else ():
        done = {column.codes[row] for kind in draft.fittings for row in draft.rows_fitting(kind)}
        said = {code.rpartition("=")[2].casefold() for code in draft.given.values}
        pending = [code for code in column.texts if is_pending(code) and code.casefold() not in said]
        if draft.is_saved and (counted := [code for code in sorted(done - {*pending}) if is_pending(code)]):
            draft.warnings.append(
                f"by the recipe, work in the state {some_of(map(repr, counted))} is done. If it has fitted "
                f'nothing yet, give it the value "{PENDING}".'
            )
        values = {code: kind for code, kind in draft.recipe.values.items() if code not in pending}
        draft.set(values=values | {f"{column.name}={code}": PENDING for code in pending})


def _bind_name(draft: RecipeDraft) -> None:
    """Beside other kinds of row, a "Name" that those have too may be a person's or the machine's."""
    kinds = RowClassifier(draft.recipe)
    others = [row for row, cells in enumerate(draft.cells()) if not kinds.is_for_modification(cells)]
    titled = [each for each in draft.free if each.says("modification", "campaign") and each.holds_names]
    own = [each for each in titled if all(each.codes[row] == BLANK for row in others)]
    exact = [each for each in titled if each.says("modification")] or own
    if len(exact) == 1:
        draft.bind("name", exact[0])


def _ask_label(draft: RecipeDraft, kind: str, field: str, rows: list[int]) -> None:
    columns = [*draft.all("system", "part", "cause", "code", "note"), *draft.free]
    columns = [c for c in columns if c.holds_names and any(c.codes[row] != BLANK for row in rows)]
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
    columns[:0] = [each for each in draft.unbound if each.says("part", "part_number") and each.holds_names]
    if (column := next((each for each in columns if each.texts), None)) and draft.failures():
        option = spelled(f"--column {quoted(f'part={column.name}')}")
        draft.hints.append(f"if {column} names the part that was renewed, {option} gives each part's life.")


def warn_of_positions(draft: RecipeDraft) -> None:
    """Warn of an ignored column of positions. Lives in different positions must not be mixed."""
    if any(each.texts for each in draft.all("part")) and draft.lacks("position"):
        for column in filter(None, map(draft.columns.get, draft.recipe.ignore)):
            if column.has_sides or column.says("position"):
                draft.warnings.append(
                    f"{column} is ignored, so each machine is taken to have one of each part."
                )
