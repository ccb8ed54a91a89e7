"""Runs the `fleetverdict` command as `python -m stream`."""

from stream.cli.main import main

if __name__ == "__main__":
    main()
