"""The `fleetverdict evaluate` command, which judges files of events with no service."""

from pathlib import Path

import click

from stream.cli.file_options import TerminalImporter
from stream.cli.ledger_options import ledger_options
from stream.cli.output import json_option, note, print_json
from stream.cli.remedy_lines import HOW_TO_BEGIN
from stream.cli.report_tables import print_descriptions, print_summaries
from stream.config.file import Config
from stream.errors import InputError
from stream.sources.evaluation import has_norm, judge
from stream.verdicts.snapshot import VerdictSnapshot
from stream.verdicts.without_norm import describe, with_stand_in

_NORM_OPTIONS = "give --mtbf-norm HOURS, --norm-curve or --config"


@click.command("evaluate")
@click.option("--mtbf-norm", type=float, metavar="HOURS", help="The rejectable MTBF, for every batch.")
@click.option(
    "--norm-curve", metavar="PRESET", help="A preset norm curve, TB-1M or TDT-55A, for every batch."
)
@click.option(
    "--complete", is_flag=True, help="The files hold all the evidence, so no verdict waits for more."
)
@json_option
@click.option("--html", type=click.Path(path_type=Path), help="Also write a printable report.")
@click.option("--fail-on-reject", is_flag=True, help="Exit with status 1 if any batch is rejected.")
@click.option(
    "--fail-on-alarm",
    is_flag=True,
    help="Exit with status 1 if any batch has a rejection that stands, "
    "is worse than its norm or is drifting.",
)
@ledger_options
def command(
    inputs: TerminalImporter,
    config: Config,
    mtbf_norm: float | None,
    norm_curve: str | None,
    complete: bool,
    as_json: bool,
    html: Path | None,
    fail_on_reject: bool,
    fail_on_alarm: bool,
) -> None:
    """Judge files of events. The report is the one that the service would give.

    With no norm, each batch is described and not judged.

    \b
    Example:
      fleetverdict evaluate meters.csv --mtbf-norm 70 --observed-from first_reading
    """
    config = config.overridden(mtbf_norm=mtbf_norm, norm_curve=norm_curve)
    is_judged = has_norm(config)
    if not is_judged and (fail_on_reject or fail_on_alarm):
        raise InputError(f"there is no norm to judge against, so no batch could fail: {_NORM_OPTIONS}")
    snapshots = judge(inputs, config if is_judged else with_stand_in(config), complete=complete)
    if not snapshots:
        note("Warning: the files hold no events.")
    if html:
        _write_html(html, snapshots, inputs, is_judged=is_judged)
    if as_json:
        reports = {each.batch: each.report() if is_judged else describe(each) for each in snapshots}
        print_json({"batches": {name: report.model_dump(mode="json") for name, report in reports.items()}})
    elif snapshots and is_judged:
        print_summaries(snapshot.summary for snapshot in snapshots)
    elif snapshots:
        print_descriptions([describe(snapshot) for snapshot in snapshots])
    if not as_json and any(each.failures for each in snapshots) and not any(map(_has_parts, snapshots)):
        note(HOW_TO_BEGIN)
    if not is_judged:
        note(f"There is no norm, so nothing is judged. For a verdict, {_NORM_OPTIONS}.")
    is_rejected = any(snapshot.test.verdict == "reject" for snapshot in snapshots)
    if (fail_on_reject and is_rejected) or (
        fail_on_alarm and any(each.summary.alarming for each in snapshots)
    ):
        raise SystemExit(1)


def _has_parts(snapshot: VerdictSnapshot) -> bool:
    return bool(snapshot.remedies.parts)


def _write_html(
    path: Path, snapshots: list[VerdictSnapshot], inputs: TerminalImporter, *, is_judged: bool
) -> None:
    from stream.web.acceptance_report import acceptance_report, description_report

    try:
        write = acceptance_report if is_judged else description_report
        path.write_text(write(snapshots, inputs.paths), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
