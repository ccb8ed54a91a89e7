"""The `fleetverdict` command line, with one module for each command."""
