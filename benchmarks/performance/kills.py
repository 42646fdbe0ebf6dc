"""Kill a run at random moments until it ends.

    python -m benchmarks.performance.kills [KILLS] [KEY=VALUE ...]

Each attempt is killed outright at a random time after its first round begins. A run that gets
to its end is compared with an undisturbed one, and another begins, until enough kills are made.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.runner import Parser, star
from star.io.posterior import read_posterior

DEFAULT = ["simulator=toy", "training.examples=6000", "last_round.examples=20000", "logger=csv"]


def attempt(overrides: list[str], folder: Path, delay: float) -> str | None:
    """The last line that the run printed before it was killed, or None if it ended first."""
    command = [sys.executable, "-m", "star", "train", *overrides, f"run_dir={folder}"]
    process = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    lines = [next(line for line in process.stderr if line.startswith("Round"))]
    try:
        if process.wait(delay):
            raise RuntimeError(process.stderr.read())
        return None
    except subprocess.TimeoutExpired:
        process.kill()
        lines += process.stderr.readlines()
        start = max(i for i, line in enumerate(lines) if line.startswith("Round"))
        return " |".join(line.rstrip()[:45] for line in lines[start:])


def main() -> None:
    parser = Parser(__doc__)
    parser.add_argument("kills", nargs="?", type=int, default=20)
    given, overrides = parser.with_overrides()
    wanted, overrides = given.kills, overrides or DEFAULT
    rng, kills, runs = np.random.default_rng(), 0, 0
    with tempfile.TemporaryDirectory() as scratch:
        seconds = star("train", *overrides, f"run_dir={scratch}/calm").seconds
        calm = read_posterior(Path(scratch) / "calm" / "posterior.nc")[0].chains
        while kills < wanted:
            runs += 1
            folder = Path(scratch) / str(runs)
            while place := attempt(
                overrides, folder, rng.uniform(0, seconds / 3 if kills < wanted else 1e4)
            ):
                kills += 1
                print(f"kill {kills}: {place}", flush=True)
            if not np.array_equal(read_posterior(folder / "posterior.nc")[0].chains, calm):
                raise SystemExit(f"Run {runs} ended with another posterior")
    print(f"{kills} kills over {runs} run(s): each ended with the undisturbed run's very draws")


if __name__ == "__main__":
    main()
