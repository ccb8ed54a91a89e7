"""Judges whether each of a batch's modifications has worked, or says why that cannot be told."""

from collections.abc import Iterator, Sequence

import numpy as np

from stream.config.batch import BatchPlan
from stream.ledger.time_units import NEVER, to_datetime
from stream.report.remedy import ModificationEffect
from stream.report.wording import counted, figure, some_of, with_hint
from stream.stats.modification import DECISIVE_EVIDENCE, FixEffect
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.modifications import Campaign
from stream.timeline.risk_sets import MOST_MACHINES, RiskSets, risk_sets
from stream.timeline.snapshot import TimelineSnapshot
from stream.verdicts.holds import Hold
from stream.verdicts.modification_checks import Doubt, doubts, effect_of
from stream.verdicts.reporting_delay import reported_until

MOST_MODIFICATIONS = 20
_MOST_NAMED = 100
_FEW = 5
_USEFUL_RATIO = 0.7


def judge_modification(
    campaign: Campaign,
    every: Sequence[Campaign],
    timeline: TimelineSnapshot,
    plan: BatchPlan,
    missing: Sequence[Hold],
) -> ModificationEffect:
    others = [
        each for each in every if each is not campaign and each.first < NEVER and each.overlaps(campaign)
    ]
    failures = [each for each in timeline.failures if campaign.covers(each.record.facts)]
    sets = risk_sets(timeline, campaign, others, failures)
    compared = sets.compared if sets and timeline.dated else 0
    effect = effect_of(sets) if sets and compared else None
    doubt = _why_no_verdict(campaign, others, sets, compared, timeline, failures)
    reason = doubt and doubt.why
    if sets and effect and effect.worked and not doubt:
        if missing:
            doubt = Doubt(f"evidence is missing. {missing[0].next_step}")
        else:
            until = reported_until(timeline, plan)
            doubt = next(doubts(campaign, others, timeline, failures, sets, until), None)
        reason = doubt and f"It seems to work, but {doubt.why}"
    may_work = doubt.may_pass if doubt else not (effect and effect.worked)
    is_dated = timeline.dated and campaign.first < NEVER
    lacking = timeline.named(campaign.lacking)
    return ModificationEffect(
        name=campaign.name,
        sentence=" ".join(
            filter(None, (reason or _verdict(effect), _ratio(effect, compared), _rest(lacking)))
        ),
        systems=tuple(sorted(campaign.systems.values())[:_MOST_NAMED]),
        verdict=None if reason or not effect else "worked" if effect.worked else "not_shown",
        reason=reason,
        ratio=effect and effect.ratio,
        lower=effect and effect.lower,
        upper=effect and effect.upper,
        evidence=effect and effect.evidence,
        on_trial=may_work and not _is_hopeless(effect) and _is_side_by_side(campaign, others, timeline),
        compared_failures=compared,
        since=to_datetime(campaign.first) if is_dated else None,
        until=to_datetime(campaign.last) if is_dated else None,
        modified_count=int((campaign.times < NEVER).sum()),
        to_modify=tuple(lacking[:_MOST_NAMED]),
        to_modify_count=len(lacking),
        notes=tuple(_notes(campaign, others, timeline)),
    )


def _is_hopeless(effect: FixEffect | None) -> bool:
    """Whether the evidence is as decisive against a useful effect as it would have to be for one."""
    return effect is not None and (effect.evidence <= 1 / DECISIVE_EVIDENCE or effect.lower >= _USEFUL_RATIO)


def _is_side_by_side(campaign: Campaign, others: Sequence[Campaign], timeline: TimelineSnapshot) -> bool:
    """Whether two machines in service differ in this modification alone."""
    have = np.array([each.times < NEVER for each in (campaign, *others)]).T[timeline.columns.is_running]
    kinds = {row.tobytes() for row in have}
    return len({kind[1:] for kind in kinds}) < len(kinds)


def _why_no_verdict(
    campaign: Campaign,
    others: Sequence[Campaign],
    sets: RiskSets | None,
    compared: int,
    timeline: TimelineSnapshot,
    failures: Sequence[FailureEntry],
) -> Doubt | None:
    if not timeline.dated:
        return Doubt("A table of ages has no dates, so it cannot show which machines worked side by side.")
    if campaign.first == NEVER:
        return Doubt("It is only planned, since its dates lie well after all other evidence.")
    if not (campaign.times < NEVER).any():
        return Doubt(
            "The batch has no readings of the machines that have it. Check how their names are spelt."
        )
    if not failures:
        scope = f" names {some_of(sorted(campaign.systems.values()))} as its system or part"
        return Doubt(
            f"No failure on record{scope if campaign.systems else ' counts'}, so there is nothing to compare."
        )
    if compared < _FEW and not campaign.lacking.any():
        advice = (
            "All machines got it at about one time, so its effect cannot be told from ageing or the season. "
            "Begin a new test from that date to see whether the batch now meets its norm."
        )
        return Doubt(with_hint(advice, "test_from"))
    if not compared and others and not _is_side_by_side(campaign, others, timeline):
        return Doubt(
            f"Its effect cannot be told from that of {some_of([each.name for each in others], 3)}, since no "
            f"two machines differ in {campaign.name} alone."
        )
    if not (sets and compared):
        return Doubt(
            "No failure has come yet while machines worked both with and without it. A failure is compared "
            "once every machine's hours up to it are in.",
            may_pass=True,
        )
    if not sets.has_past:
        advice = (
            "The machines that have it have no record from before, so they may differ from the rest in other "
            "ways. Compare them as two batches."
        )
        return Doubt(with_hint(advice, "fleetverdict compare"))
    return None


def _verdict(effect: FixEffect | None) -> str:
    return "It worked." if effect and effect.worked else "It is not shown to work."


def _ratio(effect: FixEffect | None, compared: int) -> str:
    if effect is None:
        return ""
    lower = figure(effect.lower)
    interval = f"{lower} or more" if effect.upper is None else f"{lower} to {figure(effect.upper)}"
    return (
        f"Over {counted(compared, 'failure')}, modified machines fail at {effect.ratio:.2g} times the "
        f"rate of the others ({interval})."
    )


def _rest(lacking: Sequence[str]) -> str:
    return f"It is still to be applied to {counted(len(lacking), 'machine')}." if lacking else ""


def _notes(campaign: Campaign, others: Sequence[Campaign], timeline: TimelineSnapshot) -> Iterator[str]:
    if campaign.strangers:
        yield f"The batch has no readings of {some_of(campaign.strangers, 5)}, so they are left out."
    if campaign.planned:
        yield f"It is taken as planned on {some_of(campaign.planned, 5)}, being dated after all evidence."
    if len(campaign.systems) > 1:
        yield f"The failures of {some_of(sorted(campaign.systems.values()), 5)} are compared together."
    if campaign.stray_systems:
        yield f"Few of its events name {some_of(campaign.stray_systems, 5)}, so those failures are left out."
    if others:
        yield f"Only machines that are alike in {some_of([each.name for each in others], 3)} are compared."
    if timeline.size > MOST_MACHINES:
        yield f"The comparison rests on a sample of {MOST_MACHINES:,} machines."
