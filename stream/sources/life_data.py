"""Reads files into life data for the commands that need no norm: `fit`, `compare`, `forecast`, `report`."""

from collections.abc import Iterator

from stream.config.batch import BatchKeys
from stream.config.file import Config
from stream.errors import InputError
from stream.ledger.ledger import Ledger
from stream.sources.importer import Importer
from stream.timeline.counting_settings import CountingRules
from stream.timeline.life_data import LifeData
from stream.timeline.snapshot import TimelineSnapshot
from stream.timeline.timeline import Timeline
from stream.verdicts.unjudged_life_data import observe
from stream.verdicts.warnings import data_warnings, second_hand_warning


def load_histories(inputs: Importer, config: Config) -> dict[str, LifeData]:
    """Each batch's evidence, by name. No norm is needed."""
    ledgers = inputs.ledgers(config, config.keys_for)
    check_assumed_hours(inputs)
    return {name: observed(ledger, keys_of(name, inputs, config), inputs) for name, ledger in ledgers.items()}


def load_timelines(inputs: Importer, config: Config) -> Iterator[tuple[str, BatchKeys, TimelineSnapshot]]:
    """Each batch's name, keys and timeline. Problems in its data are noted as warnings."""
    for name, ledger in inputs.ledgers(config, config.keys_for).items():
        keys = keys_of(name, inputs, config)
        timeline = Timeline(ledger, CountingRules.of(keys))
        timeline.update()
        for notice in data_warnings(frozen := timeline.snapshot(), keys):
            if notice.code != "machine_silent":
                inputs.note(f"Warning, {name}: {notice.message}")
        yield name, keys, frozen


def check_assumed_hours(inputs: Importer) -> None:
    """Refuse lifetime figures from files whose failures go on after their assumed hours end."""
    for table in inputs.tables:
        if table.outlasts_hours:
            raise InputError(
                f"{table.name}: it has failures after --end, which would count with no hours and give a "
                "false MTBF. Give a later --end, or ask for the period with `fleetverdict report`"
            )


def usable(batch: str, evidence: LifeData) -> LifeData:
    """Return the evidence if it is fit for a result that has no verdict to hold back.

    Raises:
        InputError: if it contradicts `observed_from`.
    """
    if evidence.used:
        raise InputError(f"batch {batch!r}: {second_hand_warning(evidence.used).message}")
    return evidence


def keys_of(batch: str, inputs: Importer, config: Config) -> BatchKeys:
    """A batch's keys, with `observed_from` settled. The files must have been read."""
    keys = config.keys_for(batch)
    return keys.model_copy(update={"observed_from": inputs.observed_from(keys)})


def observed(ledger: Ledger, keys: BatchKeys, inputs: Importer) -> LifeData:
    """A ledger's life data. Its problems, such as a broken meter, are noted as warnings."""
    evidence, notices = observe(ledger, keys)
    for notice in notices:
        inputs.note(f"Warning, {ledger.batch}: {notice.message}")
    return evidence
