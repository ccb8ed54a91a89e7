"""The questions that an input leaves open, and their answers, each of which is an edit to its recipe."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from stream.errors import InputError
from stream.report.wording import counted

Setting = tuple[str, str]
"""An option and its text, as on the command line: ("date_order", "dmy") is --date-order dmy."""
UNANSWERED = "CHOOSE:"
"""Marks the end of a setting as one to fill in: with one of A|B, or with what a capital word says."""


class ImportTotals(NamedTuple):
    """The machines, hours, failures and refused rows that an import gives."""

    machines: int
    hours: float
    failures: int
    refused: int = 0

    def __str__(self) -> str:
        hours = f"{self.hours:,.2f}".rstrip("0").removesuffix(".")
        refused = f", {counted(self.refused, 'bad row')}" if self.refused else ""
        return f"{counted(self.machines, 'machine')}, {hours} h, {counted(self.failures, 'failure')}{refused}"


@dataclass(frozen=True)
class RecipeAnswer:
    """One answer to a question: the settings that it adds, and the totals that they give."""

    label: str
    settings: tuple[Setting, ...]
    outcome: ImportTotals | str = ""
    """What reading gives with it and the first answer to each other question, or why that is not known."""

    @classmethod
    def of(cls, label: str, **settings: str) -> "RecipeAnswer":
        return cls(label, tuple(settings.items()))

    @property
    def is_open(self) -> bool:
        return any(UNANSWERED in text for _, text in self.settings)

    @property
    def meaning(self) -> str:
        return f"{self.label}: {self.outcome}" if self.outcome else self.label


@dataclass(frozen=True)
class RecipeQuestion:
    """A question about how to read a table, with its possible answers."""

    place: str
    """The table that raised it. Empty for all the files together."""
    text: str
    answers: tuple[RecipeAnswer, ...]
    is_likely: bool = False
    """The file itself points to the first answer. Otherwise only the user can know."""

    @property
    def heading(self) -> str:
        return f"{self.place}: {self.text}" if self.place else self.text


class QuestionsError(InputError):
    """The input cannot be read without answers to these `questions`."""

    def __init__(self, questions: Iterable[RecipeQuestion]):
        self.questions = tuple(questions)
        super().__init__(in_words(self.questions, as_flags))


def in_words(questions: tuple[RecipeQuestion, ...], spell: Callable[[Iterable[Setting]], str]) -> str:
    """All the questions, with each answer as ``spell`` writes it for a front end."""
    several = len(questions) > 1
    intro = (
        f"the files leave {len(questions)} questions open. "
        "The totals of an answer are those with the first answer to each other question.\n"
    )
    lines = [intro] if several else []
    for number, question in enumerate(questions, 1):
        start = f"{number}. " if several else ""
        lines.append(f"{start}{question.heading} Give one of:")
        width = min(max(len(spell(each.settings)) for each in question.answers), 50)
        lines += [f"     {spell(each.settings):{width}}  {each.meaning}" for each in question.answers]
        lines.append("")
    return printable("\n".join(lines).rstrip())


def as_flags(settings: Iterable[Setting]) -> str:
    """The settings as they are typed in a shell.

    >>> as_flags([("date_order", "dmy"), ("column", "hours=Meter value"), ("merge_repeats", "")])
    "--date-order dmy --column 'hours=Meter value' --merge-repeats"
    """
    return " ".join(
        f"--{option.replace('_', '-')} {text and quoted(text)}".rstrip() for option, text in settings
    )


def quoted(word: str) -> str:
    """One word of a shell command."""
    return (
        word if re.fullmatch(r"[-\w./:,+@=]+", word, re.ASCII) else "'" + word.replace("'", "'\"'\"'") + "'"
    )


def printable(text: str) -> str:
    """Escape control characters, so that a file's text cannot steer the terminal."""
    return "".join(each if each.isprintable() or each == "\n" else repr(each)[1:-1] for each in text)
