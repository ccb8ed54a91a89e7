"""Describes a batch that has no norm, by assessing it against a placeholder and dropping the verdicts."""

from stream.config.file import Config
from stream.report.analysis import Trend
from stream.report.description import Description
from stream.report.verdicts import Mtbf
from stream.report.wording import counted, figure, some_of
from stream.verdicts.snapshot import VerdictSnapshot

_TREND_LEVEL = 0.05
_OF_THE_VERDICTS = ("not_exponential", "machines_differ")


def with_stand_in(config: Config) -> Config:
    """The configuration with a norm for every batch, so that its batches can be assessed."""
    return config.overridden(mtbf_norm=1_000.0)


def describe(snapshot: VerdictSnapshot) -> Description:
    report = snapshot.report()
    worn = [each.part for each in report.parts if each.wears_out]
    sentences = (
        _mtbf(report.mtbf, report.failures, report.operating_hours),
        _trend(report.trend, "the machines' age" if worn else "age"),
        f"Among the parts, {some_of(worn, 5)} {'wears' if len(worn) == 1 else 'wear'} out." if worn else "",
    )
    return Description(
        **{name: value for name, value in report if name in Description.model_fields}
        | dict.fromkeys(("sequential", "norm_curve", "drift"))
        | {
            "sentence": " ".join(filter(None, sentences)),
            "mtbf": report.mtbf.model_copy(update={"verdict": None, "hours_to_accept": None}),
            "forecast": report.forecast.model_copy(update={"norm_failures": None}),
            "warnings": tuple(each for each in report.warnings if each.code not in _OF_THE_VERDICTS),
        }
    )


def _mtbf(mtbf: Mtbf, failures: int, hours: float) -> str:
    seen = f"{counted(failures, 'failure')} in {figure(hours)} h"
    if not hours:
        return f"{seen}, so there is no MTBF yet."
    if mtbf.estimate is None:
        return f"{seen}. The MTBF is at least {figure(mtbf.lower)} h, at {mtbf.confidence:.0%} confidence."
    return (
        f"{seen}. The MTBF is {figure(mtbf.estimate)} h, with limits of {figure(mtbf.lower)} and "
        f"{figure(mtbf.upper)} h, each one-sided at {mtbf.confidence:.0%}."
    )


def _trend(trend: Trend, age: str) -> str:
    if trend.laplace is None or trend.p_value is None:
        return ""
    chance = "p < 0.001" if trend.p_value < 0.001 else f"p = {trend.p_value:.3f}"
    if trend.p_value >= _TREND_LEVEL:
        return f"The failures show no trend with {age} ({chance})."
    pace = "more" if trend.laplace > 0 else "less"
    return (
        f"Failures come {pace} often with {age} ({chance}), "
        "so the MTBF is only an average over the ages seen."
    )
