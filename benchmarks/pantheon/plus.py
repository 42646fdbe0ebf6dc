"""Pantheon+ from its raw fits, first on mocks and then as it is.

    python -m benchmarks.pantheon.plus DATA 'LIBRARY' [CASE ...] [KEY=VALUE ...]

DATA is Pantheon+SH0ES.dat, and LIBRARY a glob of the release's fitted simulations. The cases:

    mocks         `star recover`; draws docs/pantheon_plus_pulls.png
    unmatched     the same with no matching by host, which must fail
    dust          the same with other dust than the library's
    contaminants  the same with some distant rows made into contaminants: inferred, then ignored
    real          the real fits in flat ΛCDM, and their validation
    w0wa          the real fits with the chain --bao; draws docs/pantheon_plus_w0wa.png

Every run gets the overrides. Finished runs are reused.
"""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.runner import ROOT, RUNS, Parser, star
from star.io.catalogue import write_catalogue
from star.io.library import library_files, read_library
from star.plots.contours import draw_contours, frame_around
from star.plots.saving import save_figure
from star.plots.style import GREY, axis_label
from star.samples import Samples
from star.seeding import stream
from star.store.folder import Run

DUST = {"RV_low": 3.1, "RV_high": 2.0, "EBV_low": 0.095, "EBV_high": 0.085}
FITTED = "IDSURVEY HOST_LOGMASS x1 x1ERR c cERR mB PKMJDERR SIM_ZCMB SIM_DLMAG SIM_AV SIM_RV"
SALT2 = "SIM_mB SIM_x1 SIM_c SIM_alpha SIM_beta"


@dataclass(frozen=True)
class Bench:
    data: Path
    library: str
    bao: Path | None
    runs: Path
    figures: Path
    overrides: list[str]

    def mocks(self):
        self._star("recover", "mocks", "mocks=40")
        drawn = self.runs / "mocks/recovery/pulls.png"
        shutil.copy(drawn, self.figures / "pantheon_plus_pulls.png")

    def unmatched(self):
        self._star("recover", "unmatched", "simulator.match_host=false")

    def dust(self):
        self._star("recover", "dust", "mocks=10", *(f"truth.{k}={x}" for k, x in DUST.items()))

    def contaminants(self):
        """8 % of the rows beyond z = 0.3 become fainter by 0.6 ± 0.4 mag."""
        paths, rng = [path for path, _ in library_files(self.library)], stream(0, "contaminants")
        table = read_library(paths, f"{FITTED} {SALT2}".split(), {})
        count = len(table["mB"])
        other = (rng.random(count) < 0.08) & (table["SIM_ZCMB"] > 0.3)
        table["mB"] += other * rng.normal(0.6, 0.4, count)
        table |= {name: np.where(other, -9, table[name]) for name in SALT2.split()}
        self.runs.mkdir(parents=True, exist_ok=True)
        library = self.runs / "contaminated.csv"
        write_catalogue(library, list(table), np.column_stack(list(table.values())))
        common = f"simulator.library={library}", "population=library", "truth.f_contam=0.03"
        common += ("+prior.f_contam={uniform:[0,0.1]}",)
        self._star("recover", "contaminants", *common)
        self._star("recover", "contaminants_ignored", *common, "fixed.f_contam=0")

    def real(self):
        self._star("train", "real")
        star("validate", f"run_dir={self.runs / 'real'}", "workers=1", allowed=(0, 1))

    def w0wa(self):
        if self.bao is None:
            raise SystemExit("w0wa: needs --bao")
        chain = f"{{chain:{json.dumps(str(self.bao))},names:{{Om0:omega_m,w0:w,wa:wa}}}}"
        unset = "prior.Om0=null", "prior.w0=null", "prior.wa=null"
        self._star("train", "w0wa", "cosmology=w0wacdm", f"+prior.bao={chain}", *unset)
        run, pair = Run.open(self.runs / "w0wa"), ("w0", "wa")
        alone = Samples(run.prior.names, run.prior.sample(40_000, stream(0, "bao"))[None])
        shown, labels = {"With Pantheon+": run.posterior(), "BAO alone": alone}, run.settings.labels
        figure = Figure((4.8, 4.0), layout="constrained")
        panel = figure.subplots()
        panel.legend(handles=draw_contours(panel, shown, pair, run.prior, labels, None))
        frame_around(panel, list(shown.values()), pair)
        panel.plot(-1, 0, "*", color=GREY, ms=10)
        panel.set(xlabel=axis_label("w0", labels), ylabel="$w_a$")
        save_figure(figure, self.figures / "pantheon_plus_w0wa.png", 90)

    def _star(self, command, name, *overrides):
        files = f"data={self.data}", f"simulator.library={self.library}"  # A later one replaces it.
        settings = *files, *overrides, "logger=none", f"run_dir={self.runs / name}", *self.overrides
        cost = star(command, "experiment=pantheon_plus", *settings, allowed=(0, 1))
        print(f"{name}: {cost.cpu_seconds:.0f} s of CPU time")


CASES = "mocks", "unmatched", "dust", "contaminants", "real", "w0wa"


def main() -> None:
    parser = Parser(__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("library")
    parser.add_argument("names", nargs="*", metavar="CASE")
    parser.add_argument("--bao", type=Path, help="DES's CosmoSIS chain of DESI's BAO in w0–wa")
    parser.add_argument("--figures", type=Path, default=ROOT / "docs")
    parser.add_runs(RUNS / "pantheon_plus")
    given, overrides = parser.with_overrides()
    parser.require_among(given.names, CASES)
    bench = Bench(given.data, given.library, given.bao, given.runs, given.figures, overrides)
    for name in given.names or CASES:
        getattr(bench, name)()


if __name__ == "__main__":
    main()
