"""Calls a function in a child process, with limits on its memory and its time."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from stream.errors import FleetverdictError, InputError

Result = TypeVar("Result")
_OUT_OF_MEMORY = 3


class OverLimitError(InputError):
    """The child process passed its memory or time limit. The message completes "it needs"."""


@contextmanager
def isolated(call: Callable[[], Result], memory: int, seconds: int) -> Iterator[Callable[[], Result]]:
    """Start the child, and yield a function that waits for its result. The child ends with the block.

    ``call`` and its result must be picklable. The memory, in bytes, is limited only on Linux. The waiting
    function raises the call's own `FleetverdictError`, or `OverLimitError`.
    """
    # Each thread would reserve address space, which is what the limit counts.
    variables = {
        "PYTHONPATH": os.pathsep.join(sys.path),
        "OPENBLAS_NUM_THREADS": "1",
        "MALLOC_ARENA_MAX": "1",
    }
    memory = min(memory, _spare_memory())
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(memory), str(seconds)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | variables,
    )

    def result() -> Result:
        try:
            output, errors = child.communicate(pickle.dumps(call), seconds)
        except subprocess.TimeoutExpired:
            child.kill()
            child.communicate()
            raise OverLimitError(f"more than {seconds:,} s") from None
        # A library that is written in Rust or C aborts when it gets no memory.
        if child.returncode < 0 or child.returncode == _OUT_OF_MEMORY:
            raise OverLimitError(f"more than {memory >> 20:,} MiB of memory")
        if child.returncode:
            reason = errors.decode(errors="replace").strip().rpartition("\n")[2]
            raise OverLimitError(f"more than the reader can do ({reason[:200]})")
        answer: Result | FleetverdictError = pickle.loads(output)
        if isinstance(answer, FleetverdictError):
            raise answer
        return answer

    try:
        yield result
    finally:
        child.kill()
        child.wait()


def _spare_memory() -> int:
    """What this process has left of its own limit, so that it and its child keep to that together."""
    if sys.platform != "linux":
        return sys.maxsize
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return sys.maxsize
    with open("/proc/self/statm", "rb") as pages:  # noqa: PTH123
        return limit - int(pages.read().split()[1]) * resource.getpagesize()


def _serve(memory: int, seconds: int) -> None:
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
        # It must end even if its parent was killed.
        signal.alarm(seconds + 5)
    try:
        try:
            answer = pickle.load(sys.stdin.buffer)()
        except FleetverdictError as error:
            answer = error
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    except MemoryError:
        os._exit(_OUT_OF_MEMORY)
    # Freeing millions of objects one by one would take seconds.
    os._exit(0)


if __name__ == "__main__":
    _serve(*map(int, sys.argv[1:]))
