"""Settles which rows renew a part that has not failed."""

from collections.abc import Iterator

from stream.fields import label_key
from stream.option_names import spelled
from stream.sources.execute.row_classifier import Cells, RowClassifier
from stream.sources.formats.cells import as_text, word_key
from stream.sources.propose.answers import named
from stream.sources.propose.column_profile import MOST_CODES, OTHER_EVENTS, Column, shown_code
from stream.sources.propose.draft import RecipeDraft
from stream.sources.propose.vocabulary import WORDS, kind_of
from stream.sources.questions import RecipeAnswer, quoted
from stream.sources.reader_types import some_of
from stream.sources.recipe import ANY, BLANK, FITTINGS, NO_FAILURE, Recipe, bound

PLANNED = ("maintenance", NO_FAILURE)
"""The kinds of row that may or may not have renewed a part that they name."""


def bare_replacements(draft: RecipeDraft, column: Column) -> dict[str, str]:
    """What the code "replacement" means in a column of kinds, or "" where that must be asked.

    It is the product's event where a part is named, and a column titled like "Type" sets it against
    "failure" or has only the product's own words. With nothing that could name a part, it stays a failure.
    """
    has_failure = not column.words.isdisjoint(WORDS["plain_failure"] | WORDS["failed"] | {"1"})
    is_own = has_failure or (draft.is_dated and column.words <= OTHER_EVENTS)
    may_name = draft.has("system") or _wordy(draft) or any(each.says("part_number") for each in draft.free)
    if draft.recipe.kind == "replacement" or (
        draft.has("part") and is_own and (column.says("event") or column.names_events)
    ):
        meaning = "replacement"
    else:
        meaning = "" if draft.has("part") or (may_name and is_own) else "failure"
    return {code: meaning for code in column.texts if word_key(code) == "replacement"}


def unexplained_replacement(draft: RecipeDraft) -> str | None:
    """The code "replacement" as `values` names it, if its rows may follow failures for all the table says.

    It says only what was done. That is enough where the table marks its failures otherwise. It is also
    enough if no column may say why, and another table lists failures or this one has the events' own names.
    """
    types, said = draft.all("type"), RowClassifier(draft.given)
    if len(types) != 1 or draft.recipe.kind == "replacement" or "replacement" not in draft.fittings:
        return None
    code = next((each for each in types[0].texts if word_key(each) == "replacement"), None)
    if not code or said.meaning(types[0].name, code) or draft.failures():
        return None
    if any(each.holds_flags for each in draft.all("failure")):
        return None
    rows = [row for row in draft.rows if types[0].codes[row] == code]
    reasons = [*draft.all("cause", "reason", "code", "group", "failure", "preventive"), *_wordy(draft)]
    has_reason = any(
        each.codes[row] != BLANK and not is_planned(each.codes[row]) for each in reasons for row in rows
    )
    titled = (each.title in (field, "date") for field in draft.recipe.columns for each in draft.all(field))
    is_own = code == "replacement" and all(titled)
    are_elsewhere = any(each.failures() for each in draft.logs)
    return f"{types[0].name}={code}" if has_reason or not (is_own or are_elsewhere) else None


def question_replacements(draft: RecipeDraft) -> None:
    """Ask about the code "replacement" itself, where no column's question has settled it."""
    if not draft.questions and (code := unexplained_replacement(draft)):
        draft.ask(
            f"{code.rpartition('=')[2]!r} may or may not follow a failure, and no other row is one.",
            RecipeAnswer.of("each follows a failure", value=f"{code}=failure"),
            RecipeAnswer.of("each replaces a part that has not failed", value=f"{code}=replacement"),
        )


