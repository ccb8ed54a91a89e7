"""The functions `fleetverdict.evaluate` and `fleetverdict.describe`, which judge or describe a source."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, Unpack

from fleetverdict.descriptions import Description, Descriptions
from fleetverdict.keywords import (
    Configuration,
    EvaluateKeys,
    checked,
    configuration,
    errors_in_python,
    in_python,
)
from fleetverdict.reports import Report, Reports
from fleetverdict.sources import Source, readable
from stream.config.batch import BatchKeys
from stream.config.file import Config
from stream.config.inputs import OPTIONS
from stream.errors import InputError
from stream.sources.evaluation import has_norm, judge
from stream.sources.importer import Importer
from stream.sources.lives.table import pointing_to_life
from stream.sources.read_options import ReadOptions, options_of
from stream.verdicts.snapshot import VerdictSnapshot
from stream.verdicts.without_norm import with_stand_in

_READ_KEYS = {*OPTIONS, "columns", "values"}


class ReadingWarning(UserWarning):
    """A warning that something about how the source was read needs a look."""


def evaluate(
    source: Source,
    *,
    config: Configuration = None,
    complete: bool = False,
    skip_invalid: bool = False,
    **keys: Unpack[EvaluateKeys],
) -> Reports:
    """Judge each batch in the source. The reports are those that the command and the service give.

    Args:
        source: a path or a pattern of paths, an open file, a pandas or Polars frame, or events as dicts.
            Several of those go in a list, or in a dict that names them.
        config: a TOML configuration, or its content as a dict.
        complete: the source holds all the evidence, so no verdict waits for more.
        skip_invalid: leave bad rows out with a warning, and do not stop at the first.
        keys: batch keys such as `mtbf_norm` and `observed_from`, which hold for every batch, and read
            options such as `columns` and `unit`.

    Raises:
        InputError: if the source or a keyword is wrong, or the source leaves a question open. The message
            names the place, and the keywords that would settle it.
    """
    with errors_in_python():
        options, settings = read_settings(config, keys, "evaluate")
        if not has_norm(settings):
            raise InputError(
                "there is no norm to judge against: give --mtbf-norm, --norm-curve or --config, "
                "or call describe"
            )
        read = _read(source, options, settings, complete=complete, skip_invalid=skip_invalid)
    return Reports(map(Report.of, read.snapshots), warned_of(read.notes), read.files)


def describe(
    source: Source,
    *,
    config: Configuration = None,
    complete: bool = False,
    skip_invalid: bool = False,
    **keys: Unpack[EvaluateKeys],
) -> Descriptions:
    """Each batch's MTBF, trend, parts and forecast. It takes what `evaluate` does, and uses no norm."""
    with errors_in_python():
        options, settings = read_settings(config, keys, "describe")
        read = _read(source, options, with_stand_in(settings), complete=complete, skip_invalid=skip_invalid)
    return Descriptions(map(Description.of, read.snapshots), warned_of(read.notes), read.files)


class _Read(NamedTuple):
    snapshots: list[VerdictSnapshot]
    notes: list[str]
    files: list[Path]


def read_settings(
    config: Configuration, keys: Mapping[str, object], function: str
) -> tuple[ReadOptions, Config]:
    given = checked(keys, _READ_KEYS | BatchKeys.model_fields.keys(), function)
    options = options_of({name: given.pop(name) for name in list(given) if name in _READ_KEYS})
    return options, configuration(config).overridden(**given, timezone=options.recipe().timezone)


def _read(
    source: Source, options: ReadOptions, config: Config, *, complete: bool, skip_invalid: bool
) -> _Read:
    with TemporaryDirectory(prefix="fleetverdict-") as folder:
        parts = readable(source, Path(folder))
        inputs = Importer(parts, skip_invalid, options, config)
        with pointing_to_life(parts, inputs.general, "`fleetverdict.life`"):
            snapshots = judge(inputs, config, complete=complete) if parts else []
    if not snapshots:
        inputs.note("Warning: the source holds no events.")
    files = [each for each in parts if isinstance(each, Path)]
    return _Read(snapshots, [in_python(note) for note in inputs.notes], files)


def warned_of(notes: list[str]) -> list[str]:
    for note in notes:
        if note.startswith("Warning"):
            warnings.warn(note.removeprefix("Warning: "), ReadingWarning, stacklevel=3)
    return notes
