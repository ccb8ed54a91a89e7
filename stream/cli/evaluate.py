"""`fleetverdict evaluate`."""

from pathlib import Path

import click

from stream.cli.inputs import Inputs
from stream.cli.loading import ledger_options, load_ledgers, observed_from
from stream.cli.output import json_option, note, print_json
from stream.cli.tables import print_summaries
from stream.config.batch import BatchPlan
from stream.config.file import Config
from stream.errors import InputError
from stream.verdicts.assessment import Assessment
from stream.verdicts.snapshot import Snapshot


@click.command("evaluate")
@click.option("--mtbf-norm", type=float, metavar="HOURS", help="The rejectable MTBF, for every batch.")
@click.option(
    "--norm-curve", metavar="PRESET", help="A preset norm curve, TB-1M or TDT-55A, for every batch."
)
@json_option
@click.option("--html", type=click.Path(path_type=Path), help="Also write a printable acceptance report.")
@click.option("--fail-on-reject", is_flag=True, help="Exit with status 1 if any batch is rejected.")
@ledger_options
def command(
    inputs: Inputs,
    config: Config,
    mtbf_norm: float | None,
    norm_curve: str | None,
    as_json: bool,
    html: Path | None,
    fail_on_reject: bool,
) -> None:
    """Judge files of events. The report is the one that the service would give.

    \b
    Example:
      fleetverdict evaluate meters.csv --mtbf-norm 70 --observed-from first_reading
    """
    config = config.overridden(mtbf_norm=mtbf_norm, norm_curve=norm_curve)
    if not (config.batches or config.defaults.mtbf_norm or config.defaults.norm_curve):
        raise InputError(
            "there is no norm to judge against: give --mtbf-norm HOURS, --norm-curve or --config"
        )
    # Whether observed_from is needed is known only once the files are read.
    plan_for = config.overridden(observed_from="first_reading").plan_for
    ledgers = load_ledgers(inputs, config, plan_for)
    if not ledgers:
        note("Warning: the files hold no events.")

    def plan(name: str) -> BatchPlan:
        return plan_for(name).model_copy(
            update={"observed_from": observed_from(config.keys_for(name), inputs)}
        )

    snapshots = [Assessment(ledger, plan(name)).update() for name, ledger in ledgers.items()]
    if html:
        _write_html(html, snapshots, inputs)
    if as_json:
        print_json({"batches": {each.batch: each.report().model_dump(mode="json") for each in snapshots}})
    elif snapshots:
        print_summaries(snapshot.summary for snapshot in snapshots)
    if fail_on_reject and any(snapshot.test.verdict == "reject" for snapshot in snapshots):
        raise SystemExit(1)


def _write_html(path: Path, snapshots: list[Snapshot], inputs: Inputs) -> None:
    from stream.web.document import acceptance_report

    try:
        path.write_text(acceptance_report(snapshots, inputs.paths), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
