"""What sharing a machine costs. Run it when the machine is idle.

    python -m benchmarks.performance.sharing [KEY=VALUE ...]

One run is timed alone, beside a second one, and beside a busy loop. All must give the same draws.
"""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import loky
import numpy as np

from benchmarks.runner import Parser, star
from star.io.posterior import read_posterior

DEFAULT = ["simulator=toy", "training.examples=4000", "last_round.examples=16000"]


def main() -> None:
    overrides, cores = Parser(__doc__).with_overrides()[1] or DEFAULT, loky.cpu_count()
    with tempfile.TemporaryDirectory() as scratch:

        def run(name: str) -> float:
            return star("train", "logger=none", *overrides, f"run_dir={scratch}/{name}").seconds

        star("simulate", *[o for o in overrides if "simulator" in o], f"out={scratch}/compiled.csv")
        alone = run("alone")
        with ThreadPoolExecutor(2) as pool:
            paired = max(pool.map(run, ["first", "second"]))
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as loop:
            try:
                crowded = run("crowded")
            finally:
                loop.kill()
        chains = [read_posterior(path)[0].chains for path in Path(scratch).glob("*/posterior.nc")]
    print(f"| On {cores} cores | Seconds | Times as long | A fair share costs at most |")
    print("|---|---|---|---|")
    for name, seconds, fair in [
        ("Alone", alone, 1),
        ("Two at once", paired, 2),
        ("Beside a busy loop", crowded, (cores + 1) / cores),
    ]:
        print(f"| {name} | {seconds:.0f} | {seconds / alone:.2f} | {fair:.2f} |")
    if len(chains) != 4 or not all(np.array_equal(other, chains[0]) for other in chains[1:]):
        raise SystemExit("The runs gave different draws")
    print("All four runs gave the same draws")


if __name__ == "__main__":
    main()
