"""Finds the columns that say which rows are failures, and the kind of the rows that none of them marks."""

from functools import partial

from stream.sources.execute.row_classifier import RowClassifier
from stream.sources.formats.cells import code_key, word_key
from stream.sources.formats.numbers import is_zero
from stream.sources.formats.spellings import YES_OR_NO
from stream.sources.propose.answers import named, taking
from stream.sources.propose.codes import LABELS, ending_codes, known_kinds
from stream.sources.propose.column_profile import MOST_CODES, Column
from stream.sources.propose.draft import RecipeDraft
from stream.sources.propose.part_columns import lists_modifications, modification_names
from stream.sources.propose.vocabulary import WORDS, kind_of, preset_for, state_of, unit_in
from stream.sources.questions import RecipeAnswer
from stream.sources.recipe import ANY, BLANK, CODED, DURATIONS, NO_FAILURE, ROW

_DETAILS = ("code", "cause", "system", "group", "id", *DURATIONS, "cost", "reason", "part")


def bind_marks(draft: RecipeDraft) -> None:
    if not (draft.is_saved or draft.is_register):
        _bind_coded(draft)
        _check_amounts(draft)
        _bind_frequency(draft)
        if not (draft.is_dated or draft.has_marks):
            _bind_survivors(draft)


def _bind_coded(draft: RecipeDraft) -> None:
    flag = next((each for each in draft.all("failure") if each.holds_flags), None)
    columns = [*draft.unbound, *([] if draft.has_marks else draft.vague)]
    columns = [each for each in columns if each.texts and each not in draft.all(*CODED)]
    for column in sorted(columns, key=lambda each: not any(map(kind_of, each.texts[:MOST_CODES]))):
        field = _field_of(draft, column)
        is_work_type = column.fields.get("type", (2,))[0] > 0
        if field == "type" and flag and is_work_type and draft.lacks("type"):
            _compare(draft, column, flag)
        elif field and not draft.is_given(field):
            if field == "type" and column in draft.vague:
                draft.unbind("reason" if column in draft.all("reason") else "code")
            draft.bind(field, column)


def _field_of(draft: RecipeDraft, column: Column) -> str | None:
    """The coded field that a column holds, if any.

    A title of kinds or states binds if it has a known code. Any other must have only known ones.
    """
    if len(column.texts) > MOST_CODES and not column.may_hold(*CODED):
        return None
    kinds, states = known_kinds(draft, column), [state_of(text) for text in column.texts]
    given = _given_meanings(draft, column)
    if given == {"counted"}:
        return "status"
    marks_failures = "failure" in kinds.values() or bool((kinds or given) and not draft.is_dated)
    if column.may_hold("status") and not marks_failures and (any(states) or given):
        return "status"
    if (column.may_hold("type", "status") or column.says("ending")) and (given or marks_failures):
        return "type"
    if column.may_hold("type") and (kinds or _must_be_kinds(draft, column)):
        return "type"
    if column.names_events:
        return "type"
    is_vague = column in draft.vague
    if column.says("harmless") or column.is_outer or (is_vague and draft.has("type")):
        return None
    if given and not (column.is_numeric or draft.has("type")):
        return "type"
    if column.words & WORDS["plain_failure"] and (is_vague or len(kinds) == len(column.texts)):
        return "type"
    return "status" if all(states) and "ignore" in states and column.words & WORDS["finished"] else None


def _given_meanings(draft: RecipeDraft, column: Column) -> set[str]:
    """What the user has said that any of the column's codes mean."""
    own, prefix = set(map(code_key, column.texts)), f"{column.name.casefold()}="
    meanings = draft.given.values.items()
    return {kind for code, kind in meanings if code_key(code.casefold().removeprefix(prefix)) in own}


def _must_be_kinds(draft: RecipeDraft, column: Column) -> bool:
    """Whether a title such as "Order type" is all that can say what the rows are. "Type" may be a model."""
    is_telling = column.fields["type"][0] > 0 or len(column.texts) == 1
    is_telling &= not column.is_outer
    return is_telling and not (draft.has_marks or draft.recipe.kind or draft.is_of_machine(column))


def _compare(draft: RecipeDraft, column: Column, flag: Column) -> None:
    """Let a yes or no for failures outrank a kind of work, unless known words contradict it."""
    kinds = {} if preset_for(column.title, column.texts) else known_kinds(draft, column)
    rows = ((code, mark) for code, mark in zip(column.codes, flag.codes, strict=True) if code in kinds)
    differs = any((kinds[code] == "failure") != YES_OR_NO.get(word_key(mark), False) for code, mark in rows)
    draft.spent.add(column.name)
    if differs and not draft.is_given("failure"):
        draft.ask(
            f"{flag} and {column}, which holds {column.shown()}, differ on which rows are failures.",
            taking("failure", flag, f"{flag} marks them"),
            taking("type", column, f"{column} does", instead_of="failure"),
        )


def _check_amounts(draft: RecipeDraft) -> None:
    """Ask whether small whole numbers under a title such as "Failure" are counts."""
    for column in draft.all("failure") if draft.lacks("count") and not draft.is_given("failure") else ():
        if column.is_whole and 1 < column.span[1] <= MOST_CODES and not unit_in(column.title):
            draft.ask(
                f"the column {column} holds {column.shown()}.",
                taking("count", column, "they count failures", instead_of="failure"),
                taking("failure", column, "any but 0 is one failure"),
            )


def _bind_frequency(draft: RecipeDraft) -> None:
    """Bind "Frequency" as a count of what the row is, if it stands beside a column of kinds."""
    columns = [each for each in draft.free if each.says("frequency") and each.is_whole]
    if columns and draft.has("type") and not draft.has("code") and draft.lacks("count", "weight"):
        draft.bind("weight" if draft.recipe.columns.get("machine") == (ROW,) else "count", columns[0])


