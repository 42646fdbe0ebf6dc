"""PyTorch's distributions as plain entries."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from star.problem.priors import plain_entries as plain
from star.problem.priors.tabulation import anchors_of, histogram_entry, tolerant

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


def torch_entry(name: str, arguments: Any) -> Any:
    """The entry for `torch.distributions.<name>(arguments)`, or None if there is no such class."""
    import torch

    kind = getattr(torch.distributions, name, None)
    if not (isinstance(kind, type) and issubclass(kind, torch.distributions.Distribution)):
        return None
    if isinstance(arguments, dict):
        tensors: Any = {key: torch.tensor(np.array(x, float)) for key, x in arguments.items()}
        return from_torch(kind(**tensors))
    whole = kind is torch.distributions.Dirichlet and np.ndim(arguments) == 1
    listed = arguments if isinstance(arguments, list) and not whole else [arguments]
    tensors = [torch.tensor(np.array(x, float)) for x in listed]
    return from_torch(kind(*tensors))


def from_torch(value: Any) -> Any:
    import torch

    td, shape = torch.distributions, (*value.batch_shape, *value.event_shape)
    value = _elementwise(value)
    if math.prod(shape) > 1 and value.event_shape:
        return _joint_of_torch(value, shape)
    with torch.random.fork_rng([]), torch.no_grad():
        torch.manual_seed(0)
        name = type(value).__name__
        if name in _TORCH and type(value) is getattr(td, name):
            cells = [_TORCH[name](partial(_attribute, value, i)) for i in range(math.prod(shape))]
        else:
            draws = value.sample((20_000,)).double().reshape(20_000, -1)
            cells = [_tabulated_torch(value, draws, i) for i in range(math.prod(shape))]
    return plain.vector_entry(cells, shape)


def _attribute(value: Any, i: int, name: str) -> float:
    return getattr(value, name).expand(value.batch_shape).flatten()[i].item()


def _elementwise(value: Any) -> Any:
    """Without the wrappers that only declare independent elements to be one event."""
    from torch import distributions as td

    while isinstance(value, td.Independent):
        value = value.base_dist
    if _is_transformed(value) and value.event_shape:
        steps = [getattr(step, "base_transform", step) for step in value.transforms]
        if not any(step.domain.event_dim or step.codomain.event_dim for step in steps):
            return td.TransformedDistribution(_elementwise(value.base_dist), steps)
    return value


def _is_transformed(value: Any) -> bool:
    from torch.distributions import TransformedDistribution

    return type(value).log_prob is TransformedDistribution.log_prob


def _joint_of_torch(value: Any, shape: tuple[int, ...]) -> Any:
    from torch import distributions as td

    def numbers(tensor: Any) -> np.ndarray:
        return tensor.detach().cpu().double().numpy()

    def gaussians(normal: Any) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(normal, td.MultivariateNormal | td.LowRankMultivariateNormal):
            factor = numbers(normal.scale_tril)
        elif type(normal := _elementwise(normal)) is td.Normal:
            factor = numbers(normal.scale)[..., None] * np.eye(shape[-1])
        else:
            raise ValueError(plain.UNKNOWN)
        return numbers(normal.loc), factor @ factor.swapaxes(-1, -2)

    if len(value.event_shape) != 1:
        raise ValueError(plain.UNKNOWN)
    batch = list(np.ndindex(shape[:-1]))
    if isinstance(value, td.Dirichlet):
        cells = [{"dirichlet": numbers(value.concentration)[i].tolist()} for i in batch]
    elif isinstance(value, td.MixtureSameFamily):
        means, covs = gaussians(value.component_distribution)
        weights = np.broadcast_to(numbers(value.mixture_distribution.probs), means.shape[:-1])
        cells = [plain.mixture_entry(weights[i], means[i], covs[i]) for i in batch]
    else:
        means, covs = gaussians(value)
        cells = [plain.normal_entry(means[i], covs[i]) for i in batch]
    return plain.vector_entry(cells, shape[:-1], squeezed=False)


def _tabulated_torch(value: Any, draws: Any, i: int) -> dict[str, Any]:
    """Element `i`, which is independent of the others. `draws` are [n, element]."""
    import torch

    def density(x: np.ndarray) -> np.ndarray:
        points = draws[:1].repeat(len(x), 1)
        points[:, i] = torch.tensor(x)
        log_p = _log_density(value, points.reshape(-1, *value.batch_shape, *value.event_shape))
        return log_p.reshape(len(x), -1)[:, i].exp().numpy()

    own = draws[:, i].numpy()
    values, counts = np.unique(own, return_counts=True)
    if value.has_enumerate_support:
        values = np.unique(value.enumerate_support().double().numpy())
        return plain.choice_entry(values, density(values))
    if (values == values.round()).all() and counts.max() > 20:
        values = np.arange(values[0] * (values[0] < 0), min(4 * values[-1], plain.MOST_VALUES) + 1)
        return plain.choice_entry(values, tolerant(density)(values))
    if isinstance(value, torch.distributions.VonMises):  # Its density repeats itself for ever.
        return histogram_entry(lambda x: density(x) * (abs(x) <= np.pi), anchors_of(own))
    return histogram_entry(density, anchors_of(own))


def _log_density(value: Any, x: Any) -> Any:
    """−∞ outside the support. There `log_prob` raises, or with validation off gives any number."""
    import torch

    value = _elementwise(value)
    if isinstance(value, torch.distributions.MixtureSameFamily):
        axis = x.ndim - len(value.event_shape)  # An event here is one number, however it is nested.
        terms = _log_density(value.component_distribution, x.unsqueeze(axis)).flatten(axis)
        return (terms + value.mixture_distribution.logits).logsumexp(-1)
    if not value.event_shape and _is_transformed(value):
        log_p = torch.zeros_like(x)
        for step in reversed(value.transforms):
            x, y = step.inv(x), x
            log_p = (log_p - step.log_abs_det_jacobian(x, y)).where(step.codomain.check(y), -np.inf)
        return (log_p + _log_density(value.base_dist, x)).nan_to_num(-np.inf, np.inf, -np.inf)
    try:
        inside = value.support.check(x)
    except (NotImplementedError, AttributeError, ValueError):  # A user's class may state none.
        return value.log_prob(x)
    return value.log_prob(x.where(inside, value.sample().double())).where(inside, -np.inf)
