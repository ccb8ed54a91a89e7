"""The `fleetverdict check` command, which validates a configuration and shows what sample records become."""

from collections.abc import Sequence
from pathlib import Path

import click

from stream.cli.file_options import TerminalImporter, remembered
from stream.cli.output import console, table
from stream.cli.question_prompts import save
from stream.cli.read_options import FILE_OPTIONS, read_options
from stream.cli.sample_report import SampleReport
from stream.config.file import Config, load_config
from stream.config.inputs import topics_of
from stream.config.service import ServiceSettings, resolve_settings
from stream.errors import InputError
from stream.ledger.router import Router
from stream.notify.receiver import make_receivers
from stream.report.wording import counted, figure, some_of
from stream.sources.envelopes.starter_recipe import propose
from stream.sources.envelopes.topic_reader import check_inputs
from stream.sources.questions import printable
from stream.sources.read_options import ReadOptions
from stream.sources.reader_types import UNREADABLE, Place, Refused
from stream.verdicts.fleet import check_plans
from stream.verdicts.plans import design_plan
from stream.web.access_control import AccessControl

_NO_BATCH = "(none)"


@click.command("check")
@click.argument("paths", metavar="[FILE]...", nargs=-1, type=click.Path(path_type=Path))
@click.option("--config", "config_path", type=click.Path(path_type=Path), help="The TOML file.")
@click.option("--topic", "topics", metavar="NAME", multiple=True, help="Show what its newest records become.")
@click.option("--broker", metavar="HOST:PORT", help="Kafka's address. With no --topic, sample every input.")
@click.option(
    "--sample", "count", type=click.IntRange(1, 100_000), help="How many records of a topic. [default: 200]"
)
@click.option(
    "--save", "save_path", type=click.Path(path_type=Path), help="Add the files' recipe to this TOML file."
)
@read_options(*FILE_OPTIONS)
def command(
    paths: Sequence[Path],
    config_path: Path | None,
    topics: Sequence[str],
    broker: str | None,
    count: int | None,
    save_path: Path | None,
    options: ReadOptions,
) -> None:
    """Validate a configuration, and show its plans, the recipe of each file, and what files or topics become.

    The FLEETVERDICT_* variables are checked too. No event is stored or sent. The status is 2 if a record
    would be refused, or a sample gives no event.

    \b
    Examples:
      fleetverdict check --config fleet.toml
      fleetverdict check orders.csv --save fleet.toml
      fleetverdict check --config fleet.toml --broker 127.0.0.1:9092 --topic telemetry
    """
    of_kafka = bool(topics or broker or count)
    if not (config_path or paths or of_kafka):
        raise click.UsageError("give --config FILE, a file to read, or --topic NAME")
    if (options.settings or save_path) and not paths:
        raise click.UsageError(
            "--save and the read options are for files; describe a topic in an [[inputs]] table"
        )
    config = load_config(config_path) if config_path else Config()
    settings = resolve_settings(config.service, broker=broker)
    make_receivers((*config.notify, *settings.notify))
    AccessControl(settings, lambda: config)  # It refuses wrong users, as `serve` would.
    check_inputs(config.inputs)
    # A mapping can be tried before there is a plan.
    has_plan = bool(config.batches or config.defaults.mtbf_norm or config.defaults.norm_curve)
    if has_plan or not (paths or of_kafka):
        _show_plans(config)
    unusable = ["the files"] if paths and not _show_files(paths, options, config, save_path) else []
    if of_kafka:
        unusable += _show_topics(topics, count or 200, config, settings, has_plan=has_plan)
    elif config.inputs and not paths:
        how = "--broker HOST:PORT" if topics_of(config.inputs) else "a file"
        click.echo(
            f"\nTo see what the {counted(len(config.inputs), '[[inputs]] table')} would read, add {how}."
        )
    if unusable:
        raise InputError(
            f"the sample of {some_of(unusable, 5)} has records that are refused, or gives no event"
        )
    if config_path:
        click.echo(f"\n{config_path} is valid.")


def _show_plans(config: Config) -> None:
    rows = table(
        "Batch",
        "Machines",
        "Observed from",
        "Plan",
        "MTBF norm, h",
        "Norm curve",
        "True risks",
        text_columns=4,
    )
    for name, plan in check_plans(config).items():
        design, curve = design_plan(plan), plan.norm_curve
        rows.add_row(
            name or "(any other)",
            some_of(config.batches[name].machines if name else (), 3) or "–",
            plan.observed_from,
            design.kind,
            figure(plan.mtbf_norm),
            f"{curve.a:g} t² + {curve.b:g} t" if curve else "–",
            f"{design.true_producer_risk:.1%}, {design.true_consumer_risk:.1%}",
        )
    console().print(rows)


def _any_batch(config: Config) -> Router:
    return Router(config, default_batch=_NO_BATCH, keys_for=config.keys_for)


def _show_files(paths: Sequence[Path], options: ReadOptions, config: Config, save_path: Path | None) -> bool:
    """Show what the files become. Each is read whole, since its last row can change how the first is read."""
    sample = SampleReport(_any_batch(config))

    class Tolerant(TerminalImporter):
        def refuse(self, place: Place | str, reason: str, row: Refused = UNREADABLE) -> None:
            sample.refusals.append((str(place), reason))

    click.echo()
    inputs = remembered(Tolerant(paths, options=options, config=config))
    for event, place in inputs.events():
        sample.add(str(place), event)
    sample.show()
    if recipes := inputs.recipes():
        click.echo(
            f"\n# The recipe{'' if save_path else '. --save FILE adds it to a configuration'}.\n{recipes}"
        )
    if save_path and sample.is_usable:
        save(save_path, recipes)
    return sample.is_usable


def _show_topics(
    topics: Sequence[str], count: int, config: Config, settings: ServiceSettings, *, has_plan: bool
) -> list[str]:
    """Show a sample of each topic, and return those that would not be read well.

    An empty one is not among them.
    """
    from stream.kafka.admin.sampling import Sampler
    from stream.kafka.processing.repartition import input_topics
    from stream.kafka.topics import Topics

    if not settings.broker:
        raise InputError("to sample a topic, give --broker HOST:PORT")
    inputs = input_topics(config, Topics(settings))
    sampler, unusable = Sampler(config, settings), []
    for topic in topics or inputs[1:] or inputs:
        found = sampler.sample(topic, count)
        messages = [message for each in found for message in each.messages]
        forms = dict.fromkeys(
            " with ".join(dict.fromkeys(each.formats)) or "plain records" for each in messages
        )
        click.echo(
            f"\nTopic {topic}: {counted(len(found), 'record')}{''.join(f'; {form}' for form in forms)}."
        )
        sample = SampleReport(Router(config) if has_plan else _any_batch(config))
        for each in found:
            place = f"{each.record.partition}@{each.record.offset}"
            for event in each.outcome.events:
                sample.add(place, event)
            sample.refusals += [(place, reason) for reason in each.outcome.refusals]
            sample.passed_over.update(each.outcome.passed_over)
        if not found:
            continue
        sample.check_paths(sampler.mappings(topic), messages)
        sample.show()
        if messages and not sample.events and not sampler.mappings(topic):
            click.echo("\nTo read it, complete this and add it to the configuration:\n")
            click.echo(printable(propose(topic, messages)))
        if not sample.is_usable:
            unusable.append(topic)
    return unusable
