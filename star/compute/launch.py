"""Forming the team: from ranks that Slurm or torchrun started, or else by starting them."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

from star.compute.team import Team
from star.compute.workers import exit_with
from star.errors import ConfigError
from star.settings import Trainer


def launched_rank() -> tuple[int, int] | None:
    """(rank, size), if this process is one of several that a launcher started."""
    for rank, size in (("RANK", "WORLD_SIZE"), ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")):
        if rank in os.environ and int(os.environ.get(size, 1)) > 1:
            return int(os.environ[rank]), int(os.environ[size])
    return None


@contextlib.contextmanager
def assemble(trainer: Trainer) -> Iterator[Team]:
    """The team. Ranks that do not lead it must call `Team.follow`."""
    size, launched = trainer.devices * trainer.num_nodes, launched_rank()
    _check_devices(trainer)
    if size == 1:
        yield Team()
        return
    from torch import distributed

    if launched:
        team = _join(trainer, launched[0], _address())
        try:
            yield team
        finally:
            if team.leads and team.in_step:
                team.gather(None)
            distributed.destroy_process_group()
        return
    with tempfile.TemporaryDirectory() as folder:
        address = (Path(folder) / "team").as_uri()
        try:
            with _followers(trainer, address):
                yield _join(trainer, 0, address)
        finally:
            if distributed.is_initialized():
                distributed.destroy_process_group()


def _check_devices(trainer: Trainer) -> None:
    """Refuse a trainer that does not match the machine, or the ranks that were started."""
    size, launched = trainer.devices * trainer.num_nodes, launched_rank()
    if launched and launched[1] != size:
        raise ConfigError(
            f"trainer.devices: devices × num_nodes is {size}, but {launched[1]} ranks were "
            "started. Start one task per device"
        )
    if not launched and trainer.num_nodes > 1:
        raise ConfigError("trainer.num_nodes: start several nodes with Slurm or torchrun")
    if trainer.accelerator != "cpu":
        import torch

        found = getattr(torch, trainer.accelerator).device_count()
        if found < trainer.devices:
            raise ConfigError(
                f"trainer: needs {trainer.devices} {trainer.accelerator} device(s), and {found} "
                "are visible. trainer=cpu needs none"
            )


def _address() -> str:
    if "RANK" in os.environ:
        return "env://"
    from lightning.fabric.plugins.environments import SLURMEnvironment

    slurm = SLURMEnvironment(auto_requeue=False)
    return f"tcp://{slurm.main_address}:{slurm.main_port}"


def _join(trainer: Trainer, rank: int, address: str) -> Team:
    import torch
    from torch import distributed

    size = trainer.devices * trainer.num_nodes
    if trainer.num_nodes == 1 and "lo" in dict(socket.if_nameindex()).values():
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
    if trainer.accelerator == "cuda":
        torch.cuda.set_device(rank % trainer.devices)
    backend = "nccl" if trainer.accelerator == "cuda" else "gloo"
    distributed.init_process_group(backend, address, rank=rank, world_size=size)
    channel = distributed.new_group(backend="gloo", timeout=timedelta(days=7))
    return Team(rank, size, trainer.devices, channel)


@contextlib.contextmanager
def _followers(trainer: Trainer, address: str) -> Iterator[None]:
    command = [sys.executable, "-m", __name__, trainer.model_dump_json(), address, str(os.getpid())]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    followers = [
        subprocess.Popen([*command, str(rank)], env=environment, start_new_session=True)
        for rank in range(1, trainer.devices)
    ]
    try:
        yield
    finally:
        for follower in followers:
            follower.kill()
            follower.wait()


if __name__ == "__main__":
    exit_with(int(sys.argv[3]))
    _join(Trainer.model_validate_json(sys.argv[1]), int(sys.argv[4]), sys.argv[2]).follow()
