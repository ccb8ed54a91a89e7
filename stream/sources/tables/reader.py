"""All the tables of one job, read into events."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import timedelta
from itertools import chain

from stream.errors import InputError
from stream.sources.assumed_hours import AssumedHours
from stream.sources.doubts import Choice, Doubt, DoubtError
from stream.sources.reading import (
    UNREADABLE,
    Listener,
    Located,
    Place,
    Refused,
    Sink,
    TableAccount,
    some_of,
    unheard,
)
from stream.sources.tables.account import account_of, describe_columns, describe_rows
from stream.sources.tables.ages import Ages
from stream.sources.tables.bulk import Bulk, Memory
from stream.sources.tables.codes import NO_FAILURE
from stream.sources.tables.company import (
    alike,
    batches_in_logs,
    better_names,
    check_workbooks,
    judge_values,
    question_guesses,
    question_job_hours,
    question_snapshots,
)
from stream.sources.tables.header import find_columns
from stream.sources.tables.names import Names
from stream.sources.tables.namesakes import check_machine_column, check_occurrences
from stream.sources.tables.questions import gathered
from stream.sources.tables.register import Entry, entries
from stream.sources.tables.repeats import Repeats, without_replaced_voids
from stream.sources.tables.rows import BOUNDS, Row, on_the_meter
from stream.sources.tables.scan import Scan
from stream.sources.tables.scope import Part
from stream.sources.tables.sums import Held, hold, needs_neighbours, period_rows, reading_of
from stream.sources.tables.table import Table


class TableReader:
    """`survey` the tables, then take their `events`."""

    def __init__(self, listener: Listener, assumed: AssumedHours, *, asks: bool):
        """With ``asks``, an unknown code is a doubt and no bad row."""
        self._listener, self._assumed, self._asks = listener, assumed, asks
        self._repeats = Repeats(listener)
        self._scans: dict[Table, Scan] = {}
        self._metered = assumed.metered
        self.names = Names(lambda: batches_in_logs(self.tables))
        self.tables: list[Table] = []
        self.register: list[Entry] = []
        self.headers: list[TableAccount] = []
        """Of a table whose reading stopped before its columns were understood."""
        self.other_doubts: list[Doubt] = []
        """Those of files that did not become tables."""

    @property
    def accounts(self) -> list[TableAccount]:
        return [account_of(table, self._scans.get(table)) for table in self.tables] + self.headers

    def survey(self, parts: Sequence[Part]) -> None:
        """Find what every table holds, before the first row is read."""
        for part in parts:
            try:
                self.tables.append(Table(part, parts))
            except InputError:
                titles = tuple(column.title for column in find_columns(part.grid, part.options)[0])
                scope = part.scope_among(parts)
                self.headers.append(TableAccount(part.grid.label, titles, {}, {}, False, {}, scope))
                raise
        for table in (table for table in self.tables if not table.questions.is_lost):
            check_machine_column(table)
            check_occurrences(table)
        check_workbooks(self.tables)
        question_snapshots(self.tables)
        question_guesses(self.tables)
        for group in alike(table for table in self.tables if not table.is_register):
            judge_values(group)
        question_job_hours(self.tables)

    def events(self, sink: Sink | None = None) -> Iterator[Located]:
        """Every table's events, but for the plain readings that ``sink`` takes.

        Raises:
            DoubtError: once all rows are seen, with every question that they leave open.
        """
        for table in self.tables:
            self._scans[table] = Scan(table, self.names, self._refuse, asks=self._asks)
            self._listener.note(describe_columns(table))
            if table.is_empty:
                self._listener.note(f"Warning: {table.label}: no rows under the header")
        readable = [table for table in self.tables if not table.questions.is_lost]
        logs = [table for table in readable if not table.is_register]
        for table in readable:
            if table.is_register:
                self.register += entries(self._scans[table], self._refuse)
                self._summarise(table)
        memory = Memory()
        for table in (table for table in logs if table.dated and not needs_neighbours(table)):
            scan = self._scans[table]
            rows = Bulk(scan, sink, memory).rows() if sink and Bulk.suits(table) else scan.rows()
            yield from self._dated(table, without_replaced_voids(table, rows))
            self._summarise(table)
        self._metered.update(machine for _, machine in memory.metered)
        held = self._hold([table for table in logs if needs_neighbours(table)])
        for table in (table for table in held if table.dated):
            yield from self._dated(table, (each.row for each in held[table]))
            self._summarise(table, held[table])
        yield from self._ages([table for table in logs if not table.dated], held)
        if self._has_doubts():
            raise DoubtError([*self.other_doubts, *gathered([table.questions for table in self.tables])])
        for warning in better_names(self.tables, self._metered):
            self._listener.note(warning)
        self.names.warn(self._listener)

    def _hold(self, tables: Sequence[Table]) -> dict[Table, list[Held]]:
        rows: dict[Table, list[Held]] = {table: [] for table in tables}
        for group in sorted(alike(tables), key=lambda group: group[0].hours_are != "meter"):
            held = hold([(table, list(self._scans[table].rows())) for table in group], self._refuse)
            self._check_one_source(group, held)
            for each in period_rows(held) if group[0].dated else held:
                rows[each.table].append(each)
        return rows

    def _ages(self, tables: Sequence[Table], held: Mapping[Table, list[Held]]) -> Iterator[Located]:
        def rows(table: Table, scan: Scan) -> Iterable[Held]:
            return held[table] if table in held else (Held(table, row) for row in scan.rows())

        ages = Ages(next((table.options.start for table in tables), None), self._refuse)
        for table in tables:
            quiet = Scan(table, self.names, unheard, asks=False)
            has_codes = bool(table.fields.keys() & {"type", "censored"})
            ages.survey((each.row for each in rows(table, quiet)), zero_retires=has_codes)
        yield from ages.frame()
        for table in tables:
            yield from self._repeats.events(table, ages.date(rows(table, self._scans[table])))
            self._summarise(table, held.get(table, ()))
        for warning in ages.warnings(self._metered | self._repeats.dated_machines):
            self._listener.note(f"Warning: {warning}")
        self._metered.update(ages.machines)

    def _check_one_source(self, group: Sequence[Table], held: Sequence[Held]) -> None:
        """Sums start at 0, so they cannot stand beside the values of a real meter."""
        if not group[0].dated:
            return
        machines = {each.row.event.machine for each in held if each.row.hours is not None}
        if group[0].hours_are != "meter" and (both := sorted(machines & self._metered)):
            for table in group:
                table.questions.ask(
                    f"its hours would be summed from 0, but another table has those of {some_of(both, 3)}.",
                    [Choice.of("take the hours from the other table alone", column="hours=")],
                    likely=machines <= self._metered,
                )
        self._metered |= machines

    def _dated(self, table: Table, rows: Iterable[Row]) -> Iterator[Located]:
        return self._repeats.events(
            table, chain.from_iterable(self._on_the_meter(table, row) for row in rows)
        )

    def _on_the_meter(self, table: Table, row: Row) -> Iterable[Row]:
        if row.hours is not None:
            self._metered.add(row.event.machine)
        elif row.kind in BOUNDS and table.options.hours_per_day is not None:
            self._assumed.see(row.event, row.place, table.options, row.kind, row.began)
        elif row.kind in BOUNDS and row.kind != NO_FAILURE:
            self._refuse(row.place, f"a {row.kind} row needs hours, or --hours-per-day", row.legible)
        if row.since is not None and row.hours is not None and row.since < row.hours and row.event.time:
            began = row.event.time - timedelta(hours=row.hours - row.since)
            yield reading_of(row, began, row.since)
        for each in on_the_meter(row):
            self._assumed.see(each.event, each.place, table.options, began=each.began)
            yield each

    def _summarise(self, table: Table, held: Sequence[Held] = ()) -> None:
        self._scans[table].signs.ask()
        if table.counts_add_up:
            counts = (each.row.count for each in held if each.row.kind == "failure")
            self._scans[table].kinds["failure"] = sum(counts)
        if not self._has_doubts():
            for note in describe_rows(self._scans[table], by_period=any(each.ends_period for each in held)):
                self._listener.note(note)

    def _has_doubts(self) -> bool:
        return bool(self.other_doubts) or any(table.questions.doubts for table in self.tables)

    def _refuse(self, place: Place | str, reason: str, row: Refused = UNREADABLE) -> None:
        """While there are doubts, a row may be bad only by the guess that stands in for their answers."""
        if not self._has_doubts():
            self._listener.refuse(place, reason, row)
