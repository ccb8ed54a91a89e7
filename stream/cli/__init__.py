"""The ``fleetverdict`` command."""
