"""Shifts over many catalogues: `python -m benchmarks.shifts RUN [--catalogues N]`.

One catalogue's shift is a single random draw. This gives its scatter, for a finished run of a
simulator that has an exact likelihood. Fresh catalogues are simulated at the peak of the run's
posterior, and the trained network is applied to each.
"""

import numpy as np

import star
from benchmarks.runner import Parser, folder
from star.baselines.exact import log_likelihood
from star.inputs.problem import stored_problem
from star.store.folder import Run

_EVALUATIONS = 64  # of the exact likelihood, for each catalogue


def first_order_shift(draws: np.ndarray, points: np.ndarray, log_ratio: np.ndarray) -> np.ndarray:
    """The mean of `draws` less the exact one, in their standard deviations.

    `log_ratio` is ln(exact density / theirs) at some of them, the `points`, up to a constant. To
    first order its slope moves the mean by the covariance times that slope.
    """
    standard = (points - draws.mean(0)) / draws.std(0)
    terms = np.column_stack([standard, np.ones(len(points))])
    slope = np.linalg.lstsq(terms, log_ratio, rcond=None)[0][:-1]
    return -np.atleast_2d(np.corrcoef(draws.T)) @ slope


def main() -> None:
    parser = Parser(__doc__)
    parser.add_argument("run", type=folder)
    parser.add_argument("--catalogues", type=int, default=30)
    given, rng = parser.parse_args(), np.random.default_rng(0)
    run, result = Run.open(given.run), star.load(given.run)
    simulator, fraction = stored_problem(run).simulator, run.settings.survey_fraction
    prior, shifts, errors = simulator.prior, [], []
    some = {name: result[name][::10] for name in prior.names}
    best = result.log_prob(some).argmax()
    for _ in range(given.catalogues):
        catalogue = simulator.simulate({n: x[best] for n, x in some.items()}, fraction, rng)
        try:
            applied = result.apply(catalogue)
        except star.StarError as refusal:
            print(f"Refused: {refusal}")
            continue
        draws = np.column_stack([applied[name] for name in prior.names])
        points = rng.choice(draws, _EVALUATIONS)
        exact = log_likelihood(simulator, catalogue, fraction)
        ours = applied.log_likelihood(dict(zip(prior.names, points.T, strict=True)))
        log_ratio = np.array([exact(prior.named(point)) for point in points]) - ours
        shifts.append(first_order_shift(draws, points, log_ratio))
        errors.append([applied.errors[name][0] for name in prior.names])
    print(f"{len(shifts)} catalogues; {given.catalogues - len(shifts)} more were refused")
    for name, shift, error in zip(prior.names, np.array(shifts).T, np.array(errors).T, strict=True):
        print(
            f"{name}: rms shift {np.sqrt(np.mean(shift**2)):.2f}, mean {shift.mean():+.2f}, "
            f"largest {abs(shift).max():.2f}; stated error {np.sqrt(np.mean(error**2)):.2f}"
        )


if __name__ == "__main__":
    main()
