"""Defines each batch's metrics and computes their values. Labels name batches, never machines."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import NamedTuple, get_args
from urllib.parse import quote

from stream.report.alert import RULES, Rule, Status
from stream.report.batch import STATUSES, Summary
from stream.report.design import Design, DesignVerdict
from stream.report.forecast import Coming
from stream.report.verdicts import NormVerdict, TestVerdict
from stream.stats.anytime import ratio_verdict
from stream.verdicts.norm_comparison import MACHINE
from stream.verdicts.snapshot import VerdictSnapshot

SECONDS_PER_HOUR = 3600

HELP = {
    "batch_info": "1. The label key is the name in percent-encoding, which is safe in any query.",
    "batch_operating_seconds": "Operating time of all machines together.",
    "batch_failures": "Failures counted.",
    "batch_verdict": "1 for each rule's current verdict and 0 for its others.",
    "batch_verdict_confirmed": "1 if late evidence is no longer expected to change the verdict.",
    "batch_verdict_waiting": "1 while the sequential test has a verdict that is held back.",
    "batch_alert": "1 while the rule's last alert has this status. Steadier than the verdict.",
    "batch_decision_failures": "Failures when the sequential test decided.",
    "batch_decision_operating_seconds": "Operating time when the sequential test decided.",
    "batch_norm_failures": "Failures within the range of the norm curve.",
    "batch_norm_expected_failures": "Failures that the norm curve expects.",
    "batch_drift_ratio": "The drift statistic over its threshold. The alarm starts at 1 and clears at 0.",
    "batch_mtbf_norm_seconds": "The rejectable MTBF.",
    "batch_silence_limit_seconds": "How long the batch may have no event: its silence_hours, or else a week.",
    "batch_status": "1 for the batch's status now, on all its evidence, and 0 for the others.",
    "batch_next_step": "1. The label step says what to do. It may name a part, a modification or a mode.",
    "batch_hold": "1 for each reason that holds the sequential test's verdict back.",
    "batch_open_repairs": "Repairs that have no repair time yet, and whose machine has stood since.",
    "batch_severity": "From 0, accepted with nothing to see, to 5, a confirmed rejection that stands.",
    "batch_machines": "Machines observed.",
    "batch_evidence_lost": "1 while a gap is open, so that no acceptance is confirmed.",
    "batch_running_machines": "Those of them that are not retired.",
    "batch_silent_machines": "Machines that have stopped reporting.",
    "batch_outlier_machines": "Machines that fail more often than their share.",
    "batch_outlier_alarms": "Those of them whose excess holds however often one looks.",
    "batch_warnings": "Warnings in the report.",
    "batch_warning": "1 for each code among them.",
    "batch_excluded_failures": "Failures that are on record and not relevant.",
    "batch_waiting_machines": "Machines whose hours the sequential test's verdict waits for.",
    "batch_waiting_until_timestamp_seconds": "The time that the batch's events must reach to confirm it.",
    "batch_design_verdict": "1 for the verdict on the design and 0 for the other.",
    "batch_design_ratio": "The design's estimated failure rate over the norm's.",
    "batch_design_evidence_ratio": "The logarithm of the evidence against the design, over its threshold.",
    "batch_newest_event_timestamp_seconds": "The time of the newest accepted event.",
    "batch_watermark_timestamp_seconds": "Evidence up to this time is taken to be complete.",
    "batch_accept_remaining_seconds": "Failure-free operating time that would accept.",
    "batch_reject_remaining_failures": "Further failures that would reject if they came now.",
    "batch_mtbf_seconds": "Mean time between failures.",
    "batch_mtbf_limit_seconds": "One-sided confidence limits of the MTBF, for a single look.",
    "batch_norm_ratio": "Failures over those that the norm curve expects.",
    "batch_norm_limit_ratio": "Limits of that ratio that hold at all times at once.",
    "batch_part_norm_ratio": "Failures over those expected, for a system or group with its own norm.",
    "batch_part_above_norm": "1 if the system or group is worse than its own norm, and 0 if it is not.",
    "batch_system_failures": "Failures of the ten systems that fail most.",
    "batch_group_failures": "Failures by complexity group.",
    "batch_mttr_seconds": "Mean time to repair.",
    "batch_repaired_within_ratio": "The share of timed repairs within repair_within_hours.",
    "batch_mean_labour_seconds": "Mean labour per repair.",
    "batch_labour_ratio": "Repair labour per unit of operating time.",
    "batch_mean_repair_cost": "Mean cost of a repair.",
    "batch_availability_ratio": "Operating time over operating and repair time.",
    "batch_technical_utilisation_ratio": "The same with maintenance counted as lost time.",
    "batch_overall_utilisation_ratio": "The same with organisational stops counted too.",
    "batch_failure_free_probability": "The probability of working mission_hours with no failure.",
    "batch_gamma_percent_seconds": "The time that gamma_percent of machines work with no failure.",
    "batch_first_failure_seconds": "Mean operating time to the first failure.",
    "batch_mean_life_seconds": "Mean operating time to wearing out.",
    "batch_gamma_percent_life_seconds": "The life that gamma_percent of machines reach.",
    "batch_gap_variation_ratio": "The coefficient of variation of the times between failures.",
    "batch_rate_variation_ratio": "The coefficient of variation of the machines' failure rates.",
    "batch_power_law_shape": "Above 1, failures come faster with age.",
    "batch_forecast_mtbf_seconds": "The MTBF forecast for the control age.",
    "batch_one_shot_reliability_ratio": "The share of demands that succeeded.",
    "coming_horizon_seconds": "The batch's forecast_days.",
    "coming_operating_seconds": "What the machines will work together in that time.",
    "coming_failures": "The failures to expect in that time.",
    "coming_limit_failures": "A 90% prediction interval for them.",
    "coming_cost": "Their expected cost.",
    "coming_repair_seconds": "Their expected repair time.",
    "coming_labour_seconds": "Their expected labour.",
    "coming_system_failures": "The failures to expect of the ten systems that will fail most.",
    "coming_spares": "The spares for such a system that suffice with 95% certainty.",
    "batch_parts": "Parts that its events or its plan name.",
    "batch_missed_parts": "Parts that miss their specified B10.",
    "batch_overdue_parts": "Parts in service, on all machines, that are past their replacement age.",
    "batch_worked_modifications": "Modifications that have worked.",
    "batch_pending_modifications": "Machines that lack one of them, counted once for each.",
    "batch_emerging_modes": "Parts and fault codes whose share of the failures has jumped.",
    "part_failures": "The failures that a part's life rests on, for ten parts at most.",
    "part_shape": "Its Weibull shape. Above 1, it fails more often with age.",
    "part_limit_shape": "Two-sided 95% limits of the shape, for a single look.",
    "part_b10_seconds": "The age by which a tenth of these parts fail.",
    "part_b10_limit_seconds": "Two-sided 95% limits of the B10, for a single look.",
    "part_specified_b10_seconds": "The plan's b10_hours.",
    "part_verdict": "1 for the verdict against the specified B10 and 0 for the others.",
    "part_replacement_age_seconds": "The cheapest age at which to renew a part that wears out.",
    "part_overdue": "Such parts in service that are past that age.",
    "modification_ratio": "The failure rate with a modification over that without, for five at most.",
    "modification_limit_ratio": "Limits of that ratio that may be looked at every day.",
    "modification_verdict": "1 for the verdict on the modification and 0 for the other.",
    "modification_modified_machines": "Machines that have it.",
    "modification_unmodified_machines": "Machines in service that lack it.",
    "emerging_failures": "The failures of an emerging mode since its jump, for five modes at most.",
    "emerging_machines": "Machines that have had it since.",
    "emerging_since_timestamp_seconds": "When the jump began.",
    "emerging_share_ratio": "Its share of the failures that name a part or a code, before and since.",
    "chart_test_operating_seconds": "Where a point of the sequential chart lies.",
    "chart_test_expected_failures": "The same for a test that runs on the norm curve's expected failures.",
    "chart_test_failures": "The test's step line and boundaries at that point.",
    "chart_age_seconds": "The machine age at a point of the charts over age.",
    "chart_age_failures": "Cumulative failures per machine by that age, their band and the norm.",
    "chart_age_flow": "Failures per 1,000 operating hours around that age, and the norm's.",
}
"""Every gauge that is labelled by batch, without the prefix `fleetverdict_`."""

_MOST_SYSTEMS = 10
# A verdict waits longer for one machine, but a batch's dead feed should be noticed within a week.
_QUIET_HOURS = 168
_VERDICTS = {
    "sequential": get_args(TestVerdict),
    "mtbf": get_args(TestVerdict),
    "norm_curve": get_args(NormVerdict),
    "drift": ("alarm", "normal"),
}


class MetricSample(NamedTuple):
    """Holds one sample of a metric. A value of None is unknown, and is not exported."""

    name: str
    value: float | None
    labels: Mapping[str, str] = {}


def verdict_samples(snapshot: VerdictSnapshot) -> Iterator[MetricSample]:
    """The samples that need no summary, and so are cheap enough to be current in every scrape."""
    test, plan, drift = snapshot.test, snapshot.plan, snapshot.drift
    curve, risk = snapshot.norm.curve, plan.false_alarm_risk
    failures, expected = snapshot.tally.failures[MACHINE], snapshot.tally.moments.expected(curve)
    norm_verdict = ratio_verdict(failures, expected, risk)
    yield MetricSample("batch_info", 1, {"key": quote(snapshot.batch, safe="")})
    yield duration("batch_operating", snapshot.operating_hours)
    yield MetricSample("batch_failures", snapshot.failures)
    yield from _verdict("sequential", test.verdict)
    yield from _verdict("norm_curve", norm_verdict)
    yield from _verdict("drift", "alarm" if drift.alarm else "normal")
    yield MetricSample("batch_verdict_confirmed", test.confirmed, {"rule": "sequential"})
    yield MetricSample("batch_verdict_waiting", bool(test.holds))
    for hold in test.holds:
        yield MetricSample("batch_hold", 1, {"reason": hold.code})
    yield MetricSample("batch_evidence_lost", bool(snapshot.timeline.gaps))
    if test.decision is not None:
        step = test.decision.step(dated=False)
        yield MetricSample("batch_decision_failures", step.failures)
        yield duration("batch_decision_operating", step.operating_hours)
    yield MetricSample("batch_norm_failures", failures)
    yield MetricSample("batch_norm_expected_failures", expected)
    yield MetricSample("batch_drift_ratio", drift.statistic / drift.threshold)
    yield MetricSample("batch_running_machines", snapshot.timeline.running)
    yield duration("batch_mtbf_norm", plan.mtbf_norm)
    yield duration("batch_silence_limit", plan.silence_hours or _QUIET_HOURS)


def alert_samples(active: Mapping[Rule, Status]) -> Iterator[MetricSample]:
    """One sample for each rule and alert status. Only the SPRT is ever provisional."""
    for rule, status in [("sequential", "provisional"), *((rule, "firing") for rule in RULES)]:
        yield MetricSample("batch_alert", (rule, status) in active.items(), {"rule": rule, "status": status})


def summary_samples(summary: Summary) -> Iterator[MetricSample]:
    """The samples of the report's other scalars, which need a summary."""
    for status in STATUSES:
        yield MetricSample("batch_status", status == summary.status, {"status": status})
    yield MetricSample("batch_next_step", 1, {"step": summary.next_step})
    yield MetricSample("batch_severity", summary.severity)
    yield MetricSample("batch_verdict_confirmed", summary.norm_curve.confirmed, {"rule": "norm_curve"})
    yield MetricSample("batch_machines", summary.machines)
    yield MetricSample("batch_silent_machines", summary.silent_machines)
    yield MetricSample("batch_outlier_machines", summary.outlier_count)
    yield MetricSample("batch_outlier_alarms", sum(outlier.alarm for outlier in summary.outliers))
    yield MetricSample("batch_warnings", len(summary.warnings))
    for code in sorted({warning.code for warning in summary.warnings}):
        yield MetricSample("batch_warning", 1, {"code": code})
    yield MetricSample("batch_excluded_failures", summary.excluded_failures)
    waiting = summary.sequential.waiting
    yield MetricSample("batch_waiting_machines", waiting.machine_count if waiting else 0)
    yield moment("batch_waiting_until", waiting.until if waiting else None)
    yield moment("batch_newest_event", summary.newest_event)
    yield moment("batch_watermark", summary.watermark)
    if outlook := summary.sequential.outlook:
        yield duration("batch_accept_remaining", outlook.hours_to_accept)
        yield MetricSample("batch_reject_remaining_failures", outlook.failures_to_reject)
    mtbf, norm = summary.mtbf, summary.norm_curve
    if mtbf.verdict is not None:
        yield from _verdict("mtbf", mtbf.verdict)
    yield duration("batch_mtbf", mtbf.estimate)
    yield duration("batch_mtbf_limit", mtbf.lower, limit="lower")
    yield duration("batch_mtbf_limit", mtbf.upper, limit="upper")
    yield MetricSample("batch_norm_ratio", norm.ratio)
    yield MetricSample("batch_norm_limit_ratio", norm.lower, {"limit": "lower"})
    yield MetricSample("batch_norm_limit_ratio", norm.upper, {"limit": "upper"})
    for kind, parts in (("system", norm.by_system), ("group", norm.by_group)):
        for name, part in parts.items():
            if part.verdict is not None:
                yield MetricSample("batch_part_norm_ratio", part.ratio, {"kind": kind, "part": name})
                yield MetricSample(
                    "batch_part_above_norm", part.verdict == "above", {"kind": kind, "part": name}
                )
    yield from _design_samples(norm.design)
    yield from _indicator_samples(summary)
    yield from _forecast_samples(summary.coming)


