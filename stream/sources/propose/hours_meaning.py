"""Tells a meter from intervals, and both from the hours that a job took, by the steps of the values."""

from collections.abc import Sequence

from stream.sources.formats.numbers import to_hours
from stream.sources.propose.answers import NO_HOURS, taking
from stream.sources.propose.column_profile import Column
from stream.sources.propose.draft import RecipeDraft, SampledRow
from stream.sources.propose.hour_steps import HOUR, HourSteps
from stream.sources.propose.vocabulary import BARE_UNIT
from stream.sources.questions import RecipeAnswer
from stream.sources.recipe import COUNTS, HOURS_ARE

_LONGEST_QUARTER, _SLACK_HOURS = 2_232, 48
_METER = RecipeAnswer.of("a meter's total", hours_are="meter")
_INTERVALS = RecipeAnswer.of("the hours since the row before", hours_are="intervals")
_RESETTING = RecipeAnswer.of("a counter that starts from 0 at each change", hours_are="resetting")
_OF_A_PERIOD = (
    *(
        RecipeAnswer.of(
            f"the hours of the {grain} that has the row's date", hours_are="intervals", period=grain
        )
        for grain in ("month", "week", "quarter", "year")
    ),
    RecipeAnswer.of("the hours up to the row's date", hours_are="intervals", period="previous"),
)
_EITHER = "may be a meter, or the hours since the row before"


def judge_hours(draft: RecipeDraft) -> None:
    """Set `hours_are`, or ask where the title and the values leave it open or disagree."""
    column = draft.one("hours")
    if column and column.texts and not (draft.is_register or (draft.is_saved and draft.recipe.hours_are)):
        _Hours(draft, column).judge()


