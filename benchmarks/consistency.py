"""The consistency check on Pantheon: `python benchmarks/consistency.py FOLDER [KEY=VALUE ...]`.

FOLDER is a copy of the dscolnic/Pantheon repository. It trains on the real file twice, with the
error-bar column of `pantheon_trap.py` and without, and validates each run. It then counts how many
sound catalogues, simulated from each posterior, the check fails. Finished training is reused.
"""

import json
import sys
from pathlib import Path

import numpy as np
from star.pipeline.simulation import measured

from star.checks.consistency import Comparison
from star.checks.held_out import infer_all
from star.cli.main import main
from star.compute.process_group import ProcessGroup
from star.core.requests import Requests
from star.inputs.problem import stored_problem
from star.runs.validation import parts_of, training_means
from star.store.folder import Run

RUNS = Path("runs/benchmarks")
CASES = {"trap": ["simulator._target_=pantheon_trap.WithErrorBar"], "sound": []}
SOUND, TEST_SETS, DRAWS = 1000, 1000, 300


def validated(folder: Path, overrides: list[str]) -> dict:
    main(["train", "experiment=pantheon", f"run_dir={folder}", *overrides])
    try:
        main(["validate", f"run_dir={folder}", *(o for o in overrides if o.startswith("workers="))])
    except SystemExit as stop:
        if stop.code != 1:
            raise
    return json.loads((folder / "validation.json").read_text(encoding="utf-8"))


def false_alarms(run: Run) -> int:
    """One batch of test sets judges all the sound catalogues."""
    problem, settings, model = stored_problem(run), run.settings, run.model()
    posterior, rng = run.posterior(), np.random.default_rng(0)
    theta = np.vstack([rng.choice(posterior.flat, SOUND), model.proposal.sample(TEST_SETS, rng)])
    requests = Requests.at(problem.simulator, settings.survey_fraction, theta, rng)
    workers = ProcessGroup().workers(settings.workers)
    parts = parts_of(problem, requests, workers)
    features = np.array(measured(requests, parts.features, workers, "parts")[1])
    answers = training_means(model, infer_all(model, requests, DRAWS, settings, rng).draws)
    comparison = Comparison.of(parts.parts, features, answers / posterior.flat.std(0), SOUND)
    return int(comparison.shifted.any((1, 2)).sum())


if __name__ == "__main__":
    (release, *overrides), lines = sys.argv[1:], []  # Each command overwrites `sys.argv`.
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