def _design_samples(design: Design) -> Iterator[MetricSample]:
    if design.verdict is not None:
        for verdict in get_args(DesignVerdict):
            yield MetricSample("batch_design_verdict", verdict == design.verdict, {"verdict": verdict})
        yield MetricSample("batch_design_ratio", design.ratio)
        yield MetricSample("batch_design_evidence_ratio", design.evidence / design.threshold)


def _forecast_samples(forecast: Coming) -> Iterator[MetricSample]:
    yield duration("coming_horizon", forecast.days * 24)
    yield duration("coming_operating", forecast.operating_hours)
    yield MetricSample("coming_failures", forecast.expected)
    yield MetricSample("coming_limit_failures", forecast.lower, {"limit": "lower"})
    yield MetricSample("coming_limit_failures", forecast.upper, {"limit": "upper"})
    yield MetricSample("coming_cost", forecast.expected_cost)
    yield duration("coming_repair", forecast.expected_repair_hours)
    yield duration("coming_labour", forecast.expected_labour_hours)
    systems = sorted(forecast.by_system.items(), key=lambda entry: (-entry[1].expected, entry[0]))
    for system, part in systems[:_MOST_SYSTEMS]:
        yield MetricSample("coming_system_failures", part.expected, {"system": system})
        yield MetricSample("coming_spares", part.spares, {"system": system})


