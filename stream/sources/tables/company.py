"""What is plain only from all the tables of a job together."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from stream.errors import InputError
from stream.fields import MAX_NAME_LENGTH
from stream.sources.doubts import Choice
from stream.sources.reading import ReadOptions, some_of, unheard
from stream.sources.tables.behaviour import Steps, check_counts, judge_hours
from stream.sources.tables.cells import as_text
from stream.sources.tables.header import columns_named
from stream.sources.tables.jobs import check_job_hours, is_job_log, values_of
from stream.sources.tables.layout import OWN_NAMES
from stream.sources.tables.meaning import speaks_of_meters, speaks_of_upkeep
from stream.sources.tables.names import Names, name_key
from stream.sources.tables.namesakes import check_calendar_hours, odd_notation
from stream.sources.tables.overlaps import ask_of_categories
from stream.sources.tables.rows import Row
from stream.sources.tables.scan import Scan
from stream.sources.tables.scope import narrowed
from stream.sources.tables.table import Table

_TROUBLE = re.compile(
    r"fail|fault|break|broke|down|defect|issue|incident|alarm|stops|unavailable|отказ|поломк"
)
_WATCHED_MACHINES, _ENOUGH_ROWS, _ENOUGH_AGES = 300, 900, 50_000


def alike(tables: Iterable[Table]) -> list[list[Table]]:
    """The tables in groups that hold the same columns, as the daily files of one system do."""
    groups: dict[object, list[Table]] = {}
    for table in tables:
        fields = tuple((field, column.key) for field, column in sorted(table.fields.items()))
        groups.setdefault((fields, table.hours_are, table.reader.kinds.default), []).append(table)
    return list(groups.values())


def judge_values(group: Sequence[Table]) -> None:
    """Tell meter values from intervals, and running counts from counts."""
    first = group[0]
    if "hours" not in first.fields or first.questions.is_lost:
        return
    steps = Steps.of(islice(_sample(group), _ENOUGH_ROWS if first.dated else _ENOUGH_AGES))
    by_count = first.reader.kinds.by_count
    for table in group:
        if not table.options.hours_are:
            table.hours_are = judge_hours(
                table.layout, steps, table.questions, by_count=by_count, by_span=table.by_span
            )
        ask_of_categories(table)
        table.meaning.warnings += odd_notation(table, steps.largest)
        if table.hours_are == "intervals" or not (steps.rises or steps.falls):
            check_calendar_hours(table)
        is_told = table.counts_add_up or "count" in table.layout.settled
        if by_count and not is_told:
            check_counts(table.layout, steps, table.questions, beside_meter=table.hours_are == "meter")


def question_job_hours(tables: Sequence[Table]) -> None:
    """Once each table's hours are judged by themselves, hold those of jobs against the meter logs."""
    if not (jobs := [table for table in tables if is_job_log(table) and not table.questions.doubts]):
        return
    logs = [
        table for table in tables if table.dated and "hours" in table.fields and table.hours_are == "meter"
    ]
    logs = [table for table in logs if not (is_job_log(table) or table.questions.is_lost)]
    meters = values_of(row for group in alike(logs) for row in islice(_sample(group), _ENOUGH_ROWS))
    for group in alike(jobs):
        own = values_of(islice(_sample(group), _ENOUGH_ROWS))
        for table in group:
            check_job_hours(table, own, meters)


def _sample(group: Sequence[Table]) -> Iterator[Row]:
    """The rows of the first machines, wherever in the files they are."""
    names = Names()
    watched: set[object] = set()
    for table in group:
        scan = Scan(table, names, unheard, asks=False)
        column = table.fields.get("machine") if table.dated else None
        for chunk in table.grid.chunks():
            (machines,) = chunk.columns([column.index]) if column else [[""] * len(chunk.numbers)]
            if len(watched) < _WATCHED_MACHINES:
                watched.update(islice(dict.fromkeys(machines), _WATCHED_MACHINES))
            for at in [at for at, machine in enumerate(machines) if machine in watched]:
                yield from scan.read(chunk.numbers[at], chunk.row(at))


