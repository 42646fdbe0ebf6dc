"""`star.ReweightedTable` beside a closed form, with tables of 10 and of 100 rows for each object.

    python -m benchmarks.reweighting [KEY=VALUE ...]

t ~ N(mu, sigma²) is measured as x ~ N(t, 0.5²), and found if x > 0. A second column is pure noise:
it says nothing, but would help a network to recognise the table's rows. One network for each table
is applied to catalogues of the real population, which share no row with it.
"""

import contextlib
import warnings

import numpy as np
import yaml
from scipy.special import softmax
from scipy.stats import norm

import star
from benchmarks.runner import Parser

OBJECTS, CATALOGUES = 300, 60
TRUTH = {"mu": 0.6, "sigma": 0.8}
PRIOR = {"mu": {"uniform": [-0.5, 1.5]}, "sigma": {"uniform": [0.3, 1.4]}}
DRAWN = 0.3, 1.5  # the mean and sd of t in the table


def found(count, mu, sigma, rng):
    t = rng.normal(mu, sigma, 4 * count)
    x = rng.normal(t, 0.5)
    return {"t": t[x > 0][:count], "x": x[x > 0][:count], "noise": rng.normal(size=count)}


def log_weight(theta, table):
    t = table["t"]
    return ((t - DRAWN[0]) / DRAWN[1]) ** 2 / 2 - ((t - theta["mu"]) / theta["sigma"]) ** 2 / 2


def exact(x):
    """Each parameter's mean and sd."""
    grid = np.meshgrid(*(np.linspace(*entry["uniform"], 200) for entry in PRIOR.values()))
    mu, width = grid[0].ravel(), np.hypot(grid[1].ravel(), 0.5)
    squares = len(x) * (x.var() + (x.mean() - mu) ** 2) / width**2
    weights = softmax(-squares / 2 - len(x) * (np.log(width) + norm.logcdf(mu / width)))
    return [(weights @ g.ravel(), np.cov(g.ravel(), aweights=weights) ** 0.5) for g in grid]


def main() -> None:
    overrides = dict(word.split("=", 1) for word in Parser(__doc__).with_overrides()[1])
    settings = {"schedule.focus": 3.3, "truncation.enlarge": 2.1}
    settings |= {key: yaml.safe_load(value) for key, value in overrides.items()}
    rng = np.random.default_rng(0)
    catalogues = [found(OBJECTS, *TRUTH.values(), rng) for _ in range(CATALOGUES)]
    catalogues = [{name: c[name] for name in ("x", "noise")} for c in catalogues]
    warnings.simplefilter("ignore")
    for each in (10, 100):
        table = found(each * OBJECTS, *DRAWN, rng)
        simulate = star.ReweightedTable(table, log_weight, ["x", "noise"], size=OBJECTS)
        trained = star.infer(simulate, catalogues[0], PRIOR, run_dir=None, settings=settings)
        results, theirs = [], []
        for catalogue in catalogues:
            with contextlib.suppress(star.StarError):  # One that it was not trained for.
                results.append(trained.apply(catalogue))
                theirs.append(exact(catalogue["x"]))
        ours = np.array([[(r[name].mean(), r[name].std()) for name in PRIOR] for r in results])
        theirs = np.array(theirs)
        shifts, widths = (ours - theirs)[..., 0] / ours[..., 1], ours[..., 1] / theirs[..., 1]
        print(f"{each} rows for each object, {simulate.effective_rows(TRUTH):,.0f} effective:")
        print(f"  {len(results)} of {CATALOGUES} catalogues were answered")
        for name, shift, width in zip(PRIOR, shifts.T, widths.T, strict=True):
            print(f"  {name}: off by {shift.mean():+.2f} ± {shift.std():.2f} σ", end=", ")
            print(f"and {width.mean():.2f} times as wide as the exact posterior")


if __name__ == "__main__":
    main()
