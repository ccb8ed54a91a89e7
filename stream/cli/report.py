"""The `fleetverdict report` command, which reports a period from files or from a service."""

from pathlib import Path
from typing import get_args
from urllib.parse import urlencode

import click

from stream.cli.file_options import TerminalImporter
from stream.cli.ledger_options import ledger_options
from stream.cli.output import console, json_option, note, print_json, table
from stream.cli.service_client import ServiceClient, checked_url
from stream.config.file import Config
from stream.config.service import resolve_settings
from stream.errors import InputError
from stream.periods.days import Days
from stream.periods.report import report_period
from stream.periods.sentences import availability, share
from stream.periods.sums import BatchEvidence
from stream.periods.tables import as_workbook
from stream.report.period import PeriodFigures, PeriodReport, Ranking
from stream.report.wording import figure
from stream.sources.life_data import load_timelines

_FILE = click.Path(path_type=Path, dir_okay=False)
_FIGURES = (
    "Hours",
    "Failures",
    "MTBF, h",
    "Limits, h",
    "Availability",
    "Down, h",
    "Repair, h",
    "Cost",
    "Per hour",
)


@click.command("report")
@click.option("--from", "first", metavar="DATE", help="The first day, or a month such as 2026-03, or a year.")
@click.option("--to", "last", metavar="DATE", help="The last day, included. [default: the last whole month]")
@click.option(
    "--by", default="fleet", metavar="WHAT", help="batch, machine, system, or an attribute such as site."
)
@click.option(
    "--sort", type=click.Choice(get_args(Ranking)), help="What to rank by. [default: cost, if given]"
)
@click.option("--url", metavar="URL", help="Ask this service instead of reading files. --batch chooses one.")
@json_option
@click.option("--html", type=_FILE, help="Also write a printable report.")
@click.option("--xlsx", type=_FILE, help="Also write a spreadsheet.")
@click.option("--csv", type=_FILE, help="Also write the rows as CSV.")
@ledger_options
def command(
    inputs: TerminalImporter,
    config: Config,
    first: str | None,
    last: str | None,
    by: str,
    sort: Ranking | None,
    url: str | None,
    as_json: bool,
    **files: Path | None,
) -> None:
    """Report a period beside the one before and the last twelve months. It needs no norm.

    \b
    Examples:
      fleetverdict report meters.csv orders.csv register.csv --from 2026-03-01 --to 2026-03-31 --by site
      fleetverdict report --url http://127.0.0.1:8480 --from 2026-03 --xlsx march.xlsx
    """
    days = Days.between(first, last)
    if bool(url) == bool(inputs.paths):
        raise InputError("give either files or --url URL")
    if url:
        report = _ask(url, inputs, config, days, by, sort)
    else:
        report = report_period(
            [BatchEvidence(*each) for each in load_timelines(inputs, config)], days, by, sort
        )
    for form, path in files.items():
        if path:
            _write(report, form, path)
    if as_json:
        print_json(report.model_dump(mode="json"))
    else:
        _print(report)
    for each in report.notes:
        note(f"Note: {each.message}")


next(each for each in command.params if each.name == "paths").required = False


def _ask(
    url: str, inputs: TerminalImporter, config: Config, days: Days | None, by: str, sort: Ranking | None
) -> PeriodReport:
    options = [name for name, _ in inputs.options.settings if name != "batch"]
    options += ["observed_from"] * bool(click.get_current_context().params.get("observed_from"))
    if options:
        raise InputError(f"--{options[0].replace('_', '-')} is for reading files, and --url reads none")
    asked = {"from": days and days.first, "to": days and days.last, "by": by, "sort": sort}
    query = urlencode(
        {name: each for name, each in (asked | {"batch": inputs.general.batch}).items() if each}
    )
    service = ServiceClient(resolve_settings(config.service), checked_url(url))
    return PeriodReport.model_validate(service.get_json(f"/api/v1/report?{query}", "rows"))


def _write(report: PeriodReport, form: str, path: Path) -> None:
    from stream.web.period_documents import as_period_csv, period_document

    content = (
        period_document(report).encode(errors="replace")
        if form == "html"
        else (as_workbook if form == "xlsx" else as_period_csv)(report)
    )
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _print(report: PeriodReport) -> None:
    output, total = console(), report.total
    output.print(f"{report.period.name}. {' '.join(report.sentences)}\n")
    spans = table("Period", *_FIGURES)
    spans.add_row(report.period.name, *_figures(total))
    spans.add_row(report.previous.name, *_figures(total.previous))
    spans.add_row("Last twelve months", *_figures(total.last_twelve_months))
    output.print(spans)
    if report.by != "fleet":
        rows = table(report.by[:1].upper() + report.by[1:], *_FIGURES, "MTBF before", "12 months", "Change")
        for row in report.rows:
            earlier = figure(row.previous.mtbf), figure(row.last_twelve_months.mtbf)
            rows.add_row(row.group, *_figures(row), *earlier, row.change.verdict or figure(None))
        output.print("", rows)
    for title, shares in (("System", report.systems), ("Machine", report.machines)):
        ranking = table(title, "Cost", "Share", "Down, h", "Share", "Failures", "Share")
        for each in shares:
            ranking.add_row(
                each.group,
                *(figure(each.cost), share(each.cost_share)),
                *(figure(each.downtime_hours), share(each.downtime_share)),
                *(figure(each.failures), share(each.failure_share)),
            )
        if shares and title.lower() != report.by:
            output.print("", ranking)


def _figures(of: PeriodFigures) -> list[str]:
    limits = f"{figure(of.mtbf_lower)} to {figure(of.mtbf_upper)}" if of.mtbf else figure(None)
    return [
        *map(figure, (of.operating_hours, of.failures, of.mtbf)),
        f"over {figure(of.mtbf_lower)}" if of.mtbf_lower and not of.mtbf else limits,
        availability(of),
        *map(figure, (of.downtime_hours, of.mean_repair_hours, of.cost, of.cost_per_hour)),
    ]