def question_conflicts(draft: RecipeDraft) -> None:
    """Ask where one column calls a row a failure, and another a modification or a planned replacement."""
    types, kinds = draft.all("type"), RowClassifier(draft.recipe)
    for column in types if len(types) > 1 and draft.fittings and not draft.is_given("type") else ():
        codes = dict.fromkeys(column.codes[row] for row in draft.failures())
        fitting = (code for code in codes if kinds.meaning(column.name, code) in FITTINGS.values())
        if planned := [code for code in fitting if word_key(code) != "replacement"]:
            ignored = (("ignore", each.name) for each in types if each is not column)
            draft.ask(
                f"rows with {some_of(map(repr, planned))} in {column} are failures by another column.",
                RecipeAnswer(f"only {column} says what the rows are", (*named("type", column), *ignored)),
                RecipeAnswer("that work followed a failure", named("type", *types)),
            )


def is_planned(code: str) -> bool:
    return kind_of(code) in ("maintenance", "replacement")


def _wordy(draft: RecipeDraft) -> list[Column]:
    return [each for each in draft.free if not (each.is_numeric or each.is_dated or each.is_harmless)]


def question_planned_parts(draft: RecipeDraft) -> None:
    """Ask whether planned work renews the part that it names, where that part also fails."""
    if not (part := draft.one("part")):
        return
    said, doubts = RowClassifier(draft.given), dict[tuple[str, str, str], set[str]]()
    final = set() if draft.is_dated else set(_last_rows(draft))
    deciding: dict[object, tuple[str, str] | None] = {}
    marks = [each.name for each in draft.all("type", "status", "failure", "preventive")]
    for row, (kind, cells) in enumerate(zip(draft.kinds(), draft.cells(), strict=True)):
        if kind in PLANNED and part.name in cells and row not in final:
            if (key := tuple(map(cells.get, marks))) not in deciding:
                deciding[key] = deciding_code(draft.recipe, cells)
            if (code := deciding[key]) and not said.meaning(*code):
                doubts.setdefault((*code, kind), set()).add(part.codes[row])
    if draft.recipe.kind == "maintenance" and part.texts and not draft.has_marks:
        draft.warnings.append(f"if its rows replace the parts in {part}, give {spelled('--kind renewal')}.")
    failing = {name for each in (draft, *draft.logs) for name in _failing(each)} if doubts else set()
    for (name, text, kind), parts in list(doubts.items())[:MOST_CODES]:
        shown = "a yes" if text == ANY else shown_code(text)
        rows = f"the rows with {shown} in {draft.columns[name]} name {some_of(map(repr, sorted(parts)), 5)}"
        if draft.is_given("part") or not failing.isdisjoint(map(label_key, parts)):
            draft.ask(
                f"{rows}, and are no failures. If they fit a new part, its age starts again.",
                RecipeAnswer.of("they replace the part", value=f"{name}={text}=renewal"),
                RecipeAnswer.of(
                    "they leave it in place, as an inspection does", value=f"{name}={text}={kind}"
                ),
            )
        else:
            option = spelled(f"--value {quoted(f'{name}={text}=renewal')}")
            draft.warnings.append(f"{rows}. If they replace these parts, give {option}.")


def deciding_code(recipe: Recipe, cells: Cells) -> tuple[str, str] | None:
    """The column and the code whose entry in `values` would make a planned row renew its part."""
    for field in ("type", "preventive", "failure", "status"):
        for name in bound(recipe).get(field, ()):
            code = ANY if field == "preventive" else as_text(cells.get(name, BLANK))
            if field in ("type", "status") and RowClassifier(recipe).meaning(name, code) not in PLANNED:
                continue
            trial = recipe.model_copy(update={"values": recipe.values | {f"{name}={code}": "renewal"}})
            if RowClassifier(trial).known(cells) == "renewal" and (code != BLANK or field == "failure"):
                return name, code
    return None


def _failing(draft: RecipeDraft) -> set[str]:
    return {label_key(part.codes[row]) for part in draft.all("part") for row in draft.failures()}


def _last_rows(draft: RecipeDraft) -> Iterator[int]:
    """In a table of ages, the rows at each machine's greatest. A part that is fitted then never works."""
    ages = [age or 0 for each in draft.all("hours", "stop")[:1] for age in each.numbers]
    oldest = dict(sorted(zip(draft.machines, ages, strict=False)))
    return (row for row, age in enumerate(ages) if age == oldest[draft.machines[row]])
