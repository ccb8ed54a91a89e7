"""Runs the soak in rounds. Each round is a new installation on the same three brokers."""

import random
import tempfile
import time
from collections import Counter
from pathlib import Path

import click

from tests.support.kafka import three_brokers
from tests.support.site import Site
from tools.soak.faults import WEIGHTS, Faults
from tools.soak.load import RemedyLoad
from tools.soak.operator import Operator

_FAULTS_PER_ROUND = 20
_HOURS_PER_SECOND = 3


@click.command()
@click.option("--faults", "count", default=200, show_default=True)
@click.option("--seed", default=1, show_default=True)
@click.option("--from-round", default=1, show_default=True, help="Pass over the earlier rounds.")
@click.option("--folder", type=click.Path(path_type=Path), help="Keep the logs in this new folder.")
def soak(count, seed, from_round, folder):
    """Fail unless every loss is repaired or shown, and the reports equal those of `evaluate`."""
    chance, started, tally = random.Random(seed), time.monotonic(), Counter()
    # Every kind comes at least once, if there is room.
    chosen = [*WEIGHTS, *chance.choices(list(WEIGHTS), list(WEIGHTS.values()), k=count)][:count]
    chance.shuffle(chosen)
    rounds = [chosen[start : start + _FAULTS_PER_ROUND] for start in range(0, count, _FAULTS_PER_ROUND)]
    with tempfile.TemporaryDirectory(prefix="fleetverdict-soak-") as temporary:
        folder = folder or Path(temporary)
        folder.mkdir(exist_ok=True)
        with three_brokers(folder) as brokers:
            address = ",".join(broker.address for broker in brokers.values())
            for number, faults in list(enumerate(rounds, 1))[from_round - 1 :]:
                (home := folder / f"round-{number}").mkdir()
                with Site(address, home) as site:
                    tally += _round(site, brokers, faults, seed * 1000 + number)
                click.echo(f"Round {number} passed. So far: {dict(tally)}")
    click.echo(f"Passed in {time.monotonic() - started:.0f} s.")
    for name, number in sorted(tally.items()):
        click.echo(f"{number:9,} {name}")


def _round(site, brokers, chosen, seed):
    chance = random.Random(seed)
    with RemedyLoad(site, seed, backlog_hours=100, hours_per_second=_HOURS_PER_SECOND) as load:
        operator = Operator(site, load)
        faults = Faults(brokers, operator, chance)
        for fault in chosen:
            click.echo(f"{time.strftime('%X')} {fault.__name__}, after {len(load.events):,} events")
            fault(faults)
            operator.tally.update(["faults", f"of kind {fault.__name__}"])
            # Mostly the next fault finds work going on, and sometimes a rebalance.
            if chance.random() < 0.7:
                operator.workers[0].wait_until_ready()
            load.wait_for(chance.randrange(200))
    operator.finish()
    return operator.tally


if __name__ == "__main__":
    soak()
