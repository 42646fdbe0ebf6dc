"""The distributions of scipy and PyTorch as the plain entries that a config would hold.

One with no counterpart by name is tabulated as a fine histogram, which a run can store as numbers.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from star.problem.priors.distributions import family

_LEVELS = np.concatenate([[1e-4, 1e-3], np.linspace(0, 1, 65)[1:-1], [1 - 1e-3, 1 - 1e-4]])
_MOST_VALUES = 100_000
_SEVERAL = (
    "it is a distribution of several numbers. Give each parameter its own, or write "
    "{'multivariate_normal': {'names': …, 'mean': …, 'cov': …}} or {'chain': its draws, 'names': …}"
)

# PyTorch's classes that have an exact counterpart. `p` gives an attribute as a number.
_TORCH: dict[str, Callable[[Callable[[str], float]], dict[str, Any]]] = {
    "Uniform": lambda p: {"uniform": [p("low"), p("high")]},
    "Normal": lambda p: {"normal": [p("loc"), p("scale")]},
    "HalfNormal": lambda p: {"normal": [0.0, p("scale")], "lower": 0.0},
    "LogNormal": lambda p: {"lognorm": {"s": p("scale"), "scale": float(np.exp(p("loc")))}},
    "Gamma": lambda p: {"gamma": {"a": p("concentration"), "scale": 1 / p("rate")}},
    "Chi2": lambda p: {"chi2": {"df": p("df")}},
    "Beta": lambda p: {"beta": {"a": p("concentration1"), "b": p("concentration0")}},
    "Exponential": lambda p: {"expon": {"scale": 1 / p("rate")}},
    "Cauchy": lambda p: {"cauchy": {"loc": p("loc"), "scale": p("scale")}},
    "HalfCauchy": lambda p: {"halfcauchy": {"scale": p("scale")}},
    "Laplace": lambda p: {"laplace": {"loc": p("loc"), "scale": p("scale")}},
    "StudentT": lambda p: {"t": {"df": p("df"), "loc": p("loc"), "scale": p("scale")}},
    "Pareto": lambda p: {"pareto": {"b": p("alpha"), "scale": p("scale")}},
    "Poisson": lambda p: {"poisson": {"mu": p("rate")}},
}
Density = Callable[[np.ndarray], np.ndarray]  # It gives 0 outside the support.

_NODES, _SHARES = np.polynomial.legendre.leggauss(8)
_TAIL = 1e-14  # the probability at which an endless tail is cut
_MOST_BINS = 5000


def plain_entry(value: Any) -> Any:
    """The entry for a distribution. Anything else is returned as it is."""
    modules = {kind.__module__ for kind in type(value).__mro__}
    if any(module.startswith("torch.distributions") for module in modules):
        return _from_torch(value)
    if any(module.startswith("scipy.stats") for module in modules):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # Far tails overflow.
            return _from_scipy(value)
    return value


def torch_entry(name: str, arguments: Any) -> dict[str, Any] | None:
    """The entry for `torch.distributions.<name>(arguments)`, or None if there is no such class."""
    import torch

    kind = getattr(torch.distributions, name, None)
    if not (isinstance(kind, type) and issubclass(kind, torch.distributions.Distribution)):
        return None
    if isinstance(arguments, dict):
        tensors: Any = {key: torch.tensor(np.float64(x)) for key, x in arguments.items()}
        return _from_torch(kind(**tensors))
    return _from_torch(kind(*torch.tensor(np.array(arguments, float, ndmin=1))))


def _from_scipy(value: Any) -> dict[str, Any]:
    from scipy import stats

    if isinstance(value, stats.rv_continuous | stats.rv_discrete):
        if value.numargs:
            raise ValueError(f"call it with its arguments, as in {value.name}({value.shapes})")
        value = value()
    if not hasattr(value, "support"):
        raise ValueError(_SEVERAL)
    if np.size(value.support()[0]) > 1:
        raise ValueError(_SEVERAL)
    if np.isnan(value.support()).any():
        raise ValueError("its arguments are outside their allowed range")
    own = getattr(value, "dist", None)
    if own is not None and type(family(str(own.name))) is type(own):
        names = [*(own.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = dict(zip(names, value.args, strict=False)) | value.kwds
        return _named(own.name, {key: np.asarray(x).item() for key, x in given.items()})
    quantile = value.icdf if own is None else value.ppf
    kinds = [kind.__name__ for kind in type(value if own is None else own).__mro__]
    if "rv_sample" in kinds:
        return _choice(own.xk + value.support()[0] - own.xk[0], own.pk)  # type: ignore[union-attr]
    if "rv_discrete" in kinds or "DiscreteDistribution" in kinds:
        first, last = np.ravel(quantile(np.array([1e-12, 1 - 1e-12])))
        values = np.arange(first, min(last, first + _MOST_VALUES) + 1)
        return _choice(values, value.pmf(values))
    if _inherits(own, "_pdf"):  # Its density would be a noisy numerical derivative.
        edges = np.unique(quantile(stats.norm.cdf(np.linspace(-6, 6, 601))))
        weights = np.diff(value.cdf(edges)).clip(0)
        return {"histogram": {"edges": edges.tolist(), "weights": weights.tolist()}}
    slow = _inherits(own, "_ppf")
    return _histogram(value.pdf, np.ravel(quantile(_LEVELS[1::8] if slow else _LEVELS)))


def _inherits(own: Any, method: str) -> bool:
    """Whether a subclass of `rv_continuous` leaves `method` to scipy's generic one."""
    from scipy.stats import rv_continuous

    return getattr(type(own), method, None) is getattr(rv_continuous, method)


