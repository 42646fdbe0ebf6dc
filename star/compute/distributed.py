"""The process group of one run or trial: every rank joins it, and every rank leaves it."""

import contextlib
import gc
import importlib
import json
import os
import socket
import traceback
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from torch import distributed

from star.compute import devices
from star.compute.process_group import ProcessGroup
from star.errors import ConfigError, InferenceError
from star.settings import Trainer

_ABANDONED = "abandoned"
# These take the group of the moment as a default argument. Imported during training, they would
# keep its connections open for ever, and with them any rank that waits on a failed one.
_HOLDERS = "nn.functional", "optim.zero_redundancy_optimizer", "fsdp.sharded_grad_scaler"


@contextlib.contextmanager
def joined(store: distributed.Store, trainer: Trainer, rank: int) -> Iterator[ProcessGroup]:
    """`store` must hold nothing of an earlier group, whose addresses would be tried again."""
    ranks = _join(store, trainer, rank)
    try:
        yield ranks
    except BaseException as error:
        if not ranks.in_step:
            if ranks.is_rank_zero:
                store.set(_ABANDONED, "")
            traceback.clear_frames(error.__traceback__)  # They would keep the connections open.
        raise
    finally:
        _leave(ranks)


def serve(store: distributed.Store, trainer: Trainer, rank: int) -> None:
    """The part of a rank above 0. If it fails, so does rank 0, which ends the run or the trial."""
    try:
        with joined(store, trainer, rank) as ranks:
            ranks.serve()
    except Exception as error:
        on_every_rank = isinstance(error, ConfigError | InferenceError)
        if not on_every_rank and not store.check([_ABANDONED]):
            traceback.print_exc()


def _join(store: distributed.Store, trainer: Trainer, rank: int) -> ProcessGroup:
    accelerator, size = trainer.accelerator, trainer.devices * trainer.num_nodes

    def exchange(topic: str, mine: Any) -> list[Any]:
        store.set(f"{topic}/{rank}", json.dumps(mine))
        return [json.loads(store.get(f"{topic}/{other}")) for other in range(size)]

    views = [devices.View(*seen) for seen in exchange("view", devices.view(accelerator))]
    device, refusal = devices.allot(accelerator, views)[rank], None
    try:
        devices.take(accelerator, device)
    except ConfigError as error:
        refusal = f"{error} (rank {rank})"
    if refusal := next(filter(None, exchange("refusal", refusal)), None):
        raise ConfigError(refusal)
    if trainer.num_nodes == 1 and len({view.host for view in views}) == 1:
        for loopback in {"lo", "lo0"} & set(dict(socket.if_nameindex()).values()):
            os.environ.setdefault("GLOO_SOCKET_IFNAME", loopback)
    for name in _HOLDERS:
        importlib.import_module(f"torch.distributed.{name}")
    backend = devices.backend(accelerator, views)
    distributed.init_process_group(backend, store=store, rank=rank, world_size=size)
    channel = distributed.new_group(backend="gloo", timeout=timedelta(days=7))
    return ProcessGroup(rank, size, trainer.devices, channel, device=device)


def _leave(ranks: ProcessGroup) -> None:
    """Destroying an NCCL group is a collective call, so a rank that is out of step aborts it."""
    orderly = False
    try:
        if ranks.is_rank_zero and ranks.in_step:
            ranks.gather(None)
        orderly = ranks.in_step
    finally:
        if orderly or distributed.get_backend() != "nccl":
            distributed.destroy_process_group()
        else:
            distributed.distributed_c10d._abort_process_group()
        ranks.channel = None
        if not orderly:
            gc.collect()  # Closes the connections, which frees the ranks that wait on this one.
