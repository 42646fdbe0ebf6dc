"""Forming the team: from ranks that Slurm or torchrun started, or else by starting them."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from star.compute import devices
from star.compute.process_group import ProcessGroup
from star.compute.ranks import launched_rank, rendezvous, require_ranks, serve_unless_rank_zero
from star.compute.workers import exit_with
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


if __name__ == "__main__":
    _serve(*sys.argv[1:])
