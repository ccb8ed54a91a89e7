"""Loads the TOML configuration file, and resolves each batch's keys from it."""

import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import Field, ValidationError

from stream.config.batch import BatchKeys, BatchPlan
from stream.config.error_messages import explain
from stream.config.inputs import InputTable
from stream.config.norms import Section
from stream.config.notify import Recipients
from stream.config.service import ServiceSettings
from stream.config.traccar import TraccarSettings
from stream.config.users import Proxy, User
from stream.errors import InputError
from stream.fields import Name, label_key
from stream.text import decode_text


class BatchTable(BatchKeys):
    """A `[batches.NAME]` table."""

    machines: tuple[Name, ...] = ()


class Limits(Section):
    """The `[limits]` table. Events past a limit are refused with the reason."""

    batches: Annotated[int, Field(ge=1)] = 10_000
    machines_per_batch: Annotated[int, Field(ge=1, le=500_000)] = 200_000
    systems_per_batch: Annotated[int, Field(ge=1)] = 1_000
    request_bytes: Annotated[int, Field(ge=1024)] = 32 * 1024 * 1024
    upload_seconds: Annotated[int, Field(ge=1, le=86_400)] = 180
    upload_memory_bytes: Annotated[int, Field(ge=512 * 1024 * 1024, le=2**50)] = 1024 * 1024 * 1024
    dead_letter_bytes: Annotated[int, Field(ge=1024 * 1024)] = 64 * 1024 * 1024


class Config(Section):
    """Everything that the TOML file can say."""

    timezone: ZoneInfo = ZoneInfo("UTC")
    reading_interval_minutes: Annotated[int, Field(strict=True, ge=1, le=1440)] = 60
    alert_settle_seconds: Annotated[float, Field(strict=True, ge=0, le=3600)] = 0.5
    defaults: BatchKeys = BatchKeys()
    batches: dict[Name, BatchTable] = Field(default_factory=dict)
    limits: Limits = Limits()
    inputs: tuple[InputTable, ...] = ()
    notify: Recipients = ()
    """These are told as well as those of the setting."""
    users: tuple[User, ...] = ()
    proxy: Proxy | None = None
    service: ServiceSettings = ServiceSettings()
    traccar: TraccarSettings = TraccarSettings()

    @property
    def reading_interval(self) -> int:
        """`reading_interval_minutes` in milliseconds."""
        return self.reading_interval_minutes * 60_000

    def keys_for(self, batch: str) -> BatchKeys:
        """The batch's own keys over `[defaults]`, whether or not they add up to a plan."""
        own = _given(self.batches[batch]) if batch in self.batches else {}
        inherited = _given(self.defaults)
        # An acceptable MTBF in hours belongs to the norm beside which it was written.
        if "discrimination_ratio" in own or ("mtbf_norm" in own and "mtbf_norm" in inherited):
            inherited.pop("mtbf_accept", None)
        own.pop("machines", None)
        if "parts" in own and "parts" in inherited:
            named = set(map(label_key, own["parts"]))
            others = {name: it for name, it in inherited["parts"].items() if label_key(name) not in named}
            own["parts"] = own["parts"] | others
        return BatchKeys(**{"timezone": self.timezone, **inherited, **own})

    def plan_for(self, batch: str) -> BatchPlan:
        """The batch's complete plan.

        Raises:
            InputError: if the keys do not add up to a plan.
        """
        try:
            return BatchPlan(**_given(self.keys_for(batch)))
        except ValidationError as error:
            table = f"[batches.{batch}]" if batch in self.batches else "[defaults]"
            subject = f"batch {batch!r} has no plan: " if batch else ""
            raise InputError(f"{subject}{table} {explain(error, BatchPlan)}") from None

    def plan_to_design(self, batch: str) -> BatchPlan:
        """`plan_for`, before there are records: the machines are new unless the keys say otherwise."""
        return self.overridden(observed_from=self.keys_for(batch).observed_from or "new").plan_for(batch)

    def with_batches(self, tables: Mapping[str, Mapping[str, Any]], source: str) -> "Config":
        """A copy with more `[batches.NAME]` tables. Where a name is taken, the present table stays."""
        return make_config({**_given(self), "batches": {**tables, **self.batches}}, source)

    def overridden(self, **keys: Any) -> "Config":
        """A copy in which these flags, where not None, hold as keys of every batch."""
        given = {name: value for name, value in keys.items() if value is not None}
        try:
            BatchKeys(**given)
        except ValidationError as error:
            option, _, problem = explain(error, BatchKeys).partition(":")
            raise InputError(f"--{option.replace('_', '-')}:{problem}") from None
        return make_config(
            {
                **_given(self),
                "defaults": {**_given(self.defaults), **given},
                "batches": {name: {**_given(table), **given} for name, table in self.batches.items()},
            }
        )


def make_config(content: dict[str, Any], source: str = "configuration") -> Config:
    """Check each key of a parsed file. ``source`` is how an error refers to it."""
    try:
        return Config.model_validate(content)
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error, Config)}") from None


def load_config(path: Path) -> Config:
    """Read a TOML file and check each key. `Config.plan_for` checks a batch's keys as a whole."""
    try:
        text = unicodedata.normalize("NFC", decode_text(path.read_bytes(), str(path)))
        content = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    return make_config(content, str(path))


def _given(section: Section) -> dict[str, Any]:
    return {name: getattr(section, name) for name in section.model_fields_set}
