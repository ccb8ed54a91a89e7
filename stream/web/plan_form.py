"""Gives the values with which the form of a batch's plan is filled in."""

from collections.abc import Iterable
from datetime import time
from typing import Any

from stream.config.batch import BatchKeys, PlanTable
from stream.fields import label_key
from stream.verdicts.plan_history import preset_of


def form_values(keys: BatchKeys) -> dict[str, Any]:
    """By field, its text. A key that is not set has none, so that its default still follows the others."""
    values: dict[str, Any] = {name: getattr(keys, name) for name in keys.model_fields_set}
    values |= {name: 100 * values[name] for name in values.keys() & {"producer_risk", "consumer_risk"}}
    values["exclude_causes"] = "\n".join(keys.exclude_causes)
    if isinstance(table := keys.plan, PlanTable):
        values |= {
            f"table_{name}": " ".join(f"{each:.12f}".rstrip("0").rstrip(".") for each in column)
            for name, column in table
        }
        values["plan"] = "table"
    if curve := keys.norm_curve:
        values |= {"curve_a": curve.a, "curve_b": curve.b, "curve_valid_to": curve.valid_to}
        values["norm_curve"] = preset_of(curve) or "own"
        values["own_curve"] = curve.model_dump(mode="json")
    if start := keys.test_from:
        local = start.astimezone(keys.timezone) if start.tzinfo and 1 < start.year < 9999 else start
        local = local.replace(tzinfo=None)
        values["test_from"] = (
            local.date().isoformat() if local.time() == time() else local.isoformat("T", "minutes")
        )
    return _as_text(values)


def part_values(keys: BatchKeys, named: Iterable[str]) -> dict[str, dict[str, Any]]:
    """The same for each part of the plan, followed by those that only the events name."""
    planned = set(map(label_key, keys.parts))
    others: dict[str, dict[str, Any]] = {name: {} for name in named if label_key(name) not in planned}
    return {name: _as_text(dict(each)) for name, each in keys.parts.items()} | others


def _as_text(values: dict[str, Any]) -> dict[str, Any]:
    return {
        name: f"{value:.12g}" if isinstance(value, int | float) else value
        for name, value in values.items()
        if value is not None
    }
