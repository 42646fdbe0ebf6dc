"""Pantheon with its selection.

    python -m benchmarks.pantheon.results FOLDER [CASE ...] [KEY=VALUE ...]

FOLDER is a copy of github.com/dscolnic/Pantheon, gzipped or not. With no CASE, all are run:

    mocks    simulations as the catalogue, each left out of the library (--mocks of them)
    g10      the real fits with the G10 library; draws docs/pantheon_residuals.png
    c11      the same with the C11 library
    hubble   the released distances with their binned systematics
    wcdm     g10 in flat wCDM; draws its contour beside the run
    cobaya   g10's likelihood under a Gaussian prior on Om0, beside a run trained with that prior

Every run gets the overrides. Finished runs are reused, so time a case in a fresh --runs folder.
"""

import glob
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.pantheon.figures import contour_figure, residual_figure
from benchmarks.runner import ROOT, RUNS, Parser, star
from star.inputs.problem import stored_problem
from star.plots.saving import save_figure
from star.store.folder import Run

# Ωm is from a χ² fit of the release's bias-corrected distances, with statistical errors.
RELEASE = {
    "G10": {"Om0": 0.285, "alpha": 0.154, "beta_c": 3.02, "gamma": 0.053},
    "C11": {"Om0": 0.273},
}
TOLERANCE = {"Om0": 0.015, "alpha": 0.012, "beta_c": 0.15, "gamma": 0.015}
WITH_SYSTEMATICS = 0.299, 0.022  # Ωm and its error, from the same fit
MATTER_PRIOR = 0.315, 0.015
MOCK_MATTER = 0.3
DPI = 90


