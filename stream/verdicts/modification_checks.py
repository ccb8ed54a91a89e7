"""Checks that a modification which seems to work does not owe that to the way the evidence was recorded."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

from stream.fields import label_key
from stream.stats.modification import DECISIVE_EVIDENCE, FixEffect, modification_effect
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.modifications import Campaign
from stream.timeline.risk_sets import RiskSets, risk_sets
from stream.timeline.snapshot import TimelineSnapshot

_PARTIAL_EVIDENCE = 5
"""What a part of the record must show by itself."""
_REAPPEARING_SHARE = 1 / 3
_RISE, _OWN_SHARE, _OWN_RATIO = 10, 0.8, 1.5
_MOST_LABELS = 5
_UNSURE_FACTOR = 4
"""Even weekly readings leave some hours unsure, so those may account for this factor of the evidence."""
_STANDS_OUT = 4


class Doubt(NamedTuple):
    """Says why a modification has no verdict."""

    why: str
    may_pass: bool = False
    """More evidence of the same kind can settle it."""


def effect_of(sets: RiskSets) -> FixEffect:
    """Readings change a batch far more often than they change its risk sets, so the results are kept."""
    digest = hashlib.blake2b(
        repr(sets.hours.shape).encode() + b"".join(each.tobytes() for each in sets)
    ).digest()
    if not (kept := _kept(digest)):
        kept.append(modification_effect(*sets))
    return kept[0]


@lru_cache(maxsize=10_000)
def _kept(digest: bytes) -> list[FixEffect]:
    return []


def doubts(
    campaign: Campaign,
    others: Sequence[Campaign],
    timeline: TimelineSnapshot,
    failures: Sequence[FailureEntry],
    whole: RiskSets,
    reported_until: int,
) -> Iterator[Doubt]:
    """The ways in which a useless fix could have seemed to work on these failures, laid out as ``whole``."""
    sets_of = partial(risk_sets, timeline, campaign, others)
    least = _REAPPEARING_SHARE * max(whole.saved, _saved_by_own_record(whole))
    for label, group in _other_labels(campaign, timeline, failures, least):
        if (sets := sets_of(group)) and _has_risen(sets, least):
            yield Doubt(
                f"the modified machines have more failures that {label}. If those are the failures that it "
                "should prevent, record them as on the other machines."
            )
    if _evidence(sets_of(each for each in failures if each.time <= reported_until)) < _PARTIAL_EVIDENCE:
        yield Doubt(
            "failures of the modified machines may still be reported. Wait, or declare the evidence "
            "complete.",
            may_pass=True,
        )
    needed = min(effect_of(whole).evidence / _UNSURE_FACTOR, DECISIVE_EVIDENCE)
    if _evidence(sets_of(failures, sure_hours=True)) < needed:
        yield Doubt(
            "the readings do not show that the machines have worked enough since they got it. Wait for more, "
            "or send readings from the days on which they were modified.",
            may_pass=True,
        )
    for name in _outstanding(campaign, timeline, failures):
        if _evidence(sets_of(failures, without=name)) < _PARTIAL_EVIDENCE:
            yield Doubt(f"that rests on {name} alone. Wait for the other machines to show it.", may_pass=True)


def _evidence(sets: RiskSets | None) -> float:
    return effect_of(sets).evidence if sets and sets.compared else 1


def _saved_by_own_record(sets: RiskSets) -> float:
    """As `RiskSets.saved`, allowing for the modified machines being worse or better anyway."""
    return int(sets.was_modified.sum()) * (1 / effect_of(sets).ratio - 1)


def _has_risen(sets: RiskSets, least: float) -> bool:
    """Whether the modification has brought so many more. A label that it has to itself needs no proof."""
    if -sets.saved < least:
        return False
    if sets.was_modified.mean() >= _OWN_SHARE and effect_of(sets).ratio >= _OWN_RATIO:
        return True
    return effect_of(sets).rise >= _RISE and -_saved_by_own_record(sets) >= least


def _has_it(campaign: Campaign, timeline: TimelineSnapshot, failure: FailureEntry) -> bool:
    place = timeline.places.get(failure.machine)
    return place is not None and bool(campaign.times[place] < failure.time)


def _outstanding(
    campaign: Campaign, timeline: TimelineSnapshot, failures: Sequence[FailureEntry]
) -> list[str]:
    """The worst machine beside modified ones, and the worst before it was modified, if they stand out."""
    without = [each for each in failures if not _has_it(campaign, timeline, each)]
    modified = campaign.times <= timeline.watermark.time
    names = set(timeline.named(modified))
    beside = Counter(each.machine for each in without if each.time > campaign.first)
    before = Counter(each.machine for each in without if each.machine in names)
    return [
        name
        for counts, size in ((beside, max(int((~modified).sum()), len(beside))), (before, len(names)))
        for name, most in counts.most_common(1)
        if most * (size - 1) >= _STANDS_OUT * (counts.total() - most)
    ]


def _other_labels(
    campaign: Campaign, timeline: TimelineSnapshot, covered: Sequence[FailureEntry], least: float
) -> list[tuple[str, list[FailureEntry]]]:
    """The failures that are not compared, under the labels that lean most to the modified machines.

    Each label stands alone as well as in its class, so that no other can dilute it. Only a failure of another
    system that was known before the modification is taken at its word.
    """
    own_systems = {label_key(each.record.facts.system or "") for each in covered} | {"", *campaign.systems}
    early = {each.record.facts for each in timeline.incidents if each.time <= campaign.first}
    known = {label_key(name or "") for each in early for name in (each.part, each.system, each.code)} | {""}
    groups: dict[tuple[str, str], list[FailureEntry]] = {}
    for each in timeline.incidents:
        facts = each.record.facts
        if each.kind != "excluded" and (each.kind != "counted" or campaign.covers(facts)):
            continue
        system = label_key(facts.system or "")
        if system in known and system not in own_systems and not campaign.covers(facts):
            continue
        key = label_key(facts.part or (facts.code if system in own_systems else facts.system) or "")
        if each.kind == "excluded":
            labels = [("are excluded", one) for one in ("", f"{key} {facts.cause}")]
        elif key not in known:
            labels = [("name no part or a new one", one) for one in ("", "new", f"own {key}")]
        elif not facts.part:
            labels = [("name no part or a new one", one) for one in ("", f"own {key}")]
        else:
            labels = [("name another part", key)]
        for label in labels:
            groups.setdefault(label, []).append(each)
    lean = {}
    for label, group in groups.items():
        since = [_has_it(campaign, timeline, each) for each in group if each.time > campaign.first]
        if sum(since) >= least:
            lean[label] = sum(since) / (len(since) + least)
    return [(label[0], groups[label]) for label in sorted(lean, key=lean.__getitem__)[::-1][:_MOST_LABELS]]
