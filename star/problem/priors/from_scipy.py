"""scipy's distributions as plain entries."""

from typing import Any

import numpy as np

from star.problem.priors import plain_entries as plain
from star.problem.priors.distributions import family
from star.problem.priors.mixture_fit import fit_mixture, stored_numbers
from star.problem.priors.tabulation import LEVELS, anchors_of, histogram_entry

_KDE_DRAWS = 20_000


def kde_draws(kde: Any) -> np.ndarray:
    """[n, d] from a `gaussian_kde`, the same each time."""
    return kde.resample(_KDE_DRAWS, seed=0).T


def from_scipy(value: Any) -> Any:
    from scipy import stats

    if isinstance(value, stats.rv_continuous | stats.rv_discrete):
        if value.numargs:
            raise ValueError(f"call it with its arguments, as in {value.name}({value.shapes})")
        value = value()
    if isinstance(value, stats.gaussian_kde):
        return _from_kde(value)
    if not hasattr(value, "support"):
        return _joint_of_scipy(value)
    if np.isnan(value.support()).any():
        raise ValueError("its arguments are outside their allowed range")
    own = getattr(value, "dist", None)
    if own is not None and type(family(str(own.name))) is type(own):
        names = [*(own.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = dict(zip(names, value.args, strict=False)) | value.kwds
        each = np.broadcast(0, 0, *given.values())
        cells = [{key: x.item() for key, x in zip(given, row[2:], strict=True)} for row in each]
        return plain.vector_entry([_named(own.name, cell) for cell in cells], each.shape)
    if np.size(value.support()[0]) > 1:
        raise ValueError("its arguments are arrays: give a list with one distribution for each")
    quantile = value.icdf if own is None else value.ppf
    kinds = [kind.__name__ for kind in type(value if own is None else own).__mro__]
    if "rv_sample" in kinds:
        return plain.choice_entry(own.xk + value.support()[0] - own.xk[0], own.pk)  # type: ignore[union-attr]
    if "rv_discrete" in kinds or "DiscreteDistribution" in kinds:
        first, last = np.ravel(quantile(np.array([1e-12, 1 - 1e-12])))
        values = np.arange(first, min(last, first + plain.MOST_VALUES) + 1)
        return plain.choice_entry(values, value.pmf(values))
    if _inherits(own, "_pdf"):  # Its density would be a noisy numerical derivative.
        edges = np.unique(quantile(stats.norm.cdf(np.linspace(-6, 6, 601))))
        weights = np.diff(value.cdf(edges)).clip(0)
        return {"histogram": {"edges": edges.tolist(), "weights": weights.tolist()}}
    slow = _inherits(own, "_ppf")
    anchors = np.ravel(quantile(LEVELS[1::8] if slow else LEVELS))
    ends = [end for part in getattr(value, "components", ()) for end in part.support()]
    return histogram_entry(value.pdf, np.append(anchors, ends))


def _from_kde(kde: Any) -> dict[str, Any]:
    """In several dimensions, its thousands of Gaussians are replaced by a few that fit it."""
    x = kde_draws(kde)
    if kde.d == 1:
        return histogram_entry(kde.pdf, anchors_of(x[:, 0]))
    endless = np.full(kde.d, np.inf)
    fit = fit_mixture(("",) * kde.d, x, np.ones(len(x)), -endless, endless)
    return plain.mixture_entry(*map(np.array, stored_numbers(fit, x.std(0)).values()))


def _joint_of_scipy(value: Any) -> dict[str, Any]:
    kind = type(value).__name__
    if kind == "dirichlet_frozen":
        return {"dirichlet": value.alpha.tolist()}
    if kind == "multivariate_normal_frozen":
        return plain.normal_entry(value.mean, value.cov)
    if kind == "matrix_normal_frozen":
        return plain.normal_entry(value.mean, np.kron(value.rowcov, value.colcov))
    if kind == "multivariate_t_frozen":
        return _student(value.loc, value.shape, value.df)
    raise ValueError("call it with its arguments" if kind.endswith("_gen") else plain.UNKNOWN)


def _student(centre: np.ndarray, shape: np.ndarray, df: float) -> dict[str, Any]:
    """Student's t is a normal whose precision has a gamma distribution, here taken on a grid."""
    from scipy import stats

    precision = stats.gamma(df / 2, scale=2 / df)
    low, high = np.log([max(precision.ppf(1e-9), 1e-60), precision.isf(1e-9)])
    grid = np.exp(np.arange(low, high, (df + len(centre)) ** -0.5))
    means = np.tile(centre, (len(grid), 1))
    return plain.mixture_entry(grid * precision.pdf(grid), means, shape / grid[:, None, None])


def _inherits(own: Any, method: str) -> bool:
    """Whether a subclass of `rv_continuous` leaves `method` to scipy's generic one."""
    from scipy.stats import rv_continuous

    return getattr(type(own), method, None) is getattr(rv_continuous, method)


def _named(kind: str, arguments: dict[str, float]) -> dict[str, Any]:
    loc, scale = arguments.get("loc", 0.0), arguments.get("scale", 1.0)
    if kind == "uniform":
        return {"uniform": [loc, loc + scale]}
    return {"normal": [loc, scale]} if kind == "norm" else {kind: arguments}
