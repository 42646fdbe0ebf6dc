"""False alarms of `star validate`.

    python -m benchmarks.validation.false_alarms [RUNS] [KEY=VALUE ...]

Each run has a mock of its own, drawn from the prior, and a seed of its own. By default it is the
toy model on a budget, and all runs share one process. The warnings that training itself gives are
counted too.
"""

import json
import re
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.runner import Parser
from benchmarks.supernovae import configured
from star.cli.main import main as command
from star.store.folder import Run

DEFAULT = ["simulator=toy", "simulations=3000"]
WARNING = "warning: "


def alarms(overrides: list[str], truth: dict[str, float], seed: int) -> list[str]:
    """The checks that fail or are flagged, and the first clause of each warning of training."""
    with tempfile.TemporaryDirectory() as scratch:
        own = [f"seed={seed}", f"mock_seed={seed}", *(f"truth.{n}={x}" for n, x in truth.items())]
        try:
            command(["train", *overrides, *own, "logger=none", f"run_dir={scratch}"])
            workers = Run.open(Path(scratch)).settings.workers
            command(["validate", f"run_dir={scratch}", f"workers={workers or 'null'}"])
        except SystemExit as stop:
            if stop.code != 1:
                return ["stopped"]
        checks = json.loads((Path(scratch) / "validation.json").read_text())["checks"]
        warnings = Run.open(Path(scratch)).warnings
    flagged = [check["name"] for check in checks if check["flagged"]]
    return flagged + [WARNING + re.split("[.:] ", text)[0] for text in warnings]


def main() -> None:
    parser = Parser(__doc__)
    parser.add_argument("runs", nargs="?", type=int, default=40)
    given, overrides = parser.with_overrides()
    runs, overrides = given.runs, overrides or DEFAULT
    prior, found = configured(overrides)[1].simulator.prior, []
    for seed, theta in enumerate(prior.sample(runs, np.random.default_rng(0))):
        found.append(alarms(overrides, prior.named(theta), seed))
        print(f"run {seed}: {', '.join(found[-1]) or 'quiet'}", flush=True)
    advisory = "sharpness", WARNING
    failed = sum(any(not name.startswith(advisory) for name in names) for names in found)
    print(
        f"{failed} of {runs} failed. Alarms: {dict(Counter(n for names in found for n in names))}"
    )


if __name__ == "__main__":
    main()
