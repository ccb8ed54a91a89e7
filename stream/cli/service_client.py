"""The client by which a command talks to a running service, through Kafka or by its URL."""

import functools
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlencode, urljoin, urlsplit

import click

from stream.config.file import Config, load_config
from stream.config.service import ServiceSettings, resolve_settings
from stream.config.traccar import TraccarSettings
from stream.errors import FleetverdictError, InputError
from stream.events import Event, dump_event
from stream.report.batch import Summary
from stream.report.dead_letter import MOST_REFUSED
from stream.sources.import_search import FoundImports, ImportSearch
from stream.sources.simulator import is_demo, on_demo_topics

if TYPE_CHECKING:
    from stream.http import HttpResponse

_REQUEST_BYTES = 2_000_000
_TIMEOUT_SECONDS = 120
_JSON_LINES = "application/x-ndjson"

broker_option = click.option("--broker", metavar="HOST:PORT", help="Kafka's address, or several with commas.")


class SendResult(NamedTuple):
    """How many events were accepted, and why others were refused.

    Through Kafka every event counts as accepted: the service refuses later, to the dead-letter topic.
    """

    accepted: int
    refused: list[str]
    """The reason for each refused event."""


@dataclass(frozen=True)
class ServiceClient:
    """A client of the running service.

    It goes by `url` if there is one, and else through `settings.broker`.
    """

    settings: ServiceSettings
    url: str | None = None
    traccar: TraccarSettings = field(default_factory=TraccarSettings)
    """How the service reads Traccar's records, as far as --config tells."""
    config: Config = field(default_factory=Config)
    """From --config."""

    def __str__(self) -> str:
        return self.url or f"Kafka at {self.settings.broker} ({self.settings.topic_prefix}.*)"

    def send(self, events: Iterable[Event]) -> SendResult:
        """Send events, and return once they are durable."""
        if self.url:
            return self.send_lines(map(dump_event, events))
        from stream.kafka.admin.commands import publish

        return SendResult(publish(self.settings, events), [])

    def summaries(self) -> list[Summary]:
        if self.url:
            return [
                Summary.model_validate(each) for each in self.get_json("/api/v1/batches")["batches"].values()
            ]
        from stream.kafka.admin.commands import read_summaries

        return read_summaries(self.settings)

    def send_lines(self, lines: Iterable[bytes]) -> SendResult:
        """POST JSON lines to `url`, in requests of a bounded size."""
        accepted, refused = 0, []
        for body in _bodies(lines):
            receipt = self._request("/api/v1/events", body, "accepted")
            accepted += receipt["accepted"]
            refused += [each["reason"] for each in receipt["refused"]]
        return SendResult(accepted, refused)

    def find_imports(self, search: ImportSearch) -> FoundImports:
        if self.url:
            found = self.post_json("/api/v1/imports/find", search.model_dump(mode="json"), "imports")
            return FoundImports.model_validate_json(json.dumps(found))
        from stream.kafka.admin.commands import find_imports

        return find_imports(self.settings, search)

    def post_json(self, path: str, body: object, expected_field: str) -> Any:
        return self._request(path, json.dumps(body).encode(), expected_field)

    def get_json(self, path: str, expected_field: str = "") -> Any:
        return self._request(
            path, None, expected_field or urlsplit(path).path.rpartition("/")[2].replace("-", "_")
        )

    def export(self, batch: str | None) -> Iterator[bytes]:
        """The kept events as JSON Lines, in pieces that end with a line."""
        if not self.url:
            from stream.kafka.admin.commands import export

            yield from _bodies(map(dump_event, export(self.settings, batch)))
            return
        query = "" if batch is None else f"?{urlencode({'batch': batch})}"
        with self._open(f"/api/v1/export{query}", None) as answer:
            if answer.status != 200 or not answer.headers.get("Content-Type", "").startswith(_JSON_LINES):
                raise self._refusal(answer.status, answer.fields())
            rest = b""
            for piece in answer.pieces:
                lines, end, rest = (rest + piece).rpartition(b"\n")
                yield lines + end
        if rest:
            raise FleetverdictError(f"the answer of {self.url} was cut short")

    def forget(self, batch: str) -> None:
        """Remove a batch, and return once the removal is durable."""
        if self.url:
            self.post_json("/api/v1/forget", {"batch": batch}, "forgotten")
            return
        from stream.kafka.admin.commands import forget

        forget(self.settings, batch)

    def wait_until_stored(self, seconds: float) -> bool:
        """Whether the workers have stored all that was sent so far. The embedded service has at once."""
        if not self.settings.broker:
            return True
        from stream.kafka.admin.commands import wait_until_stored

        return wait_until_stored(self.settings, seconds)

    def _request(self, path: str, body: bytes | None, expected_field: str) -> Any:
        with self._open(path, body) as answer:
            fields = answer.fields()
        if expected_field not in fields:
            raise self._refusal(answer.status, fields)
        return fields

    @contextmanager
    def _open(self, path: str, body: bytes | None) -> Iterator["HttpResponse"]:
        """The answer to a request, still unread. A GET follows redirects, but without the token."""
        from stream.http import MOST_REDIRECTS, HttpClient

        headers = {"Content-Type": _JSON_LINES if path.endswith("/events") else "application/json"}
        if self.settings.token:
            token = self.settings.token.get_secret_value().strip()
            if not token.isprintable():
                raise InputError("the token holds a line break or another control character")
            headers["Authorization"] = f"Bearer {token}"
        client, url = HttpClient(_TIMEOUT_SECONDS), f"{self.url}{path}"
        for _ in range(MOST_REDIRECTS + 1):
            with client.open(url, headers, body) as answer:
                if body or not answer.redirect:
                    yield answer
                    return
            try:
                url, headers = urljoin(url, answer.redirect), {}
            except ValueError:
                raise FleetverdictError(f"{self.url} redirects to an address that cannot be read") from None
        raise FleetverdictError(f"{self.url} redirects more than {MOST_REDIRECTS} times")

    def _refusal(self, status: int, answer: dict[str, Any]) -> FleetverdictError:
        reason = answer.get("error", "it does not seem to be a Fleetverdict service")
        hint = " The token is read from FLEETVERDICT_TOKEN." if status in (401, 403) else ""
        return FleetverdictError(f"{self.url} answered {status}: {str(reason).rstrip('.')}.{hint}")


