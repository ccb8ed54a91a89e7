"""Errors whose message is written for the user. The command prints them without a traceback."""


class FleetverdictError(Exception):
    """The job could not be done: a broker is unreachable, a port is taken, a store is too new."""

    exit_status = 1


class InputError(FleetverdictError, ValueError):
    """A file, setting or argument is wrong. The message names the cause and the place."""

    exit_status = 2


class InvalidEventError(InputError):
    """One event cannot be used. The events around it can."""
