"""`star.compare` beside exact evidences: `python -m benchmarks.after.evidences [PAIR ...]`.

Each seed makes another catalogue and seeds both runs and their comparison, all at the default
settings. ln B is for the second model of a pair, against the first.

    nested        a free width against a fixed one, with selection and a Poisson count
    tails         logistic against Gaussian scatter: not nested
    undecided     a parabola against a line, with a prior too narrow for the data to tell
    contaminants  a share of fainter objects against none, which is the limit of its prior
    unrelated     a correlation between two columns on which no parameter acts
    excluded      Laplace against Gaussian scatter, which cannot make the catalogue
"""

import contextlib
import sys
import time
import warnings

import star
from benchmarks.after.models import PAIRS
from benchmarks.runner import RUNS, Parser


def main() -> None:
    parser = Parser(__doc__)
    parser.add_argument("names", nargs="*", metavar="PAIR", help="by default all")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--workers", type=int)
    parser.add_runs(RUNS / "evidences")
    given = parser.parse_args()
    parser.require_among(given.names, list(PAIRS))
    warnings.simplefilter("ignore")
    print("| Pair | Seed | Exact ln B | Ours | Calls | Seconds |\n|---|---|---|---|---|---|")
    for name in given.names or PAIRS:
        for seed in given.seeds:
            pair, settings = PAIRS[name], {"seed": seed, "workers": given.workers}
            models, catalogue = {"a": pair.a, "b": pair.b}, pair.catalogue(seed)
            with contextlib.redirect_stdout(sys.stderr):
                results = {
                    key: star.infer(
                        model.simulate,
                        catalogue,
                        model.prior,
                        run_dir=given.runs / f"{name}-{seed}-{key}",
                        settings=settings,
                    )
                    for key, model in models.items()
                }
                start = time.perf_counter()
                found = star.compare(results, seed=seed)
            seconds, error = time.perf_counter() - start, found.error("b", "a")
            ours = found.log_bayes_factor("b", "a")
            shown = f"{ours:.2f} ± {error:.2f}" if error < float("inf") else f"a bound, {ours:.1f}"
            exact = pair.b.log_evidence(catalogue) - pair.a.log_evidence(catalogue)
            cells = name, seed, f"{exact:.2f}", shown, f"{found.calls:,}", f"{seconds:.0f}"
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
