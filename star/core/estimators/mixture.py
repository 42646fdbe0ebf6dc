"""The default network:  r̂_i = q_i(θ_i | Θ_<i, s(D)) / p(θ_i),  with q_i a normalised mixture.

A ratio of this form integrates to one by construction, and is sampled with no Markov chain. The
components are Gaussians cut at the prior's limits, which a small MLP moves and rescales from each
mode's least-squares guess, and the round's own marginal, for a parameter that the data leave alone.
A group's ratio is the product of its parameters'.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.special import ndtr, ndtri
from torch import Tensor, nn
from torch.nn.functional import pad, silu, softplus

from star.core.estimators.architecture import Architecture
from star.core.estimators.baseline import RegressionBaseline
from star.core.estimators.layers import soften
from star.core.estimators.ratio import RatioEstimator
from star.core.estimators.recalibration import prune, recalibrate
from star.core.estimators.soap import Soap
from star.core.requests import Features
from star.core.sets import Sets

_LEVELS = np.concatenate([[0], ndtr(np.linspace(-3.2, 3.2, 41)), [1]])  # of the marginals' tables
_FREE = 3  # components that follow no guess, for where one jumps, as it does between two modes
_LEAST_IN_A_MODE = 100  # training pairs, for a regression baseline of its own
_FAR = 1e4  # stands for no limit
_LASSO = 1.5  # in standard errors of a weight's gradient, roughly


class _Mixture(NamedTuple):
    """For each of [B, K, parameter]. The marginal's weight is the last."""

    log_weights: Tensor  # [..., component + 1]
    means: Tensor  # [..., component]
    scales: Tensor  # [..., component]
    origin: Tensor  # [...]: the u_i at which θ_i has its mean
    low: Tensor  # [...]
    high: Tensor  # [...]


