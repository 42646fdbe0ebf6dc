"""Forming the team: from ranks that Slurm or torchrun started, or else by starting them."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from star.compute import devices
from star.compute.process_group import ProcessGroup
from star.compute.ranks import launched_rank, lead_or_serve, meeting, require_ranks
from star.compute.workers import exit_with
from star.settings import Trainer

_PARTING_SECONDS = 30


@contextlib.contextmanager
def assemble(trainer: Trainer) -> Iterator[ProcessGroup]:
    """The team. A launched rank that does not lead gets here only once the leader has exited."""
    require_ranks(trainer)
    if launched := launched_rank():
        if lead_or_serve():
            with meeting(*launched).lead(trainer) as ranks:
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
        path = os.path.join(folder, "team")
        with _followers(trainer, path), joined(FileStore(path), trainer, 0) as ranks:
            yield ranks


@contextlib.contextmanager
def _followers(trainer: Trainer, path: str) -> Iterator[None]:
    """They exit by themselves when the leader leaves the group. Only a stuck one is killed."""
    command = [sys.executable, "-m", __name__, trainer.model_dump_json(), path, str(os.getpid())]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    followers = [
        subprocess.Popen([*command, str(rank)], env=environment, start_new_session=True)
        for rank in range(1, trainer.devices)
    ]
    try:
        yield
    finally:
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                for follower in followers:
                    follower.wait(_PARTING_SECONDS)
        finally:
            for follower in followers:
                follower.kill()
                follower.wait()


def _follow(trainer: str, path: str, leader: str, rank: str) -> None:
    exit_with(int(leader))
    from torch.distributed import FileStore

    from star.compute.distributed import follow

    follow(FileStore(path), Trainer.model_validate_json(trainer), int(rank))


if __name__ == "__main__":
    _follow(*sys.argv[1:])
