"""Whole runs against the exact posterior: `python benchmarks/accuracy.py CASE ... [KEY=VALUE ...]`.

The case `reference` needs `--reference FOLDER`, holding `fiducial.csv` and an independent
`fiducial_posterior.json`. A run's folder is emptied first, so that its time is the whole cost.
"""

import argparse
import json
import shutil
from pathlib import Path

import numpy as np
from measuring import compare, disk_gb, star, two_sample_score

from star.inference.bound import Bound
from star.io.posterior import read_posterior
from star.pipeline.folder import Run

NAMES = "M0", "Om0", "w0", "R0", "beta", "sigma_z", "sigma_m"


def mock(*values: float) -> list[str]:
    return ["mock_seed=1", *(f"truth.{n}={value}" for n, value in zip(NAMES, values, strict=True))]


CASES = {
    "reference": [],
    "far_a": mock(-19.2, 0.55, -1.5, 3.2, 0.8, 0.015, 0.15),
    "far_b": mock(-19.8, 0.15, -0.7, 1.8, 2.2, 0.052, 0.05),
    "million": ["survey_fraction=10"],
    "quick": ["experiment=quick"],
    "conditioned_quick": ["network=conditioned", "experiment=quick"],
    "conditioned": ["network=conditioned"],
    "paper_toy": ["network=paper", "simulator=toy"],
    "salt_null": ["experiment=salt_null"],
}


def exact_draws(case: str, overrides: list[str], runs: Path) -> np.ndarray:
    folder = runs / f"{case}-exact"
    if not (folder / "baselines" / "exact.nc").exists():
        if case == "salt_null":  # The same catalogue, read as the paper's two columns.
            star("simulate", *overrides, f"out={runs / 'salt_null.csv'}")
            overrides = [f"data={runs / 'salt_null.csv'}"]
        print(f"{case}, exact baseline: {star('baseline', *overrides, f'run_dir={folder}')}")
    return read_posterior(folder / "baselines" / "exact.nc")[0].flat


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="+", help=f"cases ({', '.join(CASES)}) and overrides")
    parser.add_argument("--reference", type=Path)
    parser.add_argument("--runs", type=Path, default=Path("runs/benchmarks"))
    arguments = parser.parse_args()
    extra = [word for word in arguments.words if "=" in word]
    for case in (word for word in arguments.words if "=" not in word):
        overrides = CASES[case]
        if case == "reference":
            overrides = [f"data={arguments.reference / 'fiducial.csv'}"]
        exact = exact_draws(case, overrides, arguments.runs)
        mean, sd = exact.mean(0), exact.std(0)
        if case == "reference":
            known = json.loads((arguments.reference / "fiducial_posterior.json").read_text())
            mean, sd = np.array(known["mean"]), np.array(known["sd"])
            print(f"reference, exact baseline: {compare(exact, mean, sd)}")
        folder = arguments.runs / "-".join([case, *extra]).replace("=", "_").replace("/", "_")
        shutil.rmtree(folder, ignore_errors=True)
        cost = star("train", *overrides, *extra, f"run_dir={folder}")
        run = Run.open(folder)
        ours = run.posterior().flat
        bounds = [Bound(**run.stored("truncation", r).section("bound")) for r in run.rounds]
        print(
            f"{' '.join([case, *extra])}: {len(run.catalogue()):,} objects, {len(bounds)} rounds, "
            f"{cost}, {disk_gb(folder):.2f} GB of disk; {compare(ours, mean, sd)}; "
            f"two-sample score {two_sample_score(ours, exact):.3f}; "
            f"the worst bound holds {min(b.contains(exact).mean() for b in bounds):.3%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