class MixtureNetwork(RatioEstimator):
    """`widths` are those of each parameter's hidden layers."""

    exact_proposal = True
    knots: Tensor  # [d, level]: the quantiles of each θ_i about its mean, in units of its u_i
    mask: Tensor
    start: Tensor

    def __init__(
        self,
        group_sizes: Sequence[int],
        widths: Sequence[int],
        baselines: Sequence[RegressionBaseline],
    ) -> None:
        super().__init__(group_sizes)
        d, summaries = sum(group_sizes), len(baselines[0].predict) - 1
        self.baselines, self.each = nn.ModuleList(baselines), max(5 // len(baselines), 3)
        components = self.each * len(baselines) + _FREE
        sizes = [summaries + d + len(baselines), *widths, 3 * components + 1]
        self.layers = nn.ParameterList(
            torch.randn(d, inputs, outputs) / math.sqrt(inputs)
            for inputs, outputs in pairwise(sizes)
        )
        self.biases = nn.ParameterList(torch.zeros(d, 1, outputs) for outputs in sizes[1:])
        nn.init.zeros_(self.layers[-1])
        mask = torch.ones(d, sizes[0], 1)
        mask[:, summaries : summaries + d, 0] = torch.ones(d, d).tril(-1)
        self.register_buffer("mask", mask, persistent=False)
        self.register_buffer("knots", torch.zeros(d, len(_LEVELS)))
        self.register_buffer("start", torch.zeros(d, 1, sizes[-1]))

    def optimiser(self, weight_decay: float) -> torch.optim.Optimizer:
        return Soap(self.parameters(), weight_decay)

    def finish(self, u: Tensor, sets: Sets, training: np.ndarray, validation: np.ndarray) -> None:
        for correct, rows in (prune, np.append(training, validation)), (recalibrate, validation):
            correct(self, u[rows], Sets(sets.sizes[rows], sets.summaries[rows]))

    def begin(self, u: np.ndarray, sets: Sets, embedding: Any) -> None:
        """Tabulate the marginals of the round's draws `u`, and set the untrained mixture."""
        factor = self.factor.double().numpy()
        self.knots.copy_(
            torch.from_numpy(np.quantile(u @ factor.T / np.diag(factor), _LEVELS, 0).T)
        )
        first = torch.arange(self.each) == 0  # is the guess itself; the others are narrower.
        shifts = torch.cat([torch.zeros(1), torch.linspace(-1.3, 1.3, self.each - 1)])
        parts = torch.where(first, 0, -2.5), shifts, torch.where(first, 0, -0.5)
        free = torch.full((_FREE,), -6.0), torch.linspace(-1.6, 1.6, _FREE), -torch.ones(_FREE)
        pairs = zip(parts, free, strict=True)
        self.start[..., :-1] = torch.cat(
            [x for a, b in pairs for x in [a] * len(self.baselines) + [b]]
        )
        self.start[:, 0, -1] = torch.where(self._sd.amin(1) > 0.9, 2.0, -14.0)

    def log_ratio(self, g: int, u: Tensor, sets: Sets) -> Tensor:
        group = self.groups[g]
        log_q = self._log_q(self._mixture(u, sets, group), u[..., group], group)
        return log_q.sum(-1) - self.marginals.log_prob(u, group)

    def losses(self, u: Tensor, contrasts: Tensor, sets: Sets) -> Tensor:
        """Eq. 2.7 for each parameter, plus −ln r̂ of the joint draws, which r̂'s norm allows."""
        every, points = slice(0, u.shape[1]), torch.cat([u[:, None], contrasts], 1)
        mixture = self._mixture(u[:, None], sets, every)
        log_r = self._log_q(mixture, points, every) - self.marginals.log_probs(points, every)
        allowed = (contrasts >= mixture.low) & (contrasts <= mixture.high)
        marginal = (softplus(log_r[:, 1:]) * allowed).mean(1)
        each = (softplus(-log_r[:, 0]) + marginal - log_r[:, 0]).mean(0)
        return torch.stack([each[group].sum() for group in self.groups])

    def penalty(self, pairs: int) -> Tensor:
        """A group lasso on the inputs: most say nothing about a parameter, and only add noise."""
        rows = self.layers[0][:, : -len(self.baselines)].square().sum(-1)
        return _LASSO / math.sqrt(pairs) * (rows + 1e-10).sqrt().sum()

    def propose(self, u: Tensor, sets: Sets, which: slice, rng: np.random.Generator) -> Tensor:
        log_q = u.new_zeros(u.shape[:2])
        for i in range(which.start, which.stop):
            mixture = self._mixture(u, sets, slice(i, i + 1))
            drawn = _draw(mixture, self.knots[i].cpu().numpy(), rng)
            u[..., i] = torch.from_numpy(drawn.astype(np.float32)).to(u.device)
            log_q += self._log_q(mixture, u[..., i : i + 1], slice(i, i + 1))[..., 0]
        return log_q

    def log_proposal(self, u: Tensor, sets: Sets) -> Tensor:
        every = slice(0, u.shape[-1])
        return self._log_q(self._mixture(u, sets, every), u, every).sum(-1)

    def parts(
        self, u: Tensor, sets: Sets, widenings: Iterable[float] = (0,)
    ) -> Iterator[tuple[Tensor, Tensor]]:
        """Each component's log weight and log density [B, d, component + 1] at `u` [B, d]."""
        every, u = slice(0, u.shape[-1]), u[:, None]
        mixture = self._mixture(u, sets, every)
        for widening in widenings:
            wider = mixture._replace(scales=mixture.scales * math.exp(widening))
            yield mixture.log_weights[:, 0], self._log_components(wider, u, every)[:, 0]

    def adjust(self, log_weights: Tensor | float = 0, log_widths: Tensor | float = 0) -> None:
        """Add to those of the components, for every set: [d, component + 1] and [d, 1]."""
        start, (logits, _, log_scales) = self.start[:, 0], self.start[:, 0, :-1].chunk(3, -1)
        change = start.new_zeros(len(start), logits.shape[1] + 1) + log_weights
        logits += change[:, :-1]
        start[:, -1] += change[:, -1]
        log_scales += log_widths

    @property
    def _sd(self) -> Tensor:
        return torch.stack([baseline.get_buffer("sd") for baseline in self.baselines], 1)

    def _mixture(self, u: Tensor, sets: Sets, which: slice) -> _Mixture:
        guesses = torch.stack(
            [baseline(u, sets.summaries, which) for baseline in self.baselines], -1
        )
        shared = torch.cat([soften(sets.summaries)[:, None].expand(-1, u.shape[1], -1), u], -1)
        own = soften(guesses).flatten(0, 1).transpose(0, 1)
        x = torch.cat([shared.flatten(0, 1).expand(len(own), -1, -1), own], -1)
        x = torch.baddbmm(self.biases[0][which], x, self.layers[0][which] * self.mask[which])
        for layer, bias in zip(list(self.layers)[1:], list(self.biases)[1:], strict=True):
            x = torch.baddbmm(bias[which], silu(x), layer[which])
        x = (x.float() + self.start[which]).transpose(0, 1).unflatten(0, u.shape[:2])
        logits, shifts, log_scales = x[..., :-1].chunk(3, -1)
        sd = pad(self._sd[which].repeat_interleave(self.each, -1), (0, _FREE), value=1)
        means = pad(guesses.repeat_interleave(self.each, -1), (0, _FREE)) + sd * shifts
        with torch.autocast(u.device.type, enabled=False):
            unit = self.factor.diagonal()[which]
            origin = -(u @ self.factor.tril(-1)[which].T) / unit
        low, high = origin + (self.limits[:, which] / unit).clamp(-_FAR, _FAR)[:, None, None]
        if self.support is not None:
            ends = low.new_tensor(self.support(u.detach().cpu().numpy(), which))
            room = low.maximum(ends[0]) < high.minimum(ends[1])
            low, high = (
                low.maximum(ends[0]).where(room, low),
                high.minimum(ends[1]).where(room, high),
            )
        log_weights = torch.cat([logits, x[..., -1:]], -1).log_softmax(-1)
        scales = sd * log_scales.clamp(-7, 3).exp()
        return _Mixture(log_weights, means, scales, origin, low, high)

    def _log_q(self, mixture: _Mixture, values: Tensor, which: slice) -> Tensor:
        return (self._log_components(mixture, values, which) + mixture.log_weights).logsumexp(-1)

    def _log_components(self, mixture: _Mixture, values: Tensor, which: slice) -> Tensor:
        _, means, scales, origin, low, high = mixture
        z, low, high = ((x[..., None] - means) / scales for x in (values, low, high))
        normals = truncated_log_density(z, low, high) - scales.log()
        marginal = self._log_marginal(values - origin, self.knots[which])
        return torch.cat([normals, marginal[..., None]], -1)

    @staticmethod
    def _log_marginal(offsets: Tensor, knots: Tensor) -> Tensor:
        table = (knots.new_tensor(np.diff(_LEVELS)) / knots.diff().clamp(min=1e-9)).log()
        index = torch.searchsorted(knots, offsets.flatten(0, 1).T.contiguous())
        return pad(table, (1, 1), value=-1e4).gather(1, index).T.reshape(offsets.shape)


class MixtureArchitecture(Architecture):
    def build(
        self, features: Features, u: np.ndarray, summaries: np.ndarray, strata: np.ndarray
    ) -> MixtureNetwork:
        each = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
        each = [rows for rows in each if len(rows) >= _LEAST_IN_A_MODE] or [np.arange(len(u))]
        baselines = [
            RegressionBaseline.fit(u[rows], summaries[rows], _with_tail(u, rows, strata))
            for rows in each
        ]
        return MixtureNetwork(self.group_sizes, self.network.widths, baselines)

    def restore(self, features: Features, state: Mapping[str, np.ndarray]) -> MixtureNetwork:
        starts = sorted(name.removesuffix("predict") for name in state if name.endswith(".predict"))
        parts = [
            {k.removeprefix(s): v for k, v in state.items() if k.startswith(s)} for s in starts
        ]
        baselines = [RegressionBaseline(**part) for part in parts]
        return MixtureNetwork(self.group_sizes, self.network.widths, baselines)


def _with_tail(u: np.ndarray, rows: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """The parameters of `rows`, and of those pairs in the tails that lie nearest to them."""
    modes = np.unique(strata[strata >= 0])
    if not len(modes):
        return u
    distances = [np.square(u - u[strata == mode].mean(0)).sum(1) for mode in modes]
    near = (strata < 0) & (modes[np.argmin(distances, 0)] == strata[rows[0]])
    return np.vstack([u[rows], u[near]])


def _draw(mixture: _Mixture, knots: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One value [B, K] from the mixture of a single parameter."""
    parts = (part[:, :, 0].cpu().numpy().astype(float) for part in mixture)
    log_weights, means, scales, origin, low, high = parts
    level, last = rng.random(origin.shape), means.shape[-1] - 1
    chosen = (np.exp(log_weights[..., :-1]).cumsum(-1) < rng.random((*origin.shape, 1))).sum(-1)
    index = np.minimum(chosen, last)[..., None]
    mean, scale = (np.take_along_axis(x, index, -1)[..., 0] for x in (means, scales))
    normal = mean + scale * truncated_quantile(level, (low - mean) / scale, (high - mean) / scale)
    return np.where(chosen > last, origin + np.interp(level, _LEVELS, knots), normal)


def truncated_log_density(z: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Of a unit normal cut to the interval from `low` to `high`, at a `z` within it."""
    side = torch.where(low + high > 0, 1.0, -1.0) / math.sqrt(2)  # Tails keep their digits.
    mass = ((side * low).erfc() - (side * high).erfc()).abs() / 2
    return -0.5 * z.square() - (mass + 1e-15).log() - 0.5 * math.log(2 * math.pi)


def truncated_quantile(level: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The draws that uniform ones, `level`, stand for."""
    side = np.where(low + high > 0, -1, 1)
    first, last = ndtr(side * low), ndtr(side * high)
    return np.clip(side * ndtri(first + level * (last - first)), low, high)
