"""Forming the process group: from ranks that Slurm or torchrun started, or else by starting them.

A launcher's ranks outlive a sweep's trials. So they have one rendezvous, and form a new group for
each trial.
"""

import atexit
import contextlib
import functools
import itertools
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from datetime import timedelta

from star.compute import devices, slurm
from star.compute.process_group import ProcessGroup
from star.compute.workers import exit_with
from star.errors import ConfigError
from star.settings import Trainer

_EXIT_SECONDS = 30  # how long rank 0 waits for the others to learn of the end


@contextlib.contextmanager
def assemble(trainer: Trainer) -> Iterator[ProcessGroup]:
    """The process group. A launched rank above 0 gets here only once rank 0 has exited."""
    require_ranks(trainer)
    if launched := launched_rank():
        if serve_unless_rank_zero():
            with rendezvous(*launched).start_trial(trainer) as ranks:
                yield ranks
        else:
            yield ProcessGroup(*launched)
        return
    devices.allot(trainer.accelerator, [devices.view(trainer.accelerator)] * trainer.devices)
    if trainer.devices == 1:
        devices.take(trainer.accelerator, 0)
        yield ProcessGroup()
        return
    from torch.distributed import FileStore

    from star.compute.distributed import joined

    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "store")
        with _other_ranks(trainer, path), joined(FileStore(path), trainer, 0) as ranks:
            yield ranks


def launched_rank() -> tuple[int, int] | None:
    """(rank, size), if this process is one of several that a launcher started."""
    sizes = {"RANK": int(os.environ.get("WORLD_SIZE", 1)), "SLURM_PROCID": slurm.step_tasks()}
    for rank, size in sizes.items():
        if rank in os.environ and size > 1:
            return int(os.environ[rank]), size
    return None


def require_ranks(trainer: Trainer) -> None:
    """Refuse a trainer that does not match the ranks that were started."""
    size, launched = trainer.devices * trainer.num_nodes, launched_rank()
    if launched and launched[1] != size:
        raise ConfigError(
            f"trainer.devices: devices × num_nodes is {size}, but {launched[1]} ranks were "
            "started. Start one task per device"
        )
    if not launched and trainer.num_nodes > 1:
        raise ConfigError("trainer.num_nodes: start several nodes with Slurm or torchrun")


def serve_unless_rank_zero() -> bool:
    """True on rank 0 or in a lone process. Another rank serves every trial, and then gets False."""
    launched = launched_rank()
    if launched is None:
        return True
    own = rendezvous(*launched)
    if own.rank > 0:
        own.serve()
    return own.rank == 0


def rendezvous_address(environment: Mapping[str, str]) -> dict[str, str]:
    """MASTER_ADDR and MASTER_PORT. Under Slurm: the step's first node, and a port of the step's."""
    place = {}
    if nodes := environment.get("SLURM_STEP_NODELIST") or environment.get("SLURM_NODELIST"):
        place["MASTER_ADDR"] = re.sub(r"\[(\d+)[^\]]*\]", r"\1", nodes).split(",")[0]
    if "SLURM_PROCID" in environment:
        job, step = (int(environment.get(f"SLURM_{name}_ID", 0)) for name in ("JOB", "STEP"))
        place["MASTER_PORT"] = str(15000 + (job + 1009 * step) % 10000)
    for name in ("MASTER_ADDR", "MASTER_PORT"):
        place[name] = environment.get(name) or place.get(name, "")
        if not place[name]:
            raise ConfigError(f"Several ranks were started, but {name} does not say where to meet")
    return place


@contextlib.contextmanager
def _other_ranks(trainer: Trainer, path: str) -> Iterator[None]:
    """They exit by themselves when rank 0 leaves the group. Only a stuck one is killed."""
    command = [sys.executable, "-m", __name__, trainer.model_dump_json(), path, str(os.getpid())]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    processes = [
        subprocess.Popen([*command, str(rank)], env=environment, start_new_session=True)
        for rank in range(1, trainer.devices)
    ]
    try:
        yield
    finally:
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                for process in processes:
                    process.wait(_EXIT_SECONDS)
        finally:
            for process in processes:
                process.kill()
                process.wait()


def _serve(trainer: str, path: str, parent: str, rank: str) -> None:
    exit_with(int(parent))
    from torch.distributed import FileStore

    from star.compute.distributed import serve

    serve(FileStore(path), Trainer.model_validate_json(trainer), int(rank))


class _Rendezvous:
    """The store at which rank 0 announces each trial's trainer, and the end when it exits."""

    def __init__(self, rank: int, size: int) -> None:
        from torch import distributed

        place = rendezvous_address(os.environ)
        os.environ.update(place)
        try:
            store = next(distributed.rendezvous("env://", rank, size))[0]
        except distributed.DistError as error:
            raise ConfigError(
                f"The ranks could not meet at {':'.join(place.values())}; MASTER_ADDR and "
                f"MASTER_PORT choose another place. {str(error).splitlines()[0]}"
            ) from error
        attempt = os.environ.get("TORCHELASTIC_RESTART_COUNT", "0")  # torchrun may keep its store.
        self.rank, self._size = rank, size
        self._store = distributed.PrefixStore(f"star/{attempt}", store)
        self._trials = map(str, itertools.count())
        if rank == 0:
            atexit.register(self._dismiss)

    @contextlib.contextmanager
    def start_trial(self, trainer: Trainer) -> Iterator[ProcessGroup]:
        from torch.distributed import PrefixStore

        from star.compute.distributed import joined

        trial = next(self._trials)
        self._store.set(trial, trainer.model_dump_json())
        with joined(PrefixStore(trial, self._store), trainer, 0) as ranks:
            yield ranks

    def serve(self) -> None:
        from torch.distributed import DistError, PrefixStore

        from star.compute.distributed import serve

        try:
            for trial in self._trials:
                while not self._store.check([trial]):  # A blocking wait would not hear signals.
                    time.sleep(0.1)
                if not (trainer := self._store.get(trial)):
                    break
                serve(
                    PrefixStore(trial, self._store), Trainer.model_validate_json(trainer), self.rank
                )
            self._store.set(f"left/{self.rank}", "")
        except DistError as error:
            raise ConfigError(f"Rank {self.rank} has lost rank 0, which directs the run") from error

    def _dismiss(self) -> None:
        with contextlib.suppress(RuntimeError):  # Another rank has died, and its launcher says so.
            self._store.set(next(self._trials), "")
            left = [f"left/{rank}" for rank in range(1, self._size)]
            self._store.wait(left, timedelta(seconds=_EXIT_SECONDS))


rendezvous = functools.cache(_Rendezvous)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
