"""Finds what the columns and codes of a table of lives mean, and asks where a title does not say."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from stream.sources.formats.cells import BadCellError, Cell, as_text, code_key, is_blank, word_key
from stream.sources.formats.dates import looks_like_date
from stream.sources.formats.numbers import NumberParser
from stream.sources.formats.spellings import OTHER_UNITS, UNITS, YES_OR_NO, meanings, words
from stream.sources.propose.vocabulary import WORDS, fields_of, other_measure, split_remark, unit_in
from stream.sources.questions import UNANSWERED, QuestionsError, RecipeAnswer, RecipeQuestion
from stream.sources.reader_types import some_of
from stream.sources.recipe import BLANK

_OF_EVENTS = "If this is a log of machines' events, `fleetverdict evaluate` finds the parts' lives in it."
FIELDS = ("age", "failed", "censored", "entry", "count", "part")
_AT_FAILURE = """ttf, time to failure, hours to failure, cycles to failure, days to failure, failure time,
    failure times, failure age, age at failure, hours at failure, наработка до отказа"""
_OF_A_PART = (
    f"life, lives, lifetime, life time, service life, part age, part hours, component age, {_AT_FAILURE}"
)
TITLES = meanings(
    {
        "age": f"""{_OF_A_PART}, age, time, t, duration, time to event, state end time, stop, exit, hours,
            hrs, operating hours, running hours, days, weeks, months, years, cycles, km, miles, mileage,
            distance, наработка, возраст""",
        "failed": "failed, failure, is failed, is failure, event, отказ",
        "censored": "censored, is censored, right censored, suspended, suspension, is suspended, survived",
        "status": """status, state, outcome, result, type, censor, cens, censoring, f/s, f or s, state f or s,
            статус, состояние""",
        "entry": "entry, entry age, age at entry, start age, tstart, начало наблюдения",
        "count": "count, quantity, qty, frequency, freq, number in state, количество, кол-во",
        "part": "part, part name, failed part, component, деталь, узел",
        "owner": "id, specimen, subject, part id",
        "harmless": """position, note, notes, comment, comments, remark, remarks, description, mode,
            failure mode, cause, failure cause, cost, row, index, unnamed: 0, примечание""",
    }
)
_STATES = dict.fromkeys(WORDS["survived"], False) | dict.fromkeys(
    words("fail, failed, failure, broken, отказ"), True
)
_FEW_GROUPS = 12
_NUMBERS = NumberParser("point"), NumberParser("comma")


@dataclass(frozen=True, eq=False)
class LifeColumn:
    """One column of a table of lives. Its name is its title, or "#3" if that is not its own."""

    name: str
    title: str
    remark: str
    """What a row of units says under the title."""
    cells: Sequence[Cell]

    def __str__(self) -> str:
        return repr(self.name[:60])

    @cached_property
    def codes(self) -> list[str]:
        keys = {cell: BLANK if is_blank(cell) else code_key(cell) for cell in set(self.cells)}
        return [keys[cell] for cell in self.cells]

    @cached_property
    def distinct(self) -> dict[str, Cell]:
        """Each code with a cell that spells it, in the order of the rows."""
        return dict(zip(self.codes, self.cells, strict=True))

    @cached_property
    def key(self) -> str:
        """Its title without a remark that gives a unit or lists the codes."""
        name, remark = split_remark(self.title)
        is_plain = _unit_of(remark) or remark.lower() in ("y/n", "yes/no", "0/1", "1/0", "f/s")
        return word_key(name if is_plain and word_key(self.title) not in TITLES else self.title)

    @cached_property
    def unit(self) -> str | None:
        return _unit_of(self.remark) or _unit_of(self.title)

    @cached_property
    def meaning(self) -> str | None:
        if any(map(looks_like_date, self.cells[:20])):
            return "date"
        known = TITLES.get(self.key) or ("owner" if "machine" in fields_of(self.title) else None)
        is_unit = all(word_key(code) in (*UNITS, *OTHER_UNITS) for code in self.distinct) if known else False
        return "unit" if known == "owner" and is_unit else known

    @cached_property
    def is_numeric(self) -> bool:
        filled = [cell for cell in self.cells[:200] if not is_blank(cell)]
        return 2 * sum(map(_is_number, filled)) > len(filled)


def _unit_of(text: str) -> str | None:
    """The unit that a title or a remark names, as it is printed after an age.

    >>> [_unit_of(text) for text in ("Age (hours)", "Life, 1000 h", "km", "Age (1000 km)", "Age")]
    ['h', '× 1000 h', 'km', '× 1000 km', None]
    """
    if measure := other_measure(text):
        written = split_remark(text)[1] or text
        if written[:1].isdigit() or (word_key(written) in OTHER_UNITS and written.lower() != "mileage"):
            return None if word_key(written) == "distance" else "× " * written[:1].isdigit() + written.lower()
        return None if measure == "distance" or unit_in(text) else measure
    unit = unit_in(text)
    return unit and "× " * (unit.scale != 1) + str(unit).replace("kilohours", "× 1000 h").replace(
        "hours", "h"
    )


def _is_number(cell: Cell) -> bool:
    for parser in _NUMBERS:
        with suppress(BadCellError):
            parser.number(cell)
            return True
    return False


class LifeColumns:
    """Binds each field to its column, and tells failures from suspensions.

    Args:
        rows: the number of each row.
        free: the columns that no option names.
        given: the columns that an option binds.
        values: by its key, whether a code marks a failure.

    Raises:
        QuestionsError: if the table can be read in ways that give different lives.
    """

    def __init__(
        self,
        label: str,
        rows: Sequence[int],
        free: Sequence[LifeColumn],
        given: Mapping[str, LifeColumn],
        values: Mapping[str, bool],
        all_failed: bool,
    ) -> None:
        self._label, self._rows, self._free, self._given = label, rows, list(free), given
        self.bound = dict(given)
        for field in ("age", "entry", "count", "part"):
            self._bind(field, {field})
        if "age" not in self.bound:
            raise QuestionsError([self._which_age()])
        if not {"failed", "censored"} & given.keys():
            self._bind("flag", {"failed", "censored"})
            self._bind("flag", {"status"})
        self._field = next((each for each in ("failed", "censored", "flag") if each in self.bound), "")
        self.flag = self.bound.pop(self._field, None)
        self.marks = self._marks(self.flag, values) if self.flag else {}
        if questions := list(self._questions(all_failed)):
            raise QuestionsError(questions)

    @property
    def unused(self) -> Sequence[LifeColumn]:
        return [each for each in self._free if set(each.distinct) != {BLANK}]

    @property
    def _if_a_log(self) -> str:
        return f" {_OF_EVENTS}" * any(each.meaning in ("date", "owner") for each in self._free)

    def _ask(self, text: str, *answers: RecipeAnswer) -> RecipeQuestion:
        return RecipeQuestion(self._label, text, answers)

    def _bind(self, field: str, titled: set[str]) -> None:
        rivals = [] if field in self.bound else [each for each in self._free if each.meaning in titled]
        if len(rivals) > 1:
            answers = (
                RecipeAnswer(f"{one} is meant", tuple(("ignore", it.name) for it in rivals if it is not one))
                for one in rivals
            )
            raise QuestionsError([self._ask(f"several columns may hold the {field}.", *answers)])
        if rivals:
            self.bound[field] = rivals[0]
            self._free.remove(rivals[0])

    def _which_age(self) -> RecipeQuestion:
        numeric = [each for each in self._free if each.is_numeric and each.meaning is None][:_FEW_GROUPS]
        answers = [RecipeAnswer.of(f"{each} holds them", column=f"age={each.name}") for each in numeric]
        return self._ask(
            f"no column is known to hold the ages.{self._if_a_log}",
            *answers or [RecipeAnswer.of("this column holds them", column=f"age={UNANSWERED}NAME")],
        )

    def _marks(self, flag: LifeColumn, values: Mapping[str, bool]) -> dict[str, bool]:
        """Whether each code marks a failure, as far as the options, the words or the title say."""
        given = {code: values[code] for code in flag.distinct if code in values}
        marks = {code: _STATES[key] for code in flag.distinct if (key := word_key(code)) in _STATES}
        if flag.distinct.keys() in ({"f", "s"}, {"f", "c"}):  # Alone, a letter has other meanings.
            marks = {code: code == "f" for code in flag.distinct}
        field = flag.meaning if self._field == "flag" else self._field
        answers = {code: YES_OR_NO.get(word_key(code)) for code in flag.distinct}
        # Some programs mark a failure before the first inspection with -1. A lone F may be "false".
        is_doubtful = field == "status" or "-1" in answers or answers.keys() == {"f"}
        if not is_doubtful and None not in answers.values():
            titled = {code: is_yes == (field == "failed") for code, is_yes in answers.items()}
            if all(titled[code] == mark for code, mark in given.items()):
                return titled
        return marks | given

    def _questions(self, all_failed: bool) -> Iterator[RecipeQuestion]:
        if repeated := self._repeated_owner():
            yield repeated
            return
        doubtful = [each for each in self._free if self._may_matter(each)]
        if self.flag and len(self.marks) < len(self.flag.distinct):
            yield self._which_codes(self.flag)
        elif not (self.flag or all_failed):
            others = [each for each in self.unused if each.meaning not in ("owner", "date", "unit")]
            flags = [each for each in others if len(each.distinct) <= (3 if each.is_numeric else 6)]
            if others or self.bound["age"].key not in words(_AT_FAILURE):
                yield self._which_flag(flags)
            doubtful = [each for each in doubtful if each not in flags]
        yield from map(self._what_is, doubtful[:_FEW_GROUPS])
        part = self.bound.get("part")
        if part and "part" not in self._given and len(part.distinct) == len(self._rows) > 1:
            yield self._ask(
                f"{part} differs in every row, so it may number the pieces of one part.",
                RecipeAnswer.of("fit all rows together", ignore=part.name),
                RecipeAnswer.of("fit each row alone", column=f"part={part.name}"),
            )

    @cached_property
    def _owners(self) -> list[LifeColumn]:
        """The columns that name a machine or a piece, the one that repeats most first."""
        owners = (each for each in self.unused if each.meaning == "owner")
        return sorted(owners, key=lambda each: len(each.distinct))

    @cached_property
    def _histories(self) -> list[list[int]]:
        """The rows of each machine, or of each of its parts, unless the title says that ages are parts'."""
        if not self._owners or self.bound["age"].key in words(_OF_A_PART):
            return []
        places = [each for each in self._free if each.key == "position"]
        columns = (self._owners[0], *places, *filter(None, [self.bound.get("part")]))
        histories = defaultdict(list)
        for at, key in enumerate(zip(*(each.codes for each in columns), strict=True)):
            histories[at if key[0] == BLANK else key].append(at)
        return list(histories.values())

    @cached_property
    def closing(self) -> list[int]:
        """The rows that only end a failed machine's record at the age of its failure, as in a table of ages.

        There are none unless the other machines have one row each, which shows that each has one such part.
        """
        repeated = [own for own in self._histories if len(own) > 1]
        if not self.flag or len(repeated) == len(self._histories):
            return []
        ages, failed = self.bound["age"].codes, [self.marks.get(code) for code in self.flag.codes]
        are_closed = (
            not more and ages[one] == ages[other] and {failed[one], failed[other]} == {True, False}
            for one, other, *more in repeated
        )
        return [at for own in repeated for at in own if not failed[at]] if all(are_closed) else []

    def _repeated_owner(self) -> RecipeQuestion | None:
        """Several rows of one machine may hold its own growing age, which is no part's life."""
        if self.closing or not (rows := next((own for own in self._histories if len(own) > 1), None)):
            return None
        owner = self._owners[0]
        return self._ask(
            f"{as_text(owner.cells[rows[0]])[:60]!r} has several rows in {owner}, so {self.bound['age']} may "
            f"be a machine's age and not a part's life. {_OF_EVENTS}",
            RecipeAnswer(
                "each row is a life of its own, counted from the part's fitting",
                tuple(("ignore", each.name) for each in self._owners),
            ),
        )

    def _may_matter(self, column: LifeColumn) -> bool:
        """Whether the column may hold entry ages, counts, the flag, or groups that should not be pooled."""
        codes, rows = list(column.distinct), len(self._rows)
        if column.meaning in ("owner", "harmless", "date", "unit") or codes == [BLANK]:
            return False
        if column.is_numeric and not {*codes} <= {"0", "1"}:
            first = 0 if codes[0] == "0" else 1
            return column.codes != list(map(str, range(first, first + rows))) or rows < 4
        if len(codes) == 1:
            return not self.flag and column.is_numeric
        if self.flag and len({*zip(self.flag.codes, column.codes, strict=True)}) == len(self.flag.distinct):
            return False  # It only repeats the flag.
        return len(codes) <= max(_FEW_GROUPS, rows / 2) and (len(codes) < rows or rows < 4)

    def _which_codes(self, flag: LifeColumn) -> RecipeQuestion:
        unknown = [code for code in flag.distinct if code not in self.marks]
        texts = [BLANK if code == BLANK else as_text(flag.distinct[code])[:60] for code in unknown]
        # The code that is least like a flag is the likeliest slip.
        odd = next((code for code in unknown if word_key(code) not in YES_OR_NO), unknown[0])
        place = f"{self._label}, row {self._rows[flag.codes.index(odd)]}, column {flag}"
        text = f"it is not known whether {texts[unknown.index(odd)]!r} marks a failure or a suspension."
        if len(unknown) == 1:
            answers = [
                RecipeAnswer.of(f"a {it}", value=f"{texts[0]}={it}") for it in ("failure", "suspension")
            ]
        elif len(flag.distinct) == 2:
            answers = [
                RecipeAnswer(
                    f"{one!r} marks the failures",
                    (("value", f"{one}=failure"), ("value", f"{other}=suspension")),
                )
                for one, other in (texts, texts[::-1])
            ]
        else:
            settings = tuple(("value", f"{each}={UNANSWERED}failure|suspension") for each in texts[:6])
            answers = [RecipeAnswer(f"what each of {some_of(map(repr, texts))} means", settings)]
        return RecipeQuestion(
            place, text + " Correct it if it is a slip." * (len(flag.distinct) > 2), tuple(answers)
        )

    def _which_flag(self, flags: Sequence[LifeColumn]) -> RecipeQuestion:
        answers = [
            RecipeAnswer.of(f"{each} marks the {mark}s", column=f"{field}={each.name}")
            for each in flags[:3]
            for field, mark in (("failed", "failure"), ("censored", "suspension"))
        ]
        every = RecipeAnswer.of("every part failed, and none is still working", kind="failure")
        return self._ask(f"no column says which parts failed.{self._if_a_log}", *answers, every)

    def _what_is(self, column: LifeColumn) -> RecipeQuestion:
        name, shown = column.name, some_of(repr(as_text(each)[:30]) for each in column.distinct.values())
        fields = {"entry": "the age at which observation began", "count": "the number of like parts"}
        answers = [
            RecipeAnswer.of(f"it is {meaning}", column=f"{field}={name}")
            for field, meaning in fields.items()
            if column.is_numeric and field not in self.bound
        ]
        if len(column.distinct) <= max(_FEW_GROUPS, len(self._rows) / 2):
            if "part" not in self.bound and BLANK not in column.distinct:
                answers.append(RecipeAnswer.of("fit each of its values alone", column=f"part={name}"))
            answers.append(RecipeAnswer.of("fit only some rows", where=f"{name}={UNANSWERED}VALUE"))
        answers.append(RecipeAnswer.of("it changes nothing", ignore=name))
        return self._ask(f"the column {column}, which holds {shown}, may change the answer.", *answers)
