"""Reads all the tables of one import into events, each by its recipe."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta
from itertools import chain

from stream.errors import InvalidEventError
from stream.events import make_event
from stream.option_names import spelled
from stream.sources.execute.bulk import BulkTableReader, OwnerCache
from stream.sources.execute.import_notes import describe_columns, describe_rows
from stream.sources.execute.logged_attributes import LoggedAttributes
from stream.sources.execute.row_classifier import CellError
from stream.sources.execute.scan import TableScan, is_name
from stream.sources.formats.cells import BadCellError, as_text, tidied
from stream.sources.formats.grids import Table
from stream.sources.formats.periods import span_of
from stream.sources.parsed_row import ParsedRow
from stream.sources.reader_types import (
    NOT_A_FAILURE,
    ImportListener,
    Located,
    Place,
    ReadingSink,
    ignore_refusal,
)
from stream.sources.recipe import BOUNDS, NO_FAILURE, Recipe
from stream.sources.transforms.accumulation import hold, needs_neighbours, with_periods
from stream.sources.transforms.ages import AgeCalendar
from stream.sources.transforms.assumed_hours import AssumedHours
from stream.sources.transforms.names import NameResolver, name_key
from stream.sources.transforms.record_starts import RecordStarts
from stream.sources.transforms.register import NO_DATE, RegisterEntry
from stream.sources.transforms.repeats import RepeatNumberer, joined_stops, without_replaced_voids
from stream.timeline.attributes import attribute_key


class RecipeExecutor:
    """Runs the recipes of an import's tables: registers first, and then the logs."""

    def __init__(
        self, tables: Sequence[tuple[Table, Recipe]], listener: ImportListener, assumed: AssumedHours
    ):
        self._listener, self._assumed, self._metered = listener, assumed, assumed.metered
        self._repeats = RepeatNumberer(listener)
        self.names = NameResolver(self._batches_in_logs)
        self.scans = [TableScan(table, recipe, self.names, listener.refuse) for table, recipe in tables]
        self.register: list[RegisterEntry] = []
        self._logged: dict[TableScan, LoggedAttributes] = {}

    def events(self, sink: ReadingSink | None = None) -> Iterator[Located]:
        """Every table's events, but for the plain readings that ``sink`` takes."""
        for scan in self.scans:
            self._listener.note(describe_columns(scan))
        for scan in (each for each in self.scans if each.recipe.kind == "register"):
            self.register += self._entries(scan)
            self._summarise(scan)
        logs, memory = [each for each in self.scans if each.recipe.kind != "register"], OwnerCache()
        zone = sink.zone if sink else None
        self._logged = {scan: LoggedAttributes(scan, zone) for scan in logs}
        for scan in (each for each in logs if each.reader.is_dated and not needs_neighbours(each.recipe)):
            starts = RecordStarts(scan.recipe, zone)
            rows = (
                BulkTableReader(scan, sink, memory, self._logged[scan], starts).rows()
                if sink and BulkTableReader.suits(scan)
                else scan.rows()
            )
            if {"void", "hours"} <= scan.columns.keys() and "revision" not in scan.columns:
                rows = without_replaced_voids(rows, self._quiet(scan).rows)
            yield from self._dated(scan, starts.settled(_joined(scan, rows)))
            self._summarise(scan)
        self._metered.update(machine for _, machine in memory.metered)
        held = self._hold([each for each in logs if needs_neighbours(each.recipe)])
        for scan in (each for each in held if each.reader.is_dated):
            is_summed = scan.recipe.hours_are not in (None, "meter")
            rows = iter(held[scan]) if is_summed else RecordStarts(scan.recipe, zone).settled(held[scan])
            yield from self._dated(scan, rows)
            self._summarise(scan, held[scan])
        yield from self._ages([each for each in logs if not each.reader.is_dated], held)
        yield from self._logged_attributes()
        self.names.warn(self._listener)

    def _logged_attributes(self) -> Iterator[Located]:
        """Work orders show a machine only now and then, so they yield to a register and to a meter log."""
        given = {(each.machine, attribute_key(name)) for each in self.register for name in each.attributes}
        logs = [each for each in self._logged.values() if each.places]
        meters = [each for each in logs if each.scan.kinds["reading"] or each.scan.kinds[NO_FAILURE]]
        for event, place in chain.from_iterable(each.events(()) for each in meters):
            given.update((event.machine, attribute_key(name)) for name in event.values or ())
            yield event, place
        yield from chain.from_iterable(each.events(given) for each in logs if each not in meters)

    def _quiet(self, scan: TableScan) -> TableScan:
        """A second scan of the table, whose rows are not counted and whose bad rows are not reported."""
        return TableScan(scan.table, scan.recipe, self.names, ignore_refusal)

    def _hold(self, scans: Sequence[TableScan]) -> dict[TableScan, list[ParsedRow]]:
        """Read into memory the rows that need summing.

        Tables that hold the same fields are summed together, as the daily files of one system are.
        """
        groups: dict[object, list[TableScan]] = {}
        for scan in scans:
            recipe = scan.recipe
            groups.setdefault((frozenset(scan.columns), recipe.hours_are, recipe.kind), []).append(scan)
        held: dict[TableScan, list[ParsedRow]] = {scan: [] for scan in scans}
        for group in groups.values():
            sources = {f"{scan.label}, row": scan for scan in group}
            reader = group[0].reader
            rows = hold(
                [row for scan in group for row in _joined(scan, scan.rows())],
                reader.recipe,
                self._listener,
                by_count=reader.kinds.by_count,
            )
            for row in with_periods(rows) if reader.is_dated else rows:
                held[sources[row.place.within]].append(row)
        return held

    def _ages(self, scans: Sequence[TableScan], held: dict[TableScan, list[ParsedRow]]) -> Iterator[Located]:
        ages = AgeCalendar(next((scan.recipe.start for scan in scans), None), self._listener.refuse)
        for scan in scans:
            has_codes = not scan.columns.keys().isdisjoint(("type", "censored"))
            ages.survey(held[scan] if scan in held else self._quiet(scan).rows(), zero_retires=has_codes)
        yield from ages.frame()
        for scan in scans:
            rows = ages.dated(held[scan] if scan in held else scan.rows())
            yield from self._repeats.events(scan.label, rows, merge=scan.recipe.merge_repeats)
            self._summarise(scan, held.get(scan, ()))
        for warning in ages.warnings(self._metered):
            self._listener.note(f"Warning: {warning}")
        self._metered.update(ages.machines)

    def _dated(self, scan: TableScan, rows: Iterable[ParsedRow]) -> Iterator[Located]:
        rows = self._logged[scan].watched(rows) if scan.attribute_columns else rows
        each = chain.from_iterable(self._on_the_meter(scan.recipe, row) for row in rows)
        return self._repeats.events(scan.label, each, merge=scan.recipe.merge_repeats)

    def _on_the_meter(self, recipe: Recipe, row: ParsedRow) -> Iterator[ParsedRow]:
        if row.may_precede:
            yield from row.off_the_meter()
            return
        if row.hours is not None:
            self._metered.add(row.event.machine)
        elif row.kind in BOUNDS and recipe.hours_per_day is not None:
            self._assumed.see(row.event, row.place, recipe, row.kind, row.began)
        elif row.kind in BOUNDS and row.kind != NO_FAILURE:
            self._listener.refuse(
                row.place, f"a {row.kind} row needs hours, or {spelled('--hours-per-day')}", row.legible
            )
        if row.since is not None and row.hours is not None and 0 < row.hours - row.since < 1e5:
            yield row.reading(row.time - timedelta(hours=row.hours - row.since), row.since)
        for each in row.on_the_meter():
            self._assumed.see(each.event, each.place, recipe, began=each.began)
            yield each

    def _summarise(self, scan: TableScan, held: Sequence[ParsedRow] = ()) -> None:
        if held and "failure" in scan.kinds:
            scan.kinds["failure"] = sum(
                row.count for row in held if row.kind == "failure" and not row.event.void
            )
        for note in describe_rows(scan, by_period=any(row.ends_period for row in held)):
            self._listener.note(note)

    def _entries(self, scan: TableScan) -> Iterator[RegisterEntry]:
        """A register's machines. Their batches are told to the names."""
        names, reader, refuse = self.names, scan.reader, self._listener.refuse
        listed, described = set[str](), [scan.table.names.index(name) for name in scan.attribute_columns]
        for number, line in scan.table.grid.rows():
            if (cells := scan.cells(number, line)) is None:
                continue
            place, dates = Place(f"{scan.label}, row", number), []
            try:
                given = {field: reader.value(field, cells) for field in ("machine", "batch")}
                event = make_event(
                    {
                        "type": "reading",
                        "hours": 0,
                        **given,
                        "machine": given["machine"] or scan.recipe.machine,
                    }
                )
                for field in ("in_service", "out_of_service", "since", "end"):
                    cell = cells.get(scan.columns.get(field, ("",))[0], "0000")
                    # A month or a year stands for its first day.
                    dates.append(
                        None
                        if NO_DATE.search(as_text(cell))
                        else reader.moment((span_of(cell, years=True) or [cell])[0])
                    )
            except (BadCellError, InvalidEventError) as error:
                refuse(
                    scan.located(place, error.column) if isinstance(error, CellError) else place,
                    str(error),
                    NOT_A_FAILURE,
                )
                continue
            machine = names.spelled("machine", event.machine)
            batch = event.batch and names.spelled("batch", event.batch)
            if batch and (other := names.batches.setdefault(name_key(machine), batch)) != batch:
                refuse(
                    place,
                    f"{machine} is in the batch {batch!r} here, and in {other!r} in an earlier row",
                    NOT_A_FAILURE,
                )
                continue
            scan.kinds["machine"] += machine not in listed
            listed.add(machine)
            is_gone = any(
                reader.kinds.meaning(name, cells.get(name, "")) == "ignore"
                for name in scan.columns.get("status", ())
            )
            values = scan.attributes(line[at] for at in described)
            since, until, valid_from, valid_to = dates
            batch = batch or scan.recipe.batch
            yield RegisterEntry(batch, machine, place, since, until, is_gone, values, valid_from, valid_to)

    def _batches_in_logs(self) -> dict[str, str]:
        """By `name_key`, the batch of each machine whose meter logs name exactly one.

        A failure log cannot serve, for its batch would lack the hours of the machines that never failed.
        """
        found: dict[str, dict[str, str]] = {}
        for scan in self.scans:
            if scan.lists_failures or not {"machine", "batch", "hours"} <= scan.columns.keys():
                continue
            places = [scan.places[scan.columns[field][0]] for field in ("machine", "batch")]
            for chunk in scan.table.grid.chunks():
                for row in set(
                    zip(*chunk.columns([*places, *(at for _, at in scan.conditions)]), strict=True)
                ):
                    machine, batch, *others = (as_text(tidied(cell)) for cell in row)
                    is_kept = all(
                        each.keeps(cell) for (each, _), cell in zip(scan.conditions, others, strict=True)
                    )
                    if is_kept and machine and is_name(batch):
                        found.setdefault(name_key(machine), {}).setdefault(name_key(batch), batch)
        return {
            machine: next(iter(batches.values())) for machine, batches in found.items() if len(batches) == 1
        }


def _joined(scan: TableScan, rows: Iterable[ParsedRow]) -> Iterable[ParsedRow]:
    return joined_stops(rows) if "end" in scan.columns and scan.reader.is_dated else rows
