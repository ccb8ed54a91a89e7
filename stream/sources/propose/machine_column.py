"""Finds the column that names the machine, and checks it against the other columns and tables."""

from stream.sources.formats.cells import DITTO
from stream.sources.propose.answers import leaving_out, taking
from stream.sources.propose.column_profile import Column
from stream.sources.propose.draft import RecipeDraft
from stream.sources.propose.vocabulary import is_suspect, kind_of
from stream.sources.questions import UNANSWERED, RecipeAnswer
from stream.sources.recipe import ACROSS, BLANK, FILE, ROW
from stream.sources.transforms.names import name_key


def find_machine(draft: RecipeDraft) -> None:
    if column := draft.one("machine"):
        if not draft.recipe.machine:
            _check_gaps(draft, column)
        if not draft.is_given("machine"):
            _check_rivals(draft, draft.columns[column.name])
    elif not draft.recipe.machine:
        names = [
            c for c in draft.free if not (c.is_dated or c.has_blanks) and (c.is_whole or not c.is_numeric)
        ]
        # In JSON, the name of what holds the list.
        if owners := [each for each in names if each.is_outer and each.key == "name" and len(each.texts) > 1]:
            draft.bind("machine", owners[0])
        else:
            _ask_machine(draft, [*([] if draft.is_dated else draft.all("id")), *names])


def _ask_machine(draft: RecipeDraft, names: list[Column]) -> None:
    elsewhere = {text for log in draft.logs for each in log.columns.values() for text in each.texts}

    def unlikeliness(column: Column) -> tuple[bool, ...]:
        is_hinted = (column.is_outer and "." not in column.title) or is_suspect("machine", column.title)
        is_shared = not column.is_numeric and not elsewhere.isdisjoint(column.texts)
        is_id = len(column.texts) == len(draft.rows) > 2 and (draft.is_dated or column.is_numeric)
        has_digits = all(any(map(str.isdigit, text)) for text in column.texts)
        return _is_mark(column), not is_hinted, not is_shared, is_id, column.is_numeric, not has_digits

    names = sorted(names, key=unlikeliness)
    answers = [taking("machine", each) for each in names[:12]]
    answers.append(
        RecipeAnswer.of("all rows of a file or sheet are of one machine", column=f"machine={FILE}")
    )
    is_named = any(_looks_like_names(each) for each in names)
    if not draft.is_dated:
        by_row = RecipeAnswer.of("each row is a machine of its own", column=f"machine={ROW}")
        answers.insert(len(answers) if is_named else 0, by_row)
    elif sum(each.is_numeric for each in draft.free) > 1 and not draft.has("hours"):
        label = "each column of figures holds the hours of one machine"
        by_column = RecipeAnswer.of(label, column=f"machine={ACROSS}", unit="hours")
        answers.insert(len(answers) if is_named else 0, by_column)
    only = RecipeAnswer.of("all rows are of this machine", machine=f"{UNANSWERED}NAME")
    draft.ask("no column names the machine.", *answers, only)


def _is_mark(column: Column) -> bool:
    return column.holds_flags or all(kind_of(text, of_ages=True) for text in column.texts)


def _looks_like_names(column: Column) -> bool:
    """Whether the column may name machines.

    Machines have words for names, or are numbered one after another. Two words are rather a flag.
    """
    if column.is_numeric:
        return column.span[1] - column.span[0] + 1 == len(column.texts) > 1 and not column.holds_flags
    is_flag = len(column.texts) == 2 < len(column.cells) and not any(map(str.isdigit, "".join(column.texts)))
    return not (is_flag or _is_mark(column))


def _check_gaps(draft: RecipeDraft, column: Column) -> None:
    """Ask whose the rows with no machine are, if they are many. A few are bad rows."""
    gaps = [code for code in column.codes if code == BLANK or code in DITTO]
    is_gappy = gaps not in ([], [BLANK]) and 5 * len(gaps) > len(draft.rows) and column.codes[0] not in gaps
    if column.name == ACROSS and column.has_blanks:
        draft.ask(
            "its failures stand beside the hours of several machines. Whose are they? "
            "To tell them apart, give them a table of their own.",
            *(RecipeAnswer.of(f"of {name[:60]!r}", machine=name) for name in column.texts[:12]),
        )
    elif is_gappy and not (column.name in draft.recipe.fill_down or draft.is_answered(column)):
        fill = RecipeAnswer.of("each is of the machine above it", fill_down=column.name)
        drop = leaving_out(column, dict.fromkeys(gaps), "they are to be left out")
        draft.ask(f"some rows have no machine in {column}.", fill, drop, likely=True)
    else:
        draft.keep(code != BLANK for code in column.codes)


def _check_rivals(draft: RecipeDraft, column: Column) -> None:
    """Ask if another column with a machine's title tells more machines apart."""
    for other in (each for each in draft.free if each.may_hold("machine")):
        pairs = {pair for pair in zip(column.codes, other.codes, strict=True) if pair[1] != BLANK}
        if len(pairs) > len({name for name, _ in pairs}):
            text = f"a name in {column} has several in {other}, so it may be that of a model."
            draft.ask(text, taking("machine", other), taking("machine", column))
        draft.spent.add(other.name)


def check_against_meters(draft: RecipeDraft) -> None:
    """Ask if the meter log knows the machines by the names in another column."""
    machine = draft.one("machine")
    if not machine or draft.is_given("machine") or draft.has("hours") or draft.is_register:
        return
    metered = {name_key(name) for each in draft.logs if each.has("hours") for name in each.machines}

    def is_metered(column: Column) -> bool:
        return bool(column.texts) and metered.issuperset(map(name_key, column.texts))

    if all(each.sample.is_whole for each in draft.logs) and not is_metered(machine):
        for column in (each for each in draft.unbound if not each.is_numeric and is_metered(each)):
            text = f"the meter log has the names in {column}, and lacks some in {machine}."
            answers = taking("machine", column), taking("machine", machine)
            draft.ask(f"{text} Which names the machine?", *answers)
