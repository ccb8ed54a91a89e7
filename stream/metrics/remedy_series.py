"""Computes the metrics of a batch's parts, modifications and emerging modes, naming only a few of each."""

from collections.abc import Iterator
from typing import get_args

from stream.metrics.batch_series import MetricSample, duration, moment
from stream.report.remedy import (
    EmergingMode,
    ModificationEffect,
    ModificationVerdict,
    PartLife,
    PartVerdict,
    Remedies,
)

_MOST_PARTS = 10
_MOST_MODIFICATIONS = 5
_MOST_MODES = 5


def remedy_samples(found: Remedies) -> Iterator[MetricSample]:
    """At most 196 samples, and none for a batch that has no part, modification or emerging mode."""
    if parts := found.parts:
        yield MetricSample("batch_parts", found.part_count)
    if any(each.verdict for each in parts):
        yield MetricSample("batch_missed_parts", sum(each.verdict == "missed" for each in parts))
    if any(each.replace_at_hours for each in parts):
        yield MetricSample("batch_overdue_parts", sum(each.overdue_count for each in parts))
    if fixes := found.modifications:
        worked = [each for each in fixes if each.verdict == "worked"]
        yield MetricSample("batch_worked_modifications", len(worked))
        yield MetricSample("batch_pending_modifications", sum(each.to_modify_count for each in worked))
    if found.emerging:
        yield MetricSample("batch_emerging_modes", len(found.emerging))
    # Ties keep the report's order. Long names are cut there, so two can be alike, and then the first stands.
    parts = tuple(sorted(parts, key=_part_rank)[:_MOST_PARTS])
    fixes = tuple(sorted(fixes, key=_modification_rank)[:_MOST_MODIFICATIONS])
    for label, named in {
        "part": {each.part: _part(each) for each in reversed(parts)},
        "modification": {each.name: _modification(each) for each in reversed(fixes)},
        "mode": {each.mode: _mode(each) for each in reversed(found.emerging[:_MOST_MODES])},
    }.items():
        for name, samples in named.items():
            yield from (each._replace(labels={label: name, **each.labels}) for each in samples)


def _part_rank(part: PartLife) -> tuple[bool, bool, bool]:
    return part.verdict != "missed", not part.overdue_count, part.specified_b10 is None


def _modification_rank(fix: ModificationEffect) -> bool:
    return not (fix.verdict == "worked" and fix.to_modify_count)


def _part(part: PartLife) -> Iterator[MetricSample]:
    yield MetricSample("part_failures", part.failures)
    yield MetricSample("part_shape", part.shape)
    yield duration("part_b10", part.b10)
    for limit, shape, b10 in (
        ("lower", part.shape_lower, part.b10_lower),
        ("upper", part.shape_upper, part.b10_upper),
    ):
        yield MetricSample("part_limit_shape", shape, {"limit": limit})
        yield duration("part_b10_limit", b10, limit=limit)
    yield duration("part_specified_b10", part.specified_b10)
    for verdict in get_args(PartVerdict) if part.verdict else ():
        yield MetricSample("part_verdict", verdict == part.verdict, {"verdict": verdict})
    if part.replace_at_hours is not None:
        yield duration("part_replacement_age", part.replace_at_hours)
        yield MetricSample("part_overdue", part.overdue_count)


def _modification(fix: ModificationEffect) -> Iterator[MetricSample]:
    yield MetricSample("modification_ratio", fix.ratio)
    yield MetricSample("modification_limit_ratio", fix.lower, {"limit": "lower"})
    yield MetricSample("modification_limit_ratio", fix.upper, {"limit": "upper"})
    for verdict in get_args(ModificationVerdict) if fix.verdict else ():
        yield MetricSample("modification_verdict", verdict == fix.verdict, {"verdict": verdict})
    yield MetricSample("modification_modified_machines", fix.modified_count)
    yield MetricSample("modification_unmodified_machines", fix.to_modify_count)


def _mode(mode: EmergingMode) -> Iterator[MetricSample]:
    yield MetricSample("emerging_failures", mode.failures)
    yield MetricSample("emerging_machines", mode.machine_count)
    yield moment("emerging_since", mode.since)
    yield MetricSample("emerging_share_ratio", mode.share_before, {"period": "before"})
    yield MetricSample("emerging_share_ratio", mode.share_since, {"period": "since"})
