"""Runs against exact posteriors: `python -m benchmarks.scoreboard [NAME ...] [KEY=VALUE ...]`.

Each row is one run, in a new folder and a new process, with the default settings and any that are
given, such as simulations=4000, workers=1 or 'schedule.k=[5,1]'. A row that was already made with
the same source, problem, seed and settings is printed and not made again. results.jsonl has each
row's figures for every parameter. Times compare only within one machine. declare=false
withholds a population's `group_by` and `neighbours`.

    Shift, Rms       difference of the means, in exact standard deviations: largest, and rms
    Widths           ratios of our standard deviations to the exact ones
    68 % intervals   ratios of the central intervals' lengths
    Tails            our mass beyond each of the exact 2.5 % and 97.5 % points
    Mean error       the largest stated `mean_error`, in exact standard deviations
    Two-sample       a classifier's accuracy at telling our draws from exact ones; 0.5 is chance
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

from benchmarks.populations import POPULATIONS
from benchmarks.runner import ROOT, RUNS, Parser, folder
from benchmarks.scoreboard.problems import PopulationProblem, Problem, SupernovaProblem
from benchmarks.scoreboard.rows import Results
from benchmarks.scoreboard.table import HEADER, foot, line
from benchmarks.supernovae import OVERRIDES, Case

_USUAL = (
    "Schechter",
    "BlackHoles",
    "TwoPeaks",
    "Line",
    "Occurrence",
    "Ephemeris",
    "FaintLine",
    "Slcp",
)


def checkout(text: str) -> Path:
    if not (folder(text) / "star" / "__init__.py").exists():
        raise argparse.ArgumentTypeError(f"{text} is not a checkout: it has no star/__init__.py")
    return folder(text)


def main(words: Sequence[str] | None = None) -> None:
    parser, known = Parser(__doc__), [*POPULATIONS, *OVERRIDES]
    add = parser.add_argument
    usual = f"by default {', '.join(_USUAL)} and, with --reference, reference"
    add("names", nargs="*", metavar="NAME", help=f"{', '.join(known)}; {usual}")
    add("--seeds", nargs="+", type=int, default=[0], help="of the inference, not the catalogue")
    add("--cases", type=folder, help="NAME.npz here gives `catalogue` and exact `samples`")
    parser.add_reference()
    add("--package", type=checkout, default=ROOT, help="the checkout to score; by default this one")
    add("--against", type=checkout, help="another to run too; costs are shown as ratios to its own")
    add("--keep", action="store_true", help="keep each run's cache, with its networks")
    parser.add_runs(RUNS / "scoreboard")
    given, overrides = parser.with_overrides(words)
    parser.require_among(given.names, known)
    settings = dict(word.split("=", 1) for word in overrides)
    if "seed" in settings:
        parser.error("give seeds as --seeds 0 1")
    names = given.names or [*_USUAL, *["reference"] * bool(given.reference)]
    problems: list[Problem] = [
        PopulationProblem.named(name, given.cases, given.runs)
        if name in POPULATIONS
        else SupernovaProblem(Case.named(name, given.runs.absolute() / "exact", given.reference))
        for name in names
    ]
    results, rows, others = Results(given.runs, given.keep), [], []
    print(HEADER, flush=True)
    for problem in problems:
        for seed in dict.fromkeys(given.seeds):
            if given.against:
                others.append(results.row(problem, seed, settings, given.against))
                print(line(others[-1] | {"method": str(given.against)}), flush=True)
            rows.append(results.row(problem, seed, settings, given.package))
            print(line(rows[-1], others[-1] if others else None), flush=True)
    print("", *(f"- {text}" for text in foot(rows, others)), sep="\n")


if __name__ == "__main__":
    main()
