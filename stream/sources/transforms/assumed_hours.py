"""Makes up meter readings for machines that have no meter, from so many hours of work a day."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta

from stream.events import NO_EVIDENCE, Event, Reading
from stream.option_names import spelled
from stream.sources.questions import UNANSWERED, QuestionsError, RecipeAnswer, RecipeQuestion
from stream.sources.reader_types import ImportListener, Located, Owner, Place, as_instant, some_of
from stream.sources.recipe import Recipe

_DAY = timedelta(days=1)
_STEP = timedelta(days=28)
"""Short enough that a history cut at any date still shows the machine at work."""
_QUIET_START = timedelta(days=90)


@dataclass
class _Span:
    """When one machine is heard of."""

    place: Place
    recipe: Recipe
    first: datetime | None = None
    last: datetime | None = None
    switches: list[tuple[datetime, bool]] = field(default_factory=list)
    """Its start rows (true) and stop rows."""
    listed: bool = False
    """A register has it, so it worked for as long as the logs reach, but for these dates."""
    since: datetime | None = None
    until: datetime | None = None


class AssumedHours:
    """Watches all events go by, and then makes up a meter for each machine that showed none."""

    def __init__(self, listener: ImportListener):
        self._listener = listener
        self._spans: dict[Owner, _Span] = {}
        self._reach: list[datetime] = []
        self.metered: set[str] = set()
        self.failed_later: dict[str, set[str]] = {}
        """By `Place.within`, the machines that fail well after the recipe's last day."""

    def see(
        self, event: Event, place: Place, recipe: Recipe, kind: str = "", began: datetime | None = None
    ) -> None:
        """Note an event. ``kind`` is "start" or "stop" for a row that switches the machine on or off."""
        if event.type in NO_EVIDENCE:
            return
        if getattr(event, "hours", None) is not None:
            self.metered.add(event.machine)
        elif recipe.hours_per_day and event.time is not None and not event.void and event.machine:
            span = self._spans.setdefault((event.batch, event.machine), _Span(place, recipe))
            span.first = min(span.first or event.time, began or event.time, key=as_instant)
            span.last = max(span.last or event.time, event.time, key=as_instant)
            if event.type == "failure" and _is_well_after(event.time, recipe):
                self.failed_later.setdefault(place.within, set()).add(event.machine)
            if kind in ("start", "stop"):
                span.switches.append((event.time, kind == "start"))

    def enlist(
        self, owner: Owner, place: Place, recipe: Recipe, since: datetime | None, until: datetime | None
    ) -> None:
        """Note a machine of a register, once all events are seen."""
        span = self._spans.setdefault(owner, _Span(place, recipe))
        span.listed, span.since, span.until = True, since, until

    def last_heard(self, owner: Owner) -> datetime | None:
        return self._spans[owner].last if owner in self._spans else None

    def readings(self) -> Iterator[Located]:
        """A reading wherever a meterless machine starts or stops work, and at least one in four weeks.

        Raises:
            QuestionsError: if it is open over which period the machines were observed.
        """
        self._reach = sorted(
            (moment for span in self._spans.values() for moment in (span.first, span.last) if moment),
            key=as_instant,
        )
        spans = {key: span for key, span in self._spans.items() if key[1] not in self.metered}
        if questions := list(self._questions(list(spans.values()))):
            raise QuestionsError(questions)
        names: dict[float, set[str]] = {}
        for (batch, machine), span in spans.items():
            worked, rate = timedelta(), span.recipe.hours_per_day or 0
            for start, stop in self._runs(span):
                names.setdefault(rate, set()).add(machine)
                length = as_instant(stop) - as_instant(start)
                for elapsed in [*(_STEP * step for step in range(-(-length // _STEP))), length]:
                    moment = stop if elapsed == length else start + elapsed
                    hours = (worked + elapsed) / _DAY * rate
                    yield Reading(batch=batch, machine=machine, time=moment, hours=hours), span.place
                worked += length
        for rate, machines in names.items():
            self._listener.note(f"Assumed {rate:g} h of work a day for {some_of(sorted(machines))}.")
        if not spans:
            self._listener.note(
                "Warning: no hours of work are assumed, since each machine has a meter value. If a column "
                f"was wrongly taken for the meter, give {spelled('--column hours=')}."
            )

    def _questions(self, spans: list[_Span]) -> Iterator[RecipeQuestion]:
        """The questions on the period of observation.

        Hours from before the failures were logged flatter a batch, and too few condemn it.
        """
        dates = RecipeAnswer.of("between these days", start=f"{UNANSWERED}DATE", end=f"{UNANSWERED}DATE")
        if not self._reach:
            if not all(span.recipe.end and (span.recipe.start or span.since) for span in spans):
                text = "no log says for how long the register's machines were observed."
                yield RecipeQuestion("", text, (dates,))
            return
        first, last = self._reach[0], self._reach[-1]
        unsaid = (span for span in spans if not span.recipe.hours_over)
        if any(self._period(span) != self._period(span, "log") for span in unsaid):
            label = f"each worked for the whole log, {first:%Y-%m-%d} to {last:%Y-%m-%d}"
            own = RecipeAnswer.of("each worked from its own first row to its last", hours_over="machine")
            answers = RecipeAnswer.of(label, hours_over="log"), own, dates
            yield RecipeQuestion("", "it is open over which period the hours are assumed.", answers)
        early = [span.since for span in spans if span.since and not span.recipe.start]
        began, length = min(early, key=as_instant, default=first), as_instant(last) - as_instant(first)
        if as_instant(first) - as_instant(began) > max(_QUIET_START, length / 4):
            text = (
                f"the first machine began work on {began:%Y-%m-%d}, but the first row of the logs is of "
                f"{first:%Y-%m-%d}, so it is open since when failures were recorded."
            )
            since_row = RecipeAnswer.of("since the first row", start=f"{first:%Y-%m-%d}")
            since_work = RecipeAnswer.of("since the first machine began", start=f"{began:%Y-%m-%d}")
            yield RecipeQuestion("", text, (since_row, since_work))
        if ended := next((span.recipe.end for span in spans if self._outlasts_recipe(span)), None):
            text = f"the saved recipe ends the assumed hours on {ended:%Y-%m-%d}, and the log goes on."
            later = RecipeAnswer.of("they run to its last row", end=f"{last:%Y-%m-%d}")
            yield RecipeQuestion(
                "", text, (later, RecipeAnswer.of("they end on this day", end=f"{UNANSWERED}DATE"))
            )

    def _outlasts_recipe(self, span: _Span) -> bool:
        if not (span.recipe.header and span.last) or span.until:
            return False
        return as_instant(span.last) >= as_instant(self._period(span)[1])

    def _period(self, span: _Span, over: str | None = None) -> tuple[datetime, datetime]:
        """A machine's observed period: its first day to its last, both whole, or as the recipe says."""
        recipe, own = span.recipe, [moment for moment in (span.first, span.last) if moment]
        reach = self._reach if span.listed or (over or recipe.hours_over) == "log" else own
        start, end = (
            day.replace(tzinfo=day.tzinfo or recipe.timezone) if isinstance(day, datetime) else None
            for day in (recipe.start, recipe.end)
        )
        first, last = start or span.since or _midnight(reach[0]), end or reach[-1]
        last = min(last, span.until or last, key=as_instant)
        return max(first, span.since or first, key=as_instant), _midnight(last) + _DAY

    def _runs(self, span: _Span) -> Iterator[tuple[datetime, datetime]]:
        """The stretches of its period that its start and stop rows leave."""
        first, last = self._period(span)
        switches = sorted(span.switches, key=lambda switch: (as_instant(switch[0]), switch[1]))
        since = None if switches and switches[0][1] else first
        for moment, starts in [*switches, (last, False)]:
            if starts:
                since = since or moment
            elif since:
                if as_instant(since) < as_instant(moment):
                    yield since, moment
                since = None


def _is_well_after(moment: datetime, recipe: Recipe) -> bool:
    """Whether it is past the recipe's end by over a tenth of its days, or by a week if it has no start."""
    start, end = recipe.start, recipe.end
    grace = (end.toordinal() - start.toordinal()) / 10 if start and end else 7
    return end is not None and moment.toordinal() > end.toordinal() + grace


def _midnight(moment: datetime) -> datetime:
    return datetime.combine(moment, time(), moment.tzinfo)
