"""Gives a meaning to each code in the columns of kinds, states and marks, or asks for it."""

from collections import Counter
from collections.abc import Mapping, Sequence

from stream.sources.execute.row_classifier import RowClassifier
from stream.sources.formats.cells import code_key, word_key
from stream.sources.formats.numbers import is_not_known_yet, is_zero
from stream.sources.formats.spellings import YES_OR_NO
from stream.sources.propose.column_profile import MOST_CODES, Column
from stream.sources.propose.draft import RecipeDraft
from stream.sources.propose.fitting_codes import bare_replacements
from stream.sources.propose.vocabulary import WORDS, kind_of, preset_for, speaks_against_failure, state_of
from stream.sources.questions import RecipeAnswer
from stream.sources.recipe import ANY, BLANK, CODED, NO_FAILURE, PENDING, REASONS

LABELS = {
    "failure": "a failure",
    "maintenance": "planned work",
    "replacement": "a replacement of a part that has not failed",
    "renewal": "planned work that replaces the part that it names",
    "modification": "a modification",
    PENDING: "it is not done yet, so it has fitted nothing, but a failure counts",
    "reading": "a meter reading",
    "organisational": "a stop for another reason",
    "stop": "the end of observation",
    "counted": "it counts",
    "ignore": "it is left out",
}
_OPEN = ""
"""In place of a meaning, for a code that must be asked about."""


def known_kinds(draft: RecipeDraft, column: Column) -> dict[str, str]:
    """What a preset, the vocabulary or the custom of 1 and 0 says of the column's codes."""
    is_titled = column.may_hold(*CODED) or column.says("ending") or column in draft.all("type")
    if is_titled and (preset := preset_for(column.title, column.texts)):
        return preset
    if column.says("ending") and (ending := ending_codes(draft, column)):
        return ending
    words = {text: kind for text in column.texts if (kind := kind_of(text, of_ages=not draft.is_dated))}
    return words | _by_custom(draft, column)


def _by_custom(draft: RecipeDraft, column: Column) -> dict[str, str]:
    """The conventional meanings of 1 and 0.

    Under a title such as "Event", 1 is a failure and 0 is none, unless the user has said otherwise.
    """
    numbers = {word for word in column.words if word.lstrip("-").isdecimal()}
    if not column.says("event") or (column.may_hold("status") and draft.is_dated):
        return {}
    if "0" not in numbers and numbers - {"1"}:  # Beside a 2 with no 0, a 1 may be the end of observation.
        return {}
    flags = {t: YES_OR_NO[word] for t in column.texts if (word := word_key(t)) in WORDS["plain_flags"]}
    said = {code_key(code): kind == "failure" for code, kind in draft.given.values.items()}
    if any(said.get(code_key(text), flag) != flag for text, flag in flags.items()):
        return {}
    return {text: "failure" if flag else NO_FAILURE for text, flag in flags.items()}


def ending_codes(draft: RecipeDraft, column: Column) -> dict[str, str]:
    """The meanings of a censoring flag. Programs differ, so the value on each machine's last row decides."""
    machines = len(set(draft.machines))
    final = [code for code in draft.final_codes(column) if column.codes.count(code) == machines]
    if len(final) == 1 and column.is_numeric and len(column.texts) == 2:
        return {text: "stop" if text in final else "failure" for text in column.texts}
    return {"0": "stop", ANY: "failure"} if final == ["0"] and column in draft.all("cost") else {}


def read_codes(draft: RecipeDraft, *, asks: bool) -> None:
    """Give the codes their meanings. Unless it ``asks``, an unknown kind or state only makes a bad row."""
    for field, column in draft.coded:
        _read_column(draft, field, column, asks=asks or field == "failure")
    if {"downtime", "retired"} & {*draft.recipe.values.values()}:
        for column in draft.all("reason") or draft.all("cause"):
            draft.define({text: kind for text in column.texts if (kind := kind_of(text) or "") in REASONS})


