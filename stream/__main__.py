"""`python -m stream` is the `fleetverdict` command."""

from stream.cli.main import main

if __name__ == "__main__":
    main()
