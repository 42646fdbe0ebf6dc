"""A posterior as Python sees it: its draws, the reasons to doubt them, and its network."""

import importlib
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from star import warning_log
from star.config.prior import truth_with_derived, with_derived
from star.errors import ConfigError, StarError, StoreError
from star.io.posterior import getdist_name, read_posterior, variables_of
from star.problem.priors.prior import Prior
from star.report.notebook import html_table, text_table
from star.samples import ERRORS_NOTE, Samples, table_rows
from star.store.applied import checked_out, write_applied
from star.store.blinding import Mark, note
from star.store.folder import Run
from star.vectors import listed, members, spread

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from star.inputs.problem import Problem
    from star.runs.analysis import Analysis
    from star.runs.apply import TrainedNetwork
    from star.runs.likelihood import Likelihood

_REBUILT = "_network", "_likelihood", "_objects", "_problem"


@dataclass(frozen=True)
class Verdict:
    """What validation found. It is true if the posterior passed."""

    passed: bool
    text: str
    checks: dict[str, dict[str, Any]] = field(repr=False)  # as in validation.json, by name

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return f"Validation {'passed' if self.passed else 'FAILED'}. {self.text}".strip()


@dataclass(frozen=True, repr=False, eq=False)
class Result(Samples):
    """A posterior's draws, with the `warnings` against it.

    `verdict` is None unless these very draws have been validated. The draws of the
    `blinded` parameters carry a secret offset.
    """

    warnings: list[str] = field(default_factory=list)
    verdict: Verdict | None = None
    _labels: dict[str, str] = field(default_factory=dict)
    _limits: dict[str, list[float | None]] = field(default_factory=dict)  # of those in the prior
    _truth: dict[str, float] | None = None
    _run: Run | None = None
    blinded: tuple[str, ...] = field(default=(), kw_only=True)
    _blinding: Mark | None = field(default=None, kw_only=True)
    _applied_to: np.ndarray | None = field(default=None, kw_only=True)  # another catalogue
    _other_prior: Prior | None = field(default=None, kw_only=True)  # that it was reweighted to

    def to_pandas(self) -> Any:
        """A DataFrame with one row for each draw, and one column for each parameter."""
        return _optional("pandas").DataFrame(self.flat, columns=list(self.names), copy=True)

    def to_arviz(self) -> Any:
        """What ArviZ makes of `posterior.nc`."""
        arviz = _optional("arviz")
        draws = {name: x.copy() for name, x in variables_of(self).items()}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=draws)
        return arviz.from_dict({"posterior": draws})

    def to_getdist(self) -> Any:
        """MCSamples, with the labels and the prior's limits. A star marks a derived parameter."""
        from getdist import MCSamples

        from star.plots.style import latex

        labels = [latex(name, self._labels) for name in self.names]
        names = [
            getdist_name(name) + "*" * bool(self._limits and name not in self._limits)
            for name in self.names
        ]
        ranges = {
            getdist_name(name): [*limits, *[True] * (name in self.periods)]
            for name, limits in self._limits.items()
        }
        return MCSamples(samples=self.flat.copy(), names=names, labels=labels, ranges=ranges)

    def corner(
        self, names: Sequence[str] | None = None, truth: dict[str, Any] | None = None
    ) -> "Figure":
        """A corner plot of all parameters or of `names`. Dashes mark `truth`, or a mock's own."""
        from star.plots.corner import corner
        from star.plots.saving import showable

        asked = [names] if isinstance(names, str) else list(self.names if names is None else names)
        shown = [each for name in asked for each in members(name, self.names) or [name]]
        if not shown or set(shown) - set(self.names):
            raise ConfigError(f"names: choose among {listed(self.names)}")
        marked = spread(truth, self.names) if truth else self._truth
        box = Prior({name: {"uniform": self._span(name)} for name in shown})
        return showable(corner({"Posterior": self}, shown, box, self._labels, marked))

    def apply(self, catalogue: Any, out: str | os.PathLike[str] | None = None) -> "Result":
        """The posterior of another `catalogue`, a table or a file, from the trained network.

        One that the network was not trained for raises a StarError. `out` names a file to write.
        """
        if self._other_prior:
            raise ConfigError("This result is reweighted. Use `apply` first, and then `reweight`")
        network = self._network
        path = None if out is None else checked_out(out, network.run, catalogue)
        result = applied(network, catalogue, path, partial(warnings.warn, stacklevel=3))
        vars(result)["_network"] = network
        return with_problem(result, vars(self).get("_problem"))

    def log_prob(self, theta: Mapping[str, Any]) -> Any:
        """ln of the normalised posterior density at `theta`, a dict of numbers or arrays.

        Parameters that it does not name are marginalised. Outside the region that the network was
        trained on, it is -inf, with a warning.
        """
        return self._likelihood.log_prob(theta, partial(warnings.warn, stacklevel=4))

    def log_likelihood(self, theta: Mapping[str, Any]) -> Any:
        """`log_prob` with the prior of the named parameters divided out, up to a constant."""
        return self._likelihood.log_likelihood(theta, partial(warnings.warn, stacklevel=4))

    def reweight(self, prior: Mapping[str, Any]) -> "Result":
        """The posterior with the entries of `prior` in place of those for the same parameters.

        If too few draws support it, that raises a StarError.
        """
        from star.inputs.from_python import prior_entries
        from star.runs.other_prior import other_prior, reweighted

        analysis = analysis_of(self)
        new = other_prior(analysis.other_prior or analysis.run.prior, prior_entries(prior))
        samples, doubts = reweighted(self, analysis, new)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        changes: dict[str, Any] = vars(with_derived(samples, analysis.settings)) | {"verdict": None}
        changes |= {"warnings": [*self.warnings, *doubts], "_limits": _limits(new)}
        result = replace(self, **changes, _other_prior=new)
        return with_problem(result, vars(self).get("_problem"))

    def objects(self, name: str, draws: int = 1000, simulations: int | None = None) -> np.ndarray:
        """Draws [draw, object] of the latent column `name`, in the catalogue's order.

        They are marginalised over the population's posterior. The first call trains a network, in
        at most `simulations` calls of the simulator.
        """
        from star.runs.objects import Objects

        made = vars(self).setdefault("_objects", {})
        if simulations not in made:
            made[simulations] = Objects(analysis_of(self), simulations)
        return made[simulations].draws(name, draws, partial(warnings.warn, stacklevel=3))

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def __getstate__(self) -> dict[str, Any]:
        """Another process reads the network, and builds the simulator, for itself."""
        return {key: value for key, value in vars(self).items() if key not in _REBUILT}

    @cached_property
    def _likelihood(self) -> "Likelihood":
        from star.runs.likelihood import Likelihood

        return Likelihood(analysis_of(self))

    @cached_property
    def _network(self) -> "TrainedNetwork":
        from star.runs.apply import TrainedNetwork  # PyTorch takes seconds to import.

        return TrainedNetwork(self._own_run())

    def _own_run(self) -> Run:
        if self._run is None:
            raise StoreError("A file holds no network: use star.load(run_dir).apply(catalogue)")
        return self._run.where_it_is_now()

    def _table(self) -> tuple[list[list[str]], list[str]]:
        verdict = "Not validated." if self.verdict is None else str(self.verdict)
        notes = [
            *filter(None, [note(self._blinding, self.blinded)]),
            *[ERRORS_NOTE] * bool(self.errors),
            verdict,
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return table_rows(self, self._truth), notes

    def _span(self, name: str) -> list[float]:
        """The prior's limits, or else far beyond the draws."""
        draws, (low, high) = self[name], self._limits.get(name, (None, None))
        room = float(np.ptp(draws) + abs(draws).max()) or 1.0
        return [
            float(draws.min()) - room if low is None else low,
            float(draws.max()) + room if high is None else high,
        ]


def load(run_dir: str | os.PathLike[str]) -> Result:
    """The latest posterior of the run in `run_dir`; or that in a file which `apply` wrote."""
    if not isinstance(run_dir, str | os.PathLike):
        raise ConfigError(f"run_dir: expected a folder's name, but is {type(run_dir).__name__}")
    path = Path(run_dir).expanduser()
    if path.name in ("posterior.nc", "run.json") and path.with_name("run.json").exists():
        path = path.parent
    if path.is_file():
        samples, facts = read_posterior(path)
        drawing = facts.get("labels", {}), facts.get("limits", {})
        stated = {key: facts.get(key, {}) for key in ("periods", "errors")} | _blinding(facts)
        return Result(
            samples.names, samples.chains, facts.get("warnings", []), None, *drawing, **stated
        )
    run = Run.open(path)
    if run.manifest["result"] is None:
        run.require_finished()
    return result_of(Run(path.absolute(), run.manifest))


def result_of(run: Run) -> Result:
    settings, inferred, doubts = run.settings, run.posterior(), run.warnings
    if not run.finished:
        doubts.append(f"This posterior is not final. To finish: {run.manifest['command']}")
    with warning_log.collected() as given:
        samples, truth = with_derived(inferred, settings), truth_with_derived(run.truth, settings)
    doubts += [warning for warning in given if warning not in doubts]
    found = samples.names, samples.chains, doubts, _verdict(run.validation(inferred))
    stated = _stated(samples) | _blinding(run.blinding_facts)
    return Result(*found, run.labels, _limits(run.shown_prior), truth, run, **stated)


def with_problem(result: Result, problem: "Problem | None") -> Result:
    """It keeps the simulator that `star.infer` was given, which no folder can hold."""
    vars(result)["_problem"] = problem
    return result


def analysis_of(result: Result) -> "Analysis":
    from star.runs.analysis import Analysis, require_unblinded

    require_unblinded(run := result._own_run().require_finished())
    draws = np.column_stack([result[name] for name in run.prior.names])
    origin = vars(result).get("_problem"), result._applied_to, result._other_prior
    return Analysis(run, run.settings, draws, *origin)


def applied(
    network: "TrainedNetwork", source: Any, out: Path | None, warn: Callable[[str], None]
) -> Result:
    """The posterior of the catalogue `source`, also written to `out`."""
    from star.inputs.other_catalogue import other_catalogue

    run, settings = network.run, network.settings

    def recorded(text: str) -> None:
        warning_log.record(text)
        warn(text)

    with warning_log.collected() as given:
        catalogue = other_catalogue(run, source, settings, recorded)
        samples, doubts = network.posterior(catalogue)
        samples = with_derived(samples, settings)
    for doubt in doubts:
        warn(doubt)
    doubts = [*doubts, *given]
    labels, limits = run.labels, _limits(run.shown_prior)
    if out is not None:
        facts = {"stage": "k1", "final": True, "seed": settings.seed, "warnings": doubts}
        facts |= run.blinding_facts
        if kept := write_applied(
            out, samples, facts | {"labels": labels, "limits": limits} | _stated(samples)
        ):
            warn(f"{out} was not an untouched result of `apply`, so it was moved aside to {kept}")
    stated = _stated(samples) | _blinding(run.blinding_facts)
    stated["_applied_to"] = catalogue
    return Result(samples.names, samples.chains, doubts, None, labels, limits, None, run, **stated)


def _stated(samples: Samples) -> dict[str, Any]:
    return {"periods": samples.periods, "errors": samples.errors}


def _blinding(facts: dict[str, Any]) -> dict[str, Any]:
    return {"blinded": tuple(facts.get("blinded", ())), "_blinding": facts.get("blinding")}


def _verdict(validation: dict[str, Any] | None) -> Verdict | None:
    if validation is None:
        return None
    checks = {check["name"]: check for check in validation["checks"]}
    failures = [f"{name}: {c['finding']}" for name, c in checks.items() if not c["passed"]]
    return Verdict(
        validation["passed"], " ".join(failures) or validation.get("verdict", ""), checks
    )


def _limits(prior: Prior) -> dict[str, list[float | None]]:
    return {
        name: [float(x) if np.isfinite(x) else None for x in limits]
        for name, *limits in zip(prior.names, prior.lower, prior.upper, strict=True)
    }


def _optional(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ModuleNotFoundError as error:
        raise StarError(f"This needs {package}: pip install {package}") from error
