"""The options that say how files are read, shared by evaluate, publish, fit and compare."""

import csv
import functools
import io
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import click

from stream.cli.output import note
from stream.errors import InputError, InvalidEventError
from stream.events import Event, make_event, parse_event
from stream.text import decode_text

Place = object
"""Where an event came from. Its `str` is for people, such as "log.csv, row 7"."""


@dataclass
class Inputs:
    """The files of one command, with the options for reading them."""

    paths: Sequence[Path]
    skip_invalid: bool = False
    timezone: ZoneInfo | None = None
    """From --timezone."""
    start: datetime = datetime(2000, 1, 1, tzinfo=UTC)
    ages_only: bool = False
    """Set once `events` is exhausted: every file was a table with no dates."""

    def events(self) -> Iterator[tuple[Event, Place]]:
        """Each event with its place."""
        undated = 0
        for path in self.paths:
            text = decode_text(path.read_bytes(), str(path))
            if text.lstrip().startswith("{"):
                for number, line in enumerate(text.split("\n"), 1):
                    try:
                        if line.strip():
                            yield parse_event(line), f"{path}, line {number}"
                    except InvalidEventError as error:
                        self.refuse(f"{path}, line {number}", str(error))
                continue
            rows = [
                ({name: value for name, value in row.items() if value}, f"{path}, row {number}")
                for number, row in enumerate(csv.DictReader(io.StringIO(text)), 2)
            ]
            if not any("time" in fields for fields, _ in rows):
                undated += 1
                rows = list(self._dated(rows))
            seen: Counter[Event] = Counter()
            for fields, place in rows:
                try:
                    event = make_event({"type": "reading", **fields})
                except InvalidEventError as error:
                    self.refuse(place, str(error))
                    continue
                seen[event] += 1
                if event.type == "failure" and event.id is None and seen[event] > 1:
                    event = event.model_copy(update={"id": f"{event.time}#{seen[event]}"})
                yield event, place
        self.ages_only = undated == len(self.paths)

    def _dated(self, rows: list[tuple[dict[str, Any], str]]) -> Iterator[tuple[dict[str, Any], str]]:
        machines = defaultdict(list)
        for fields, place in rows:
            machines[fields.get("batch"), fields.get("machine")].append((fields, place))
        for (batch, machine), own in machines.items():
            first = min((float(row["hours"]) for row, _ in own if row["event"] == "start"), default=0)
            last = max(float(row["hours"]) for row, _ in own)
            for step in range(0, int(last - first) + 1, 8760):
                time = self.start + timedelta(hours=step)
                yield {"batch": batch, "machine": machine, "time": time, "hours": first + step}, own[0][1]
            for row, place in own:
                kind = {"1": {"type": "failure"}, "0": {"type": "retired", "reason": "withdrawn"}}
                time = self.start + timedelta(hours=float(row["hours"]) - first)
                yield {**row, **kind.get(row["event"], {}), "time": time}, place

    def refuse(self, place: Place, reason: str) -> None:
        """Stop at a bad row, or report it and go on under --skip-invalid."""
        if not self.skip_invalid:
            raise InputError(f"{place}: {reason}")
        note(f"Left out {place}: {reason}")


def input_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the FILE... argument and the reading options. The command receives them as ``inputs``."""

    @click.argument("paths", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
    @click.option("--skip-invalid", is_flag=True, help="Report bad rows and go on without them.")
    @functools.wraps(command)
    def with_inputs(*arguments: Any, paths: Sequence[Path], skip_invalid: bool, **others: Any) -> Any:
        return command(*arguments, inputs=Inputs(paths, skip_invalid), **others)

    return with_inputs
