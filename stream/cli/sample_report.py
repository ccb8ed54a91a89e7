"""Shows what some records or rows would become, for `fleetverdict check`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import click

from stream.cli.output import console, table
from stream.errors import InvalidEventError
from stream.events import Event
from stream.ledger.router import Router
from stream.report.wording import counted
from stream.sources.envelopes.mapping import RecordMapping
from stream.sources.envelopes.unwrapping import Message
from stream.sources.questions import printable
from stream.sources.reader_types import as_instant, some_of

_SHOWN_EVENTS = 10
_SHOWN_PROBLEMS = 10
_IN_THEIR_COLUMNS = {"type", "machine", "time", "batch"}


@dataclass
class SampleReport:
    """The events, refusals and warnings that a topic's sampled records or some files' rows gave."""

    router: Router
    events: list[tuple[str, str, Event]] = field(default_factory=list)
    """Each with its place and its batch."""
    refusals: list[tuple[str, str]] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)

    @property
    def is_usable(self) -> bool:
        return bool(self.events) and not self.refusals

    def add(self, place: str, event: Event) -> None:
        """Take an event, or refuse it as the service would for want of a batch or a plan."""
        try:
            self.router.add(event)
        except InvalidEventError as error:
            self.refusals.append((place, str(error)))
            self.events.append((place, "–", event))
        else:
            self.events += [(place, block.batch, event) for block in self.router.take()]

    def check_paths(self, mappings: Sequence[RecordMapping], messages: Sequence[Message]) -> None:
        """Warn of paths that find nothing.

        A mistyped path to a field that may be missing would go unnoticed.
        """
        for mapping in mappings:
            if unseen := mapping.unseen(messages):
                self.warnings.append(f"no record of the sample has {some_of(unseen)}")

    def show(self) -> None:
        if self.events:
            rows = table("From", "Event", "Batch", "Machine", "Time", "Other fields", text_columns=6)
            for place, batch, event in _varied(self.events):
                fields = event.model_dump(mode="json", exclude_defaults=True, exclude=_IN_THEIR_COLUMNS)
                others = ", ".join(f"{name} = {_brief(value)}" for name, value in fields.items())
                time = event.time.isoformat(" ") if event.time else "–"
                rows.add_row(*map(printable, (place, _kind(event), batch, event.machine, time, others)))
            console().print(rows)
        kinds = Counter(_kind(event) for _, _, event in self.events)
        machines = counted(len({event.machine for _, _, event in self.events if event.machine}), "machine")
        totals = ", ".join(f"{count:,} {kind}" for kind, count in kinds.items())
        click.echo(f"Events: {totals}; of {machines}." if kinds else "Events: none.")
        for reason, count in self.passed_over.items():
            click.echo(f"Passed over: {count:,} ({reason}).")
        by_reason: dict[str, list[str]] = {}
        for place, reason in self.refusals:
            by_reason.setdefault(reason, []).append(place)
        for reason, places in list(by_reason.items())[:_SHOWN_PROBLEMS]:
            click.echo(printable(f"Refused {some_of(places, 3)}: {reason}"))
        if len(by_reason) > _SHOWN_PROBLEMS:
            click.echo(f"In all, {len(self.refusals):,} are refused.")
        for warning in (*self.warnings, *_meter_warnings(event for _, _, event in self.events)):
            click.echo(printable(f"Warning: {warning}."))


def _kind(event: Event) -> str:
    return f"void {event.type}" if event.void else event.type


def _brief(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)[:60]


def _varied(events: Sequence[tuple[str, str, Event]]) -> list[tuple[str, str, Event]]:
    """The first few of each kind, so that the failures are seen among the readings."""
    share = max(_SHOWN_EVENTS // len({_kind(event) for _, _, event in events}), 2)
    seen: Counter[str] = Counter()
    shown = []
    for place, batch, event in events:
        seen[_kind(event)] += 1
        if seen[_kind(event)] <= share:
            shown.append((place, batch, event))
    return shown


def _meter_warnings(events: Iterable[Event]) -> list[str]:
    """Warnings of meter values whose steps suggest a wrong unit or path."""
    logs: dict[str, dict[float, float]] = {}
    for event in events:
        if event.type == "reading" and event.time and event.hours is not None and not event.void:
            logs.setdefault(event.machine, {})[as_instant(event.time).timestamp() / 3_600] = event.hours
    steps = [
        (later - earlier, log[later] - log[earlier])
        for log in logs.values()
        for earlier, later in pairwise(sorted(log))
    ]
    warnings = []
    if 4 * sum(gain < 0 for _, gain in steps) > len(steps):
        warnings.append(
            "the meter values often fall, so they may be hours per period and not a meter's total"
        )
    elif 4 * sum(gain > 1.5 * elapsed and gain > 0.11 + elapsed for elapsed, gain in steps) > len(steps):
        warnings.append("the meter values rise faster than the clock; see to their unit, and to the times")
    return warnings