def _indicator_samples(summary: Summary) -> Iterator[MetricSample]:
    values = summary.indicators
    systems = sorted(values.failures_by_system.items(), key=lambda entry: (-entry[1], entry[0]))
    for system, count in systems[:_MOST_SYSTEMS]:
        yield MetricSample("batch_system_failures", count, {"system": system})
    for group, count in values.failures_by_group.items():
        yield MetricSample("batch_group_failures", count, {"group": group})
    yield duration("batch_mttr", values.mttr)
    yield MetricSample("batch_open_repairs", values.open_repairs)
    yield MetricSample("batch_repaired_within_ratio", values.repaired_within)
    yield duration("batch_mean_labour", values.mean_labour_hours)
    yield MetricSample("batch_labour_ratio", values.labour_per_operating_hour)
    yield MetricSample("batch_mean_repair_cost", values.mean_cost)
    yield MetricSample("batch_availability_ratio", values.availability)
    yield MetricSample("batch_technical_utilisation_ratio", values.technical_utilisation)
    yield MetricSample("batch_overall_utilisation_ratio", values.overall_utilisation)
    yield MetricSample("batch_failure_free_probability", values.failure_free_probability.estimate)
    yield duration("batch_gamma_percent", values.gamma_percent_hours.estimate)
    yield duration("batch_first_failure", values.time_to_first_failure.estimate)
    yield duration("batch_mean_life", summary.life.operating_hours.mean)
    yield duration("batch_gamma_percent_life", summary.life.operating_hours.gamma_percent_life)
    yield MetricSample("batch_gap_variation_ratio", values.gap_variation)
    yield MetricSample("batch_rate_variation_ratio", summary.spread.rate_variation)
    yield MetricSample("batch_power_law_shape", summary.trend.power_law_shape)
    yield duration("batch_forecast_mtbf", summary.forecast.mtbf.estimate)
    yield MetricSample("batch_one_shot_reliability_ratio", summary.one_shot.reliability.estimate)


def _verdict(rule: str, current: str) -> Iterator[MetricSample]:
    for verdict in _VERDICTS[rule]:
        yield MetricSample("batch_verdict", verdict == current, {"rule": rule, "verdict": verdict})


def duration(name: str, hours: float | None, **labels: str) -> MetricSample:
    return MetricSample(
        f"{name}_seconds", None if hours is None else round(hours * SECONDS_PER_HOUR, 3), labels
    )


def moment(name: str, time: datetime | None) -> MetricSample:
    return MetricSample(f"{name}_timestamp_seconds", None if time is None else time.timestamp())
