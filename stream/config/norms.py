"""The models of norm curves in the configuration, and the published presets."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from stream.fields import Name

GroupName = Literal["I", "II", "III"]
GROUP_NAMES: dict[int, GroupName] = {1: "I", 2: "II", 3: "III"}


class Section(BaseModel):
    """A table of the configuration file: unknown keys are errors."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)


class Curve(Section):
    """A norm of y(t) = a·t² + b·t failures per machine by age t, in hours."""

    a: Annotated[float, Field(strict=True, ge=-1, le=1)] = 0.0
    b: Annotated[float, Field(strict=True, ge=0, le=1000)]


class SystemCurve(Curve):
    """A system's curve, with the other names under which its failures come."""

    names: Annotated[tuple[Name, ...], Field(max_length=100)] = ()


class NormCurve(Curve):
    """The whole machine's curve, with those of its systems and complexity groups."""

    valid_to: Annotated[float, Field(strict=True, gt=0)] | None = None
    systems: Annotated[dict[Name, SystemCurve], Field(max_length=50)] = {}
    groups: dict[GroupName, Curve] = {}

    @field_validator("groups", mode="before")
    @classmethod
    def _roman(cls, groups: object) -> object:
        if not isinstance(groups, dict):
            return groups
        digits = {str(number): name for number, name in GROUP_NAMES.items()}
        return {digits.get(str(name), name): curve for name, curve in groups.items()}

    @model_validator(mode="after")
    def _rises(self) -> Self:
        curves: list[tuple[str, Curve]] = [("the machine", self), *self.systems.items(), *self.groups.items()]
        for scope, curve in curves:
            if curve.a <= 0 and curve.b == 0:
                raise ValueError(f"the curve of {scope} allows no failure at all; a or b must be above 0")
            if curve.a < 0 and (self.valid_to is None or self.valid_to > -curve.b / (2 * curve.a)):
                raise ValueError(
                    f"the curve of {scope} falls after {-curve.b / (2 * curve.a):,.0f} h; "
                    "set valid_to to that age or less"
                )
        if len({name.casefold() for name in self.systems}) < len(self.systems):
            raise ValueError("two systems differ only in letter case")
        owners = self.systems_by_name()
        for system, curve in self.systems.items():
            if taken := next(
                (each for each in (system, *curve.names) if owners[each.casefold()] != system), None
            ):
                raise ValueError(f"{taken!r} names both {system!r} and {owners[taken.casefold()]!r}")
        return self

    def systems_by_name(self) -> dict[str, str]:
        """Each system under all of its names, which are case-folded."""
        return {
            name.casefold(): system
            for system, curve in self.systems.items()
            for name in (system, *curve.names)
        }


PRESETS = {
    "TB-1M": NormCurve(
        a=3.02e-6,
        b=17.85e-3,
        valid_to=4500,
        groups={"II": Curve(a=1.5e-6, b=5.88e-3), "III": Curve(a=0.6e-6, b=1.46e-3)},
        systems={
            "engine": SystemCurve(a=0.2e-6, b=1.52e-3, names=("двигатель", "ДВС", "дизель", "мотор")),
            "transmission": SystemCurve(a=0.4e-6, b=1.12e-3, names=("трансмиссия", "силовая передача")),
            "equipment": SystemCurve(
                a=0.4e-6,
                b=2.54e-3,
                names=("технологическое оборудование", "техоборудование", "оборудование"),
            ),
        },
    ),
    "TDT-55A": NormCurve(a=1.28e-6, b=9.2e-3),
}
