"""The README's figure.

    python -m benchmarks.paper.headline [KEY=VALUE ...]

One mock of about 100,000 supernovae, away from the degeneracy of the model that the bias
correction assumes, analysed four ways. It also draws the paper's figures for that run.
"""

import shutil

import numpy as np

from benchmarks.runner import ROOT, RUNS, Parser, star
from benchmarks.scores import Exact, describe
from star.samples import area
from star.store.baselines import run_baselines
from star.store.folder import Run

FOLDER = RUNS / "headline"
PAIR = "Om0", "w0"


def main() -> None:
    _, overrides = Parser(__doc__).with_overrides()
    where = f"run_dir={FOLDER}"
    print("train:", star("train", "truth.Om0=0.25", "truth.w0=-1.2", where, *overrides))
    for method in ("exact", "naive"):
        star("baseline", f"method={method}", where)
    for command in ("figures", "validate", "report"):
        print(f"{command}:", star(command, where))
    shutil.copy(FOLDER / "figures" / "comparison.png", ROOT / "docs")
    run = Run.open(FOLDER)
    posteriors = {"STAR NRE": run.posterior()} | run_baselines(run)
    exact = posteriors["exact"].flat
    print(
        f"{len(run.catalogue()):,} objects;",
        describe(Exact.of(exact).errors(run.posterior().flat)),
    )
    for name, samples in posteriors.items():
        draws = np.column_stack([samples[parameter] for parameter in PAIR])
        offset = draws.mean(0) - [run.truth[parameter] for parameter in PAIR]
        distance = np.sqrt(offset @ np.linalg.solve(np.cov(draws.T), offset))
        values = ", ".join(f"{p} = {samples[p].mean():.3f} ± {samples[p].std():.3f}" for p in PAIR)
        relative = area(samples, *PAIR) / area(run.posterior(), *PAIR)
        print(
            f"{name}: {values}; {distance:.1f} σ from the truth; {relative:.2f} of STAR NRE's area"
        )


if __name__ == "__main__":
    main()
