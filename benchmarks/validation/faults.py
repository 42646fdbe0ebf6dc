"""Planted faults at full size.

    python -m benchmarks.validation.faults [KEY=VALUE ...]

It trains on two spoilt catalogues, and validates each run. `faint` has 2 % of its objects a
magnitude too faint, and `shallow` comes from a survey 0.2 mag shallower than the simulator's.
"""

import json

import numpy as np

from benchmarks.runner import RUNS, Parser, star
from star.io.catalogue import read_catalogue, write_catalogue


def spoilt(name: str, overrides: list[str]) -> None:
    path = RUNS / f"{name}.csv"
    star("simulate", f"out={path}", *["simulator.depth_offset=0.5"] * (name == "shallow"))
    if name == "faint":
        values = read_catalogue(path, {"z_hat": None, "m_hat": None}).values.copy()
        values[np.random.default_rng(0).random(len(values)) < 0.02, 1] += 1
        write_catalogue(path, ("z_hat", "m_hat"), values)
    star("train", f"data={path}", f"run_dir={RUNS / name}", *overrides, allowed=(0, 2))
    star("validate", f"run_dir={RUNS / name}", allowed=(0, 1))
    checks = json.loads((RUNS / name / "validation.json").read_text())["checks"]
    failed = [f"  {check['name']}: {check['finding']}" for check in checks if not check["passed"]]
    print(f"{name}: {len(failed)} checks failed", *failed, sep="\n", flush=True)


def main() -> None:
    _, overrides = Parser(__doc__).with_overrides()
    for fault in ("faint", "shallow"):
        spoilt(fault, overrides)


if __name__ == "__main__":
    main()
