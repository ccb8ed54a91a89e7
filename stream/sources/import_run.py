"""Runs an import's plan once: its tables through the executor, and other files through their readers."""

import re
from collections.abc import Iterator

from stream.config.traccar import TraccarSettings
from stream.events import NO_EVIDENCE
from stream.option_names import spelled
from stream.sources.connectors.iso15143.reply import FeedReply
from stream.sources.connectors.stanford.reader import StanfordReader
from stream.sources.envelopes.json_events import JsonEventReader
from stream.sources.execute.executor import RecipeExecutor
from stream.sources.import_plan import ImportPlan
from stream.sources.questions import QuestionsError
from stream.sources.reader_types import ImportListener, Located, Owner, ReadingSink, TableSummary, some_of
from stream.sources.recipe import HOUR_FIELDS, Recipe
from stream.sources.similar_names import lookalikes
from stream.sources.transforms.assumed_hours import AssumedHours
from stream.sources.transforms.names import name_key
from stream.sources.transforms.register import apply_register, register_attributes


class ImportRun:
    """One pass over all the files of an import, which yields their events."""

    def __init__(self, plan: ImportPlan, traccar: TraccarSettings, listener: ImportListener):
        self._plan, self._traccar, self._listener = plan, traccar, listener
        self._assumed = AssumedHours(listener)
        tables = [(table, draft.recipe) for draft in plan.drafts if draft.rows for table in draft.tables]
        self._executor = RecipeExecutor(tables, listener, self._assumed)
        self._logs = [scan for scan in self._executor.scans if scan.recipe.kind != "register"]
        recipes = (*(draft.recipe for draft in plan.drafts), *(recipe for _, recipe in plan.fixed))
        self._assuming = next((each for each in recipes if each.hours_per_day), None)
        self._json: list[JsonEventReader] = []
        self._watched_owners: set[Owner] = set()

    @property
    def ages_only(self) -> bool:
        """Every log is a table with no dates."""
        return bool(self._logs) and not (self._plan.fixed or any(scan.reader.is_dated for scan in self._logs))

    def events(self, sink: ReadingSink | None) -> Iterator[Located]:
        """The events of all the files, in no particular order, but for the readings that ``sink`` takes."""
        plan, listener = self._plan, self._listener
        files = [opened for _, opened, _ in plan.opened]
        for note in dict.fromkeys([*(note for each in files for note in each.notes), *plan.notes]):
            listener.note(note)
        for refusal in {str(each[0]): each for opened in files for each in opened.refused}.values():
            listener.refuse(*refusal)
        for draft in (each for each in plan.drafts if not each.rows):
            kept = f" that {spelled('--where')} keeps" if draft.recipe.where else ""
            listener.note(f"Warning: {draft.label}: no rows{kept}")
        try:
            yield from self._executor.events(sink)
        except QuestionsError as error:
            raise QuestionsError(map(plan.scoped, error.questions)) from None
        is_watching = bool(self._assuming or self._executor.register)
        for events, recipe in self._fixed(None if is_watching else sink):
            yield from self._watched(events, recipe) if is_watching else events
        yield from self._finish()

    def names(self) -> tuple[set[str], set[str]]:
        """Once the events are read: the machines and the batches that tables and JSON have named."""
        names = self._executor.names
        machines = names.of("machine").union(*(filter(None, reader.machines) for reader in self._json))
        return machines, names.of("batch").union(*(filter(None, reader.batches) for reader in self._json))

    def accounts(self) -> list[TableSummary]:
        return [
            TableSummary(
                scan.label,
                scan.table.titles,
                {field: scan.table.titles[scan.places[names[0]]] for field, names in scan.columns.items()},
                {field: str(scan.reader.unit(field, {})) for field in HOUR_FIELDS if field in scan.columns},
                dict(scan.kinds),
                self._plan.scope(scan.label) if len(self._plan.parts) < 100 else "*",
                tuple(scan.table.titles[scan.table.names.index(name)] for name in scan.attribute_columns),
                bool(self._assumed.failed_later.get(f"{scan.label}, row", set()) - self._assumed.metered),
                scan.other_orders,
            )
            for scan in self._executor.scans
        ]

    def _fixed(self, sink: ReadingSink | None) -> Iterator[tuple[Iterator[Located], Recipe]]:
        reports = [(opened, recipe) for opened, recipe in self._plan.fixed if opened.form == "stanford"]
        for opened, recipe in self._plan.fixed:
            if opened.form == "events":
                self._json.append(JsonEventReader(opened.label, recipe, self._traccar, self._listener))
                yield self._json[-1].events(opened.open_text, sink), recipe
            elif opened.form == "iso":
                reply = FeedReply(re.sub(r"(?m)^(//|```).*", "", opened.text()), opened.label)
                yield reply.events(recipe, self._listener), recipe
        if reports:
            forest = StanfordReader(reports[0][1], self._listener)
            for opened, _ in reports:
                forest.add(opened.text(), opened.label)
            yield forest.events(), reports[0][1]

    def _watched(self, events: Iterator[Located], recipe: Recipe) -> Iterator[Located]:
        batches = self._executor.names.batches
        for event, place in events:
            listed = batches.get(name_key(event.machine)) if event.batch in (None, recipe.batch) else None
            placed = event.model_copy(update={"batch": listed}) if listed else event
            self._assumed.see(placed, place, recipe)
            if placed.machine:
                self._watched_owners.add((placed.batch, placed.machine))
            yield placed, place

    def _finish(self) -> Iterator[Located]:
        executor, note = self._executor, self._listener.note
        for plural, names in zip(("machines", "batches"), self.names(), strict=True):
            if groups := [" and ".join(map(repr, group)) for group in lookalikes(names)]:
                note(f"Warning: these look alike but count as different {plural}: {some_of(groups)}.")
        if executor.register:
            logged = executor.names.in_rows() | self._assumed.metered
            yield from apply_register(
                executor.register, logged, self._assumed, self._assuming, self._listener
            )
            owners = executor.names.owners() | self._watched_owners
            yield from register_attributes(executor.register, owners, is_assuming=bool(self._assuming))
        has_hours = any(scan.columns.keys() & {"hours", "stop", "success"} for scan in self._logs)
        if self._assuming:
            yield from self._assumed.readings()
        kinds = {kind for scan in self._logs for kind in scan.kinds}
        if (
            self._plan.fixed
            or not self._logs
            or (kinds & NO_EVIDENCE and kinds <= {*NO_EVIDENCE, "withdrawing"})
        ):
            return
        if not (has_hours or self._assuming):
            note(
                "Warning: no table has meter values. Add a meter log, name their column with "
                f"{spelled('--column hours=NAME')}, or assume some with {spelled('--hours-per-day')}."
            )
        elif all(scan.recipe.kind == "reading" and not scan.lists_failures for scan in self._logs):
            note("No table lists failures, only hours.")
