"""Serves `/metrics` in Prometheus's text format.

prometheus-client formats every sample anew at each scrape, which for a thousand batches is most of a
second. So it writes the worker's own metrics, and each batch's lines are written here and cached.
"""

import asyncio
import logging
import time
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import fields
from typing import NamedTuple, Protocol

from aiohttp import web
from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from stream.metrics.batch_series import HELP, MetricSample, alert_samples, summary_samples, verdict_samples
from stream.metrics.chart_series import chart_samples
from stream.metrics.counters import Counters, Exported
from stream.metrics.refresh_cache import RefreshCache
from stream.metrics.remedy_series import remedy_samples
from stream.report.alert import Rule, Status
from stream.report.batch import worst_first
from stream.verdicts.fleet import Fleet
from stream.verdicts.snapshot import VerdictSnapshot

_log = logging.getLogger(__name__)

_PREFIX = "fleetverdict_"
# The time budgets for summaries and charts. Both count from the start of the scrape.
_SUMMARY_SECONDS = 0.5
_CHART_SECONDS = 0.65
# One large batch can overrun them by seconds. Its figures then come with a later scrape.
_PATIENCE_SECONDS = 0.9
CHARTED_BATCHES = 100

Lines = dict[str, str]
"""One batch's lines, by metric."""


class HealthState(Protocol):
    @property
    def healthy(self) -> bool: ...

    @property
    def ready(self) -> bool: ...


class Measured(Protocol):
    """Gives the metrics what they need from a service. Every member is used on the event loop's thread."""

    @property
    def fleet(self) -> Fleet: ...

    @property
    def counters(self) -> Counters: ...

    def health(self) -> HealthState: ...


class Metrics:
    """Exports the batches that this worker owns, and no others."""

    def __init__(self, backend: Measured) -> None:
        self._backend = backend
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self._verdicts = RefreshCache(lambda each: _lines(each.batch, verdict_samples(each)))
        self._summaries = RefreshCache(_figures, _SUMMARY_SECONDS)
        self._charts = RefreshCache(_charts, _SUMMARY_SECONDS)
        # A thread of its own, so that scrapes cannot fill the pool in which the service stores evidence.
        self._renewer = ThreadPoolExecutor(1, "metrics")
        self._figure_lines: Mapping[str, Lines] = {}
        self._chart_lines: Mapping[str, Lines] = {}

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/metrics", self._scrape)]

    def collect(self) -> Iterator[Metric]:
        """The worker's own metrics, for prometheus-client."""
        counters, health = self._backend.counters, self._backend.health()
        for field in fields(Counters):
            yield from _family(field.metadata[Exported], getattr(counters, field.name))
        for name, text, value in (
            ("batches", "Batches that this worker owns.", len(self._backend.fleet.snapshots)),
            ("healthy", "0 when processing is stuck.", health.healthy),
            ("ready", "0 during recovery.", health.ready),
        ):
            yield GaugeMetricFamily(_PREFIX + name, text, value)

    async def _scrape(self, _request: web.Request) -> web.Response:
        fleet = self._backend.fleet
        snapshots = dict(fleet.snapshots)
        alerts = {name: fleet.active_alerts(name) for name in snapshots}
        own, began = generate_latest(self._registry), time.perf_counter()
        every = await asyncio.to_thread(self._current_lines, snapshots, alerts)
        renewal = asyncio.wrap_future(self._renewer.submit(self._renew, snapshots, began))
        with suppress(TimeoutError):
            await asyncio.wait_for(renewal, _PATIENCE_SECONDS)
        for kept in (self._figure_lines, self._chart_lines):
            every += [lines for name, lines in kept.items() if name in snapshots]
        body = own + await asyncio.to_thread(_grouped, every)
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    def _current_lines(
        self, snapshots: Mapping[str, VerdictSnapshot], alerts: Mapping[str, Mapping[Rule, Status]]
    ) -> list[Lines]:
        every = list(self._verdicts.of(snapshots).values())
        return every + [_lines(name, alert_samples(active)) for name, active in alerts.items()]

    def _renew(self, snapshots: Mapping[str, VerdictSnapshot], began: float) -> None:
        def left_of(seconds: float) -> float:
            return began + seconds - time.perf_counter()

        summaries = self._summaries.of(snapshots, left_of(_SUMMARY_SECONDS))
        self._figure_lines = {name: each.lines for name, each in summaries.items()}
        worst = sorted(summaries, key=lambda name: summaries[name].rank)[:CHARTED_BATCHES]
        charted = {name: snapshots[name] for name in worst}
        self._chart_lines = self._charts.of(charted, left_of(_CHART_SECONDS))


class _Figures(NamedTuple):
    rank: tuple[int, int, float, str]
    lines: Lines


def _figures(snapshot: VerdictSnapshot) -> _Figures:
    with _confined_to(snapshot.batch):
        summary = snapshot.summary
        samples = [*summary_samples(summary), *remedy_samples(summary)]
        return _Figures(worst_first(summary), _lines(snapshot.batch, samples))
    return _Figures((0, 0, 0, snapshot.batch), {})


def _charts(snapshot: VerdictSnapshot) -> Lines:
    with _confined_to(snapshot.batch):
        return _lines(snapshot.batch, chart_samples(snapshot))
    return {}


@contextmanager
def _confined_to(batch: str) -> Iterator[None]:
    """Log and swallow an error in one batch's report, so the scrape keeps the verdicts that alerts need."""
    try:
        yield
    except Exception:
        _log.exception("The figures of batch %r are missing from /metrics. Its verdicts are there.", batch)


def _grouped(every: Iterable[Lines]) -> bytes:
    by_metric: dict[str, list[str]] = {name: [] for name in HELP}
    for lines in every:
        for name, text in lines.items():
            by_metric[name].append(text)
    return "".join(
        f"# HELP {_PREFIX}{name} {HELP[name]}\n# TYPE {_PREFIX}{name} gauge\n{''.join(texts)}"
        for name, texts in by_metric.items()
        if texts
    ).encode()


def _family(exported: Exported, value: float | Mapping[tuple[str, ...], int] | None) -> Iterator[Metric]:
    if value is None:
        return
    if values := value if isinstance(value, Mapping) else {(): value}:
        kind = CounterMetricFamily if exported.kind == "counter" else GaugeMetricFamily
        family = kind(_PREFIX + exported.name, exported.help, labels=exported.labels)
        for labels, count in values.items():
            family.add_metric(labels, count)
        yield family


def _lines(batch: str, samples: Iterable[MetricSample]) -> Lines:
    lines: Lines = {}
    own = f'batch="{_escaped(batch)}"'
    for name, value, labels in samples:
        if value is not None:
            others = "".join([f',{label}="{_escaped(text)}"' for label, text in labels.items()])
            lines[name] = f"{lines.get(name, '')}{_PREFIX}{name}{{{own}{others}}} {float(value)}\n"
    return lines


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
