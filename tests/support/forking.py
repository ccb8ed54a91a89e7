"""The product's command in a process that is forked with its modules loaded, which saves some seconds."""

import importlib
import multiprocessing
import os

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["pytest", "stream.cli.main", "stream.cli.serve", "stream.kafka.service"])


class Forked:
    """What the tests use of `subprocess.Popen`.

    Args:
        constants: other values for constants of `stream.kafka`, by `module.NAME`.
    """

    def __init__(self, arguments, log, cwd, env, constants):
        log.touch()
        self._process = _CONTEXT.Process(target=_run, args=(arguments, log, cwd, env, constants), daemon=True)
        self._process.start()
        self.kill, self.terminate = self._process.kill, self._process.terminate

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, seconds=None):
        self._process.join(seconds)
        if self.returncode is None:
            raise TimeoutError(f"the process has not ended within {seconds} s")
        return self.returncode

    def send_signal(self, number):
        os.kill(self._process.pid, number)


def _run(arguments, log, cwd, env, constants):
    output = os.open(log, os.O_WRONLY | os.O_APPEND)
    os.dup2(output, 1)
    os.dup2(output, 2)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    for path, value in constants.items():
        module, name = path.rsplit(".", 1)
        loaded = importlib.import_module(f"stream.kafka.{module}")
        assert hasattr(loaded, name), path
        setattr(loaded, name, value)
    importlib.import_module("stream.cli.main").main(arguments)
