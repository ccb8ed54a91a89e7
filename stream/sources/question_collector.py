"""Collects all the questions of an import in one round, with the totals that each answer would give."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import chain

from stream.errors import InputError
from stream.sources.questions import ImportTotals, QuestionsError, RecipeAnswer, RecipeQuestion, Setting

Trial = Callable[[Sequence[Setting]], ImportTotals]
"""Reads the files with these settings added. It raises what reading does."""
_MOST_STEPS = 30


def collect_questions(first: Sequence[RecipeQuestion], trial: Trial, most_trials: int) -> QuestionsError:
    """Find all the questions, and the totals of their answers.

    A question may hide others, so reading goes on with its first answer until none is left.
    """
    questions, new = list[RecipeQuestion](), list(first)
    for _ in range(_MOST_STEPS):
        asked = {each.heading for each in questions}
        new = list({each.heading: each for each in new if each.heading not in asked}.values())
        if not new:
            break
        questions += new
        try:
            trial(_first_answers(questions))
        except QuestionsError as error:
            new = list(error.questions)
        except InputError:
            break
    if sum(len(each.answers) for each in questions) > most_trials:
        return QuestionsError(questions)

    def tried(question: RecipeQuestion, answer: RecipeAnswer) -> RecipeAnswer:
        chosen = (answer.settings if each is question else _first_answers([each]) for each in questions)
        settings = list(chain.from_iterable(chosen))
        try:
            return answer if answer.is_open else replace(answer, outcome=trial(settings))
        except QuestionsError:
            return replace(answer, outcome="more questions follow")
        except InputError as error:
            cause = str(error).removeprefix(f"{question.place}: ").partition(". ")[0]
            return replace(answer, outcome=f"the files are then refused ({cause})")

    return QuestionsError(
        replace(each, answers=tuple(tried(each, answer) for answer in each.answers)) for each in questions
    )


def _first_answers(questions: Iterable[RecipeQuestion]) -> list[Setting]:
    return [
        setting for each in questions if not each.answers[0].is_open for setting in each.answers[0].settings
    ]
