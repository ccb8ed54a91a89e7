"""Plans an import: from its files and settings, it settles a recipe for each table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from stream.config.inputs import InputTable
from stream.errors import InputError
from stream.option_names import spelled
from stream.sources.envelopes.topic_dumps import has_envelopes
from stream.sources.file_opener import FileOpener
from stream.sources.propose.draft import RecipeDraft
from stream.sources.propose.json_lists import OF_FAILURES
from stream.sources.propose.proposer import propose, whole_recipe
from stream.sources.questions import QuestionsError, RecipeAnswer, RecipeQuestion
from stream.sources.read_options import ReadOptions
from stream.sources.reader_types import Source, some_of
from stream.sources.recipe import FITTINGS, Recipe, literal
from stream.sources.saved_recipes import SavedRecipes, written
from stream.sources.table_discovery import DiscoveredTables
from stream.sources.table_patterns import SourceTable, for_any_date, scope_of, scopes_of, within

_MOST_ASKED_APART = 4


class ImportPlan:
    """The tables of an import with their recipes, and its files in fixed formats.

    Raises:
        QuestionsError: with those of the first step of proposing that leaves any.
        InputError: if a file cannot be opened, or a setting fits none.
    """

    def __init__(
        self,
        files: FileOpener,
        sources: Sequence[Source],
        options: ReadOptions,
        saved: SavedRecipes,
        *,
        asks_of_codes: bool,
    ):
        self._found = found = DiscoveredTables(files, sources, options, saved)
        self._options, self._scoped = options, list(options.scoped(found.is_file))
        self.opened, self.fixed, self.notes = found.opened, found.fixed, found.notes
        self.parts = [each for each in found.tables if each.given.kind != "ignore"]
        groups: dict[object, list[SourceTable]] = {}
        for part in self.parts:
            likeness = part.table.titles, part.table.remarks, part.table.grid.separator, repr(part.given)
            groups.setdefault(likeness, []).append(part)
        self.drafts = {_draft(group, group[0].given): group for group in groups.values()}
        """Each recipe in the making, with the tables that share it."""
        self._check_settings()
        self._check_columns(saved.tables)
        self._note_unread_lists()
        propose(list(self.drafts), has_events=bool(self.fixed), asks_of_codes=asks_of_codes)
        self._check_kind_of_fittings()
        if questions := [each for draft in self.drafts for each in self._questions(draft)]:
            raise QuestionsError(questions)
        self.notes += [f"Warning: {draft.label}: {each}" for draft in self.drafts for each in draft.warnings]
        self.notes += [f"{draft.label}: {each}" for draft in self.drafts for each in draft.hints]
        self._check_bare_logs()

    def scope(self, label: str) -> str:
        """The shortest FILE that means the table with this label and no other."""
        return scope_of(next(each for each in self.parts if each.label == label), self.parts)

    def scoped(self, question: RecipeQuestion) -> RecipeQuestion:
        """A question from the executor, with its answers for the tables like the one that raised it."""
        for draft, group in self.drafts.items():
            if any(each.label == question.place for each in group):
                return self._limited(question, draft)
        return question

    def recipes(self) -> str:
        """The whole recipes as `[[inputs]]` tables."""
        opened = {path: each for path, each, _ in self.opened}
        recipes = [(whole_recipe(draft), group) for draft, group in self.drafts.items() if draft.rows]
        left_out = (each for each in self._found.tables if each.given.kind == "ignore")
        recipes += [(Recipe(header=each.table.titles, kind="ignore"), [each]) for each in left_out]
        return "\n\n".join(written(recipe, group, opened[group[0].path]) for recipe, group in recipes)

    def _questions(self, draft: RecipeDraft) -> Iterator[RecipeQuestion]:
        """Lists of failed and of replaced parts have the same titles, so each name is asked for its kind."""
        by_name: dict[str, list[SourceTable]] = {}
        for each in self.drafts[draft] if draft.has("part") else ():
            by_name.setdefault(for_any_date(each.label), []).append(each)
        for question in draft.questions:
            is_of_kind = any(each.settings == (("kind", "replacement"),) for each in question.answers)
            if is_of_kind and 1 < len(by_name) <= _MOST_ASKED_APART:
                for name, own in by_name.items():
                    place = name if len(own) > 1 else own[0].label
                    yield within(scopes_of(own, self.parts), replace(question, place=place))
            else:
                yield self._limited(question, draft)

    def _limited(self, question: RecipeQuestion, draft: RecipeDraft) -> RecipeQuestion:
        is_alone = len(self.drafts) == 1 and not (self.fixed or any(file for file, _, _ in self._scoped))
        return question if is_alone else within(scopes_of(self.drafts[draft], self.parts), question)

    def _check_settings(self) -> None:
        """Refuse a setting that fits no table. It is mistyped, and ignoring it would change the result."""
        general = self._options.recipe()
        patterns = [(option, file, file) for file, option, _ in self._scoped if file]
        for option, name, pattern in (*patterns, *(("sheet", each, literal(each)) for each in general.sheet)):
            if not self._found.is_file(pattern):
                raise InputError(f"--{option.replace('_', '-')}: no table's file or sheet is named {name!r}")
        if general.end and not (
            general.hours_per_day or any(each.given.hours_per_day for each in self.parts)
        ):
            raise InputError(
                f"{spelled('--end')} needs {spelled('--hours-per-day')}; "
                f"to leave rows out, use {spelled('--where')}"
            )
        if not self.drafts and (general.where or general.ignore) and not self._has_envelopes():
            option = "where" if general.where else "ignore"
            raise InputError(f"--{option}: is for tables, and the files hold none")

    def _check_columns(self, described: Sequence[InputTable]) -> None:
        """Refuse a column name that is not found.

        An option's must be in some table, and a saved recipe's in its own.
        """
        found = {key for draft in self.drafts for key, is_found in draft.named.items() if is_found}
        missing = [
            (option, name)
            for draft in self.drafts
            for (option, name), is_found in sorted(draft.named.items())
            if not (
                is_found or (option in ("ignore", "units") if draft.is_saved else (option, name) in found)
            )
        ]
        if missing and not self._has_envelopes():
            option, name = missing[0]
            titles = dict.fromkeys(repr(title) for each in self.parts for title in each.table.titles if title)
            tables = [each for each in described if any(each.describes(part.path) for part in self.parts)]
            is_typed = any(name in text for _, text in self._options.settings)
            source = f"--{option}" if is_typed or not tables else f"{tables[-1].label}: {option}"
            known = some_of(titles, 20) or "none"
            raise InputError(f"{source}: no table has a column {name!r}; the columns are {known}")

    def _has_envelopes(self) -> bool:
        return any(has_envelopes(opened.head()) for opened, _ in self.fixed)

    def _note_unread_lists(self) -> None:
        unread: dict[str, set[str]] = {}
        for _, opened, _ in self.opened:
            unread[opened.label] = unread.get(opened.label, set(opened.unread)).intersection(opened.unread)
        for label, names in unread.items():
            note = f"{label}: lists that are not read: {some_of(map(repr, sorted(names)))}."
            if any(OF_FAILURES.search(name.rpartition(".")[2]) for name in names):
                self.notes.append(
                    f"Warning: {note} If they hold failures, "
                    f"name each list to read with {spelled('--sheet')}."
                )
            elif names:
                self.notes.append(note)

    def _check_kind_of_fittings(self) -> None:
        """Refuse a `--kind replacement` that may catch a meter log or a failure log too."""
        scopes = [file for file, option, _ in self._scoped if option == "kind"]
        untyped = [each for each in self.drafts if not (each.has("type") or each.is_register)]
        if scopes == [""] and (kind := self._options.recipe().kind) in FITTINGS and len(untyped) > 1:
            raise InputError(
                f"{spelled(f'--kind {kind}')} would hold for both {untyped[0].label} and {untyped[1].label}. "
                f"Say which tables it is for, as {spelled(f'--kind NAME={kind}')}"
            )

    def _check_bare_logs(self) -> None:
        """Refuse a `--kind failure` that may catch a meter log too.

        A list of failures with only their dates and hours looks just like a meter log.
        """
        unmarked = [draft for draft in self.drafts if not draft.has_marks]
        logs = [each for each in unmarked if each.is_dated and each.has("hours") and not each.has_details]
        bare = [(part, draft.recipe) for draft in logs for part in self.drafts[draft]]
        scopes = [file for file, option, _ in self._scoped if option == "kind"]
        is_general = scopes == [""] and self._options.recipe().kind == "failure"
        if is_general and bare and sum(len(each.tables) for each in unmarked if not each.is_register) > 1:
            raise InputError(
                f"{spelled('--kind failure')} would make each row of {bare[0][0].label} a failure too. "
                f"Say which tables it is for, as {spelled('--kind NAME=failure')}"
            )
        if 1 < len(bare) == len(self.parts) <= 6 and not (
            self.fixed or any(p.given.kind for p in self.parts)
        ):
            least, *others = sorted((_draft([part], own) for part, own in bare), key=lambda d: len(d.rows))
            if any(_lies_within(least, each) for each in others):
                answers = (
                    RecipeAnswer.of(f"its rows are {kind}s", kind=kind) for kind in ("failure", "reading")
                )
                text = "no table lists failures, and its rows lie between those of another meter log."
                raise QuestionsError(
                    [within([self.scope(least.label)], RecipeQuestion(least.label, text, (*answers,)))]
                )


def _draft(group: Sequence[SourceTable], given: Recipe) -> RecipeDraft:
    return RecipeDraft([each.table for each in group], [each.own_name for each in group], given)


def _lies_within(draft: RecipeDraft, other: RecipeDraft) -> bool:
    """Whether most of its rows fall between those of the other. Those of a later export do not."""
    known = {name: [each.time for each in own if each.time] for name, own in other.histories().items()}
    between = [
        bool(times := known.get(name, [])) and times[0] < each.time < times[-1] and each.time not in times
        for name, own in draft.histories().items()
        for each in own
        if each.time
    ]
    return 2 * sum(between) > len(between)