def _read_column(draft: RecipeDraft, field: str, column: Column, *, asks: bool) -> None:
    kinds, prefix = RowClassifier(draft.recipe), f"{column.name}=" if len(draft.coded) > 1 else ""

    def is_said(code: str) -> bool:
        return bool(kinds.meaning(column.name, code, any_other=field != "failure"))

    if field == "type":
        known, codes = known_kinds(draft, column) | bare_replacements(draft, column), column.texts
    elif field == "status":
        known = {text: state for text in column.texts if (state := state_of(text))}
        codes = list(dict.fromkeys(column.codes[row] for row in draft.failures()))
    else:
        known = _marks_of_failure(draft, column)
        codes = [code for code in column.texts if code in known]
        if not (column.holds_flags or kinds.meaning(column.name, ANY)):
            draft.define({f"{column.name}={ANY}": "failure"})
    sure = (
        {} if draft.is_saved else {code: kind for code, kind in known.items() if kind and not is_said(code)}
    )
    draft.define({(f"{column.name}=" if code == ANY else prefix) + code: kind for code, kind in sure.items()})
    if ANY not in sure:
        unknown = [code for code in codes if code != BLANK and not (code in sure or is_said(code))]
        _ask_codes(draft, field, column, [c for c in unknown if asks or known.get(c) == _OPEN], known, prefix)


def _marks_of_failure(draft: RecipeDraft, column: Column) -> dict[str, str]:
    """The meanings of the cells under "Failure" that are neither a yes, a no nor a description."""
    texts = [text for text in column.texts if word_key(text) not in YES_OR_NO and not is_zero(text)]
    found: dict[str, str] = {}
    for text in texts:
        if not draft.is_dated and word_key(text) in WORDS["survived"]:
            found[text] = "stop"
        elif word_key(text) in WORDS["no_failure"]:
            found[text] = NO_FAILURE
        elif word_key(text) in WORDS["plain_failure"] | WORDS["failed"]:
            found[text] = "counted"
        elif not draft.has("type") and (speaks_against_failure(text) or is_not_known_yet(text)):
            found[text] = _OPEN
    if draft.has("hours") and not draft.has("type"):
        # Some rows with hours are no failures. If one text is common, any repeated one may say that.
        counts = Counter(code for code in column.codes if code in texts)
        has_no = counts.total() < len(draft.rows) or {NO_FAILURE, "stop"} & {*found.values()}
        if max(counts.values(), default=0) > max(1, len(draft.rows) / (2 if has_no else 3)):
            found = {text: _OPEN for text, count in counts.most_common(4) if count > 1} | found
    if len(column.texts) == 2 and not (draft.is_dated or column.may_hold("failure") or draft.has_each_once):
        # A flag that is set on just the last row of each machine may mark survivors.
        yes = {text for text in column.texts if YES_OR_NO.get(word_key(text))}
        found |= dict.fromkeys(column.texts, _OPEN) if draft.final_codes(column) == yes else {}
    return found


def _ask_codes(
    draft: RecipeDraft,
    field: str,
    column: Column,
    codes: Sequence[str],
    known: Mapping[str, str],
    prefix: str,
) -> None:
    labels, final = LABELS, draft.final_codes(column)
    if field == "status":
        kinds = ["counted", *([PENDING] if draft.fittings else []), "ignore"]
        labels = LABELS | {"ignore": "it is left out, and withdraws any failure with its id"}
    elif draft.is_dated:
        readings = ["reading"] if draft.has("hours") else []
        kinds = ["failure", *readings, "maintenance", "organisational", "ignore"]
    else:
        kinds = ["failure", "stop", "maintenance", "ignore"]
    if field != "status" and draft.has("part"):
        kinds[-1:-1] = ["renewal"]
        labels = LABELS | {"maintenance": "planned work that replaces no part"}
    names = [each for each in draft.free if field == "type" and each.says("modification", "campaign")]
    if names:
        kinds[-1:-1] = ["modification"]
    is_all_new = field == "type" and not (known or draft.is_given("type")) and len(codes) == len(column.texts)
    for code in codes[:MOST_CODES]:
        if code in final and final != set(column.codes):
            likeliest = "stop"
        elif any([own == code for own in column.codes] == [n != BLANK for n in c.codes] for c in names):
            likeliest = "modification"
        else:
            likeliest = kinds[1] if speaks_against_failure(code) else kinds[0]
        answers = [
            RecipeAnswer.of(labels.get(kind, kind.replace("_", " ")), value=f"{prefix}{code}={kind}")
            for kind in (
                known.get(code) or likeliest,
                *["replacement"] * (word_key(code) == "replacement"),
                *kinds,
            )
        ]
        if is_all_new:
            label = "the column does not say what the rows are"
            answers.append(RecipeAnswer.of(label, column="type=", ignore=column.name))
        noun = "mark of a failure" if field == "failure" else field
        doubt = (
            "may or may not follow a failure"
            if field == "type" and code in known and not known[code]
            else f"is not a known {noun}"
        )
        draft.ask(f"{code[:60]!r} {doubt}. The column {column} holds {column.shown()}.", *answers)
