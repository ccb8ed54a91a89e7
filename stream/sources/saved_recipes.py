"""Matches the recipes saved in a configuration to tables, and writes new ones."""

import re
from collections.abc import Sequence
from functools import partial, reduce
from pathlib import Path

from stream.config.inputs import InputTable
from stream.sources.file_opener import OpenedFile
from stream.sources.formats.cells import Cell, as_text, word_key
from stream.sources.formats.grids import Table
from stream.sources.read_options import recipe_of
from stream.sources.recipe import Recipe, as_toml, literal, overlaid
from stream.sources.table_patterns import SourceTable, for_any_date

_MOST = 0.5


class SavedRecipes:
    """The `[[inputs]]` tables for files. Those with a `header` are whole recipes, and the rest partial."""

    def __init__(self, tables: Sequence[InputTable]):
        self.tables = tables
        self.applied: set[int] = set()
        """The `id` of each table that has had a part in reading."""
        self._partial = [each for each in tables if not each.header]
        self._whole = [each for each in reversed(tables) if each.header and each.files]

    def readings(self, path: Path) -> list[Recipe]:
        """One recipe for each partial one that says what the file's rows are. The others hold for all."""
        own = [each for each in self._partial if each.describes(path)]
        self.applied.update(map(id, own))
        recipes = list(map(recipe_of, own))
        shared = reduce(overlaid, (each for each in recipes if not (each.kind or each.sheet)), Recipe())
        return [overlaid(shared, each) for each in recipes if each.kind or each.sheet] or [shared]

    def for_name(self, path: Path) -> list[Recipe]:
        """The whole recipes for a file of this name, the latest first."""
        return [recipe_of(each) for each in self._whole if each.describes(path)]

    def for_opening(self, path: Path) -> Recipe:
        """What those say of the file itself, which is needed before its titles are known."""
        recipes = self.for_name(path)
        keys = ("encoding", "separator", "transpose")
        found = {key: value for each in reversed(recipes) for key in keys if (value := getattr(each, key))}
        sheets = tuple(name for each in recipes for name in each.sheet)
        return Recipe().model_copy(update=found | ({"sheet": sheets} if sheets else {}))

    def knows_header(self, path: Path, row: Sequence[Cell]) -> bool:
        """Whether the row has most of the titles of a recipe for a file of this name."""
        return any(each.describes(path) and _share(each, row) >= _MOST for each in self._whole)

    def for_table(self, path: Path, table: Table) -> InputTable | None:
        """The recipe for this name and most of these titles, or else the only one for just these titles."""
        share = partial(_share, titles=table.titles)
        mine = [each for each in self._whole if each.describes(path) and share(each) >= _MOST]
        mine = [each for each in mine if not each.sheet or table.grid.sheet in each.sheet]
        general = [each for each in self._whole if not (each.machine or each.batch or each.kind == "ignore")]
        alike = [each for each in general if share(each) == 1]
        if not mine and len({each.files for each in alike}) != 1:
            return None
        self.applied.add(id(chosen := max(mine or alike, key=share)))
        return chosen


def _share(saved: InputTable, titles: Sequence[Cell]) -> float:
    """The titles that both have, among those that either has."""
    one, other = ({word_key(as_text(title)) for title in each} - {""} for each in (saved.header, titles))
    return len(one & other) / max(len(one | other), 1)


def written(recipe: Recipe, parts: Sequence[SourceTable], opened: OpenedFile) -> str:
    """A whole recipe as an `[[inputs]]` table, for these files and for later exports like them."""
    table, keys = parts[0].table, dict[str, object]()
    if opened.form == "table":
        keys["encoding"] = None if (opened.encoding or "").startswith("utf") else opened.encoding
        if (table.grid.separator or "") in ",;\t| ":
            keys["separator"] = table.grid.separator
    elif opened.form == "lists":
        pairs = zip(table.names, table.grid.paths, strict=False)
        paths = {name: path for name, path in pairs if re.search(r"[\[*]", name)}
        keys["sheet"] = (table.grid.sheet,)
        keys["columns"] = {
            field: tuple(paths.get(n, n) for n in own) for field, own in recipe.columns.items()
        }
    names = [literal(each.path.name) for each in parts]
    files = names if recipe.machine or recipe.batch else map(for_any_date, names)
    return as_toml(recipe.model_copy(update=keys), files=dict.fromkeys(files))