def batches_in_logs(tables: Iterable[Table]) -> dict[str, str]:
    """By `name_key`, the batch of each machine whose meter logs name exactly one.

    A failure log cannot serve, for its batch would lack the hours of the machines that never failed.
    """
    found: dict[str, dict[str, str]] = {}
    for table in tables:
        if table.lists_failures or table.own_name or not {"machine", "batch", "hours"} <= table.fields.keys():
            continue
        scan = Scan(table, Names(), unheard, asks=False)
        telling = [table.fields["machine"], table.fields["batch"], *(each for _, each in table.conditions)]
        for chunk in table.grid.chunks():
            rows = zip(*chunk.columns([column.index for column in telling]), strict=True)
            for at in {cells: at for at, cells in enumerate(rows)}.values():
                cells = scan.cells(chunk.numbers[at], chunk.row(at)) or {}
                machine, batch = (as_text(cells.get(name, "")) for name in ("machine", "batch"))
                if machine and batch.isprintable() and 0 < len(batch) <= MAX_NAME_LENGTH:
                    found.setdefault(name_key(machine), {}).setdefault(name_key(batch), batch)
    return {machine: next(iter(batches.values())) for machine, batches in found.items() if len(batches) == 1}


def question_guesses(tables: Sequence[Table]) -> None:
    """A dated table with no sign of failure is taken for failures only where nothing speaks against it."""
    guessed = [table for table in tables if table.meaning.is_guess and not table.questions.is_lost]
    logs = [table for table in tables if table.lists_failures and not table.meaning.is_guess]
    # A list of services has work orders, parts and hours of labour too.
    for table in [each for each in logs if each.meaning.is_inferred and speaks_of_upkeep(each.name)]:
        is_plain = table.reader.kinds.by_count or "preventive" in table.fields or not table.dated
        if not is_plain and any(each.questions.header != table.questions.header for each in logs):
            logs.remove(table)
            guessed.append(table)
    for table in guessed:
        header = table.questions.header
        others = [each for each in [*logs, *guessed] if each.questions.header != header]
        is_upkeep = speaks_of_upkeep(table.name)
        may_list = len(tables) > 1 and table.has_each_machine_once
        is_list = may_list and table.is_named_as_register and not table.fields.keys() & {"id", "cost"}
        has_twin = any(each.questions.header == header for each in logs)
        is_metered = "hours" in table.fields and speaks_of_meters(table.name)
        if not (is_upkeep or is_list or is_metered or (others and not has_twin)):
            continue
        upkeep = Choice.of("no row is a failure", kind="maintenance")
        choices = [upkeep, Choice.of("every row is a failure", kind="failure")]
        if is_metered:
            choices[0] = Choice.of("every row is a meter reading", kind="reading")
        if may_list and "time" in table.fields:
            dates = f"in_service={table.fields['time'].name}"
            choices.append(
                Choice.of("it lists the machines and when each began work", kind="register", column=dates)
            )
        beside = f", and {others[0].label} may hold the failures" if others else ""
        table.questions.ask(
            f"nothing says that its rows are failures{beside}.",
            choices,
            likely=is_upkeep and any(each in logs for each in others),
        )


def missing_failures(tables: Sequence[Table]) -> str | None:
    """A note if these tables have no way to give a failure, for they would pass any batch."""
    logs = [table for table in tables if not table.is_register and not table.is_empty]
    if not any("hours" in table.fields for table in logs) or any(
        table.lists_failures or table.fields.keys() & {"count", "success"} for table in logs
    ):
        return None
    suspects = dict.fromkeys(
        repr(column.title)
        for table in logs
        for column in table.layout.columns
        if column.sample
        and (column in table.layout.free or column in map(table.fields.get, ("note", "status", "reason")))
        and any(_TROUBLE.search(text.lower()) for text in [column.title, *column.texts])
    )
    if not suspects:
        return "No table lists failures, only hours."
    return (
        f"Warning: no table lists failures, but they may be in {some_of(suspects)}. Add a failure log, or if "
        "a column is filled in only for failures, give --column failure=NAME."
    )


