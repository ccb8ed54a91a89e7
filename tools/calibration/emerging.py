"""False alarms and detection of emerging failure modes.

A batch keeps every episode of its life, each found from the failures up to its first warning. So one look at
the end shows whether the alert would have fired at any failure.
"""

from typing import NamedTuple

import numpy as np

from tools.calibration.findings import Finding, share
from tools.calibration.remedies import Feed

DAYS, CODES = 1500, 300


class Mix(NamedTuple):
    """Failures whose 300 codes have Zipf frequencies."""

    name: str
    machines: int = 50
    failures: int = 3000
    recurring: float = 0.3
    """The share of repairs that fail again, after 7 days on average."""
    season: float = 0.5
    drift: float = 1
    added: float = 0
    """From mid-life a new code adds this share to the failures."""
    runs: int = 300
    promised: bool = True


QUIET = (
    Mix("recurring repairs and seasons of ±50%", runs=2000),
    Mix("steady", recurring=0, season=0, runs=500),
    Mix("shares drift up to fourfold", recurring=0, season=0, drift=4, runs=500),
    Mix("7 machines and 600 failures", 7, 600, runs=1000),
    Mix("500 machines and 30,000 failures", 500, 30_000, runs=20),
    Mix("every code vanishes in its off season", season=1, runs=500, promised=False),
)
NEW = (
    Mix("a new code adds 10%", added=0.1),
    Mix("a new code adds 5%", added=0.05, runs=600),
    Mix("a new code adds 2%", added=0.02, promised=False),
    Mix("7 machines and 600 failures: a new code adds 20%", 7, 600, added=0.2, promised=False),
)


def false_modes(generator, effort):
    """Nothing is emerging: lives of 1,500 days with any alert"""
    for mix in QUIET:
        alarms = [bool(_episodes(mix, generator)) for _ in range(round(mix.runs * effort))]
        yield share(mix.name, alarms, at_most=0.005 if mix.promised else None)


def new_modes(generator, effort):
    """A new failure mode from mid-life, among recurring repairs and seasons"""
    for mix in NEW:
        lives = [_episodes(mix, generator) for _ in range(round(mix.runs * effort))]
        counts = [sum(mode.mode == "new" for _, mode in each) for each in lives]
        yield share(f"{mix.name}: found", np.array(counts) > 0, at_least=0.95 if mix.promised else None)
        yield Finding(f"{mix.name}: announced more than once", f"{np.mean(np.array(counts) > 1):.1%}")


def _episodes(mix, generator):
    count = round(mix.failures * (1 - mix.recurring))
    days = generator.uniform(0, DAYS, count)
    phases, slopes = generator.uniform(0, 2 * np.pi, CODES), generator.uniform(-1, 1, CODES)
    weights = 1 + mix.season * np.sin(2 * np.pi * days[:, None] / 365 + phases)
    weights = (weights * mix.drift ** (slopes * days[:, None] / DAYS) / np.arange(1, CODES + 1)).cumsum(
        axis=1
    )
    codes = (weights < generator.random((count, 1)) * weights[:, -1:]).sum(axis=1).tolist()
    new = generator.uniform(DAYS / 2, DAYS, generator.poisson(mix.added * count / 2))
    feed = Feed(mtbf_norm=100)
    for day, code in zip([*days, *new], [*codes, *["new"] * len(new)], strict=True):
        machine = generator.integers(mix.machines)
        while day < DAYS:
            feed.add("failure", machine, 24 * day, code=code)
            day += generator.exponential(7) if generator.random() < mix.recurring else DAYS
    for machine in range(mix.machines):
        for day in (0, DAYS):
            feed.add("reading", machine, 24 * day, hours=8 * day)
    return feed.look(24 * DAYS).modes.episodes
