"""Which GPU each rank takes, and whether PyTorch can use it."""

import socket
from collections.abc import Sequence
from typing import NamedTuple

from star.errors import ConfigError


class View(NamedTuple):
    """What one rank sees. A launcher may hide the other ranks' GPUs from it."""

    host: str
    gpus: list[str]  # their unique identifiers, in the order of their indices


def view(accelerator: str) -> View:
    gpus = []
    if accelerator != "cpu":
        import torch

        if accelerator == "mps":
            gpus = ["mps"] * torch.mps.device_count()
        elif torch.cuda.is_available():
            count = torch.cuda.device_count()
            gpus = [str(torch.cuda.get_device_properties(i).uuid) for i in range(count)]
    return View(socket.gethostname(), gpus)


def allot(accelerator: str, views: Sequence[View]) -> list[int]:
    """Each rank's device index: the first GPU that it sees and no lower rank has taken."""
    if accelerator == "cpu":
        return [0] * len(views)
    if accelerator == "mps" and len(views) > 1:
        raise ConfigError("trainer: mps trains on one device only")
    taken: set[tuple[str, str]] = set()
    indices = []
    for host, gpus in views:
        free = [i for i, gpu in enumerate(gpus) if (host, gpu) not in taken]
        if not free:
            raise _too_few(accelerator, [other for other in views if other.host == host])
        taken.add((host, gpus[free[0]]))
        indices.append(free[0])
    return indices


def backend(accelerator: str, views: Sequence[View]) -> str:
    """NCCL fails between GPUs of one machine that are hidden from each other. Gloo does not."""
    hidden = any(a.host == b.host and a.gpus != b.gpus for a in views for b in views)
    return "nccl" if accelerator == "cuda" and not hidden else "gloo"


def take(accelerator: str, index: int) -> None:
    """Make a GPU this process's own. A build with no code for it fails here, not in training."""
    if accelerator != "cuda":
        return
    import torch

    try:
        torch.cuda.set_device(index)
        torch.ones(1, device="cuda").add(1).item()
    except RuntimeError as error:
        cause = str(error).partition("\n")[0]
        raise ConfigError(
            f"trainer: PyTorch {torch.__version__} cannot use GPU {index}: {cause}. "
            "docs/install.md says which build suits which GPU"
        ) from error


def _too_few(accelerator: str, neighbours: Sequence[View]) -> ConfigError:
    import torch

    found = len({gpu for neighbour in neighbours for gpu in neighbour.gpus})
    advice = "trainer=cpu needs none"
    if accelerator == "cuda" and not torch.backends.cuda.is_built():
        advice += ". This PyTorch is built without CUDA: see docs/install.md"
    return ConfigError(
        f"trainer: needs {len(neighbours)} {accelerator} device(s) on {neighbours[0].host}, "
        f"and {found} are visible. {advice}"
    )
