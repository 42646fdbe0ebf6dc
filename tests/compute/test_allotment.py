"""Ranks, GPUs and meeting places, on imagined clusters."""

from types import SimpleNamespace

import psutil
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import distributed

from star.compute import devices
from star.compute.devices import View, allot, backend
from star.compute.distributed import _leave
from star.compute.launch import assemble, launched_rank, rendezvous_address
from star.compute.process_group import ProcessGroup
from star.errors import ConfigError
from star.settings import Trainer


@given(st.permutations("aaabbc"), st.booleans())
def test_each_rank_gets_a_gpu_of_its_own_however_tasks_are_placed(hosts, one_gpu_per_task):
    views = [
        View(host, [f"gpu{rank}"] if one_gpu_per_task else ["gpu0", "gpu1", "gpu2"])
        for rank, host in enumerate(hosts)
    ]
    indices = allot("cuda", views)
    assert len({(v.host, v.gpus[i]) for v, i in zip(views, indices, strict=True)}) == len(hosts)
    assert backend("cuda", views) == ("gloo" if one_gpu_per_task else "nccl")


def test_ranks_that_would_share_a_gpu_are_refused():
    with pytest.raises(ConfigError, match=r"needs 2 cuda device\(s\) on b, and 1 are visible"):
        allot("cuda", [View("a", ["x"]), View("b", ["y"]), View("b", ["y"])])


def test_a_gpu_that_the_build_has_no_code_for_is_refused_before_any_work(monkeypatch):
    def launch_kernel(*_, **__):
        raise RuntimeError("CUDA error: no kernel image is available\nFor debugging, ...")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda i: SimpleNamespace(uuid=i))
    monkeypatch.setattr(torch.cuda, "set_device", lambda i: None)
    monkeypatch.setattr(torch, "ones", launch_kernel)
    assert devices.view("cuda").gpus == ["0"]
    trainer = Trainer(accelerator="cuda", devices=1, num_nodes=1, precision="32-true")
    with pytest.raises(ConfigError, match=r"no kernel image.*install\.md"), assemble(trainer):
        pass


@pytest.mark.parametrize(
    ("in_step", "expected"), [(True, ["dismiss", "destroy"]), (False, ["abort"])]
)
def test_an_nccl_group_is_never_destroyed_by_one_rank_alone(monkeypatch, in_step, expected):
    calls = []
    monkeypatch.setattr(distributed, "get_backend", lambda: "nccl")
    monkeypatch.setattr(ProcessGroup, "gather", lambda *_: calls.append("dismiss"))
    monkeypatch.setattr(distributed, "destroy_process_group", lambda: calls.append("destroy"))
    monkeypatch.setattr(
        distributed.distributed_c10d, "_abort_process_group", lambda: calls.append("abort")
    )
    _leave(ProcessGroup(size=2, in_step=in_step))
    assert calls == expected


@pytest.mark.parametrize(
    ("nodes", "first"),
    [
        ("n7", "n7"),
        ("n[007-009,12]", "n007"),
        ("a[1],b[2-3]", "a1"),
        ("login,b[2,3]", "login"),
        ("rack[1-2]-n[03-04].ib", "rack1-n03.ib"),
    ],
)
def test_slurm_tasks_meet_on_the_first_node_of_their_step(nodes, first):
    job = {"SLURM_PROCID": "1", "SLURM_JOB_ID": "123456", "SLURM_NODELIST": "other"}
    steps = [job | {"SLURM_STEP_NODELIST": nodes, "SLURM_STEP_ID": step} for step in "01"]
    one, two = map(rendezvous_address, steps)
    assert one["MASTER_ADDR"] == first and one["MASTER_PORT"] != two["MASTER_PORT"]
    assert rendezvous_address(steps[1] | one) == one


def test_ranks_with_nowhere_to_meet_are_told_so():
    with pytest.raises(ConfigError, match="MASTER_ADDR"):
        rendezvous_address({"RANK": "0", "WORLD_SIZE": "2"})


@pytest.fixture
def slurm(monkeypatch):
    def set_variables(**variables):
        for name, value in ({"PROCID": 0} | variables).items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))

    return set_variables


@pytest.mark.parametrize(
    ("variables", "nodes"),
    [
        ({"CPUS_PER_TASK": 32}, 1),  # sbatch -n 1, and star or torchrun starts the ranks
        ({"CPUS_PER_TASK": 8, "CPUS_ON_NODE": 32}, 1),  # sbatch -n 4, likewise
        ({"CPUS_PER_TASK": 8, "STEP_NUM_TASKS": 8}, 2),  # srun, with a task for each rank
        ({"CPUS_PER_TASK": 32, "STEP_NUM_TASKS": 2}, 2),  # srun torchrun
        ({"CPUS_PER_TASK": 32, "STEP_NUM_TASKS": 4, "PTY_PORT": 1}, 1),  # srun --pty bash
    ],
)
def test_four_ranks_share_a_node_s_32_cores(slurm, variables, nodes):
    slurm(**variables)
    ranks = ProcessGroup(0, 4 * nodes, 4)
    assert (ranks.workers(None), ranks.workers(3)) == (8, 3)


def test_an_interactive_shell_is_one_process_but_a_step_started_from_it_is_not(slurm, monkeypatch):
    slurm(STEP_NUM_TASKS=8, PTY_PORT=1)
    assert launched_rank() is None
    slurm(TASK_PID=psutil.Process().pid)
    for terminal, expected in (("/dev/pts/0", None), (None, (0, 8))):
        monkeypatch.setattr(psutil.Process, "terminal", lambda self, name=terminal: name)
        assert launched_rank() == expected
    slurm(PROCID=3)
    assert launched_rank() == (3, 8)
