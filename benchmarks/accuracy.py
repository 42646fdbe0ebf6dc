"""Whole runs against the exact posterior: `python benchmarks/accuracy.py CASE ... [KEY=VALUE ...]`.

The case `reference` needs `--reference FOLDER`, holding `fiducial.csv` and an independent
`fiducial_posterior.json`.
"""

import argparse
from pathlib import Path

import numpy as np
from attempts import train
from cases import OVERRIDES, Case


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="+", help=f"cases ({', '.join(OVERRIDES)}) and overrides")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--reference", type=Path)
    parser.add_argument("--runs", type=Path, default=Path("runs/benchmarks"))
    arguments = parser.parse_args()
    extra = [word for word in arguments.words if "=" in word]
    names = [word for word in arguments.words if "=" not in word]
    if not names or set(names) - set(OVERRIDES):
        parser.error(f"give one or more of the cases {', '.join(OVERRIDES)}")
    shifts = []
    for name in names:
        case = Case.named(name, arguments.runs, arguments.reference)
        for seed in arguments.seeds:
            shifts += train(case, [f"seed={seed}"] * bool(seed) + extra)["curve"][-1]["shift"]
    print(f"Root-mean-square shift over all runs: {np.sqrt(np.mean(np.square(shifts))):.3f}")


if __name__ == "__main__":
    main()
