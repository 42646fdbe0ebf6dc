"""Sending tasks to a Dask scheduler. This module needs the `dask` extra."""

import contextlib
import pickle
import sys
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from distributed import Client, KilledWorker

from star.compute import pickling, worker_process
from star.console import say
from star.errors import ConfigError, SimulatorError

T = TypeVar("T")
CONNECT_SECONDS = 10.0
_PATIENCE = 5.0  # seconds between looks at whether any worker is left
_AHEAD = 4  # tasks that are sent or finished but not yet read, for each that can run


def client_of(address: str, **options: Any) -> Client:
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False, **options)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = " ".join(str(error).split())
        raise ConfigError(
            f"cluster.address: no Dask scheduler answers at {address} ({cause})"
        ) from error


class Scheduler:
    """`expected` is the number of threads that have been asked for, and may yet come."""

    def __init__(self, client: Client, site: worker_process.Site, expected: int = 1) -> None:
        self._client, self._site, self._expected = client, site, expected
        self._address, self._waiting = client.scheduler.address, False

    def check(self) -> None:
        """Wait for a worker, and refuse a cluster that cannot do the work."""

        def installed() -> tuple[tuple[int, ...], bool]:  # Local, so that it is sent by value.
            from importlib.util import find_spec

            found = find_spec("star") and find_spec("star.compute.worker_process")
            return tuple(sys.version_info[:2]), bool(found)

        with self._reachable():
            while not self._threads():
                time.sleep(0.5)
            found = {"the scheduler": self._client.run_on_scheduler(installed)}
            for address, answer in self._client.run(installed, on_error="ignore").items():
                found[f"the worker at {address}"] = answer
            for name, answer in found.items():
                if answer != installed():
                    raise ConfigError(
                        f"cluster: {name} lacks this version of star-nre or of Python. "
                        "Start it from the same environment as this command"
                    )
            obstacles = self._client.run(worker_process.obstacle, self._site, on_error="ignore")
            if problem := next(filter(None, obstacles.values()), None):
                raise ConfigError(problem)
        say(f"Simulating on the Dask cluster at {self._address}, {self.capacity()} at a time")

    def capacity(self) -> int:
        with self._reachable():
            return max(self._threads(), self._expected)

    def results(self, tasks: Sequence[Callable[[], T]]) -> Iterator[T]:
        sent: deque[Any] = deque()
        count, most, looked = 0, _AHEAD * self.capacity(), time.monotonic()
        try:
            while sent or count < len(tasks):
                if time.monotonic() - looked > _PATIENCE:
                    most, looked = _AHEAD * self.capacity(), time.monotonic()
                while count < len(tasks) and len(sent) < most:
                    sent.append(self._submit(tasks[count], -count))
                    count += 1
                answer = self._answer(sent[0])
                if answer == worker_process.STOPPED:  # Dask withdrew it, then wanted it after all.
                    first = count - len(sent)
                    sent[0] = self._submit(tasks[first], -first)
                elif answer is not None:
                    sent.popleft().release()
                    result, error, trace = pickle.loads(answer)
                    if error is not None:
                        raise error from (_RemoteTraceback(trace) if trace else None)
                    yield result
        finally:
            for future in sent:  # The scheduler cancels what nobody wants.
                future.release()

    def _submit(self, task: Callable[[], Any], priority: int) -> Any:
        pickled, key = pickling.dumps(task), f"simulate-{uuid.uuid4().hex}"
        with self._reachable(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # Dask would take an argument that equals a key for that task's result.
            arguments = self._site, key.encode(), pickled
            return self._client.submit(
                worker_process.carry_out, *arguments, key=key, priority=priority
            )

    def _answer(self, future: Any) -> bytes | None:
        with self._reachable():
            try:
                return future.result(_PATIENCE)
            except TimeoutError:
                return None
            except KilledWorker as error:
                raise SimulatorError(
                    "Several Dask workers died during one task: memory or their time ran out. "
                    "Finished work is kept: mend that, then repeat the command"
                ) from error

    def _threads(self) -> int:
        threads = sum(self._client.nthreads().values())
        if not threads and not self._waiting:
            say(f"The Dask cluster at {self._address} has no worker: waiting for one")
        self._waiting = not threads
        return threads

    @contextlib.contextmanager
    def _reachable(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise ConnectionError(self._client.status)
            yield
        except Exception as error:
            if not isinstance(error, OSError | CancelledError) and self._client.status == "running":
                raise
            raise ConfigError(
                f"cluster: lost the Dask scheduler at {self._address}. "
                "Finished work is kept: repeat the command to resume"
            ) from error


class _RemoteTraceback(Exception):
    pass
