"""The two kinds of problem on the scoreboard: how each is run, and how its draws are scored."""

import inspect
import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from benchmarks.populations import POPULATIONS, Population
from benchmarks.scores import Exact, boosted_two_sample_score, two_sample_score
from star.store.fingerprint import digest

if TYPE_CHECKING:
    from benchmarks.supernovae import Case

Row = dict[str, Any]
Settings = dict[str, str]  # as typed
_NARROWEST, _MODE_SHARES = 0.93, (0.47, 0.53)


@dataclass(frozen=True)
class PopulationProblem:
    """One of `POPULATIONS`, run by `star.infer`."""

    name: str
    catalogue: np.ndarray
    exact: np.ndarray  # [draw, parameter]

    @classmethod
    def named(cls, name: str, cases: Path | None, runs: Path) -> "PopulationProblem":
        """With the catalogue and exact draws in `cases`, or else our own, kept in `runs`."""
        path = cases / f"{name}.npz" if cases else None
        if path is None or not path.exists():
            model = POPULATIONS[name]
            catalogue = model.observed()
            path = runs / "exact" / f"{name}-{digest([catalogue, _source(model)])}.npz"
            if not path.exists():
                samples = model.posterior(catalogue, 10_000, np.random.default_rng(1))
                path.parent.mkdir(parents=True, exist_ok=True)
                np.savez(path, catalogue=catalogue, samples=samples)
        with np.load(path) as case:
            return cls(name, case["catalogue"], case["samples"].astype(float))

    @property
    def model(self) -> Population:
        return POPULATIONS[self.name]

    def identity(self) -> str:
        return digest([self.catalogue, self.exact, _source(self.model)])

    def command(self, folder: Path, settings: Settings) -> list[str]:
        """A module and its arguments which, run in `folder`, leave a run in `folder/run`."""
        np.save(folder / "catalogue.npy", self.catalogue)
        values = {key: _value(text) for key, text in settings.items()}
        return ["benchmarks.scoreboard.child", self.name, json.dumps(values)]

    def outcome(self, folder: Path) -> Row:
        row = json.loads((folder / "outcome.json").read_text())
        return row if "error" in row else row | self.scores(np.load(folder / "draws.npy"))

    def scores(self, draws: np.ndarray) -> Row:
        model = self.model
        ours, exact = model.unwrap(draws), model.unwrap(self.exact)
        return Exact.of(model.unfold(exact)).scores(model.unfold(ours)) | {
            "parameters": list(model.prior),
            "objects": len(self.catalogue),
            "mean": ours.mean(0).tolist(),  # Not unfolded: `mean_error` is the error of this one.
            "two_sample": boosted_two_sample_score(ours, exact),
            "mode_share": model.mode_share(ours),
            "wrap_share": model.wrap_share(draws),
            "exact_wrap_share": model.wrap_share(self.exact),
        }

    def missed(self, row: Row) -> list[str]:
        """The population's targets that `row` does not meet."""
        width = np.array(row["width"])
        measured = row | {"shift": np.abs(row["shift"]).max(), "width": abs(width - 1).max()}
        limits = self.model.targets._asdict()
        met = {key: most is None or measured[key] <= most for key, most in limits.items()}
        met["narrowest"] = width.min() >= _NARROWEST
        if row["mode_share"] is not None:
            met["mode_share"] = _MODE_SHARES[0] <= row["mode_share"] <= _MODE_SHARES[1]
        return [key for key in met if not met[key]]


@dataclass(frozen=True)
class SupernovaProblem:
    """One of the supernova cases, run by `star train`."""

    case: "Case"

    @property
    def name(self) -> str:
        return self.case.name

    def identity(self) -> str:
        return digest([self.case.overrides, self.case.exact.draws, self.case.exact.mean])

    def command(self, folder: Path, settings: Settings) -> list[str]:
        words = [f"{key}={text}" for key, text in settings.items()]
        return ["star", "train", *self.case.overrides, *words, "run_dir=run"]

    def outcome(self, folder: Path) -> Row:
        from star.io.arrays import read_arrays
        from star.io.posterior import read_posterior

        summary = json.loads((folder / "run" / "summary.json").read_text())
        names = [name for name in summary["parameters"] if name not in summary["derived"]]
        posterior = read_posterior(folder / "run" / "posterior.nc")[0]
        draws = np.column_stack([posterior[name] for name in names])
        return self.case.exact.scores(draws) | {
            "parameters": names,
            "objects": len(read_arrays(folder / "run" / "catalogue.nc").arrays["catalogue"]),
            "mean": draws.mean(0).tolist(),
            "two_sample": two_sample_score(draws, self.case.exact.draws),
            "calls": summary["calls"],
            "warnings": summary["warnings"],
        }

    def missed(self, row: Row) -> list[str]:
        return []


Problem = PopulationProblem | SupernovaProblem


def _source(model: Population) -> list[str]:
    return [inspect.getsource(kind) for kind in type(model).__mro__[:-1]]


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:  # A bare word, as in network=pooled.
        return text
