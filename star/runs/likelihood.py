"""A posterior's density and likelihood at parameters that a user names."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from star.compute.threads import one_thread
from star.core.density import Density, Evaluated
from star.errors import ConfigError
from star.runs.analysis import Analysis
from star.vectors import listed, members, shape_of, split

_TAIL, _TAIL_DRAWS = 0.01, 600
WIDEN = (
    "If other data pull the answer there, train over a wider region: see docs/likelihood.md, or "
    "give those data as the prior"
)
_UNTRAINED = (
    "Some of these points lie outside the region that the network was trained on. They get -inf, "
    f"which means unknown, not impossible. {WIDEN}."
)
_AT_EDGE = (
    "Some of these points lie at the edge of the region that the network was trained on, where "
    f"its values are unreliable. {WIDEN}."
)


class Likelihood:
    """Sets up once what any number of evaluations need."""

    def __init__(self, analysis: Analysis) -> None:
        model, self._draws = analysis.model, analysis.draws
        self.prior = analysis.other_prior or model.proposal.prior
        self._tails: dict[tuple[int, ...], float] = {}
        with one_thread():
            self.density = Density(model, analysis.catalogue, analysis.draws, self.prior)

    def log_prob(self, theta: Mapping[str, Any], warn: Callable[[str], None]) -> Any:
        return self._at(self.density.log_prob, theta, warn)

    def log_likelihood(self, theta: Mapping[str, Any], warn: Callable[[str], None]) -> Any:
        return self._at(self.density.log_likelihood, theta, warn)

    def is_in_tail(self, theta: Mapping[str, float]) -> bool:
        """Whether the posterior of those parameters is lower there than at nearly all its draws."""
        kept = tuple(sorted(self.prior.names.index(self.elements(name)[0]) for name in theta))
        if kept not in self._tails:
            draws = self._draws[:: len(self._draws) // _TAIL_DRAWS + 1, kept]
            with one_thread():
                self._tails[kept] = np.quantile(self.density.log_prob(kept, draws).log_value, _TAIL)
        return bool(self.log_prob(theta, lambda warning: None) < self._tails[kept])

    def elements(self, name: str) -> list[str]:
        """The inferred parameters that `name` stands for."""
        if own := members(name, self.prior.names):
            return own
        held = members(name, self.prior.fixed)
        why = f"was fixed at {self.prior.fixed[held[0]]:g}" if held else "was not inferred"
        raise ConfigError(f"theta: {name} {why}. Choose among {listed(self.prior.names)}")

    def _at(
        self,
        function: Callable[[Sequence[int], np.ndarray], Evaluated],
        theta: Mapping[str, Any],
        warn: Callable[[str], None],
    ) -> Any:
        values = self._by_element(theta)
        kept = sorted(map(self.prior.names.index, values))
        try:
            columns = np.broadcast_arrays(*(values[self.prior.names[i]] for i in kept))
        except ValueError:
            shapes = ", ".join(f"{name} {x.shape}" for name, x in values.items())
            raise ConfigError(f"theta: the shapes do not broadcast together: {shapes}") from None
        with one_thread():
            found = function(kept, np.stack(columns, -1).reshape(-1, len(kept)))
        if found.untrained.any() or found.at_edge.any():
            warn(_UNTRAINED if found.untrained.any() else _AT_EDGE)
        log_value = found.log_value.reshape(columns[0].shape)
        return log_value if log_value.ndim else float(log_value)

    def _by_element(self, theta: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """A vector's values have its shape as their last axes."""
        if not hasattr(theta, "items") or not dict(theta.items()):
            raise ConfigError("theta: must be a dict from parameters' names to numbers or arrays")
        found = {}
        for name, value in theta.items():
            own = self.elements(name)
            try:
                x = np.asarray(value).astype(float, casting="same_kind")
            except (TypeError, ValueError):
                x = np.array(np.nan)
            if not np.isfinite(x).all():
                raise ConfigError(f"theta: {name} must be finite numbers")
            if split(str(name))[1] or not split(own[0])[1]:
                found[own[0]] = x
                continue
            whole = members(name, [*own, *self.prior.fixed, *self.prior.remainders])
            shape = shape_of(split(each)[1] for each in whole)
            if x.shape[-len(shape) :] != shape:
                raise ConfigError(f"theta: {name} must end in the shape {shape}, not {x.shape}")
            found |= {each: x.T[split(each)[1][::-1]].T for each in own}
        return found
