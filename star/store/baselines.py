"""The baselines in a run's folder, each marked with the problem that it belongs to."""

from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from star.console import notice, say
from star.errors import DamagedFileError
from star.io.posterior import read_posterior, write_posterior
from star.samples import Samples
from star.settings import Settings
from star.store.fingerprint import digest
from star.store.folder import Run


def save_baseline(
    folder: Path,
    samples: Samples,
    catalogue: np.ndarray,
    settings: Settings,
    method: dict[str, Any],
) -> Path:
    """Write `baselines/METHOD.nc`. One made under other settings is kept as `METHOD.N.nc`."""
    path = folder / "baselines" / f"{method['method']}.nc"
    facts = method | _marks(digest(catalogue), settings)
    if path.exists() and not ((earlier := _read(path)) and earlier[1] == facts):
        kept = next(p for n in count(1) if not (p := path.with_suffix(f".{n}.nc")).exists())
        path.rename(kept)
        say(f"The earlier file is not this baseline, and is kept as {kept}")
    write_posterior(path, samples, facts)
    return path


def run_baselines(run: Run) -> dict[str, Samples]:
    """The baselines of the run's own catalogue and model, by a name for legends."""
    marks, found = _marks(run.manifest["catalogue"], run.settings), {}
    for path in sorted(run.folder.glob("baselines/[!.]*.nc"), key=lambda p: p.stat().st_mtime):
        if (baseline := _read(path)) and marks.items() <= baseline[1].items():
            found[baseline_name(baseline[1])] = baseline[0]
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
