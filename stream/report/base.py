"""The base class of all report models, and the model of a warning."""

from pydantic import BaseModel, ConfigDict


class ReportModel(BaseModel):
    """The base of the models that users read.

    They are immutable, and strict JSON: NaN and infinity are refused, so what is unknown must be None.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class Notice(ReportModel):
    """A warning: something about the data that a person should look at."""

    code: str
    message: str
    machines: tuple[str, ...] = ()
    """The first hundred machines that it concerns."""
