"""The entry point of the command line. A command is imported only when it runs, so `--help` stays quick."""

import importlib
from typing import Any

import click

from stream.errors import FleetverdictError

# Each is the `command` of the module of that name in this package.
COMMANDS = {
    "demo": "Serve a simulated fleet with a good, a bad, an ageing and a retrofitted batch.",
    "evaluate": "Judge files of events, with no service.",
    "report": "Report a period's hours, failures, downtime and cost, from files or a service.",
    "serve": "Run the service, on Kafka or embedded.",
    "publish": "Send files of events to the service.",
    "imports": "List the files that were sent to a batch, or undo one.",
    "poll": "Bridge an ISO 15143-3 telematics feed to the service.",
    "status": "Show the verdicts of all batches, worst first.",
    "dead-letters": "List refused records, send them again, or dismiss them.",
    "gaps": "List and close gaps, where Kafka may have lost evidence.",
    "export": "Write the kept events as JSON Lines, to back up or to move them.",
    "forget": "Remove a batch's evidence for good.",
    "notify": "Send a test message to the receivers of alerts.",
    "check": "Validate a configuration.",
    "plan": "Design a sequential test and show its true risks.",
    "fit": "Fit norm curves to a fleet's history.",
    "life": "Fit a Weibull life to a plain table of parts' ages.",
    "compare": "Test whether one batch is better than another.",
    "forecast": "Forecast coming failures, spares and cost, or try that on the past.",
    "calc": "Reliability calculators.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"stream.cli.{cmd_name.replace('-', '_')}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["arguments"] = list(args)  # For a message that gives the command again, with more options.
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except FleetverdictError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(error.exit_status)


@click.group("fleetverdict", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="fleetverdict")
def main() -> None:
    """Is each batch of machines as reliable as its specification says?

    Start with `fleetverdict demo`.
    """
