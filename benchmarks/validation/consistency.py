"""The consistency check on Pantheon.

    python -m benchmarks.validation.consistency FOLDER [KEY=VALUE ...]

FOLDER is a copy of the dscolnic/Pantheon repository. It trains on the real file twice, with the
error-bar column of `pantheon/trap.py` and without, and validates each run. It then counts how many
sound catalogues, simulated from each posterior, the check fails. Finished training is reused.
"""

import json
from pathlib import Path

import numpy as np

from benchmarks.runner import RUNS, Parser, star
from star.checks.consistency import Comparison
from star.checks.held_out import infer_all, under_proposal
from star.compute.dispatch import Processes
from star.config.method import pattern
from star.inputs.problem import stored_problem
from star.runs.validation import parts_of, posterior_means
from star.store.folder import Run

CASES = {"trap": ["simulator._target_=benchmarks.pantheon.trap.WithErrorBar"], "sound": []}
SOUND, TEST_SETS, DRAWS = 1000, 1000, 300


def validated(folder: Path, overrides: list[str]) -> dict:
    star("train", "experiment=pantheon", f"run_dir={folder}", *overrides)
    workers = [word for word in overrides if word.startswith("workers=")]
    star("validate", f"run_dir={folder}", *workers, allowed=(0, 1))
    return json.loads((folder / "validation.json").read_text(encoding="utf-8"))


def false_alarms(run: Run) -> int:
    """One batch of test sets judges all the sound catalogues."""
    problem, settings, model = stored_problem(run), run.settings, run.model()
    posterior, rng = run.posterior(), np.random.default_rng(0)
    theta = np.vstack([rng.choice(posterior.flat, SOUND), model.proposal.sample(TEST_SETS, rng)])
    requests = pattern(problem.simulator, settings).alike(theta, rng)
    workers = Processes(settings.workers)
    parts = parts_of(problem, requests, workers)
    features = np.array(requests.measured(parts.features, workers, "parts")[1])
    tests = infer_all(
        under_proposal(model), requests, DRAWS, settings.network.candidates, workers, rng
    )
    answers = posterior_means(tests.draws)
    comparison = Comparison.of(parts.parts, features, answers / posterior.flat.std(0), SOUND)
    return int(comparison.shifted.any((1, 2)).sum())


def main() -> None:
    parser = Parser(__doc__)
    parser.add_argument("folder", type=Path)
    given, overrides = parser.with_overrides()
    release, lines = given.folder, []
    files = [
        f"data='{release}/data_fitres/Ancillary_G10.FITRES.gz'",
        f"simulator.library='{release}/sim_fitres/*G10*'",
    ]
    for name, variant in CASES.items():
        folder = RUNS / f"consistency-{name}"
        validation, run = validated(folder, [*files, *variant, *overrides]), Run.open(folder)
        matter = run.posterior()["Om0"]
        lines += [
            f"{name}: Om0 = {matter.mean():.3f} ± {matter.std():.3f}; {validation['misfit']}",
            f"  {validation['verdict']}",
            f"  {false_alarms(run)} false alarms in {SOUND} sound catalogues",
        ]
    print(*lines, sep="\n")


if __name__ == "__main__":
    main()
