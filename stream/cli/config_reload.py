"""Reloads the configuration file when it changes, while the service runs."""

import asyncio
import logging
import signal
from collections.abc import Callable, Sequence
from pathlib import Path

from stream.config.file import Config, load_config
from stream.errors import FleetverdictError, InputError
from stream.notify.notifier import Notifier
from stream.notify.receiver import Receiver
from stream.report.wording import some_of
from stream.web.backend import Backend

_log = logging.getLogger(__name__)
_TICK_SECONDS = 0.1
_TICKS_PER_LOOK = 10
_FIXED_KEYS = ("reading_interval_minutes", "alert_settle_seconds")

_Check = Callable[[Config], Sequence[Receiver]]


class ConfigReloader:
    """Watches the configuration file, and puts each change in force.

    Its `run` is a `Companion`. Make it before the file is loaded, so that no change or signal is missed.

    The file is read by its path at every look and compared by content. So it makes no difference whether it
    was written in place, replaced, or swapped behind a symbolic link as in a ConfigMap, nor what its time is.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._tried = self._seen = self._content()
        self._asked = False
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, self._ask)

    async def run(self, notifier: Notifier, check: _Check, backend: Backend, _url: str) -> None:
        """Reload until cancelled.

        ``check`` raises `InputError` for a configuration that may not be used, or gives its receivers.
        """
        while True:
            await self._wait_for_cause()
            try:
                config, receivers = await asyncio.to_thread(self._load, check)
                before = backend.config
                await backend.reconfigure(_with_fixed_keys(config, before))
            except FleetverdictError as error:
                backend.counters.config_refused = 1
                _log.error("The new configuration is refused, and the old one stays in force: %s", error)
            else:
                notifier.receivers = receivers
                backend.counters.config_refused = 0
                backend.counters.config_reloads += 1
                _log.info("Reloaded %s. %s", self._path, _changes(before, backend.config))

    async def _wait_for_cause(self) -> None:
        """Wait for a signal or a change.

        A change counts once two looks agree, since half a file can be valid and lack some batches.
        """
        while True:
            for _ in range(_TICKS_PER_LOOK):
                if not self._asked:
                    await asyncio.sleep(_TICK_SECONDS)
            asked, self._asked = self._asked, False
            before, self._seen = self._seen, await asyncio.to_thread(self._content)
            if asked and self._path is None:
                _log.info("There is nothing to reload: the service was started without --config.")
            elif asked or before == self._seen != self._tried:
                self._tried = self._seen
                return

    def _ask(self, *_: object) -> None:
        self._asked = True

    def _content(self) -> bytes | None:
        """The file's bytes, or None if there is none to read.

        A pipe is left alone: it can be read only once.
        """
        try:
            return self._path.read_bytes() if self._path and self._path.is_file() else None
        except OSError:
            return None

    def _load(self, check: _Check) -> tuple[Config, Sequence[Receiver]]:
        assert self._path is not None
        if self._path.exists() and not self._path.is_file():
            raise InputError(f"{self._path} is not a plain file, so it cannot be read again")
        try:
            config = load_config(self._path)
            return config, check(config)
        except FleetverdictError:
            raise
        except Exception as error:
            # Nothing has changed yet, so even a fault of ours need not end the service.
            raise InputError(f"{self._path} cannot be used: {error!r}") from None


def _with_fixed_keys(new: Config, old: Config) -> Config:
    """Keep the old values of the keys that the running batches and HTTP server cannot take up."""
    kept = {key: getattr(old, key) for key in _FIXED_KEYS if getattr(old, key) != getattr(new, key)}
    names = list(kept)
    if old.limits.request_bytes != new.limits.request_bytes:
        kept["limits"] = new.limits.model_copy(update={"request_bytes": old.limits.request_bytes})
        names.append("limits.request_bytes")
    if names:
        _log.warning("These keys have changed, and take effect at the next start: %s.", ", ".join(names))
    return new.model_copy(update=kept)


def _changes(old: Config, new: Config) -> str:
    kept = [name for name in new.batches if name in old.batches]
    names = {
        "New batches": [name for name in new.batches if name not in old.batches],
        "Changed batches": [
            name
            for name in kept
            if old.batches[name] != new.batches[name] or old.keys_for(name) != new.keys_for(name)
        ],
        "Batches no longer listed": [name for name in old.batches if name not in new.batches],
    }
    said = [f"{what}: {some_of(which)}." for what, which in names.items() if which]
    return " ".join(said) or "No [batches] table has changed."
