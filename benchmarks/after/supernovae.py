"""The supernovae's true redshifts, and ΛCDM against wCDM, each beside the exact likelihood's.

    python -m benchmarks.after.supernovae [redshifts] [models] [KEY=VALUE ...] [--reference FOLDER]

It analyses the reference catalogue, or else the built-in mock. The exact Bayes factor is the
Savage-Dickey ratio at w0 = -1. The exact redshifts are integrated on a grid, for a random tenth of
the objects, over draws of the exact posterior.
"""

import time

import numpy as np
from scipy.stats import norm

import star
from benchmarks import runner
from benchmarks.supernovae import Case, configured
from star.simulators.cosmology import Cosmology
from star.simulators.rates import BIN_CENTRES, BIN_WIDTH, redshift_density
from star.simulators.selection import BANDS, band_of

_GRID = (np.arange(4000) + 0.5) / 2000
_THETA_DRAWS, _DRAWS = 30, 1000


def exact_redshifts(simulator, objects, draws):
    """Each object's mean and sd, from p(z | z_hat, m_hat, selected, θ) averaged over `draws`."""
    moments, z = np.zeros((2, len(objects))), _GRID
    for theta in map(simulator.prior.named, draws):
        rate = redshift_density(BIN_CENTRES, theta, 1.0)[(z / BIN_WIDTH).astype(int)]
        m, width = theta["M0"] + Cosmology.of(theta).distance_modulus(z), (1 + z) * theta["sigma_z"]
        for rows in np.array_split(np.arange(len(objects)), len(objects) // 100 + 1):
            z_hat, m_hat = objects[rows].T
            seen = np.array([simulator.selection.probability(b, m_hat) for b in range(len(BANDS))])
            squares = ((z_hat[:, None] - z) / width) ** 2 + (
                (m_hat[:, None] - m) / theta["sigma_m"]
            ) ** 2
            p = np.exp(-squares.clip(max=500) / 2) * (rate / width) * seen.T[:, band_of(z)]
            moments[:, rows] += np.array([p @ z, p @ z**2]) / p.sum(1) / len(draws)
    return moments[0], np.sqrt(moments[1] - moments[0] ** 2)


def redshifts(case, folder):
    result, problem = star.load(folder), configured(case.overrides)[1]
    start = time.perf_counter()
    draws = result.objects("z_true", _DRAWS)
    seconds, rng = time.perf_counter() - start, np.random.default_rng(0)
    rows = rng.permutation(len(problem.catalogue))[: len(problem.catalogue) // 10]
    theta = rng.permutation(case.exact.draws)[:_THETA_DRAWS]
    mean, sd = exact_redshifts(problem.simulator, problem.catalogue[rows], theta)
    shifts, widths = (draws[:, rows].mean(0) - mean) / sd, draws[:, rows].std(0) / sd
    low, middle, high = np.quantile(widths, [0.025, 0.5, 0.975])
    print(
        f"True redshifts of {draws.shape[1]:,} objects, {_DRAWS:,} draws each, in {seconds:.0f} s"
    )
    print(f"  shift: rms {np.sqrt(np.mean(shifts**2)):.3f} σ, mean {shifts.mean():+.3f} σ")
    print(f"  width: median {middle:.3f}; 95 % of the objects within {low:.3f} to {high:.3f}")


def models(case, folder, settings):
    nested = folder.with_name("lcdm")
    runner.star("train", *case.overrides, *settings, "cosmology=flat_lcdm", f"run_dir={nested}")
    start = time.perf_counter()
    found, prior = star.compare({"lcdm": nested, "wcdm": folder}), configured([])[1].simulator.prior
    seconds, i = time.perf_counter() - start, prior.names.index("w0")
    w0 = case.exact.draws[:, i]
    exact = np.log(norm.pdf(w0, -1, 0.1 * w0.std()).mean() * (prior.upper[i] - prior.lower[i]))
    ours = found.log_bayes_factor("lcdm", "wcdm"), found.error("lcdm", "wcdm")
    print(f"ln B for ΛCDM: {ours[0]:.2f} ± {ours[1]:.2f}; exact {exact:.2f}")
    print(f"  {found.calls:,} calls, {seconds:.0f} s")


def main() -> None:
    parser, parts = runner.Parser(__doc__), ["redshifts", "models"]
    parser.add_argument("parts", nargs="*", help="by default both")
    parser.add_reference()
    parser.add_runs(runner.RUNS / "after")
    given, settings = parser.with_overrides()
    parser.require_among(given.parts, parts)
    name = "reference" if given.reference else "mock"
    case, folder = Case.named(name, given.runs / "exact", given.reference), given.runs / "wcdm"
    if not (folder / "posterior.nc").exists():
        print(f"The run: {runner.star('train', *case.overrides, *settings, f'run_dir={folder}')}")
    if "redshifts" in (given.parts or parts):
        redshifts(case, folder)
    if "models" in (given.parts or parts):
        models(case, folder, settings)


if __name__ == "__main__":
    main()
