"""Judges the life of each of a batch's parts, or says why the record gives none."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from stream.config.batch import MOST_PARTS, MOST_POSITIONS, BatchPlan, PartKeys
from stream.fields import MAX_NAME_LENGTH, label_key
from stream.ledger.time_units import HOUR, NEVER, Integers
from stream.report.remedy import DuePart, PartDetail, PartLife, PartVerdict
from stream.report.wording import counted, figure, with_hint
from stream.stats.life_diagnostics import hazard_falls_from
from stream.stats.weibull import DECISIVE_Z, ENOUGH_FAILURES, Lives, b10_z, fit_weibull, longer_life_z
from stream.timeline.cached_property import lazy
from stream.timeline.modifications import Campaign
from stream.timeline.part_spells import UNKNOWN, LeftOut, Spells, spells_of
from stream.timeline.renewals import Renewal, ages_at, commonest
from stream.timeline.snapshot import TimelineSnapshot
from stream.verdicts.holds import Hold
from stream.verdicts.life_report import life_of, verdict_of, with_charts, worded
from stream.verdicts.part_checks import follow_ups, keeps_its_age, originals_last_longer
from stream.verdicts.part_positions import mixed_positions, unseen_positions
from stream.verdicts.part_record import PartRecord, failures_are
from stream.verdicts.reporting_delay import reported_until

_MOST_DUE = 25
_NEAR = 0.9
_LEFT_OUT: dict[LeftOut, str] = {
    "first_life": "the part was fitted before the record began",
    "unread": "no later meter value has come yet",
    "unobserved": "the machine was not under observation then",
    "no_hours_between": "the part had worked no hours since it was last renewed",
    "follow_up": "a failure within 24 h of a renewal seems to belong to that repair",
    "original": "the first lives are too long to be like later ones. Early failures may not be on record, or "
    "the spares may be worse",
}
_SEVERAL_POSITIONS = with_hint(
    "A renewal does not make it as good as new. That is how it looks when a machine has it in several "
    "positions that the events do not tell apart. Name the position in each, or state their number in "
    "the plan.",
    "positions",
)
_NOT_RENEWED = (
    "A renewal does not make it as good as new, so it has no life of its own. If it is repaired and not "
    "replaced, name the part within it that is."
)
_FALLS_AGAIN = (
    "Its failure rate rises with age and falls again after {age} h, which no Weibull life does. Check that "
    "its renewals are on record for every machine and period. If they are, only some parts have the fault."
)
_FEW_SPARES = "The B10 is missed only on a few later lives, which may have been short by chance."
_HOURS_DUE = "The B10 is missed unless the machines have worked much since their last readings."
_POSITIONS_UNSEEN = with_hint(
    "The B10 is missed unless it has positions that have not failed yet. State their number in the plan.",
    "positions",
)


class _Judged(NamedTuple):
    life: PartLife
    lives: Lives


class PartLives:
    """Holds the parts of one snapshot. Each is judged when it is first asked for."""

    def __init__(
        self,
        timeline: TimelineSnapshot,
        plan: BatchPlan,
        missing: Sequence[Hold],
        campaigns: Sequence[Campaign],
    ) -> None:
        self._timeline, self._plan, self._missing, self._campaigns = timeline, plan, missing, campaigns
        self._specified = {label_key(name): (name, keys) for name, keys in plan.parts.items()}
        self._record = PartRecord(timeline, self._specified)
        self._judged: dict[str, _Judged] = {}

    @lazy
    def ranked(self) -> list[str]:
        """The key of every part that is specified or named, the one with the most failures first."""
        failures = {key: sum(each.failed for each in own) for key, own in self._record.renewals.items()}
        return sorted({*failures, *self._specified}, key=lambda key: (-failures.get(key, 0), key))

    def shown(self) -> tuple[PartLife, ...]:
        chosen = set(sorted(self.ranked, key=lambda key: key not in self._specified)[:MOST_PARTS])
        lives = (self._part(key).life for key in self.ranked if key in chosen)
        return tuple(each.model_copy(update={"due": each.due[:_MOST_DUE]}) for each in lives)

    def any_missed(self) -> bool:
        specified = (key for key, (_, keys) in self._specified.items() if keys.b10_hours)
        return any(self._part(key).life.verdict == "missed" for key in specified)

    def detail(self, part: str, cost_ratio: float | None = None) -> PartDetail | None:
        """Any part with its charts, at the plan's cost ratio or at another. None if there is no such part."""
        if (key := label_key(part)) not in self.ranked:
            return None
        return with_charts(*(self._judge(key, cost_ratio) if cost_ratio else self._part(key)))

    def _part(self, key: str) -> _Judged:
        if key not in self._judged:
            self._judged[key] = self._judge(key)
        return self._judged[key]

    def _judge(self, key: str, cost_ratio: float | None = None) -> _Judged:
        record = self._record
        renewals = record.renewals.get(key, [])
        name, keys = self._specified.get(key) or (commonest(each.part for each in renewals), PartKeys())
        keys = keys.model_copy(update={"cost_ratio": cost_ratio or keys.cost_ratio})
        if keys.positions == 1 and len({each.place for each in renewals} - {""}) == 1:
            renewals = [each._replace(position="") for each in renewals]
        named = {each.place: each.position[:MAX_NAME_LENGTH] for each in reversed(renewals)}
        positions = sorted(named) or [""]
        shown = tuple(filter(None, map(named.get, positions[:MOST_POSITIONS])))
        refuse = partial(_without_life, name := name[:MAX_NAME_LENGTH], renewals, shown, keys)
        if reason := record.why_no_ages(key, renewals) or mixed_positions(renewals, shown, keys):
            return refuse(reason)
        positions += [""] * ((keys.positions or 0) - len(positions))
        every, left_out = spells_of(renewals, positions, self._timeline, record.observed)
        notes = list(record.assumptions(every, renewals, shown, keys))
        every, design = self._of_one_design(key, every)
        spells = follow_ups(every)
        left_out += Counter[LeftOut]({"follow_up": int(every.failed.sum() - spells.failed.sum())})
        if reason := record.other_renewals(key, spells, positions, keys):
            return refuse(reason)
        if not keys.positions and keeps_its_age(spells):
            return refuse(_SEVERAL_POSITIONS)
        if is_of_spares := originals_last_longer(spells):
            left_out += Counter[LeftOut]({"original": int((spells.failed & (spells.fitted == 0)).sum())})
            every = spells = spells.without_originals()
        if keys.positions and keeps_its_age(spells):
            return refuse(_NOT_RENEWED)
        why_not_missed = partial(self._why_not_missed, spells, keys, unseen_positions(renewals, keys))
        if fall := hazard_falls_from(spells.lives()):
            # Renewals that are not on record can only flatter a part, so its early failures may still miss.
            is_missed = keys.b10_hours and not why_not_missed(fall)
            return refuse(_FALLS_AGAIN.format(age=figure(fall)), "missed" if is_missed else None)
        life = life_of(name, lives := spells.lives(), keys)
        waits = self._why_not_met(key, every, spells, keys) if life.verdict == "met" else None
        if life.verdict == "missed":
            waits = _FEW_SPARES if is_of_spares and life.failures < ENOUGH_FAILURES else why_not_missed(inf)
        notes += [
            f"{failures_are(count)} left out, since {_LEFT_OUT[why]}." for why, count in left_out.items()
        ]
        due = tuple(self._due(spells, [named.get(each) or None for each in positions], life.replace_at_hours))
        changes = {
            "left_out_failures": sum(each.failed for each in renewals) - life.failures,
            "positions": shown,
            "verdict": "undecided" if waits else life.verdict,
            "due": due,
            "due_count": len(due),
            "overdue_count": sum(each.overdue for each in due),
            "notes": tuple(filter(None, (waits, design, *notes))),
        }
        if not life.failures and left_out and not design:
            causes = " or ".join(map(_LEFT_OUT.__getitem__, sorted(left_out)))
            changes["reason"] = f"No failure ends a life of known length, since {causes}."
        return _Judged(worded(life.model_copy(update=changes)), lives)

    def _of_one_design(self, key: str, spells: Spells) -> tuple[Spells, str | None]:
        """Where a modification changes the life, keep the lives without it until no machine lacks it."""
        for campaign in self._campaigns:
            if not campaign.concerns(key):
                continue
            ages = np.where(campaign.times < NEVER, ages_at(self._timeline, campaign.times), NEVER)
            old, new = spells.before(ages), spells.after(ages)
            if abs(longer_life_z(old.lives(), new.lives())) >= DECISIVE_Z:
                # The modification may have renewed the part that was fitted then, or may have left it.
                new, is_done = new.fitted_from(ages), not campaign.lacking.any()
                own, other = ("with", "Without") if is_done else ("without", "With")
                note = f"These are the lives {own} {campaign.name}, since the others differ."
                rest = (old if is_done else new).lives()
                if rest.failures >= ENOUGH_FAILURES and (fit := fit_weibull(rest)):
                    found = f"{figure(fit.b10.estimate)} h, on {counted(rest.failures, 'failure')}"
                    note += f" {other} it, the B10 is {found}."
                return new if is_done else old, note
        return spells, None

    def _why_not_met(self, key: str, every: Spells, spells: Spells, keys: PartKeys) -> str | None:
        """A B10 is met only if it is so whatever failures are still to come."""
        timeline, b10 = self._timeline, keys.b10_hours or 0
        if self._missing:
            return f"The B10 would be met, but evidence is missing. {self._missing[0].next_step}"
        if doubt := self._record.under_other_names(key):
            return f"The B10 would be met, but {doubt}"
        if every is not spells and verdict_of(b10_z(every.lives(), b10)) != "met":
            return "The B10 is met only without the failures that followed a renewal within 24 h."
        reported = spells.before(ages_at(timeline, reported_until(timeline, self._plan)))
        if verdict_of(b10_z(reported.lives(), b10)) != "met":
            return "The B10 is met unless failures come late. Wait, or declare the evidence complete."
        return None

    def _why_not_missed(self, spells: Spells, keys: PartKeys, unseen: int, up_to: float) -> str | None:
        """The lives up to an age miss a B10 only if they do so whatever hours and positions are to come."""
        credited = spells._replace(end=spells.end + spells.is_open * self._unread[spells.machine])
        cases = {_HOURS_DUE: credited}
        if unseen:
            more = spells_of([], [""] * unseen, self._timeline, self._record.observed)[0]
            cases[_POSITIONS_UNSEEN] = Spells._make(map(np.append, spells, more))
        for why, case in cases.items():
            if verdict_of(b10_z(case.lives().within(0, up_to), keys.b10_hours or 0)) != "missed":
                return why
        return None

    @lazy
    def _unread(self) -> Integers:
        """The most that each live machine can have worked since its last meter value."""
        known, mark = self._timeline.columns.known_until, self._timeline.watermark
        is_live = (known > -NEVER) & (known >= mark.live_from)
        return np.where(is_live & (known < mark.present), mark.present - known, 0)

    def _due(self, spells: Spells, positions: Sequence[str | None], hours: float | None) -> Iterator[DuePart]:
        if hours is None:
            return
        fitted = spells.only(spells.is_open & self._timeline.columns.is_running[spells.machine])
        ages = (fitted.end - np.where(fitted.fitted == UNKNOWN, fitted.start, fitted.fitted)) / HOUR
        for row in np.argsort(-ages, kind="stable")[: np.count_nonzero(ages >= _NEAR * hours)].tolist():
            yield DuePart(
                machine=self._timeline.names[fitted.machine[row]],
                position=positions[fitted.position[row]],
                age_hours=ages[row],
                at_least=bool(fitted.fitted[row] == UNKNOWN),
                overdue=bool(ages[row] >= hours),
            )


def _without_life(
    name: str,
    renewals: Sequence[Renewal],
    positions: tuple[str, ...],
    keys: PartKeys,
    reason: str,
    verdict: PartVerdict | None = None,
) -> _Judged:
    life = PartLife(
        part=name,
        sentence=reason,
        failures=sum(each.failed for each in renewals),
        positions=positions,
        reason=reason,
        specified_b10=keys.b10_hours,
        verdict=verdict,
        cost_ratio=keys.cost_ratio,
    )
    return _Judged(worded(life), Lives.of([], []))
