"""Asks an import's questions on the terminal, or prints a command that answers them."""

import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from stream.cli.output import note
from stream.config.file import load_config
from stream.errors import InputError
from stream.sources.questions import (
    UNANSWERED,
    QuestionsError,
    RecipeQuestion,
    Setting,
    as_flags,
    printable,
    quoted,
)
from stream.sources.read_options import ReadOptions

RECIPES = "recipes"
"""Under this key, the command's context has what gives the recipes of the files that were read last."""


def with_answers(options: ReadOptions, run: Callable[..., Any], paths: Sequence[Path]) -> Any:
    """Call ``run`` with the read options, and again with more of them for as long as the user answers."""
    if unanswered := [path for path in paths if str(path).startswith(UNANSWERED)]:
        raise InputError(f"put the options of your answer in place of {unanswered[0]}")
    answers: list[Setting] = []
    while True:
        is_read = False
        try:
            result = run(options=(options + answers).check())
            is_read = True
            return result
        except SystemExit:
            is_read = True
            raise
        except QuestionsError as error:
            if not can_ask(paths):
                raise InputError(f"{error}\n\n{_command(error.questions)}") from None
            answers += _ask(error.questions)
        finally:
            if answers and is_read:
                _offer_to_save(answers)


def save(target: Path, recipes: str) -> None:
    """Add recipes to a configuration, which need not exist yet. It is replaced only by one that loads."""
    draft = target.with_name(f"{target.name}.{os.getpid()}.new")
    try:
        before = target.read_bytes().decode() if target.exists() else ""
        draft.touch(mode=0o600)
        draft.write_bytes(
            (before if before.rstrip().endswith(recipes) else f"{before}\n{recipes}\n".lstrip("\n")).encode()
        )
        load_config(draft)
        target.write_bytes(draft.read_bytes())
    except (InputError, OSError, UnicodeError) as error:
        raise InputError(f"the recipe cannot be saved in {target}: {error}") from None
    finally:
        draft.unlink(missing_ok=True)
    note(f"Saved. With --config {target}, files with these columns are read in the same way.")


def can_ask(paths: Sequence[Path]) -> bool:
    """Someone is there to answer, and the files can be read again."""
    return (
        bool(paths) and sys.stdin.isatty() and sys.stderr.isatty() and all(path.is_file() for path in paths)
    )


def _command(questions: Sequence[RecipeQuestion]) -> str:
    """The command that was typed, with an answer to each question."""
    if all(each.is_likely for each in questions):
        intro = "The files point to these answers. If they are right, run:"
    else:
        intro = f"Only you can know this. Put your answer in place of each {UNANSWERED} and run:"
    typed = click.get_current_context().meta.get("arguments", ["..."])
    end = typed.index("--") if "--" in typed else len(typed)
    answers = [_answer(each, number) for number, each in enumerate(questions, 1)]
    return printable(
        f"{intro}\n  "
        + " ".join(["fleetverdict", *map(quoted, typed[:end]), *answers, *map(quoted, typed[end:])])
    )


def _answer(question: RecipeQuestion, number: int) -> str:
    """The likely answer. Without one, a word that the command refuses, so that no guess passes for advice."""
    if question.is_likely:
        return as_flags(question.answers[0].settings)
    option, text = question.answers[0].settings[0]
    start = "".join(text.rpartition("=")[:2])
    endings = [
        one[1].removeprefix(start)
        for each in question.answers
        for one, *more in [each.settings]
        if not more and one[0] == option and one[1].startswith(start)
    ]
    if len(endings) > max(1, len(question.answers) - 2) and all(endings):
        return as_flags([(option, f"{start}{UNANSWERED}{'|'.join(endings)}")])
    return f"{UNANSWERED}answer-{number}"


def _ask(questions: Sequence[RecipeQuestion]) -> list[Setting]:
    """Put each question on the terminal."""
    answers: list[Setting] = []
    for question in questions:
        note(printable(f"\n{question.heading}"))
        for number, each in enumerate(question.answers, 1):
            note(printable(f"  {number}. {each.meaning}  ({as_flags(each.settings)})"))
        chosen = click.prompt(
            "Answer",
            type=click.IntRange(1, len(question.answers)),
            default=1 if question.is_likely else None,
            err=True,
        )
        for option, text in question.answers[chosen - 1].settings:
            start, is_open, wanted = text.partition(UNANSWERED)
            kind = click.Choice(wanted.split("|")) if "|" in wanted else None
            answers.append(
                (
                    option,
                    start + click.prompt(printable(as_flags([(option, start + wanted)])), type=kind, err=True)
                    if is_open
                    else text,
                )
            )
    note("")
    return answers


def _offer_to_save(answers: Sequence[Setting]) -> None:
    context = click.get_current_context()
    target = Path(context.params.get("config_path") or "fleetverdict.toml")
    note(printable(f"\nYour answers as options:\n  {as_flags(answers)}"))
    recipes = context.meta.get(RECIPES, str)()
    try:
        if (
            recipes
            and not context.params.get("save_path")
            and click.confirm(f"Save the recipe in {target}?", default=False, err=True)
        ):
            save(target, recipes)
    except InputError as error:
        note(f"Warning: {error}")
    except click.Abort:
        note("")
