"""A whole run on a Dask cluster of separate processes, on the loopback address."""

import os
import signal

import numpy as np
import pytest

from star.io.posterior import read_posterior

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures("blank_figures")


@pytest.mark.slow
def test_a_worker_killed_in_the_middle_of_a_round_changes_no_draw(star, tiny, tiny_run, tmp_path):
    folder, killed = tmp_path / "run", tmp_path / "killed"

    class Killer(distributed.WorkerPlugin):
        """Kills the first worker that ends a task once examples are on disk, before it reports."""

        def transition(self, key, start, finish, **_):
            if finish == "memory" and not killed.exists() and any(folder.rglob("shard-*")):
                killed.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)

    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        with distributed.Client(cluster, set_as_default=False) as client:
            client.register_plugin(Killer())
        address = f"cluster.address={cluster.scheduler_address}"
        code, output = star("train", *tiny, address, f"run_dir={folder}")
    assert code == 0, output
    assert killed.exists()
    far, near = (read_posterior(run / "posterior.nc")[0].chains for run in (folder, tiny_run))
    np.testing.assert_array_equal(far, near)