def _bind_survivors(draft: RecipeDraft) -> None:
    """Bind the column that marks censored ages.

    A table of ages may end each machine's rows with a word among the causes, or with a cost of 0.
    """
    for column in draft.all("cause", "system", "note") if draft.recipe.kind in (None, "failure") else ():
        ends = sorted(text for text in column.texts if word_key(text) in WORDS["survived"])
        if ends and draft.final_codes(column).issuperset(ends) and not draft.is_answered(column):
            draft.bind("status", column)
            draft.set(kind="failure")
            draft.define({f"{column.name}={code}": "stop" for code in ends})
            draft.define({f"{column.name}={ANY}": "counted"})
    cost = draft.one("cost")
    if cost and not draft.recipe.kind and ending_codes(draft, cost).get("0") == "stop":
        draft.bind("type", cost)
        if cost.holds_flags:
            draft.unbind("cost")


def find_kind(draft: RecipeDraft) -> None:
    """Say what the rows are where no code does, or ask."""
    if draft.recipe.kind:
        return
    if not draft.has_marks:
        _find_unmarked_kind(draft)
    elif draft.has("type") and draft.has("failure"):
        draft.set(kind=NO_FAILURE)
    elif types := draft.all("type"):
        is_blank_said = any(RowClassifier(draft.recipe).meaning(each.name, BLANK) for each in types)
        if not is_blank_said and any(all(each.codes[row] == BLANK for each in types) for row in draft.rows):
            text = f"some rows have nothing in {types[0]}, which holds {types[0].shown()}. What are they?"
            draft.ask(text, *_kinds(draft, "each is"))


def _find_unmarked_kind(draft: RecipeDraft) -> None:
    details = [each for each in draft.all(*_DETAILS) if each.texts]
    # Beside a meter, a column of details may be filled in only for failures.
    gappy = list(filter(_has_gaps, details)) if draft.has("hours") and draft.is_dated else []
    gappy = [each for each in gappy if each not in draft.all("part") or not _lists_failures(draft)]
    gappy = [] if any(each.says("failure") and each not in gappy for each in details) else gappy
    describes_events = any(not (each.key == "id" and each.is_whole) for each in details)
    is_plain_log = not draft.has("preventive") and (draft.has("meter_name") or not describes_events)
    names = modification_names(draft)
    if draft.has("success"):
        draft.set(kind="demand")
    elif names and lists_modifications(draft, names[0]):
        draft.set(kind="modification")
    elif not (gappy or names) and _lists_failures(draft):
        draft.set(kind="failure")
    elif draft.is_dated and draft.has("hours", "stop") and is_plain_log and not names:
        draft.set(kind="reading")
    else:
        label = "only the rows with something in {} ({}) are failures"
        answers = [taking("failure", each, label.format(each, each.shown())) for each in gappy]
        answers += _kinds(draft, "each row is")
        for each in filter(partial(_may_be_kinds, draft), draft.free):
            answer = taking("type", each, f"{each}, which holds {each.shown()}, says what each row is")
            answers.insert(0 if each.may_hold("type") else len(answers), answer)
        for each in names[:1]:
            label = f"each row is the modification that {each} names"
            answers.append(RecipeAnswer(label, (("kind", "modification"), *named("name", each))))
        if draft.has_each_once and (time := draft.one("time")) and not draft.has("hours"):
            ends = [each for each in draft.unbound if each.is_dated][:1]
            settings = (("kind", "register"), *named("in_service", time), *named("out_of_service", *ends))
            answers.append(RecipeAnswer("it lists the machines, and when each worked", settings))
        described = [each for each in draft.free if each.says("attribute", "place")]
        if described and not (details or draft.has("hours")) and (time := draft.one("time")):
            settings = (("kind", "register"), *named("since", time))
            answers.append(
                RecipeAnswer(f"each row gives a machine's {described[0]} from that date", settings)
            )
        titles = ", ".join(map(str, list(draft.columns.values())[:12]))
        draft.ask(f"nothing says that its rows are failures. Its columns are {titles}.", *answers)


def _may_be_kinds(draft: RecipeDraft, column: Column) -> bool:
    is_quiet = column.is_harmless or draft.is_of_machine(column) or draft.is_given("type")
    return len(column.texts) > 1 and column.has_groups() and not is_quiet


def _has_gaps(column: Column) -> bool:
    return column.has_blanks or any(map(is_zero, column.texts)) or bool(column.words & WORDS["no_failure"])


def _lists_failures(draft: RecipeDraft) -> bool:
    """Whether a title says that the rows are failures, or a flag says which are not."""
    if any(each.says("failure") and each.texts for each in draft.all(*draft.recipe.columns)):
        return True
    if draft.has("preventive", "censored") and not (draft.is_dated and draft.has("hours")):
        return True
    # A list of systems with no orders, meters or other tables like it has no other use.
    is_alone = len(draft.tables) == 1 and all(each.has("hours") and not each.has_marks for each in draft.logs)
    return (
        is_alone
        and not draft.has("id", "hours")
        and any(each.says("failing") for each in draft.all("system"))
    )


def _kinds(draft: RecipeDraft, start: str) -> list[RecipeAnswer]:
    others = ["reading", "maintenance"] if draft.has("hours") else ["maintenance"]
    kinds = ["failure", *(others if draft.is_dated else ["stop"])]
    kinds += [] if not (part := draft.one("part")) else ["renewal" if part.has_blanks else "replacement"]
    return [RecipeAnswer.of(f"{start} {LABELS[kind]}", kind=kind) for kind in kinds]
