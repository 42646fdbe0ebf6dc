"""Starting Dask workers as jobs of a batch system, through dask-jobqueue."""

import contextlib
import signal
import warnings
from collections.abc import Iterator
from typing import Any

from star.errors import ConfigError
from star.settings import Cluster

_SYSTEMS = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "htcondor": "HTCondorCluster",
    "moab": "MoabCluster",
    "oar": "OARCluster",
}


@contextlib.contextmanager
def submitted(settings: Cluster) -> Iterator[Any]:
    """A scheduler in this process, with its jobs in the queue. They are cancelled at the end."""
    name = _SYSTEMS.get(str(settings.jobqueue).lower().removesuffix("cluster"))
    if name is None:
        raise ConfigError(
            f"cluster.jobqueue: expected one of {', '.join(_SYSTEMS)}, but is {settings.jobqueue!r}"
        )
    kind = getattr(_library(), name)
    # One Dask worker for each job is enough, since each of its threads gets a process.
    options: dict[str, Any] = {"processes": 1} | settings.options
    try:
        options["scheduler_options"] = _scheduler_options(kind, options)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            cluster = kind(**options)
    except Exception as error:
        raise ConfigError(f"cluster.options: {_cause(error)}") from error
    try:
        try:
            cluster.sync(_submit, cluster, settings.jobs)
        except Exception as error:
            raise ConfigError(f"cluster.jobqueue: cannot submit a job: {_cause(error)}") from error
        yield cluster
    finally:
        with contextlib.suppress(Exception):
            cluster.close()


def threads(cluster: Any) -> int:
    """Of all its jobs, started or not."""
    return sum(job.worker_cores for job in cluster.workers.values())


def _scheduler_options(kind: Any, options: dict[str, Any]) -> dict[str, Any]:
    """No dashboard, then the site's options, then the user's. Given any, the library reads none."""
    import dask

    section = options.get("config_name") or kind.job_cls.default_config_name()
    site = dask.config.get(f"jobqueue.{section}.scheduler-options", None) or {}
    own, address = options.get("scheduler_options") or {}, {"host", "interface"}
    if address & set(own):  # The two exclude each other.
        site = {key: value for key, value in site.items() if key not in address}
    return {"dashboard": False, "dashboard_address": "127.0.0.1:0"} | site | own


def _library() -> Any:
    """Importing it makes Ctrl-C an exit that looks like success, so that is undone."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue
    finally:
        if signal.getsignal(signal.SIGINT) is not handler:
            signal.signal(signal.SIGINT, handler)
    return dask_jobqueue


async def _submit(cluster: Any, jobs: int) -> None:
    """`scale` alone submits in the background, where a refusal is only logged."""
    while len(cluster.worker_spec) < jobs:
        cluster.worker_spec.update(cluster.new_worker_spec())
        await cluster


def _cause(error: BaseException) -> str:
    """Without the job's script, which dask-jobqueue quotes in full."""
    text = str(error.__cause__ or error)
    return " ".join(text.rpartition("stderr:")[2].split()) or " ".join(text.split())
