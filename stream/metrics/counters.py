"""Defines a worker's own counters and gauges. Each field names the metric that exports it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple


class Exported(NamedTuple):
    """Describes a field's metric. The name lacks the prefix, and a counter's `_total`."""

    kind: Literal["counter", "gauge"]
    name: str
    help: str
    labels: tuple[str, ...] = ()


_INPUTS = Exported("counter", "input_records", "Records of the topics in [[inputs]].", ("topic", "outcome"))


def _counter(name: str, text: str) -> int:
    return field(default=0, metadata={Exported: Exported("counter", name, text)})


def _gauge(name: str, text: str) -> int:
    return field(default=0, metadata={Exported: Exported("gauge", name, text)})


def _moment(name: str, text: str) -> float | None:
    """A gauge of a Unix time in seconds. It is not exported while it is None."""
    return field(default=None, metadata={Exported: Exported("gauge", f"{name}_timestamp_seconds", text)})


@dataclass
class Counters:
    """Holds a worker's metrics. Counters run from the start of the process; gauges describe the present."""

    events: int = _counter("events", "Events taken, repeats included.")
    dead_letters: int = _counter("dead_letters", "Records refused.")
    skipped: int = _counter("skipped_records", "Records of Traccar or of an input that held nothing of use.")
    alerts: int = _counter("alerts", "Alerts sent.")
    lag: int = _gauge("consumer_lag_records", "Records waiting in this worker's partitions.")
    last_event_at: float | None = _moment("last_event", "When this worker last took an event.")

    inputs: Counter[tuple[str, str]] = field(default_factory=Counter, metadata={Exported: _INPUTS})
    held_partitions: int = _gauge("held_partitions", "Partitions that wait for the Schema Registry.")

    lost_records: int = _counter("lost_records", "Input records that were deleted before they were read.")
    open_gaps: int = _gauge("open_gaps", "Losses on Kafka that no operator has closed.")
    repairs: int = _counter("repaired_partitions", "Partitions of stored state that were lost and rebuilt.")
    unsafe_topics: int = _gauge("unsafe_topics", "Topics whose settings now let Kafka delete evidence.")

    config_reloads: int = _counter("config_reloads", "New configurations put in force.")
    config_refused: int = _gauge("config_refused", "1 while the configuration file is refused.")

    notifications_sent: int = _counter("notifications", "Notifications that a receiver took.")
    notification_failures: int = _counter("notification_failures", "Attempts to notify that failed.")
    notifications_pending: int = _gauge("notifications_pending", "Notifications that wait to be delivered.")
