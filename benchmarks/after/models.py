"""Pairs of models whose evidences can be integrated on a grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import logsumexp


@dataclass(frozen=True)
class Model:
    """`log_likelihood(theta, catalogue)` takes parameters of shape [point, 1]."""

    simulate: Callable
    log_likelihood: Callable
    prior: dict

    def log_evidence(self, catalogue, points=61):
        """The grid closes in on the posterior three times."""
        box = np.array([p.ppf([1e-7, 1 - 1e-7]) for p in self.prior.values()])
        for _ in range(4):
            steps = np.ptp(box, axis=1) / points
            axes = box[:, :1] + steps[:, None] * (np.arange(points) + 0.5)
            grid = np.stack(np.meshgrid(*axes), -1).reshape(-1, len(box))
            log_p = np.concatenate(
                [
                    self._log_joint(part, catalogue)
                    for part in np.array_split(grid, len(grid) // 2000 + 1)
                ]
            )
            held = grid[log_p > log_p.max() - 15]
            box = np.column_stack([held.min(0) - 1.5 * steps, held.max(0) + 1.5 * steps]).clip(
                box[:, :1], box[:, 1:]
            )
        return logsumexp(log_p) + np.log(steps).sum()

    def _log_joint(self, grid, catalogue):
        log_prior = sum(p.logpdf(x) for p, x in zip(self.prior.values(), grid.T, strict=True))
        theta = dict(zip(self.prior, grid.T[..., None], strict=True))
        return log_prior + self.log_likelihood(theta, catalogue)


@dataclass(frozen=True)
class Pair:
    """The catalogue is from `b`, at `truth`."""

    a: Model
    b: Model
    truth: dict

    def catalogue(self, seed):
        return self.b.simulate(self.truth, np.random.default_rng(seed))


def uniform(low, high):
    return stats.uniform(low, high - low)


def sources(prior):
    """600 sources on average, of which those above a limit are seen. sigma is 1 unless free."""

    def simulate(theta, rng):
        x = rng.normal(theta["mu"], theta.get("sigma", 1.0), rng.poisson(600))
        return x[x > 0]

    def log_likelihood(theta, x):
        mu, sigma = theta["mu"], theta.get("sigma", 1.0)
        return stats.norm.logpdf(x, mu, sigma).sum(1) - 600 * stats.norm.cdf(mu / sigma)[:, 0]

    return Model(simulate, log_likelihood, prior)


def shape(family, size):
    def simulate(theta, rng):
        return theta["mu"] + theta["scale"] * family.rvs(size=size, random_state=rng)

    def log_likelihood(theta, x):
        return family.logpdf(x, theta["mu"], theta["scale"]).sum(1)

    return Model(
        simulate, log_likelihood, {"mu": uniform(-2, 2), "scale": stats.loguniform(0.2, 3)}
    )


def relation(prior):
    """y = offset + slope x + bend (x² − 1), with a scatter of 0.5."""

    def mean(theta, x):
        return theta["offset"] + theta["slope"] * x + theta.get("bend", 0.0) * (x * x - 1)

    def simulate(theta, rng):
        x = rng.normal(size=200)
        return np.column_stack([x, rng.normal(mean(theta, x), 0.5)])

    def log_likelihood(theta, rows):
        return -2 * np.square(rows[:, 1] - mean(theta, rows[:, 0])).sum(1)

    return Model(simulate, log_likelihood, prior)


def candles(prior):
    """300 on average, of which those under a limit are seen. A share of them are fainter."""

    def simulate(theta, rng):
        odd = rng.random(rng.poisson(300)) < theta.get("share", 0.0)
        m = rng.normal(theta["M"] + 0.6 * odd, 0.25)
        return m[m < 0.9]

    def log_likelihood(theta, m):
        def mixed(function, x):
            share, centre = theta.get("share", 0.0), theta["M"]
            return (1 - share) * function(x, centre, 0.25) + share * function(x, centre + 0.6, 0.25)

        return np.log(mixed(stats.norm.pdf, m)).sum(1) - 300 * mixed(stats.norm.cdf, 0.9)[:, 0]

    return Model(simulate, log_likelihood, prior)


def correlated(rho):
    """The parameter acts on the first column alone, and the models differ in the other two."""

    def simulate(theta, rng):
        x, y, noise = rng.normal(size=(3, 400))
        return np.column_stack([theta["mu"] + x, y, rho * y + np.sqrt(1 - rho**2) * noise])

    def log_likelihood(theta, rows):
        x, y, z = rows.T
        last = stats.norm.logpdf(z, rho * y, np.sqrt(1 - rho**2)).sum()
        return stats.norm.logpdf(x, theta["mu"]).sum(1) + last

    return Model(simulate, log_likelihood, {"mu": uniform(-2, 2)})


_MU, _LINE = {"mu": uniform(-1, 2)}, {"offset": uniform(-2, 2), "slope": stats.norm(0, 1)}
_M = {"M": uniform(-0.7, 0.7)}
PAIRS = {
    "nested": Pair(
        sources(_MU), sources(_MU | {"sigma": uniform(0.5, 2)}), {"mu": 0.5, "sigma": 1.06}
    ),
    "tails": Pair(shape(stats.norm, 300), shape(stats.logistic, 300), {"mu": 0.3, "scale": 0.6}),
    "undecided": Pair(
        relation(_LINE),
        relation(_LINE | {"bend": uniform(-0.04, 0.04)}),
        {"offset": 0.4, "slope": 0.7, "bend": 0.01},
    ),
    "contaminants": Pair(
        candles(_M), candles(_M | {"share": uniform(0, 0.3)}), {"M": 0.0, "share": 0.05}
    ),
    "unrelated": Pair(correlated(0.0), correlated(0.1), {"mu": 0.4}),
    "excluded": Pair(shape(stats.norm, 600), shape(stats.laplace, 600), {"mu": 0.3, "scale": 0.6}),
}
