"""The baselines in a run's folder, each marked with the problem that it belongs to."""

import os
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from star.console import notice, say
from star.errors import DamagedFileError
from star.io.posterior import read_posterior, write_posterior
from star.samples import Samples
from star.settings import Settings
from star.store.blinding import Mark, hidden_by, offsets_of
from star.store.fingerprint import digest
from star.store.folder import Run
from star.store.offsets import shifted


def save_baseline(
    folder: Path,
    samples: Samples,
    catalogue: np.ndarray,
    settings: Settings,
    method: dict[str, Any],
    mark: Mark | None = None,
) -> Path:
    """Write `baselines/METHOD.nc`. One made under other settings is kept as `METHOD.N.nc`.

    The `samples` are those to be shown, and `mark` says which offsets they carry.
    """
    path = folder / "baselines" / f"{method['method']}.nc"
    facts = method | _marks(digest(catalogue), settings)
    if path.exists() and not ((earlier := _read(path)) and _unmarked(earlier[1]) == facts):
        kept = next(p for n in count(1) if not (p := path.with_suffix(f".{n}.nc")).exists())
        path.rename(kept)
        say(f"The earlier file is not this baseline, and is kept as {kept}")
    write_posterior(path, samples, facts | _blinding_facts(mark))
    return path


def marked_baselines(root: Path) -> Iterator[tuple[Path, tuple[Sequence[str], str], Mark | None]]:
    """Each one's file, its parameters and catalogue, and its mark of blinding."""
    for pattern in ("", "previous/*/", "sweeps/*/*/"):
        for path in sorted(root.glob(f"{pattern}baselines/[!.]*.nc")):
            if baseline := _read(path):
                samples, facts = baseline
                yield path, (samples.names, facts.get("catalogue", "")), facts.get("blinding")


def rewrite_baseline(root: Path, path: Path, mark: Mark) -> None:
    """With the offsets of `mark` in place of those that it has."""
    (samples, facts), times = read_posterior(path), path.stat()
    true = shifted(samples, offsets_of(root, facts.get("blinding")), -1)
    write_posterior(path, shifted(true, offsets_of(root, mark)), facts | _blinding_facts(mark))
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))  # Of two alike, the later one counts.


def _blinding_facts(mark: Mark | None) -> dict[str, Any]:
    return {"blinded": hidden_by(mark), "blinding": mark} if mark else {}


def _unmarked(facts: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in facts.items() if key not in ("blinded", "blinding")}


def _is_shifted_like(run: Run, samples: Samples, mark: Mark | None) -> bool:
    def offsets(mark: Mark | None) -> set[tuple[str, str, str]]:
        names = set(hidden_by(mark)) & set(samples.names)
        return {(mark["id"], mark["of"], name) for name in names} if mark else set()

    return offsets(mark) == offsets(run.mark)


def run_baselines(run: Run) -> dict[str, Samples]:
    """The baselines of the run's own catalogue and model, by a name for legends."""
    marks, found = _marks(run.manifest["catalogue"], run.settings), {}
    for path in sorted(run.folder.glob("baselines/[!.]*.nc"), key=lambda p: p.stat().st_mtime):
        if (baseline := _read(path)) and marks.items() <= baseline[1].items():
            samples, facts = baseline
            if _is_shifted_like(run, samples, facts.get("blinding")):
                found[baseline_name(facts)] = samples
    return dict(sorted(found.items()))


def _marks(catalogue: str, settings: Settings) -> dict[str, str]:
    model = settings.model_dump(include={"simulator", "survey_fraction", "prior", "fixed"})
    return {"catalogue": catalogue, "model": digest(model)}


def baseline_name(facts: dict[str, Any]) -> str:
    if facts["method"] == "complete":
        return f"complete to z = {facts['z_max']:g}"
    if facts["method"] == "bias_corrected":
        assumed = facts["fiducial"]
        return f"bias-corrected at Om0 = {assumed['Om0']:g}, w0 = {assumed.get('w0', -1):g}"
    return str(facts["method"])


def _read(path: Path) -> tuple[Samples, dict[str, Any]] | None:
    try:
        return read_posterior(path)
    except DamagedFileError as error:
        notice(f"{error}. `star baseline` makes it again")
        return None
