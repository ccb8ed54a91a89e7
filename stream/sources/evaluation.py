"""Judges the batches in some files, for `evaluate` on the command line and in Python."""

from stream.config.batch import BatchPlan
from stream.config.file import Config
from stream.events import Complete
from stream.ledger.ledger import Ledger
from stream.ledger.router import Router
from stream.ledger.time_units import NEVER, to_datetime
from stream.sources.importer import Importer
from stream.sources.life_data import check_assumed_hours
from stream.verdicts.assessment import Assessment
from stream.verdicts.snapshot import VerdictSnapshot


def has_norm(config: Config) -> bool:
    """Whether any batch has something to be judged against."""
    return any(keys.mtbf_norm or keys.norm_curve for keys in (config.defaults, *config.batches.values()))


def judge(inputs: Importer, config: Config, *, complete: bool = False) -> list[VerdictSnapshot]:
    """Each batch's verdicts, in name order.

    Args:
        complete: the files hold all the evidence up to each batch's newest event.
    """
    # Whether observed_from is needed is known only once the files are read.
    plan_for = config.overridden(observed_from="first_reading").plan_for
    snapshots = []
    ledgers = inputs.ledgers(config, plan_for)
    check_assumed_hours(inputs)
    for name, ledger in ledgers.items():
        start = inputs.observed_from(config.keys_for(name))
        snapshots.append(
            _assess(ledger, plan_for(name).model_copy(update={"observed_from": start}), complete)
        )
    return snapshots


def _assess(ledger: Ledger, plan: BatchPlan, complete: bool) -> VerdictSnapshot:
    assessment = Assessment(ledger, plan)
    snapshot = assessment.update()
    if not complete or (newest := snapshot.watermark.last_event) == -NEVER:
        return snapshot
    router = Router(Config(), keys_for=lambda _batch: plan)
    router.add(Complete(batch=ledger.batch, time=to_datetime(newest)))
    ledger.merge(*router.take())
    return assessment.update()
