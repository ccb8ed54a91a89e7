"""Turns the recipe's keys into command-line options."""

import functools
from collections.abc import Callable
from functools import partial
from typing import Any

import click

from stream.cli.question_prompts import with_answers
from stream.config.inputs import OPTIONS
from stream.sources.read_options import options_of
from stream.sources.read_options import read_moment as read_moment

Command = Callable[..., Any]


def parsed_option(flag: str, metavar: str, parse: Callable[[Any], Any], text: str, **more: Any) -> Command:
    """An option whose value goes through ``parse``, which raises ValueError to refuse it."""

    def callback(_context: click.Context, _parameter: click.Parameter, value: Any) -> Any:
        try:
            return None if value is None else parse(value)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return click.option(flag, metavar=metavar, callback=callback, help=text, **more)


FILE_OPTIONS = tuple(OPTIONS)


def read_options(*names: str) -> Callable[[Command], Command]:
    """Add the options of these names. The command receives them as ``options``."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_options(**others: Any) -> Any:
            options = options_of({name: others.pop(name) for name in names})
            return with_answers(options, partial(command, **others), others.get("paths", ()))

        decorated: Command = with_options
        for name in reversed(names):
            metavar, text = OPTIONS[name]
            flag = f"--{name.replace('_', '-')}"
            if metavar:
                decorated = click.option(flag, metavar=metavar, help=text, multiple=True)(decorated)
            else:
                decorated = click.option(flag, help=text, is_flag=True)(decorated)
        return decorated

    return decorate