@dataclass(frozen=True)
class Bench:
    folder: Path
    runs: Path
    figures: Path
    mock_count: int
    overrides: list[str]

    def mocks(self):
        files, pulls = self._files("sim_fitres/*G10*"), []
        if not 2 <= self.mock_count <= len(files):
            raise SystemExit(f"--mocks: must be from 2 to {len(files)}")
        plain = "simulator.peculiar_velocity=0", "simulator.lensing=0", "fixed.gamma=0"
        for i, mock in enumerate(files[: self.mock_count]):
            library = [file for file in files if file != mock]
            matter = self._snana(f"mock_{i}", mock, library, *plain).posterior()["Om0"]
            pulls.append((matter.mean() - MOCK_MATTER) / matter.std())
            print(f"  {Path(mock).name}: Om0 = {estimate(matter)}, pull {pulls[-1]:+.2f}")
        mean, scatter = np.mean(pulls), np.std(pulls, ddof=1)
        print(f"mocks: mean pull {mean:+.2f} ({verdict(abs(mean) <= 0.7)} within 0.7)", end=", ")
        print(f"scatter {scatter:.2f} ± {scatter / np.sqrt(2 * len(pulls) - 2):.2f} (should be 1)")

    def g10(self):
        run = self._real("g10", "G10")
        posterior = run.posterior()
        for name, limit in TOLERANCE.items():
            gap = posterior[name].mean() - RELEASE["G10"][name]
            print(f"  {name} − release = {gap:+.4f} ({verdict(abs(gap) <= limit)} within {limit})")
        print(f"  the error of Om0 {verdict(0.013 <= posterior['Om0'].std() <= 0.019)} 0.013–0.019")
        figure = residual_figure(stored_problem(run), posterior)
        save_figure(figure, self.figures / "pantheon_residuals.png", DPI)

    def c11(self):
        self._real("c11", "C11")

    def hubble(self):
        beside = [self.folder, self.folder.parent]
        tables = [path for at in beside for path in sorted(at.glob("*lcparam_full_long.txt*"))]
        if not tables:
            raise SystemExit(f"No lcparam_full_long.txt in {self.folder} or beside it")
        matter = self._train(
            "hubble",
            "simulator=hubble_diagram",
            f"data={tables[0]}",
            *("columns.z_hat=zcmb", "columns.m_hat=mb", "columns.m_err=dmb"),
            f"simulator.covariance={self._files('Binned_data/sys_DS17f.txt*')[0]}",
            f"simulator.covariance_redshifts={self._files('Binned_data/lcparam_DS17f.txt*')[0]}",
        ).posterior()["Om0"]
        mean, sd = WITH_SYSTEMATICS
        shift, ratio = (matter.mean() - mean) / sd, matter.std() / sd
        print(f"  Om0 = {estimate(matter)}; the χ² fit has {mean} ± {sd}")
        print(f"  shift {shift:+.2f} σ ({verdict(abs(shift) <= 0.2)} within 0.2)", end=", ")
        print(f"ratio of errors {ratio:.2f} ({verdict(abs(ratio - 1) <= 0.1)} within 10 %)")

    def wcdm(self):
        run = self._real("wcdm", "G10", "cosmology=flat_wcdm")
        save_figure(contour_figure(run), self.runs / "pantheon_wcdm.png", DPI)

    def cobaya(self):
        import cobaya

        wide, (mean, sd) = self._real("g10", "G10"), MATTER_PRIOR
        prior = (
            "prior.Om0=null",
            f"+prior.matter={{multivariate_normal:{{names:[Om0],mean:[{mean}],cov:[[{sd**2}]]}}}}",
        )
        trained = self._real("g10_prior", "G10", *prior).posterior()["Om0"]
        likelihood = {"run_dir": str(wide.folder), "names": {"Om0": "omegam"}}
        info = {
            "likelihood": {"star.cobaya.StarLikelihood": likelihood},
            "params": {"omegam": {"prior": {"dist": "norm", "loc": mean, "scale": sd}}},
            "sampler": {"mcmc": {"max_samples": 4000, "Rminus1_stop": 0, "seed": 0}},
        }
        chain = cobaya.run(info)[1].samples(skip_samples=100)
        centre, width = chain.mean()[0], chain.cov()[0, 0] ** 0.5
        print(
            f"cobaya: Om0 = {centre:.4f} ± {width:.4f}; trained with the prior, {estimate(trained)}"
        )
        shift = (centre - trained.mean()) / trained.std()
        print(f"  shift {shift:+.2f} σ, width {width / trained.std():.2f}")

    def _real(self, name, scatter, *overrides):
        data = self._files(f"data_fitres/Ancillary_{scatter}.FITRES*")[0]
        run = self._snana(name, data, self._files(f"sim_fitres/*{scatter}*"), *overrides)
        posterior, release = run.posterior(), {} if overrides else RELEASE[scatter]
        for parameter in posterior.names:
            beside = f"; the release has {release[parameter]}" if parameter in release else ""
            print(f"  {parameter} = {estimate(posterior[parameter])}{beside}")
        return run

    def _snana(self, name, data, library, *overrides):
        files = f"data={data}", f"simulator.library={json.dumps(library, ensure_ascii=False)}"
        return self._train(name, "experiment=pantheon", *files, *overrides)

    def _train(self, name, *overrides):
        folder = self.runs / name
        cost = star("train", *overrides, "logger=none", f"run_dir={folder}", *self.overrides)
        run = Run.open(folder)
        print(f"{name}: {len(run.catalogue()):,} objects, {cost}")
        for warning in run.warnings:
            print(f"  warning: {warning}")
        return run

    def _files(self, pattern):
        if not (found := sorted(glob.glob(pattern, root_dir=self.folder))):
            raise SystemExit(f"No {pattern} in {self.folder}")
        return [str(self.folder / name) for name in found]


CASES = {
    case.__name__: case
    for case in (Bench.mocks, Bench.g10, Bench.c11, Bench.hubble, Bench.wcdm, Bench.cobaya)
}


def estimate(draws):
    return f"{draws.mean():.4f} ± {draws.std():.4f}"


def verdict(met):
    return "is" if met else "IS NOT"


def main() -> None:
    parser = Parser(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="CASE")
    parser.add_argument("--mocks", type=int, default=8)
    parser.add_argument("--figures", type=Path, default=ROOT / "docs")
    parser.add_runs(RUNS / "pantheon")
    given, overrides = parser.with_overrides()
    parser.require_among(given.names, list(CASES))
    bench = Bench(given.folder.resolve(), given.runs, given.figures, given.mocks, overrides)
    for name in given.names or CASES:
        CASES[name](bench)


if __name__ == "__main__":
    main()