def _named(kind: str, arguments: dict[str, float]) -> dict[str, Any]:
    loc, scale = arguments.get("loc", 0.0), arguments.get("scale", 1.0)
    if kind == "uniform":
        return {"uniform": [loc, loc + scale]}
    return {"normal": [loc, scale]} if kind == "norm" else {kind: arguments}


def _from_torch(value: Any) -> dict[str, Any]:
    import torch

    if value.batch_shape.numel() * value.event_shape.numel() > 1:
        raise ValueError(_SEVERAL)
    while isinstance(value, torch.distributions.Independent):
        value = value.base_dist
    name, shape = type(value).__name__, (-1, *value.batch_shape, *value.event_shape)
    if name in _TORCH and type(value) is getattr(torch.distributions, name):
        return _TORCH[name](lambda attribute: getattr(value, attribute).item())

    def density(x: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return value.log_prob(torch.tensor(x, dtype=torch.float64).reshape(shape)).exp().numpy()

    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        draws = value.sample((20_000,)).double().numpy().ravel()
    values, counts = np.unique(draws, return_counts=True)
    if value.has_enumerate_support:
        values = value.enumerate_support().double().numpy().ravel()
        return _choice(values, density(values).ravel())
    if (values == values.round()).all() and counts.max() > 20:
        values = np.arange(values[0] * (values[0] < 0), min(4 * values[-1], _MOST_VALUES) + 1)
        return _choice(values, _tolerant(density)(values))
    anchors = np.quantile(draws, _LEVELS)
    if isinstance(value, torch.distributions.VonMises):  # Its density repeats itself for ever.
        return _histogram(lambda x: density(x).ravel() * (abs(x) <= np.pi), anchors)
    return _histogram(density, anchors)


def _tolerant(density: Density) -> Density:
    """Zero where `density` raises, as PyTorch's do outside their support, or is not finite."""

    def heights(x: np.ndarray) -> np.ndarray:
        try:
            return np.nan_to_num(np.ravel(density(x)), posinf=0).clip(0)
        except (ValueError, TypeError, OverflowError):
            halves = np.array_split(x, 2)
            return np.concatenate([*map(heights, halves)]) if len(x) > 1 else np.zeros(1)

    return heights


def _histogram(density: Density, anchors: np.ndarray) -> dict[str, Any]:
    edges, masses = tabulated(_tolerant(density), anchors)
    return {"histogram": {"edges": edges.tolist(), "weights": [float(f"{m:.6g}") for m in masses]}}


def _choice(values: np.ndarray, masses: np.ndarray) -> dict[str, Any]:
    if not abs(masses.sum() - 1) < 1e-3:
        raise ValueError(f"it has more than {_MOST_VALUES:,} values")
    whole = (values == values.round()).all()
    listed = values.astype(int) if whole else values
    return {"choice": {"values": listed.tolist(), "weights": masses.tolist()}}


def tabulated(density: Density, anchors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges and probabilities of bins. `anchors` are quantiles, which show where to look."""
    anchors = np.unique(anchors[np.isfinite(anchors)])
    if len(anchors) < 2:
        raise ValueError("it has no width")
    left = _outwards(density, anchors[0], anchors[0] - anchors[1])
    right = _outwards(density, anchors[-1], anchors[-1] - anchors[-2])
    edges = np.unique([*left, *anchors, *right])
    for _ in range(100):
        middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        probes = middles[:, None] + halves[:, None] * np.append(_NODES, [-0.9999, 0.9999])
        heights = density(probes.ravel()).reshape(probes.shape)
        masses, most = heights[:, :-2] @ _SHARES * halves, 2 * halves * heights.max(1)
        change = 1 - heights.min(1) / np.maximum(heights.max(1), 1e-300)
        coarse = (masses > 0.01) | (most * change > 1e-4) | ((most > 1e-9) & (change > 0.25))
        coarse &= halves > 1e-13 * abs(middles)
        if not coarse.any() or len(edges) > _MOST_BINS:
            break
        edges = np.sort(np.append(edges, middles[coarse]))
    else:
        raise ValueError("its density is too steep to tabulate")
    if not abs(masses.sum() - 1) < 0.01:
        raise ValueError(f"its density integrates to {masses.sum():.3g}, not to 1")
    return edges, masses / masses.sum()


def _outwards(density: Density, x: float, step: float) -> list[float]:
    """Edges from `x` to the end of the support, or to where the tail holds nothing."""
    edges, ended = [], False
    for _ in range(1000):
        if x + step == x or (height := density(np.array([x + step]))[0]) == 0:
            step, ended = step / 2, True
            if abs(step) * density(np.array([x]))[0] < _TAIL or x + step == x:
                break
            continue
        x += step
        edges.append(x)
        if not ended and abs(step) * height < _TAIL:
            break
        step *= 0.5 if ended else 2
    return edges
