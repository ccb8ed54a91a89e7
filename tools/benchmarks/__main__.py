"""`make bench`: the figures of docs/reference/performance.md. It needs Linux."""

import gc
import importlib
import shutil
import tempfile
import time
from pathlib import Path

import click

# Each is the `measure` of the module of that name in this package, with the programs that it needs.
_KAFKA = ("java", "mvn", "kcat")
PARTS = {
    "throughput": (*_KAFKA, "javac"),
    "machines": _KAFKA,
    "latency": (*_KAFKA, "git", "prometheus", "chromium"),
    "viewers": _KAFKA,
    "remedies": _KAFKA,
    "repeats": (),
    "single": (),
    "files": ("git",),
    "history": ("git",),
    "growth": (),
    "scrape": (),
    "fleet_page": ("git",),
    "million": (*_KAFKA, "git"),
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--small", is_flag=True, help="With little data, to try a change. The figures mean little.")
def main(parts, small):
    """Run the named parts, or all."""
    parts = parts or PARTS
    if missing := sorted({name for part in parts for name in PARTS[part] if not shutil.which(name)}):
        raise click.ClickException(f"these programs are not installed: {', '.join(missing)}")
    for part in parts:
        click.echo(f"== {part}")
        measure, started = importlib.import_module(f"tools.benchmarks.{part}").measure, time.monotonic()
        # As `fleetverdict serve` does, for the parts that run the core in this process.
        gc.freeze()
        gc.set_threshold(100_000, 20, 20)
        with tempfile.TemporaryDirectory(prefix="fleetverdict-bench-") as folder:
            measure(Path(folder), small)
        click.echo(f"This part took {time.monotonic() - started:,.0f} s.\n")


if __name__ == "__main__":
    main()
