"""The parts that need no whole run.

python -m benchmarks.performance.speed [PART ...]
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.runner import Parser
from benchmarks.supernovae import configured
from star.compute.workers import in_parallel
from star.core.embeddings.nodes import Nodes
from star.core.requests import Requests
from star.inputs.problem import Problem
from star.io.catalogue import read_catalogue, write_catalogue
from star.simulators.cosmology import Cosmology
from star.simulators.rates import BIN_CENTRES, BIN_EDGES, BIN_WIDTH, redshift_density


def best_of(repeats: int, work: Callable[[], object]) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def plain_numpy(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """The same survey in vectorised NumPy, less the redshifts too far to see, as a histogram."""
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
    (settings, problem), rng = configured([]), np.random.default_rng(0)
    nodes = Nodes.fit(problem.catalogue, settings.network.nodes)
    theta = np.tile(list(problem.truth.values()), (4000, 1))
    parts = Requests.none(problem.simulator).alike(theta, rng).split(500)
    tasks = [partial(part.pooled, nodes, False) for part in parts]
    plain = best_of(3, lambda: [plain_numpy(problem, rng) for _ in range(50)]) / 50
    one, two = (best_of(3, lambda n=n: list(in_parallel(tasks, n))) / len(theta) for n in (1, 2))
    print(
        f"Simulating and reducing one catalogue: NumPy {plain * 1e3:.1f} ms; "
        f"ours {one * 1e3:.2f} ms on one core ({plain / one:.1f} times faster), "
        f"{two * 1e3:.2f} ms on two ({one / two:.2f} times faster again)"
    )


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


def main() -> None:
    parts = {f.__name__: f for f in (simulation, reader, start_up)}
    parser = Parser(__doc__)
    parser.add_argument("names", nargs="*", metavar="PART", help=", ".join(parts))
    names = parser.parse_args().names
    parser.require_among(names, list(parts))
    for name in names or parts:
        parts[name]()


if __name__ == "__main__":
    main()
