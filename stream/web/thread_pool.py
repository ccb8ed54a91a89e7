"""The two threads in which pages, lists and previews are made.

Storing, judging and alerting come first. However many people look, the service shares the interpreter with
these threads alone, and the pool in which it stores evidence stays free. Requests about large batches have
one of the two, so that they hold up no others.
"""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import partial
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Made = TypeVar("Made")
_QUICK, _SLOW = ThreadPoolExecutor(1, "pages"), ThreadPoolExecutor(1, "large-pages")
_thread = ContextVar("thread", default=_QUICK)


def use_slow_thread() -> None:
    """Make the rest of this request use the thread for large batches."""
    _thread.set(_SLOW)


async def in_background(
    make: Callable[Arguments, Made], /, *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Made:
    """Call a function in this request's thread, after all that were asked of it earlier."""
    return await asyncio.get_running_loop().run_in_executor(_thread.get(), partial(make, *args, **kwargs))
