import multiprocessing
import os
import sys

import pytest

# A process is sent this as text, since it cannot import a conftest.
START = """
import os, runpy, sys
os.environ.clear()
os.environ.update(environment)
for descriptor in (1, 2):
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), descriptor)
sys.argv = [module, *(str(os.getppid()) if word is None else word for word in arguments)]
runpy.run_module(module, run_name="__main__", alter_sys=True)
"""


class Forked:
    """Like `Popen` of `python -m module`, from a server that has done the slow imports already.

    It has none of the test's state. An argument that is None becomes its parent's process id.
    """

    def __init__(self, log, module, arguments, environment):
        context = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
        multiprocessing.set_forkserver_preload(["star.runs.train", "star.compute.lightning_fit"])
        names = dict(log=log, module=module, arguments=arguments, environment=environment)
        self._log, self._process = log, context.Process(target=exec, args=(START, names))
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill

    @property
    def returncode(self):
        return self._process.exitcode

    @property
    def output(self):
        return self._log.read_text()

    def wait(self, timeout=None):
        self._process.join(timeout)
        return self.returncode


@pytest.fixture
def fork(tmp_path_factory):
    """Starts a module as a `Forked` process, which does not outlive the test."""
    started = []

    def start(module, *arguments, env=None):
        log = tmp_path_factory.mktemp("forked") / "output"
        words = [word if word is None else str(word) for word in arguments]
        started.append(Forked(log, module, words, dict(env or os.environ)))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
