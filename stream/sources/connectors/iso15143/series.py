"""Fetches the time series at a `--series` address for one machine, window by window."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from urllib.parse import quote

from stream.errors import InputError
from stream.http import HttpError, UnavailableError
from stream.sources.connectors.iso15143.client import FeedClient, MissingPageError
from stream.sources.connectors.iso15143.progress import TimeSpan, digest
from stream.sources.connectors.iso15143.reply import FeedReply
from stream.sources.connectors.iso15143.signin import SignInError
from stream.sources.connectors.parsing import name_key
from stream.sources.reader_types import as_instant

_PLACEHOLDER = re.compile(r"\{(\w*)\}")
_OF_MACHINE = ("PIN", "SerialNumber", "EquipmentID", "OEMName", "Model")
_OF_WINDOW = ("start", "end", "start_date", "end_date")
# Seconds of waiting, by how many machines in a row have found the server busy. One busy series is left for
# the next round. More mean a limit on the whole account, which is waited out, unless that proves useless.
_PATIENCE = (10, 900, 900, 0)


@dataclass
class SeriesOutcome:
    """What became of one series of one machine in one round."""

    failed: list[TimeSpan] = field(default_factory=list)
    error: str | None = None
    not_found: list[TimeSpan] = field(default_factory=list)
    not_found_error: str | None = None
    missing_page: str | None = None
    """The error of a page that may lie beyond the last."""
    answered: bool = False


class SeriesEndpoint:
    """The URL template of a time series, with placeholders for the machine and the time window."""

    def __init__(self, template: str, window: timedelta):
        """Check the template. Raises InputError if a placeholder is unknown."""
        known = {name_key(name): name for name in (*_OF_MACHINE, *_OF_WINDOW)}
        names = [known.get(name_key(name), name) for name in _PLACEHOLDER.findall(template)]
        if unknown := [name for name in names if name not in known.values()]:
            raise InputError(f"--series: {{{unknown[0]}}} is not one of {', '.join(known.values())}")
        self._needs = [name for name in names if name in _OF_MACHINE]
        self._template, self._window, self._busy = template, window, 0
        self.key = digest(template)
        self.only_hours = "hour" in template.casefold() and "fault" not in template.casefold()
        """True if the address says so. Any other series may hold faults."""

    def lacking(self, header: Mapping[str, str]) -> str | None:
        """An identifier that the address needs and the machine does not have."""
        return next((name for name in self._needs if name_key(name) not in header), None)

    def fetch(
        self,
        client: FeedClient,
        header: Mapping[str, str],
        spans: Sequence[TimeSpan],
        take: Callable[[FeedReply], None],
    ) -> SeriesOutcome:
        """Hand each page of these stretches to ``take``.

        Raises:
            SignInError: since no other series can be fetched either.
        """
        outcome, busy = SeriesOutcome(), False
        requests: dict[str, list[TimeSpan]] = {}
        for start, end in spans:
            while start < end:
                window = TimeSpan(start, start := min(start + self._window, end))
                requests.setdefault(self._address(header, window), []).append(window)
        while requests:
            windows = requests.pop(address := next(iter(requests)))
            try:
                for page in client.pages(address, _PATIENCE[min(self._busy, len(_PATIENCE) - 1)]):
                    take(page)
                outcome.answered = True
            except SignInError:
                raise
            except MissingPageError as error:
                outcome.answered = True
                if error.more_follow:
                    outcome.failed, outcome.error = outcome.failed + windows, outcome.error or str(error)
                else:
                    outcome.missing_page = str(error)
            except HttpError as error:
                if error.status == 404:
                    outcome.not_found, outcome.not_found_error = outcome.not_found + windows, str(error)
                    continue
                outcome.failed += windows
                outcome.error = outcome.error or str(error)
                # A 400 may be about these dates alone, as when they are older than the server keeps.
                if error.status != 400:
                    outcome.failed += [window for rest in requests.values() for window in rest]
                    busy = isinstance(error, UnavailableError)
                    break
        self._busy = self._busy + 1 if busy else 0
        return outcome

    def _address(self, header: Mapping[str, str], window: TimeSpan) -> str:
        values = {key: quote(value, safe="") for key, value in header.items()}
        for name, moment in zip(("start", "end"), map(as_instant, window), strict=True):
            values |= {name: f"{moment:%Y-%m-%dT%H:%M:%SZ}", f"{name}date": f"{moment:%Y-%m-%d}"}
        return _PLACEHOLDER.sub(lambda match: values[name_key(match[1])], self._template)
