"""Lists and closes gaps for `fleetverdict gaps`, and allows a rebuild that leaves one."""

from collections.abc import Collection
from datetime import UTC, datetime
from typing import NamedTuple

from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError, InputError
from stream.events import Gap
from stream.kafka.admin.export import events_of, stored_batches, unstored_records
from stream.kafka.admin.installation import Installation, installation
from stream.kafka.state.control_records import ControlState, Loss
from stream.report.wording import counted

_STORE_SECONDS = 300


class ListedGap(NamedTuple):
    loss: Loss
    batches: list[str]
    """The batches that have this gap, or will once a worker runs."""


def list_gaps(settings: ServiceSettings) -> list[ListedGap]:
    """All gaps, oldest first, including the closed ones."""
    with installation("list the gaps", settings) as site:
        return sorted(_gaps(site, site.control()).values(), key=lambda each: each.loss.time)


def close_gaps(settings: ServiceSettings, ids: Collection[str]) -> list[Loss]:
    """Close these gaps, and return those that were not closed before.

    Raises:
        InputError: if one is unknown. None is closed then.
        FleetverdictError: if the workers do not store what has been sent so far.
    """
    with installation("close the gaps", settings) as site:
        site.require(site.topics.control)
        gaps = _gaps(site, site.control())
        for each in ids:
            if each not in gaps:
                raise InputError(f"there is no gap {each!r}; `fleetverdict gaps list` shows them")
        closing = [gaps[each].loss for each in dict.fromkeys(ids) if gaps[each].loss.status != "closed"]
        # Otherwise a batch could be accepted on its stored hours before the resent failures are counted.
        if closing and (waiting := unstored_records(site, _STORE_SECONDS * site.cluster.has_workers())):
            raise FleetverdictError(
                f"nothing was closed, because the workers have yet to store {counted(waiting, 'record')}; "
                "try again once they run and have caught up"
            )
        site.write_control(loss.model_copy(update={"status": "closed"}) for loss in closing)
        return closing


def allow_rebuild(settings: ServiceSettings) -> list[Loss]:
    """Let the workers rebuild from incomplete input, by opening the waiting gaps. Returns those gaps."""
    with installation("allow the rebuild", settings) as site:
        site.require(site.topics.control)
        waiting = [loss for loss in site.control().losses.values() if loss.status == "waiting"]
        site.write_control(loss.model_copy(update={"status": "open"}) for loss in waiting)
        return waiting


def _gaps(site: Installation, control: ControlState) -> dict[str, ListedGap]:
    site.count_shards()
    summaries = site.summaries()
    gaps = {
        loss.id: ListedGap(
            loss,
            sorted(each.batch for each in summaries if loss.status != "closed" and loss.touches(each.batch)),
        )
        for loss in control.losses.values()
    }
    # A gap may also have come as an event, as in the export of another service. Only its batches know it.
    warned = {
        each.batch for each in summaries if any(warning.code == "evidence_lost" for warning in each.warnings)
    }
    for shard in {site.topics.partition_of(batch) for batch in warned}:
        for batch, entries in sorted(stored_batches(site, control, shard).items()):
            for event in events_of(site, batch, entries) if batch in warned else ():
                if isinstance(event, Gap) and event.id and not event.void and event.id not in control.losses:
                    loss = Loss(id=event.id, time=event.time or datetime.now(UTC), note=event.note or "")
                    gaps.setdefault(event.id, ListedGap(loss, [])).batches.append(batch)
    return gaps
