"""Planted faults at full size: `python benchmarks/faults.py [faint] [shallow] [alarms RUN]`.

`faint` and `shallow` train on a spoilt catalogue and validate the run. `alarms` validates a sound,
finished run under 20 seeds, to count false alarms of the calibration checks.
"""

import json
import sys
from pathlib import Path

import numpy as np
from measuring import star

from star.io.catalogue import read_catalogue, write_catalogue

RUNS = Path("runs/benchmarks")


def verdicts(folder: Path, *overrides: str) -> list[dict]:
    cost = star("validate", f"run_dir={folder}", *overrides, allowed=(0, 1))
    checks = json.loads((folder / "validation.json").read_text())["checks"]
    failed = [check for check in checks if not check["passed"]]
    print(f"{folder.name} {' '.join(overrides)}: {len(failed)} checks failed; {cost}", flush=True)
    for check in failed:
        print(f"  {check['name']}: {check['finding']}")
    return failed


def spoilt(name: str, overrides: list[str]) -> None:
    path = RUNS / f"{name}.csv"
    star("simulate", f"out={path}", *["simulator.depth_offset=0.5"] * (name == "shallow"))
    if name == "faint":
        values = read_catalogue(path, {"z_hat": None, "m_hat": None}).values.copy()
        values[np.random.default_rng(0).random(len(values)) < 0.02, 1] += 1
        write_catalogue(path, ("z_hat", "m_hat"), values)
    star("train", f"data={path}", f"run_dir={RUNS / name}", *overrides)
    verdicts(RUNS / name, *overrides)


if __name__ == "__main__":
    extra = [word for word in sys.argv[1:] if "=" in word]
    for fault in sorted({"faint", "shallow"} & set(sys.argv)):
        spoilt(fault, extra)
    if "alarms" in sys.argv:
        run = Path(sys.argv[sys.argv.index("alarms") + 1])
        alarms = sum(bool(verdicts(run, f"seed={seed}", *extra)) for seed in range(1, 21))
        print(f"{alarms} of 20 validations raised an alarm")
