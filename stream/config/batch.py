"""The keys of `[defaults]` and `[batches.NAME]`, which say what a batch is judged against."""

from datetime import date, datetime, time
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    Discriminator,
    Field,
    SerializerFunctionWrapHandler,
    Tag,
    field_validator,
    model_serializer,
    model_validator,
)

from stream.config.norms import PRESETS, NormCurve, Section
from stream.fields import Name, label_key

DEFAULT_RATIO = 1.64
DEFAULT_SILENCE_HOURS = 35 * 24
DEFAULT_DELAY_HOURS = 45 * 24
MOST_PARTS = 50
MOST_POSITIONS = 64

ObservedFrom = Literal["new", "first_reading"]
Hours = Annotated[float, Field(strict=True, ge=0.001, le=1e9)]
HoursOrZero = Annotated[float, Field(strict=True, ge=0, le=1e6)]
Risk = Annotated[float, Field(strict=True, gt=0, lt=0.5)]


class PlanTable(Section):
    """Boundaries in multiples of `mtbf_norm`, by failure count from 0. A `reject` of 0 is none."""

    accept: Annotated[tuple[float, ...], Field(min_length=1, max_length=2000)]
    reject: Annotated[tuple[float, ...], Field(max_length=2001)]


PlanChoice = Annotated[
    Annotated[Literal["wald", "exact"], Tag("[name]")] | Annotated[PlanTable, Tag("[table]")],
    Discriminator(lambda value: "[name]" if isinstance(value, str) else "[table]"),
]


class PartKeys(Section):
    """What is known of one part beforehand."""

    b10_hours: Hours | None = None
    """The specified age by which a tenth of these parts fail."""
    cost_ratio: Annotated[float, Field(strict=True, gt=1, le=1e6)] | None = None
    """The whole cost of a failure over that of a planned replacement."""
    positions: Annotated[int, Field(strict=True, ge=1, le=MOST_POSITIONS)] | None = None
    """How many a machine has."""


class BatchKeys(Section):
    """Every key of a batch, each checked alone. `[defaults]` need not be complete."""

    observed_from: ObservedFrom | None = None
    timezone: ZoneInfo = ZoneInfo("UTC")
    mtbf_norm: Hours | None = None
    mtbf_accept: Hours | None = None
    discrimination_ratio: Annotated[float, Field(strict=True, ge=1.01, le=100)] = DEFAULT_RATIO
    producer_risk: Risk = 0.2
    consumer_risk: Risk = 0.2
    plan: PlanChoice = "wald"
    max_failures: Annotated[int, Field(strict=True, ge=1)] | None = None
    max_hours: Hours | None = None
    min_hours_per_machine: Hours | None = None
    test_from: datetime | None = None
    confidence: Annotated[float, Field(strict=True, gt=0.5, lt=1)] = 0.9
    false_alarm_risk: Risk = 0.05
    drift_false_alarm_interval: Annotated[float, Field(strict=True, ge=10, le=1e9)] = 10_000
    interval_hours: Hours = 300
    control_hours: Hours = 3000
    mission_hours: Hours = 8
    gamma_percent: Annotated[float, Field(strict=True, gt=0, lt=100)] = 90
    repair_within_hours: Hours = 8
    silence_hours: Hours | None = None
    report_delay_hours: HoursOrZero | None = None
    code_quiet_hours: HoursOrZero = 24
    same_failure_hours: HoursOrZero = 0
    exclude_causes: tuple[Annotated[str, Field(min_length=1)], ...] = ()
    forecast_days: Annotated[float, Field(strict=True, gt=0, le=3660)] = 90
    norm_curve: NormCurve | None = None
    other_systems: tuple[Name, ...] = ()
    parts: Annotated[dict[Name, PartKeys], Field(max_length=MOST_PARTS)] = Field(default_factory=dict)

    @property
    def silence(self) -> float:
        """The hours for which a machine that sends no meter value is waited for."""
        return self.silence_hours or DEFAULT_SILENCE_HOURS

    @property
    def report_delay(self) -> float:
        """The hours that an acceptance waits for late failures."""
        return DEFAULT_DELAY_HOURS if self.report_delay_hours is None else self.report_delay_hours

    @field_validator("exclude_causes", "other_systems", mode="before", json_schema_input_type=list[str] | str)
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return (value,) if isinstance(value, str) else value

    @field_validator("norm_curve", mode="before", json_schema_input_type=NormCurve | str | None)
    @classmethod
    def _preset(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        if value.upper() not in PRESETS:
            raise ValueError(f"{value!r} is no preset; there are {', '.join(PRESETS)}")
        return PRESETS[value.upper()]

    @field_validator("parts")
    @classmethod
    def _distinct(cls, parts: dict[str, PartKeys]) -> dict[str, PartKeys]:
        names: dict[str, str] = {}
        for name in parts:
            if (first := names.setdefault(label_key(name), name)) != name:
                raise ValueError(f"{first!r} and {name!r} are spellings of one part; keep one of them")
        return parts

    @field_validator("test_from", mode="before")
    @classmethod
    def _midnight(cls, value: object) -> object:
        return datetime.combine(value, time()) if type(value) is date else value


class BatchPlan(BatchKeys):
    """A batch's keys with the defaults filled in, checked as a whole."""

    observed_from: ObservedFrom

    @model_validator(mode="before")
    @classmethod
    def _exact_for_stated_risks(cls, keys: object) -> object:
        """Choose the exact plan if a risk is stated, since Wald's lines only approximate their risks."""
        if isinstance(keys, dict) and keys.keys() & {"producer_risk", "consumer_risk"}:
            return {"plan": "exact", **keys}
        return keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.mtbf_norm is None and self.norm_curve is None:
            raise ValueError("needs mtbf_norm, norm_curve or both")
        if self.mtbf_norm is None and (self.mtbf_accept or self.max_hours):
            raise ValueError("mtbf_accept and max_hours need mtbf_norm")
        if self.ratio <= 1:
            raise ValueError(
                f"mtbf_accept ({self.mtbf_accept:g}) must be above mtbf_norm ({self.mtbf_norm:g})"
            )
        if self.plan != "exact" and (self.max_failures or self.max_hours):
            raise ValueError('max_failures and max_hours need plan = "exact"')
        return self

    @property
    def ratio(self) -> float:
        """The acceptable MTBF over the rejectable one."""
        if self.mtbf_accept and self.mtbf_norm:
            return self.mtbf_accept / self.mtbf_norm
        return self.discrimination_ratio

    @property
    def norm(self) -> NormCurve:
        """The norm curve, or else the straight line that `mtbf_norm` gives."""
        if self.norm_curve is not None:
            return self.norm_curve
        assert self.mtbf_norm is not None
        return NormCurve(b=1 / self.mtbf_norm)


class NewPlan(BatchKeys):
    """A new batch's keys: `observed_from`, `mtbf_norm` or `norm_curve`, and any that leave their defaults."""

    observed_from: ObservedFrom

    @model_validator(mode="after")
    def _has_a_norm(self) -> Self:
        if self.mtbf_norm is None and self.norm_curve is None:
            raise ValueError("mtbf_norm is missing")
        return self

    @model_serializer(mode="wrap")
    def _only_what_was_given(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Written out, a default would outrank `[defaults]`, and a risk would choose the exact plan."""
        return {name: value for name, value in dump(self).items() if name in self.model_fields_set}
