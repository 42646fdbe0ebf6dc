"""The parts that need no whole run: `python benchmarks/speed.py [PART ...]`."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from hydra import compose, initialize_config_dir
from measuring import watch
from omegaconf import OmegaConf

from star.config_files import CONFIG_FOLDER
from star.io.catalogue import read_catalogue, write_catalogue
from star.networks.nodes import Nodes
from star.pipeline.problem import Problem, configured_problem
from star.pipeline.simulation import Orders, reduce
from star.pipeline.workers import in_parallel
from star.settings import Settings, checked
from star.simulators.cosmology import Cosmology
from star.simulators.rates import BIN_CENTRES, BIN_EDGES, BIN_WIDTH, redshift_density


def best_of(repeats: int, work: Callable[[], object]) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def default(*overrides: str) -> tuple[Settings, Problem]:
    with initialize_config_dir(str(CONFIG_FOLDER), version_base="1.3"):
        settings = checked(Settings, OmegaConf.to_object(compose("run", list(overrides))))
    return settings, configured_problem(settings)


def plain_numpy(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """The same survey in vectorised NumPy, skipping hopeless redshifts, reduced to a histogram."""
    theta, selection = problem.truth, problem.simulator.selection
    grid = np.linspace(1e-5, 2, 2001)
    mean = theta["M0"] + Cosmology.of(theta).distance_modulus(grid)
    visible = (
        np.interp(BIN_EDGES[:-1], grid, mean) - 5 * theta["sigma_m"] < selection.depths[2].max()
    )
    counts = rng.poisson(redshift_density(BIN_CENTRES, theta, 1600) * BIN_WIDTH * visible)
    z = np.repeat(BIN_EDGES[:-1], counts) + BIN_WIDTH * rng.random(counts.sum())
    m_hat = np.interp(z, grid, mean) + theta["sigma_m"] * rng.standard_normal(len(z))
    kept = m_hat < selection.draw(z, rng)
    z_hat = z[kept] + (1 + z[kept]) * theta["sigma_z"] * rng.standard_normal(kept.sum())
    return np.histogram2d(z_hat, m_hat[kept], (32, 32), ((0, 1.2), (16, 25)))[0]


def simulation() -> None:
    (settings, problem), rng = default(), np.random.default_rng(0)
    nodes = Nodes.fit(problem.catalogue, settings.network.nodes)
    theta = np.tile(list(problem.truth.values()), (4000, 1))
    parts = Orders.at(problem.simulator, 1.0, theta, rng).split(500)
    tasks = [partial(reduce, part, nodes, False) for part in parts]
    plain = best_of(3, lambda: [plain_numpy(problem, rng) for _ in range(50)]) / 50
    one, two = (best_of(3, lambda n=n: list(in_parallel(tasks, n))) / len(theta) for n in (1, 2))
    print(
        f"Simulating and reducing one catalogue: NumPy {plain * 1e3:.1f} ms; "
        f"ours {one * 1e3:.2f} ms on one core ({plain / one:.1f} times faster), "
        f"{two * 1e3:.2f} ms on two ({one / two:.2f} times faster again)"
    )


def paper_step() -> None:
    """One step of the paper's network, on a batch of four full catalogues."""
    import torch

    from star.networks.loss import group_losses
    from star.networks.sets import Sets
    from star.pipeline.models import Architecture

    settings, problem = default("network=paper")
    nodes = Nodes.fit(problem.catalogue, settings.network.nodes)
    network = Architecture(settings.network, settings.groups).build(nodes)
    objects = torch.tensor(problem.catalogue, dtype=torch.float32).repeat(4, 1)
    sets = Sets(torch.full((4,), len(problem.catalogue)), torch.zeros(4, 35), None, objects)
    adam = torch.optim.Adam(network.parameters())

    def step() -> None:
        group_losses(network, torch.randn(4, 7), torch.randn(4, 1, 7), sets).sum().backward()
        adam.step()

    print(f"network=paper: {best_of(1, step) / 4:.1f} s per example of {len(problem.catalogue):,}")


def paper_memory() -> None:
    print(f"One step of network=paper: {watch([sys.executable, __file__, 'paper_step'])}")


def reader() -> None:
    values = np.random.default_rng(0).normal([0.6, 23], [0.2, 1], (1_000_000, 2))
    with tempfile.TemporaryDirectory() as folder:
        for name in ("a.csv", "a.csv.gz"):
            write_catalogue(Path(folder) / name, ("z_hat", "m_hat"), values)
            read = partial(read_catalogue, Path(folder) / name, {"z_hat": None, "m_hat": None})
            print(f"Reading a million rows of {name}: {best_of(2, read):.1f} s")


def start_up() -> None:
    for argument in ("--help", "trainig.epochs=3", "schedule.k=[5,2]", "groups=[[M0]]"):
        command = [sys.executable, "-m", "star", "train", argument]
        seconds = best_of(3, partial(subprocess.run, command, capture_output=True))
        print(f"star train {argument}: {seconds:.2f} s")


if __name__ == "__main__":
    parts = {f.__name__: f for f in (simulation, paper_memory, reader, start_up, paper_step)}
    for name in sys.argv[1:] or list(parts)[:-1]:
        parts[name]()
