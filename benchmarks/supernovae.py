"""Catalogues of supernovae, each with its exact posterior."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from benchmarks.runner import star
from benchmarks.scores import Exact, describe
from star.config import CONFIG_FOLDER
from star.seeding import stream

if TYPE_CHECKING:
    from star.inputs.problem import Problem
    from star.settings import Settings

_DRAWS = 50_000  # With `star baseline`'s 20,000, the judge's own widths are uncertain by 1 %.
_NAMES = "M0", "Om0", "w0", "R0", "beta", "sigma_z", "sigma_m"


def _mock(*values: float) -> list[str]:
    return ["mock_seed=1", *(f"truth.{n}={value}" for n, value in zip(_NAMES, values, strict=True))]


OVERRIDES = {
    "reference": [],
    "mock": [],
    "far_a": _mock(-19.2, 0.55, -1.5, 3.2, 0.8, 0.015, 0.15),
    "far_b": _mock(-19.8, 0.15, -0.7, 1.8, 2.2, 0.052, 0.05),
    "unseen_a": _mock(-19.3, 0.38, -0.9, 2.7, 1.3, 0.033, 0.12),
    "unseen_b": _mock(-19.6, 0.2, -1.15, 2.3, 1.7, 0.046, 0.09),
    "million": ["survey_fraction=10"],
    "quick": ["experiment=quick"],
    "conditioned_quick": ["network=conditioned", "experiment=quick"],
    "conditioned": ["network=conditioned"],
    "paper_toy": ["network=paper", "simulator=toy"],
    "salt_null": ["experiment=salt_null"],
}


def configured(overrides: list[str]) -> tuple["Settings", "Problem"]:
    """What `star train` would make of `overrides`. Its imports are slow, so they wait."""
    from hydra import compose, initialize_config_dir
    from omegaconf import OmegaConf

    from star.inputs.problem import configured_problem
    from star.settings import Settings, checked

    with initialize_config_dir(str(CONFIG_FOLDER), version_base="1.3"):
        settings = checked(Settings, OmegaConf.to_object(compose("run", overrides)))
    return settings, configured_problem(settings)


@dataclass(frozen=True)
class Case:
    name: str
    overrides: list[str]
    exact: Exact
    runs: Path

    @classmethod
    def named(cls, name: str, runs: Path, reference: Path | None) -> "Case":
        """`reference` holds `fiducial.csv` and an independent `fiducial_posterior.json`."""
        overrides = OVERRIDES[name]
        runs.mkdir(parents=True, exist_ok=True)
        if name == "salt_null":  # The same catalogue, read as the paper's two columns.
            star("simulate", *overrides, f"out={runs / 'salt_null.csv'}")
            exact = _exact(name, [f"data={runs / 'salt_null.csv'}"], runs)
        elif name == "reference":
            if reference is None:
                raise SystemExit("The case `reference` needs --reference FOLDER")
            overrides = [f"data={reference / 'fiducial.csv'}"]
            known = json.loads((reference / "fiducial_posterior.json").read_text())
            exact = Exact(
                _exact(name, overrides, runs).draws, np.array(known["mean"]), np.array(known["sd"])
            )
            print(
                f"reference, exact baseline: {describe(exact.errors(exact.draws))}", file=sys.stderr
            )
        else:
            exact = _exact(name, overrides, runs)
        return cls(name, overrides, exact, runs)

    def thinned(self, share: float) -> "Case":
        """A random `share` of the objects, as a survey of that size."""
        from star.io.catalogue import write_catalogue

        name, (settings, problem) = f"{self.name}_{share:g}", configured(self.overrides)
        kept = np.random.default_rng(0).random(len(problem.catalogue)) < share
        path = self.runs / f"{name}.csv"
        write_catalogue(path, problem.simulator.columns, problem.catalogue[kept])
        overrides = [f"data={path}", f"survey_fraction={settings.survey_fraction * share}"]
        return Case(name, overrides, _exact(name, overrides, self.runs), self.runs)


def _exact(name: str, overrides: list[str], runs: Path) -> Exact:
    path = runs / f"{name}-exact.npy"
    if not path.exists():
        from star.baselines.exact import exact_posterior

        settings, problem = configured(overrides)
        given = problem.simulator, problem.catalogue, settings.survey_fraction
        np.save(path, exact_posterior(*given, stream(0, "judge"), draws=_DRAWS).flat)
    return Exact.of(np.load(path))
