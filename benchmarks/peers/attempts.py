"""One method's attempt at a case: run in its own process, judged, and kept as JSON."""

import json
import re
import shutil
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.runner import Cost, disk_gb, python, star
from benchmarks.scores import describe, two_sample_score
from benchmarks.supernovae import Case
from star.core.proposals.bound import Bound
from star.io.posterior import read_posterior
from star.store.folder import Run

Progress = list[tuple[float, np.ndarray]]  # seconds since the start, and the draws at that time


def result_path(case: Case, name: str) -> Path:
    return case.runs / "results" / f"{case.name}-{name}.json"


def name_of(overrides: list[str]) -> str:
    return re.sub(r"[^\w.-]", "_", "-".join(overrides)) or "default"


def train(case: Case, extra: list[str]) -> dict[str, Any]:
    """`star train` in an emptied folder, so that its time is the whole cost."""
    name = name_of(extra)
    folder = case.runs / f"{case.name}-{name}"
    shutil.rmtree(folder, ignore_errors=True)
    start = time.time()
    cost = star("train", *case.overrides, *extra, f"run_dir={folder}")
    run = Run.open(folder)
    progress = [
        (
            (run.cache / record["files"]["truncation"]).stat().st_mtime - start,
            run.samples(record).flat,
        )
        for record in run.rounds
    ]
    bounds = [Bound(**run.stored("truncation", r).section("bound")) for r in run.rounds]
    note = (
        f"{len(run.catalogue()):,} objects, {len(bounds)} rounds, "
        f"{run.manifest['calls']:,} calls, {disk_gb(folder):.2f} GB stored, "
        f"the worst bound holds {min(b.contains(case.exact.draws).mean() for b in bounds):.3%}"
    )
    return _judged(case, name, cost, progress, "; ".join([note, *run.warnings]))


def baseline(case: Case) -> dict[str, Any]:
    """`star baseline`, whose random numbers are not those of the draws that judge it."""
    folder = case.runs / f"{case.name}-baseline"
    cost = star("baseline", *case.overrides, f"run_dir={folder}")
    draws = read_posterior(folder / "baselines" / "exact.nc")[0].flat
    return _judged(case, "baseline", cost, [(cost.seconds, draws)], f"{len(draws):,} draws")


def peer(case: Case, module: str, method: str, seconds: float, *extra: str) -> dict[str, Any]:
    """One of the methods of a peer's `module`; see `child.py`."""
    name = name_of([method, *extra])
    out = case.runs / f"{case.name}-{name}.npz"
    arguments = method, time.time(), seconds, out, *case.overrides, *extra
    cost = python(f"benchmarks.peers.{module}", *arguments)
    with np.load(out) as file:
        progress = [(t, file[f"arr_{i}"]) for i, t in enumerate(file["seconds"].tolist())]
        return _judged(case, name, cost, progress, str(file["note"]))


def _judged(case: Case, name: str, cost: Cost, progress: Progress, note: str) -> dict[str, Any]:
    curve = [{"seconds": seconds} | case.exact.errors(draws) for seconds, draws in progress]
    score = two_sample_score(progress[-1][1], case.exact.draws)
    result = cost._asdict() | {"curve": curve, "two_sample": score, "note": note}
    result_path(case, name).parent.mkdir(exist_ok=True)
    result_path(case, name).write_text(json.dumps(result))
    print(
        f"{case.name}, {name}: {cost}; {describe(curve[-1])}; two-sample {score:.3f}; {note}",
        flush=True,
    )
    return result
