"""The prior that a run's settings state, and the parameters that they derive from it."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from star.console import warn
from star.errors import ConfigError
from star.problem.groups import free_groups
from star.problem.priors.array_formulas import written_out
from star.problem.priors.dirichlet import Dirichlet
from star.problem.priors.entries import plain
from star.problem.priors.expressions import evaluate, names_in
from star.problem.priors.prior import Prior, check_name
from star.samples import Samples
from star.seeding import stream
from star.settings import Settings
from star.vectors import element, elements, shape_of, split, spread, variables


def configured_prior(settings: Settings) -> Prior:
    """The prior, checked against every setting that names its parameters.

    An entry of `settings.prior` that names a chain gains its density, so a run needs the file once.
    One number for a whole vector, in `fixed` or `truth`, is written out for each element.
    """
    for key, entry in settings.prior.items():
        settings.prior[key] = fitted(key, plain(key, entry))
    prior = Prior(
        densities(settings.prior), settings.fixed, settings.constraints, settings.nuisance
    )
    free_groups(settings.groups, prior)
    free_groups(settings.last_round.groups, prior, "last_round.groups")
    _settle_vectors(settings, prior)
    if settings.derived:
        _check_derived(settings, prior)
    return prior


def fitted(key: str, entry: Any) -> Any:
    """An entry of the prior, with its density if it names a chain."""
    if not _names_chain(entry) or "fitted" in entry:
        return entry
    from star.config.chain_prior import with_density  # The readers of files are slow to import.

    return with_density(key, {name: value for name, value in entry.items() if value is not None})


def densities(spec: Mapping[str, Any]) -> dict[str, Any]:
    """The `fitted` entries as `Prior` takes them, with no trace of where a chain lay."""
    return {key: entry["fitted"] if _names_chain(entry) else entry for key, entry in spec.items()}


def with_derived(samples: Samples, settings: Settings) -> Samples:
    """`samples` and then their derived parameters, but for any that is not finite throughout.

    The last share of a Dirichlet prior is one of them, and stands with the other shares.
    """
    values = {n: samples[n] for n in samples.names if split(n)[0] not in settings.derived}
    formulas = _formulas(settings, values)
    for name, x in derived_values(values, settings).items():
        if np.isfinite(x).all():
            values[name] = np.broadcast_to(x, len(samples.flat))
        else:
            share = 1 - np.isfinite(x).mean()
            warn(f"derived.{name} is left out: it is not finite in {share:.2%} of the posterior")
    names = tuple(name for own in variables(values).values() for _, name in sorted(own.items()))
    chains = np.column_stack([values[n] for n in names]).reshape(*samples.chains.shape[:2], -1)
    errors = dict(samples.errors)
    for name, text in formulas.items() if errors else ():  # The largest of its inputs'.
        used = names_in(name, text, [*errors, *settings.fixed]) & set(errors)
        errors[name] = tuple(np.max([(0, 0), *(errors[n] for n in used)], 0).tolist())
    return Samples(names, chains, periods=samples.periods, errors=errors)


def truth_with_derived(
    truth: Mapping[str, float] | None, settings: Settings
) -> dict[str, float] | None:
    if truth is None:
        return None
    derived = derived_values(truth, settings)
    return {**truth, **{name: float(x) for name, x in derived.items() if np.isfinite(x)}}


def derived_values(values: Mapping[str, Any], settings: Settings) -> dict[str, np.ndarray]:
    """Those that follow from `values`, which may lack some parameters."""
    found: dict[str, np.ndarray] = {}
    for name, text in _formulas(settings, values).items():
        with suppress(KeyError):
            found[name] = evaluate(text, {**settings.fixed, **values, **found})
    return found


def derived_inputs(settings: Settings, prior: Prior) -> dict[str, set[str]]:
    """The inferred parameters that each derived one follows from, directly or not."""
    inputs = {name: {name} for name in prior.names}
    for name, text in _formulas(settings, prior.names).items():
        used = names_in(name, text, [*inputs, *_every_name(prior)])
        inputs[name] = {each for one in used for each in inputs.get(one, ())}
    return {name: used for name, used in inputs.items() if name not in prior.names}


def _names_chain(entry: Any) -> bool:
    return isinstance(entry, Mapping) and entry.get("chain") is not None


def _settle_vectors(settings: Settings, prior: Prior) -> None:
    every = _every_name(prior)
    for variable, own in variables(every).items():
        for name in (
            name for name in elements(variable, shape_of(own)) if name not in own.values()
        ):
            raise ConfigError(f"prior.{variable}: the vector's element {name} has no prior")
    truth = spread(settings.truth, every)
    for factor in (factor for factor in prior.factors if isinstance(factor, Dirichlet)):
        factor.check("truth", truth)
    settings.truth.clear()
    settings.truth.update({name: x for name, x in truth.items() if name not in prior.remainders})
    settings.fixed.clear()
    settings.fixed.update(prior.fixed)


def _every_name(prior: Prior) -> list[str]:
    return [*prior.names, *prior.fixed, *prior.nuisance, *prior.remainders]


def _formulas(settings: Settings, known: Collection[str]) -> dict[str, str]:
    """One for each derived number that follows from the `known` parameters and the fixed ones."""
    prior = Prior(densities(settings.prior), settings.fixed, (), settings.nuisance)
    every, found = _every_name(prior), {}
    for name, text in prior.remainders.items():
        if names_in(name, text, every) <= set(known):
            found[name] = text
    for name, text in settings.derived.items():
        texts = written_out(f"derived.{name}", text, [*every, *found], prior.remainders)
        found |= {element(name, index): each for index, each in np.ndenumerate(texts)}
    return found


def _check_derived(settings: Settings, prior: Prior) -> None:
    known = _every_name(prior)
    for name in settings.derived:
        check_name("derived", name)
        if name in variables(known):
            raise ConfigError(f"derived.{name}: a parameter of the prior has that name")
    formulas = _formulas(settings, prior.names)
    for name, text in formulas.items():
        for hidden in sorted(names_in(f"derived.{name}", text, known) & set(prior.nuisance)):
            raise ConfigError(
                f"derived.{name}: {hidden} is a nuisance parameter, so it has no posterior"
            )
        known.append(name)
    draws = dict(zip(prior.names, prior.sample(2000, stream(0, "derived")).T, strict=True))
    for name, x in derived_values(draws, settings).items():
        if not np.isfinite(x).any():
            raise ConfigError(f"derived.{name}: it is not finite anywhere in the prior")
