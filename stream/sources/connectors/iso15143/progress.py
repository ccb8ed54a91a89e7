"""Records how far each machine's series have been fetched and sent, in a file that lasts between runs."""

import hashlib
import os
from collections.abc import Iterable
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import AwareDatetime, BaseModel, Field, ValidationError

from stream.errors import FleetverdictError, InputError


class TimeSpan(NamedTuple):
    """A span of calendar time."""

    start: AwareDatetime
    end: AwareDatetime


class SeriesProgress(BaseModel):
    """How far one series of one machine has been fetched."""

    start: AwareDatetime
    """Where the next round begins."""
    owed: list[TimeSpan] = []
    """Earlier stretches that could not be fetched."""


class MachineProgress(BaseModel):
    """How far all the series of one machine have been fetched."""

    series: dict[str, SeriesProgress] = {}
    heard: AwareDatetime | None = None
    """The time of its newest reading in the last snapshot."""
    gap: AwareDatetime | None = None
    """The time of the gap event that stands for its missing faults."""


class FeedProgress(BaseModel):
    """The content of the progress file.

    Addresses and configured tokens may hold secrets, so they are digests.
    """

    version: Literal[1] = 1
    start: AwareDatetime | None = None
    """Where a series that is new begins."""
    answered: set[str] = set()
    """The series that have ever answered for any machine."""
    machines: dict[str, MachineProgress] = {}
    refresh_tokens: dict[str, str] = Field(default={}, repr=False)

    def rewind(self, since: datetime) -> None:
        """Have every series begin at ``since`` at the latest."""
        self.start = min(self.start or since, since)
        for machine in self.machines.values():
            for series in machine.series.values():
                series.start = min(series.start, since)


class ProgressFile:
    """Loads and saves a feed's progress. With no path, progress lasts as long as the process."""

    def __init__(self, path: Path | None):
        """Load the file. Raises InputError if it is there and cannot be read."""
        self.path, self.progress = path, FeedProgress()
        try:
            if path and path.exists():
                self.progress = FeedProgress.model_validate_json(path.read_bytes())
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        except ValidationError:
            raise InputError(
                f"{path}: is no progress file of this version of poll. "
                "Give another --state, or remove the file and give --since"
            ) from None

    def save(self) -> None:
        """Replace the file whole. Only its owner may read it, since it can hold a refresh token."""
        if self.path is None:
            return
        draft = self.path.with_name(f"{self.path.name}.new")
        try:
            with open(draft, "w", encoding="utf-8", opener=partial(os.open, mode=0o600)) as file:
                file.write(self.progress.model_dump_json(exclude_none=True))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
        except OSError as error:
            raise FleetverdictError(f"{self.path}: cannot be written: {error.strerror}") from None

    def refresh_token(self, configured: str) -> str:
        """The refresh token that has taken the place of the configured one."""
        return self.progress.refresh_tokens.get(digest(configured), configured)

    def replace_refresh_token(self, configured: str, newer: str) -> None:
        """Store a refresh token at once: the one before it may already be void."""
        if newer != self.refresh_token(configured):
            self.progress.refresh_tokens = {digest(configured): newer}
            self.save()


def digest(text: str) -> str:
    """A short name for a text that is not to be stored."""
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()[:16]


def merged(spans: Iterable[TimeSpan]) -> list[TimeSpan]:
    """The same stretches in order, with those that touch joined."""
    joined: list[TimeSpan] = []
    for span in sorted(spans):
        if joined and span.start <= joined[-1].end:
            joined[-1] = TimeSpan(joined[-1].start, max(joined[-1].end, span.end))
        else:
            joined.append(span)
    return joined