class _Hours:
    """Decides what a table's column of hours holds.

    ``said`` is what its title or a meter change says of that.
    """

    def __init__(self, draft: RecipeDraft, column: Column):
        self.draft, self.column = draft, column
        self.histories, self.failures = draft.histories(), set(draft.failures())
        self.points = [each for own in self.histories.values() for each in own]
        self.steps = HourSteps.of(self.histories.values())
        are_all_failures, kinds = len(self.failures) == len(draft.rows), draft.recipe.values.values()
        has_readings = "reading" in (draft.recipe.kind, *kinds) or draft.has("failure")
        are_orders = (draft.has("id", "cause") or bool(draft.fittings)) and not has_readings
        self.are_events = (are_all_failures or are_orders) and not draft.is_by_count
        self.said = next(filter(column.says, HOURS_ARE), None)
        if not self.said and (draft.has("old_hours") or "meter_change" in kinds):
            self.said = "meter"
        elif self.said in ("since_failure", "since_replacement") and are_all_failures:
            self.said = "intervals"

    def judge(self) -> None:
        draft, asked = self.draft, len(self.draft.questions)
        has_unit = draft.recipe.unit or self.column.name in draft.recipe.units or draft.has("unit")
        if not has_unit and 2 * self.steps.like_days > self.steps.count > 1:
            self._ask_days()
        elif draft.recipe.hours_are:
            return
        elif rivals := self._rivals():
            text = "several columns may hold the hours of work, and one may hold those of the calendar."
            draft.ask(text, *(taking("hours", each) for each in (*rivals, self.column)))
        elif self.said not in (None, "meter"):
            self._check_intervals()
        elif not draft.is_dated:
            self._check_ages()
        elif self.are_events:
            self._check_events()
        else:
            self._check_log()
        if len(draft.questions) == asked:
            draft.set(hours_are=self.said or "meter")
            if draft.recipe.hours_are == "meter" and not (has_unit or self.are_events):
                self._check_pace()

    def _ask_days(self) -> None:
        kinds = {"meter": "a running total", "intervals": "the time since the row before"}
        known = self.draft.recipe.hours_are or self.said
        answers = (
            RecipeAnswer.of(f"{kinds.get(kind, 'a counter')}, in {unit}", hours_are=kind, unit=unit)
            for unit in ("days", "hours")
            for kind in ([known] if known else sorted(kinds, reverse=not self.steps.falls))
        )
        self._ask("agrees with the days between its dates", *answers)

    def _ask(self, text: str, *answers: RecipeAnswer) -> None:
        column = self.column
        self.draft.ask(f"the column {column} {text}. It holds {column.shown()}. What is it?", *answers)

    def _rivals(self) -> list[Column]:
        """The other columns with a title for hours, unless this one is plainly a meter."""
        draft = self.draft
        is_plain = self.said == "meter" or draft.is_given("hours") or not self.steps.fits_intervals
        if is_plain or not (draft.is_dated or draft.is_by_count):
            return []
        titled = (each for each in draft.free if each.fields.get("hours", BARE_UNIT) != BARE_UNIT)
        return [each for each in titled if each.is_numeric and each.numbers != self.column.numbers]

    def _meters(self) -> dict[str, list[SampledRow]]:
        """Each machine's rows in the other tables' meter logs, if this table lists dated events."""
        logs = self.draft.logs if self.are_events and self.draft.is_dated else []
        logs = [
            each for each in logs if each.is_dated and each.has("hours") and each.recipe.kind != "failure"
        ]
        return {machine: own for each in logs for (_, machine), own in each.histories().items()}

    def _check_intervals(self) -> None:
        if not self._meters().keys().isdisjoint(machine for _, machine in self.histories):
            self._ask("is summed from 0, though another table has the meter", NO_HOURS, _INTERVALS)
        elif self.said == "intervals" and not (self.steps.fits_intervals or self.are_events):
            self._ask("has more hours than fit between its dates", _METER, _INTERVALS)

    def _check_ages(self) -> None:
        """Ask whether an undated table holds ages or intervals.

        Ages are in order, or each machine's greatest ends its observation.
        """
        steps, by_count = self.steps, self.draft.is_by_count
        if by_count:
            is_open = bool(steps.falls or (steps.count and steps.is_level))
        else:
            oldest = (max(own, key=lambda each: each.hours or 0).row for own in self.histories.values())
            is_mixed = steps.falls > 0 and (steps.rises > 0 or steps.count < 3)
            may_rise_by_chance = 0 < steps.count < 10 and not self.column.fields
            is_open = (is_mixed or may_rise_by_chance) and not self.failures.isdisjoint(oldest)
        if is_open and not self.said:
            self._ask("may hold ages, or the hours since the row before", _INTERVALS, _METER)

    def _check_events(self) -> None:
        """Ask what the hours in a list of work orders are.

        They are the meter's only if they rise or a meter log agrees.
        """
        draft, column, meters = self.draft, self.column, self._meters()
        agreement = [
            _agrees(each, meters[machine])
            for (_, machine), own in self.histories.items()
            for each in own
            if machine in meters and each.hours is not None
        ]
        is_bare = column.says("bare") and not (draft.is_given("hours") or draft.has("old_hours"))
        is_small = is_bare and (column.span[1] < 100 or draft.recipe.hours_per_day)
        is_falling = not self.said and 4 * self.steps.falls > self.steps.count
        took = taking("repair_hours", column, "how long each job took", instead_of="hours")
        if 2 * sum(agreement) < len(agreement):
            self._ask("is far from the meter log", took, NO_HOURS, _METER, _INTERVALS)
        elif not agreement and (is_small or is_falling):
            self._ask("may hold how long each job took", took, NO_HOURS, _METER, _INTERVALS)

    def _check_log(self) -> None:
        """Ask whether a log holds a meter or intervals.

        A meter rises. Intervals fall as often as they rise, and each fits in its period.
        """
        draft, steps = self.draft, self.steps
        has_periods = any(each.began for each in self.points)
        is_flat = steps.count and (4 * steps.falls >= steps.count or not steps.rises) and self.column.span[1]
        is_chosen = draft.given.kind == "reading" and draft.is_given("hours")
        is_few = steps.count < 6 or self.column.span[1] <= 24
        is_short = steps.count and is_few and steps.is_level and not is_chosen
        if self.said:
            if steps.fits_intervals and steps.is_uneven:
                self._ask(_EITHER, _INTERVALS, _METER)
        elif steps.fits_intervals and is_flat:
            is_hinted = has_periods or draft.is_by_count or self.column.span[1] <= 24
            if steps.falls >= (1 if is_hinted else 2) and not steps.too_long:
                self.said = "intervals"
            else:
                self._ask(_EITHER, _INTERVALS, _METER)
        elif steps.is_uneven:
            self._ask("often falls", _METER, _INTERVALS, _RESETTING, NO_HOURS)
        elif steps.fits_intervals and has_periods and draft.is_by_count and not steps.count:
            self.said = "intervals"
        elif steps.fits_intervals and (has_periods or is_short):
            self._ask(_EITHER, _METER, _INTERVALS)
        elif not steps.count and self._may_be_report():
            self._ask(
                "has one value for each machine, which may be its hours in a period", _METER, *_OF_A_PERIOD
            )

    def _may_be_report(self) -> bool:
        draft = self.draft
        read = [(each.time, each.hours) for each in self.points if each.time and each.hours is not None]
        has_clock = any(time.hour or time.minute for time, _ in read)
        if not read or has_clock or any(each.has("hours") for each in draft.logs):
            return False
        is_loosely_titled = any(each.fields.get("time", BARE_UNIT)[0] for each in draft.all("time"))
        names_period = is_loosely_titled or all(time.day == 1 for time, _ in read)
        is_small = len(read) > 1 and all(hours <= _LONGEST_QUARTER for _, hours in read)
        return draft.has(*COUNTS) or (names_period and is_small)

    def _check_pace(self) -> None:
        """Ask for the unit of a meter that mostly outruns the clock."""
        draft, column = self.draft, self.column
        if 2 * self.steps.too_fast <= self.steps.count:
            return
        units = ("minutes", "seconds", "milliseconds")
        fitting = (u for u in units if not HourSteps.of(self.histories.values(), to_hours(1, u)).too_fast)
        draft.ask(
            f"the column {column} rises faster than the clock, so it is not hours. "
            f"It holds {column.shown()}. What is its unit?",
            *(RecipeAnswer.of(unit, unit=unit) for unit in fitting),
            RecipeAnswer.of("hours, and the dates are at fault", unit="hours"),
            RecipeAnswer.of("a distance, which cannot be judged", column="hours="),
        )


def _agrees(point: SampledRow, log: Sequence[SampledRow]) -> bool:
    """Whether a meter that shows the log's values can have shown this one."""
    gaps = [
        ((point.time - each.time) / HOUR, (point.hours or 0) - each.hours)
        for each in log
        if each.time and point.time and each.hours is not None
    ]
    after = max((gap for gap in gaps if gap[0] <= 0), default=None)
    before = min((gap for gap in gaps if gap[0] > 0), default=None)
    nearest = filter(None, (after, before))
    return all(min(time, 0) - _SLACK_HOURS <= rise <= max(time, 0) + _SLACK_HOURS for time, rise in nearest)
