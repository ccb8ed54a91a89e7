"""Opens the files of an import, and finds their tables and the settings that apply to each."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from stream.errors import InputError
from stream.option_names import spelled
from stream.sources.file_opener import FileOpener, OpenedFile
from stream.sources.formats.cells import as_text
from stream.sources.formats.grids import Grid
from stream.sources.propose.header import find_table, known_titles, lies_on_its_side
from stream.sources.questions import QuestionsError, RecipeQuestion
from stream.sources.read_options import ReadOptions, recipe_of
from stream.sources.reader_types import MemoryTable, Source, some_of
from stream.sources.recipe import Recipe, bound, conditions_of, overlaid
from stream.sources.saved_recipes import SavedRecipes
from stream.sources.table_patterns import SourceTable, matches, names_of
from stream.sources.transforms.reshaping import transposed


class DiscoveredTables:
    """The tables that were found in an import's files, and its files in fixed formats.

    Raises:
        QuestionsError: if it is open which lists of a JSON file are tables.
        InputError: if a file cannot be opened, or has no header.
    """

    def __init__(
        self, files: FileOpener, sources: Sequence[Source], options: ReadOptions, saved: SavedRecipes
    ):
        self._options, self._saved = options, saved
        self.notes: list[str] = []
        self.opened: list[tuple[Path, OpenedFile, Recipe]] = []
        questions: list[RecipeQuestion] = []
        for source in {
            id(each) if isinstance(each, MemoryTable) else each: each for each in sources
        }.values():
            path = source if isinstance(source, Path) else Path(source.name)
            for recipe in saved.readings(path):
                try:
                    self.opened.append((path, self._open(files, source, path, recipe), recipe))
                except QuestionsError as error:
                    questions += error.questions
        if questions:
            raise QuestionsError(questions)
        self._names = [
            name
            for path, opened, _ in self.opened
            for sheet in (None, *(each.sheet for each in opened.grids))
            for name in names_of(path, sheet)
        ]
        self.fixed = [
            (opened, self._given(recipe, path)) for path, opened, recipe in self.opened if not opened.grids
        ]
        self.tables = [part for each in self.opened for part in self._tables_in(*each)]

    def is_file(self, pattern: str) -> bool:
        """Whether the pattern means any of the files or sheets."""
        return matches(pattern, self._names)

    def _open(self, files: FileOpener, source: Source, path: Path, recipe: Recipe) -> OpenedFile:
        """Open one file.

        A saved encoding and separator serve unless the file shows that it was saved in another way.
        """
        own, named = self._of_file(path, recipe), self._named(path, recipe)
        given = overlaid(recipe, self._options.recipe())
        if (own.encoding, own.separator) != (given.encoding, given.separator):
            with suppress(InputError):
                unsaved = own.model_copy(update={"encoding": given.encoding, "separator": given.separator})
                found = files.open(source, unsaved, named)
                if (found.encoding or "").startswith("utf"):
                    own = own.model_copy(update={"encoding": given.encoding})
                if any(self._saved.knows_header(path, row) for grid in found.grids for _, row in grid.sample):
                    own = own.model_copy(update={"separator": given.separator})
        return files.open(source, own, named)

    def _of_file(self, path: Path, recipe: Recipe) -> Recipe:
        return overlaid(self._saved.for_opening(path), overlaid(recipe, self._options.recipe()))

    def _given(self, recipe: Recipe, path: Path, sheet: str | None = None) -> Recipe:
        names = names_of(path, sheet)
        return overlaid(recipe, self._options.recipe(lambda pattern: matches(pattern, names), self.is_file))

    def _named(self, path: Path, recipe: Recipe) -> list[tuple[str, str]]:
        """Each field and column that may be meant for the file. A scope with no extension may be a sheet."""
        scopes = [file for file, _, _ in self._options.scoped(lambda _: False)]
        scopes = [each for each in scopes if matches(each, names_of(path)) or "." not in each[-6:]]
        recipes = [*self._saved.for_name(path), recipe, *(self._options.recipe(s.__eq__) for s in scopes)]
        named = [(field, name) for each in recipes for field, names in bound(each).items() for name in names]
        named += [("", condition.column) for each in recipes for condition in conditions_of(each)]
        return [(field, name) for field, name in named if not name.startswith("#")]

    def _tables_in(self, path: Path, opened: OpenedFile, recipe: Recipe) -> Iterator[SourceTable]:
        """The sheets that are named, or else each visible one that has a header."""
        sheets, grids = {name.casefold() for name in self._of_file(path, recipe).sheet}, opened.grids
        if opened.form == "sheets" and sheets:
            grids = [each for each in grids if (each.sheet or "").casefold() in sheets]
            if not grids:
                names = some_of((repr(each.sheet) for each in opened.grids), 20)
                raise InputError(f"{path}: {spelled('--sheet')} names none of {names}")
        shown = (each for each in grids if each.sample and (sheets or not each.hidden))
        found = {grid: part for grid in shown if (part := self._part(path, opened, grid, recipe))}
        if opened.form == "sheets" and not sheets and any(map(_has_known_titles, found.values())):
            found = {grid: part for grid, part in found.items() if not _is_cover(part)}
        for grid in sorted(grids, key=lambda each: not each.sample):
            if grid in found:
                yield found[grid]
            elif sheets or not found:
                raise _no_header(grid, opened.encoding)
            elif grid.sample:
                reason = "it is hidden" if grid.hidden else "no header was found"
                self.notes.append(f"Warning: {grid.label} is not read: {reason}.")

    def _part(self, path: Path, opened: OpenedFile, grid: Grid, recipe: Recipe) -> SourceTable | None:
        given = self._given(recipe, path, grid.sheet)
        is_turned = (
            given.transpose or self._saved.for_opening(path).transpose or lies_on_its_side(grid, given)
        )
        columns = {field: own for each in self._saved.for_name(path) for field, own in each.columns.items()}
        table = find_table(transposed(grid) if is_turned else grid, overlaid(Recipe(columns=columns), given))
        if not table:
            return None
        if saved := self._saved.for_table(path, table):
            given = overlaid(recipe_of(saved), given)
            if not saved.describes(path):
                self.notes.append(f"{grid.label} has the columns of the {saved.label}, and is read by that.")
        changes = {"transpose": is_turned, "merge_repeats": given.merge_repeats or opened.form == "lists"}
        return SourceTable(path, table, given.model_copy(update=changes))


def _has_known_titles(part: SourceTable) -> bool:
    needed = 1 if part.given.machine or part.given.kind else 2
    return known_titles(part.table.grid, part.given) >= needed


def _is_cover(part: SourceTable) -> bool:
    """Whether a sheet has no known titles, and too few rows or columns to be a table."""
    table, sample = part.table, part.table.grid.sample
    has_rows = len(sample) > 2 and table.header_rows[0] <= sample[-3][0]
    return not (_has_known_titles(part) or (has_rows and len(table.titles) > 1))


def _no_header(grid: Grid, encoding: str | None) -> InputError:
    if not grid.sample:
        return InputError(f"{grid.label}: is empty")
    cells = some_of((repr(as_text(cell)[:40]) for cell in grid.sample[0][1] if cell != ""), 12)
    hint = (
        f". It was read as {encoding}; see {spelled('--encoding')}"
        if encoding and encoding[:3] != "utf"
        else ""
    )
    return InputError(
        f"{grid.label}: no header was found with columns such as machine, time and hours; the first row has "
        f"{cells}. Add a header, or name the columns with {spelled('--column machine=NAME')} "
        f"and the like{hint}"
    )