def better_names(tables: Sequence[Table], metered: set[str]) -> Iterator[str]:
    """Warnings of logs that name parts, or name machines otherwise than the meters do."""
    known = set(map(name_key, metered))
    for table in tables:
        if "machine" not in table.fields or "hours" in table.fields or table.is_register:
            continue
        if strangers := [text for text in table.fields["machine"].texts if name_key(text) not in known]:
            for column in table.layout.unused:
                if not column.is_numeric and known >= {*map(name_key, column.texts)}:
                    choice = Choice.of("", column=f"{table.questions.scope}:machine={column.name}")
                    yield (
                        f"Warning: {table.label}: no table has meter values of {some_of(strangers, 3)}, but "
                        f"the column {column.title!r} names machines that have some. {choice} uses it."
                    )


def question_snapshots(tables: Sequence[Table]) -> None:
    """Lists of meters with no dates, one for each day, would be read as ages from 0 h."""
    lists = [table for table in tables if table.named_date and table.has_each_machine_once]
    lists = [table for table in lists if "hours" in table.fields and table.layout.lacks("time")]
    lists = [table for table in lists if not table.lists_failures]
    for table in lists if len({table.named_date for table in lists}) > 1 else ():
        choices = [
            Choice.of("they were read on the date in the name", column="time=#file"),
            Choice.of("they are ages, and each machine is observed from 0 h", column="time="),
        ]
        table.questions.doubts.clear()
        table.questions.ask("it has hours and no dates, but its name has a date.", choices, likely=True)
        table.questions.is_lost = True


def check_workbooks(tables: Sequence[Table]) -> None:
    """Beside a dated sheet, one without dates is usually its summary: it would count all twice."""
    dated = {table.part.path for table in tables if table.dated}
    for table in tables:
        if (
            not (table.dated or table.is_register or table.is_empty or table.options.sheet)
            and table.part.path in dated
        ):
            sheets = [each.grid.sheet or "" for each in tables if each.part.path == table.part.path]
            others = [name for name in sheets if name != table.grid.sheet]
            choices = [
                Choice("it is a summary; leave it out", tuple(("sheet", name) for name in others)),
                Choice("it holds the ages of other machines", tuple(("sheet", name) for name in sheets)),
            ]
            if table.has_each_machine_once:
                choices.append(Choice.of("it is a list of the machines", kind="register"))
            table.questions.doubts.clear()
            table.questions.ask(
                "it has no dates while another sheet has, so it is ambiguous what it is.", choices
            )
            table.questions.is_lost = True


def check_options_apply(options: ReadOptions, tables: Sequence[Table], source: str = "--") -> None:
    """An option that fits no table is mistyped, and ignoring it would change the result."""

    def is_file(pattern: str) -> bool:
        return any(table.part.answers_to(pattern) for table in tables)

    files = {
        "kind": options.kind,
        "unit": options.unit,
        "hours-are": options.hours_are,
        "sheet": options.sheet,
        "column": [key.rpartition(":")[0] for key in options.column],
    }
    for option, patterns in files.items():
        for pattern in patterns:
            if pattern and not is_file(pattern):
                raise InputError(f"{source}{option}: no table's file or sheet is named {pattern!r}")
    found: dict[tuple[str, str], bool] = {}
    for table in list[Table | None](tables) or [None]:
        own = narrowed(options, table.part.answers_to, is_file) if table else options
        named = [
            ("column", name)
            for names in own.column.values()
            for name in names
            if name not in ("", *OWN_NAMES)
        ]
        named += [("where", each.column) for each in own.where] + [("ignore", name) for name in own.ignore]
        named += [("fill-down", name) for name in own.fill_down]
        for key in named:
            found[key] = found.get(key, False) or bool(table and columns_named(key[1], table.layout.columns))
    for option, name in (key for key, is_found in found.items() if not is_found):
        columns = (column for table in tables for column in table.layout.columns)
        titles = some_of(dict.fromkeys(repr(column.title) for column in columns if column.title), 20)
        raise InputError(
            f"{source}{option}: no table has a column {name!r}; the columns are {titles or 'none'}"
        )
