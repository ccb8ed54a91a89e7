"""Puts a plan's keys, and the recorded changes of a batch's plan, into words."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from pydantic import ValidationError

from stream.config.batch import BatchKeys, BatchPlan, PartKeys, PlanTable
from stream.config.norms import PRESETS, Curve, NormCurve
from stream.events import PlanChange
from stream.fields import label_key
from stream.ledger.records import Record
from stream.report.listings import PlanChangeRow
from stream.verdicts.plan_changes import keys_of


def number(value: float, digits: int = 6) -> str:
    """A number that a contract may quote.

    >>> [number(value) for value in (114.79999999999998, 70.0, 1064.8312, 2_500_000.0)]
    ['114.8', '70', '1,064.83', '2,500,000']
    """
    return f"{value:,.{digits}g}" if value < 10 ** (digits - 1) else f"{value:,.0f}"


def local_time(time: datetime) -> str:
    return time.isoformat(" ", "seconds" if time.second else "minutes")


def curve_words(curve: Curve) -> str:
    return f"{curve.a:.12g}·t² + " * bool(curve.a) + f"{curve.b:.12g}·t failures per machine"


def preset_of(curve: NormCurve | None) -> str | None:
    return next((name for name, each in PRESETS.items() if curve and dict(each) == dict(curve)), None)


def _norm(curve: NormCurve) -> str:
    parts = [
        *(f"{', '.join((name, *each.names))}: {curve_words(each)}" for name, each in curve.systems.items()),
        *(f"group {name}: {curve_words(each)}" for name, each in curve.groups.items()),
    ]
    limit = f" up to {_hours(curve.valid_to)}" if curve.valid_to else ""
    return preset_of(curve) or curve_words(curve) + limit + f" ({'; '.join(parts)})" * bool(parts)


def _kind(choice: str | PlanTable) -> str:
    if isinstance(choice, str):
        return {"wald": "Wald's", "exact": "exact risks"}[choice]
    accept, reject = (", ".join(map(number, each)) for each in (choice.accept, choice.reject))
    return f"a table (accept at {accept}; reject at {reject})"


def _hours(value: float) -> str:
    return f"{number(value, 12)} h"


def _share(value: float) -> str:
    return f"{100 * value:.10g}%"


def _texts(values: Sequence[str]) -> str:
    return ", ".join(f"“{each}”" for each in values) or "none"


_PART_KEYS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "b10_hours": ("specified B10", _hours),
    "cost_ratio": ("cost ratio", lambda ratio: number(ratio, 12)),
    "positions": ("number of positions", number),
}


def _part(keys: PartKeys) -> str:
    given = (f"{_PART_KEYS[key][0]} {_PART_KEYS[key][1](value)}" for key, value in keys if value)
    return ", ".join(given) or "nothing specified"


def _parts(parts: Mapping[str, PartKeys]) -> str:
    return "; ".join(f"“{name}” ({_part(keys)})" for name, keys in parts.items()) or "none"


KEYS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "mtbf_norm": ("Specified MTBF", _hours),
    "mtbf_accept": ("Acceptable MTBF", _hours),
    "discrimination_ratio": ("Discrimination ratio", number),
    "producer_risk": ("Producer's risk", _share),
    "consumer_risk": ("Consumer's risk", _share),
    "plan": ("Kind of plan", _kind),
    "max_failures": ("Most failures", number),
    "max_hours": ("Most hours", _hours),
    "min_hours_per_machine": ("Least hours for each machine", _hours),
    "observed_from": (
        "Start of the records",
        {"new": "0 h", "first_reading": "the first reading"}.__getitem__,
    ),
    "test_from": ("Start of the test", local_time),
    "timezone": ("Time zone", str),
    "exclude_causes": ("Causes that do not count", _texts),
    "report_delay_hours": ("Reporting delay", _hours),
    "silence_hours": ("Wait for a silent machine", _hours),
    "code_quiet_hours": ("Quiet time that ends a fault code", _hours),
    "same_failure_hours": ("Span of one failure's reports", _hours),
    "norm_curve": ("Norm curve", _norm),
    "other_systems": ("Systems with no curve", _texts),
    "parts": ("Parts", _parts),
    "confidence": ("Confidence of the limits", _share),
    "false_alarm_risk": ("Risk of a false alarm against the norm", _share),
    "drift_false_alarm_interval": ("Failures between false drift alarms", number),
    "interval_hours": ("Width of the intervals of age", _hours),
    "control_hours": ("Age for the MTBF forecast", _hours),
    "mission_hours": ("Mission time", _hours),
    "gamma_percent": ("Per cent that work failure-free", number),
    "repair_within_hours": ("Time allowed for a repair", _hours),
    "forecast_days": ("Days of the forecast", number),
}
"""Each key's name for people, and how its value is written."""


def differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> tuple[str, ...]:
    """A sentence for each key that differs between two plans as JSON.

    >>> differences({"mtbf_norm": 70, "max_hours": None}, {"mtbf_norm": 7, "max_hours": None})
    ('Specified MTBF: from 70 h to 7 h.',)
    """
    sentences: list[str] = []
    for name in dict.fromkeys([*KEYS, *after]):
        if name in after and (old := before.get(name)) != (new := after[name]):
            words = KEYS[name][0] if name in KEYS else name
            whole = f"{words}: from {_value(name, old)} to {_value(name, new)}."
            sentences += (list(_of_parts(old, new)) if name == "parts" else []) or [whole]
    return tuple(sentences)


def _of_parts(before: object, after: object) -> Iterator[str]:
    """A sentence for each key of each part that differs."""
    try:
        tables = [BatchKeys.model_validate({"parts": each or {}}).parts for each in (before, after)]
    except ValidationError:
        return
    old, new = ({label_key(name): dict(keys) for name, keys in table.items()} for table in tables)
    for part, name in {label_key(name): name for table in tables for name in table}.items():
        for key, (words, written) in _PART_KEYS.items():
            values = [each.get(part, {}).get(key) for each in (old, new)]
            if values[0] != values[1]:
                first, second = (written(each) if each else "not set" for each in values)
                yield f"Part “{name}”, {words}: from {first} to {second}."


def plan_change_rows(statements: Iterable[Record]) -> tuple[PlanChangeRow, ...]:
    """The changes of plan among a batch's own events, newest first."""
    events = (each.event() for each in statements if each.facts.type == "plan_change")
    rows = (
        PlanChangeRow(
            at=each.time,
            by=each.by,
            why=each.note,
            source=each.source,
            changes=differences(each.before, each.after),
            before=each.before,
            after=each.after,
            verdict_before=each.verdict_before,
        )
        for each in events
        if isinstance(each, PlanChange) and each.time
    )
    return tuple(sorted(rows, key=lambda row: row.at, reverse=True))


def unrecorded(rows: Sequence[PlanChangeRow], plan: BatchPlan) -> tuple[str, ...]:
    """How a plan differs from the last one on record, as when an export is judged by another."""
    recorded = {name: value for row in reversed(rows) for name, value in row.after.items()}
    return differences(recorded, {name: value for name, value in keys_of(plan).items() if name in recorded})


def _value(name: str, value: object) -> str:
    if value is None:
        return "not set"
    try:
        return KEYS[name][1](getattr(BatchKeys.model_validate({name: value}), name))
    except (KeyError, ValidationError):
        # Another release may have recorded it.
        return json.dumps(value, ensure_ascii=False)
