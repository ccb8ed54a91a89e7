"""Runs, in order, the steps that propose a whole recipe for each table of an import."""

from collections.abc import Callable, Sequence
from functools import partial

from stream.sources.propose import (
    codes,
    date_columns,
    fitting_codes,
    hours_meaning,
    machine_column,
    meter_column,
    multi_row_stops,
    part_columns,
    periods,
    registers,
    row_kinds,
)
from stream.sources.propose.attribute_columns import bind_attributes
from stream.sources.propose.date_filters import check_date_filters
from stream.sources.propose.draft import RecipeDraft
from stream.sources.propose.titles import bind_titles
from stream.sources.propose.unmapped_columns import question_columns
from stream.sources.questions import QuestionsError
from stream.sources.recipe import Recipe


def propose(drafts: Sequence[RecipeDraft], *, has_events: bool, asks_of_codes: bool) -> None:
    """Complete each draft's recipe, and stop at the first step that leaves questions on any.

    Args:
        has_events: the import also has files that are no tables, and they may hold hours and failures.
        asks_of_codes: an unknown code is a question, and not just a bad row.
    """
    steps: tuple[Callable[[RecipeDraft], None], ...] = (
        part_columns.bind_fitting_date,
        registers.find_register,
        date_columns.find_time,
        machine_column.find_machine,
        part_columns.bind_part,
        meter_column.find_hours,
        date_columns.find_notation,
        meter_column.find_units,
        meter_column.find_series,
        row_kinds.bind_marks,
        partial(codes.read_codes, asks=asks_of_codes),
        row_kinds.find_kind,
        part_columns.find_labels,
        registers.check_undated,
        machine_column.check_against_meters,
        fitting_codes.question_conflicts,
        question_columns,
        fitting_codes.question_replacements,
        multi_row_stops.question_repeated_codes,
        multi_row_stops.question_ends,
        hours_meaning.judge_hours,
        periods.find_period,
        fitting_codes.question_planned_parts,
        part_columns.warn_of_positions,
        part_columns.offer_part,
        bind_attributes,
    )
    for draft in drafts:
        draft.peers, draft.is_beside_events = drafts, has_events
        bind_titles(draft)
    for step in steps:
        if any(draft.questions for draft in drafts):
            return
        for draft in (each for each in drafts if each.rows):
            try:
                step(draft)
            except QuestionsError as error:
                draft.questions += error.questions
    for draft in drafts:
        check_date_filters(draft)


def whole_recipe(draft: RecipeDraft) -> Recipe:
    """The recipe to save: with the header, and with the columns that can never matter.

    Those are free text and what belongs to the machine. The others are looked at again in each export.
    """
    varied = (each for each in draft.free if len(each.texts) > 1 and not each.has_blanks)
    texts = [each for each in varied if each.is_prose and not each.has_groups()]
    quiet = [each for each in draft.unbound if each.name in draft.spent or each in texts]
    quiet += filter(draft.is_of_machine, draft.free)
    ignored = dict.fromkeys([*draft.recipe.ignore, *(each.name for each in quiet)])
    return draft.recipe.model_copy(update={"header": draft.originals[0].titles, "ignore": tuple(ignored)})
