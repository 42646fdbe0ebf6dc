"""What Slurm's environment says of this process: its job step's tasks, and its share of cores."""

import os

import psutil


def step_tasks() -> int:
    """How many tasks run this command. In an interactive shell that is one, whatever it holds."""
    if "SLURM_PROCID" not in os.environ or _interactive():
        return 1
    return _number("SLURM_STEP_NUM_TASKS") or 1


def cores_of_rank(ranks: int, per_node: int) -> int | None:
    """Of each of so many `ranks`, which may share a task. None if Slurm does not say."""
    if not (per_task := _number("SLURM_CPUS_PER_TASK")):
        return None
    if step_tasks() > 1:
        return max(per_task // min(-(-ranks // step_tasks()), per_node), 1)
    # A batch script or an interactive shell has the cores of all the job's tasks on its node.
    on_node = max(_number("SLURM_CPUS_ON_NODE"), per_task)
    return max(min(per_task, on_node // per_node), 1)


def _interactive() -> bool:
    """`srun --pty` gives its first task a terminal, and the others end at once.

    A step that is started from that shell inherits its variables, but not its terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or _number("SLURM_PROCID"):
        return False
    try:
        return psutil.Process(int(os.environ["SLURM_TASK_PID"])).terminal() is not None
    except (KeyError, ValueError, psutil.Error):
        return True


def _number(variable: str) -> int:
    text = os.environ.get(variable, "").strip()
    return int(text) if text.isdecimal() else 0
