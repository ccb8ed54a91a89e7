"""Declares and checks the API's keyword arguments, and rewords the commands' messages to name them."""

import difflib
import os
import re
import shlex
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any, Literal, TypedDict
from zoneinfo import ZoneInfo

import numpy as np

from stream.config.batch import BatchKeys, ObservedFrom
from stream.config.file import Config, load_config, make_config
from stream.config.inputs import KEY_OF_OPTION, OPTIONS
from stream.errors import InputError
from stream.sources.questions import QuestionsError, Setting, in_words

Texts = str | Sequence[str]
ByName = str | Mapping[str, str]
"""One value for all tables, or a value for each pattern of their names."""
Configuration = str | os.PathLike[str] | Mapping[str, Any] | None

_SWITCHES = ("skip_invalid", "merge_repeats", "transpose", "complete")
_OPTIONS = {*OPTIONS, *BatchKeys.model_fields, *_SWITCHES, "config", "cost_ratio", "b10"}
# An option, and after it perhaps what can only be its value: text in quotes, or NAME=VALUE.
_OPTION = re.compile(r"(?<![\w'\"-])--([a-z][a-z-]*[a-z]|b10)\b( '[^']*'| [^\s=]+=[^\s,;)]*[^\s,;).])?")


class PlanKeys(TypedDict, total=False):
    """The batch keys that shape the sequential test, beside `mtbf_norm`."""

    mtbf_accept: float | None
    discrimination_ratio: float
    producer_risk: float
    consumer_risk: float
    plan: Literal["wald", "exact"] | Mapping[str, Sequence[float]]
    max_failures: int | None
    max_hours: float | None
    norm_curve: str | Mapping[str, Any] | None


class EvaluateKeys(PlanKeys, total=False):
    """Every batch key of the configuration file, and every read option of the command."""

    mtbf_norm: float | None
    observed_from: ObservedFrom | None
    timezone: str | ZoneInfo
    min_hours_per_machine: float | None
    test_from: date | str | None
    other_systems: Texts
    confidence: float
    false_alarm_risk: float
    drift_false_alarm_interval: float
    interval_hours: float
    control_hours: float
    mission_hours: float
    gamma_percent: float
    repair_within_hours: float
    silence_hours: float | None
    report_delay_hours: float | None
    code_quiet_hours: float
    same_failure_hours: float
    exclude_causes: Texts
    forecast_days: float
    parts: Mapping[str, Mapping[str, float]]

    columns: Mapping[str, Texts]
    ignore: Texts
    fill_down: Texts
    where: Texts | Mapping[str, Texts]
    kind: ByName
    values: Mapping[Any, str]
    unit: ByName
    units: Mapping[str, str]
    hours_are: ByName
    period: ByName
    transpose: bool
    hours_over: Literal["log", "machine"]
    sheet: Texts
    date_order: ByName
    decimal: ByName
    separator: str
    encoding: str
    batch: str | None
    machine: str | None
    start: date | str | None
    end: date | str | None
    hours_per_day: float | None
    merge_repeats: bool
    machine_key: str
    failure_code: Texts


def checked(keys: Mapping[str, object], known: Collection[str], function: str) -> dict[str, Any]:
    """The keywords, with numpy's numbers as Python's.

    Raises:
        TypeError: for one that is not known, as any function does.
    """
    for name in keys:
        if name not in known:
            nearest = "".join(f"; is it {each!r}?" for each in difflib.get_close_matches(name, known, n=1))
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}{nearest}")
    return {name: _plain(value) for name, value in keys.items()}


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    return value.tolist() if isinstance(value, np.number | np.bool_ | np.ndarray) else value


def configuration(given: Configuration) -> Config:
    """Load the configuration from a TOML file, or from what such a file holds."""
    if given is None or isinstance(given, Mapping):
        return make_config(dict(given or {}), "config")
    return load_config(Path(given).expanduser())


def in_python(message: str) -> str:
    """A command's message, with keywords in the place of its options.

    >>> in_python("give --mtbf-norm, or --column 'hours=Meter value' (--skip-invalid leaves it out)")
    "give mtbf_norm, or columns={'hours': 'Meter value'} (skip_invalid=True leaves it out)"
    """

    def reworded(match: re.Match[str]) -> str:
        option = match[1].replace("-", "_")
        if option not in _OPTIONS:
            return match[0]
        if option in _SWITCHES:
            return f"{option}=True{match[2] or ''}"
        if match[2] and match[2].count("'") in (0, 2) and '"' not in match[2]:
            return _spelled([(option, shlex.split(match[2])[0])])
        return KEY_OF_OPTION.get(option, option) + (match[2] or "")

    return re.sub(r"\b(\w+) or \1 in the", r"\1, here or in the", _OPTION.sub(reworded, message))


@contextmanager
def errors_in_python() -> Iterator[None]:
    """Reword the message of an `InputError`, so that its advice can be pasted into the call."""
    try:
        yield
    except InputError as error:
        error.args = (
            in_words(error.questions, _spelled)
            if isinstance(error, QuestionsError)
            else in_python(str(error)),
        )
        error.args = (error.args[0].replace("`fleetverdict evaluate`", "`fleetverdict.evaluate`"),)
        raise error.with_traceback(None) from None


def _spelled(settings: Iterable[Setting]) -> str:
    """The settings as Python keywords.

    >>> _spelled([("value", "PM01=failure"), ("value", "PM02=ignore"), ("merge_repeats", "")])
    "values={'PM01': 'failure', 'PM02': 'ignore'}, merge_repeats=True"
    """
    texts: dict[str, list[str]] = {}
    for option, text in settings:
        texts.setdefault(KEY_OF_OPTION.get(option, option), []).append(text)

    def value(keyword: str, given: list[str]) -> object:
        pairs: dict[str, list[str]] = {}
        for text in given:
            name, _, each = text.partition("=") if keyword in ("columns", "where") else text.rpartition("=")
            pairs.setdefault(name, []).append(each)
        if "" in pairs:
            return given if len(given) > 1 else given[0] or True
        return {name: own if len(own) > 1 else own[0] for name, own in pairs.items()}

    return ", ".join(f"{keyword}={value(keyword, given)!r}" for keyword, given in texts.items())
