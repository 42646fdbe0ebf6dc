"""Where a run simulates: on this machine, or on the Dask cluster that its settings name."""

import contextlib
import uuid
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from star.compute import jobqueue, workers
from star.compute.exit_handlers import closed_on_interrupt
from star.compute.process_group import ProcessGroup
from star.compute.worker_process import Site
from star.errors import ConfigError, StoreError
from star.settings import Cluster, Settings


@contextlib.contextmanager
def connected(settings: Cluster, folder: Path) -> Iterator[None]:
    """Inside, `in_parallel` uses the cluster, if there is one. Its tasks may write in `folder`.

    After an error or an interrupt, no task goes on and no local worker remains.
    """
    with contextlib.ExitStack() as stack, workers.stopped_on_error():
        if _wanted(settings) and not workers.on_cluster():
            stack.enter_context(closed_on_interrupt(resources := contextlib.ExitStack()))
            remote = _connect(settings, folder, resources)
            stack.callback(workers.REMOTE.reset, workers.REMOTE.set(remote))
        yield


def warmed(settings: Settings) -> contextlib.AbstractContextManager[None]:
    """Start the local workers that a run will need, and have them import the core meanwhile."""
    alone = not _wanted(settings.cluster) and settings.trainer.devices == 1
    return workers.warm(
        ProcessGroup().workers(settings.workers) if alone else 1, "star.core.method"
    )


def _wanted(settings: Cluster) -> bool:
    if settings.address and settings.jobqueue:
        raise ConfigError("cluster: set either address or jobqueue, not both")
    if not settings.jobqueue and (settings.options or settings.jobs != 1):
        raise ConfigError("cluster.jobqueue: name the batch system that jobs and options are for")
    return bool(settings.address or settings.jobqueue)


def _connect(settings: Cluster, folder: Path, resources: contextlib.ExitStack) -> workers.Remote:
    for name in ["distributed"] + ["dask_jobqueue"] * bool(settings.jobqueue):
        if find_spec(name) is None:
            raise ConfigError(f"cluster: needs {name}, from the extra `dask`: see docs/install.md")
    from star.compute import dask_client

    if settings.jobqueue:
        jobs = resources.enter_context(jobqueue.submitted(settings))
        client = dask_client.client_of(jobs.scheduler_address, security=jobs.security)
        expected = jobqueue.threads(jobs)
    else:
        client, expected = dask_client.client_of(str(settings.address)), 1
    resources.callback(client.close)
    marker = resources.enter_context(_marker(folder))
    remote = dask_client.Scheduler(client, Site.here(str(marker)), expected)
    remote.check()
    return remote


@contextlib.contextmanager
def _marker(folder: Path) -> Iterator[Path]:
    """A worker that sees this file shares the folder. Its processes end when the file is gone."""
    path = folder / ".locks" / f"cluster-{uuid.uuid4().hex}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    except OSError as error:
        raise StoreError(f"Cannot write in {folder}: {error.strerror}") from error
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)