def _bodies(lines: Iterable[bytes]) -> Iterator[bytes]:
    body = bytearray()
    for number, line in enumerate(lines, 1):
        body += line + b"\n"
        if len(body) >= _REQUEST_BYTES or number % MOST_REFUSED == 0:
            yield bytes(body)
            body.clear()
    if body:
        yield bytes(body)


def destination_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --broker, --url and --config. The command receives ``destination``."""

    @broker_option
    @click.option("--url", metavar="URL", help="The service's address, such as http://127.0.0.1:8480.")
    @click.option(
        "--config", "config_path", type=click.Path(path_type=Path), help="Read its [service] table."
    )
    @functools.wraps(command)
    def with_destination(broker: str | None, url: str | None, config_path: Path | None, **others: Any) -> Any:
        config = load_config(config_path) if config_path else Config()
        settings = resolve_settings(config.service, broker=broker)
        if bool(url and broker) or not (url or settings.broker):
            raise InputError("give either --broker HOST:PORT or --url URL")
        settings = on_demo_topics(settings) if is_demo(config) else settings
        destination = ServiceClient(settings, url and checked_url(url), config.traccar, config)
        return command(destination=destination, **others)

    return with_destination


def checked_url(url: str) -> str:
    if "@" in url:
        raise InputError("--url must hold no credentials; the token is read from FLEETVERDICT_TOKEN")
    url = url if "://" in url else f"http://{url}"
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise InputError(f"--url should be like http://127.0.0.1:8480, not {url!r}")
    return url.rstrip("/").removesuffix("/api/v1/events")
