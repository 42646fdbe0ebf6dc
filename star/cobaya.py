"""A finished run as a likelihood of Cobaya's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from star.errors import ConfigError, StarError
from star.runs.analysis import Analysis
from star.runs.likelihood import WIDEN, Likelihood
from star.store.folder import Run

try:
    import cobaya.likelihood
except ModuleNotFoundError as error:
    raise StarError("This needs cobaya: pip install cobaya") from error

_WINDOW = 500  # evaluations
_PULLED = (
    f"The last {_WINDOW} points are centred in the far tail of the run's posterior, where this "
    "likelihood is unreliable. Unless the sampler is still searching, do not use its result. "
    f"{WIDEN}."
)


class StarLikelihood(cobaya.likelihood.Likelihood):
    """The likelihood of the run in `run_dir`.

    `names` maps the run's parameters to Cobaya's, as in `{Om0: omegam}`, or lists those whose names
    are the same. The others are marginalised under the run's prior. By default all are used.
    """

    run_dir: str | None = None
    names: Any = None

    def initialize(self) -> None:
        if self.run_dir is None:
            raise ConfigError("run_dir: give the folder of a finished run")
        run = Run.open(Path(self.run_dir).expanduser()).require_finished()
        self._likelihood = Likelihood(Analysis.of(run))
        names = self.names or self._likelihood.prior.names
        names = [names] if isinstance(names, str) else names
        self._names = dict(names) if isinstance(names, Mapping) else {n: n for n in names}
        for name in self._names:
            if len(own := self._likelihood.elements(name)) > 1:
                raise ConfigError(f"names: {name} is a vector. Name each element, as in {own[0]}")
        for warning in run.warnings:
            self.log.warning("Of the run in %s: %s", self.run_dir, warning)
        self._latest, self._said = list[list[float]](), set[str]()

    def get_requirements(self) -> dict[str, None]:
        """Cobaya may sample them, or have a theory code derive them."""
        return dict.fromkeys(self._names.values())

    def logp(self, **parameters: float) -> float:
        theta = {ours: self.provider.get_param(theirs) for ours, theirs in self._names.items()}
        self._latest.append(list(theta.values()))
        if len(self._latest) == _WINDOW:
            centre = dict(zip(theta, np.median(self._latest, 0), strict=True))
            if self._likelihood.is_in_tail(centre):
                self.log.warning(_PULLED)
            self._latest.clear()
        return self._likelihood.log_likelihood(theta, self._say_once)

    def _say_once(self, warning: str) -> None:
        """A sampler's proposals often overshoot, which does no harm."""
        if warning not in self._said:
            self._said.add(warning)
            self.log.warning(warning)
