"""The ordered groups of the auto-regressive estimator."""

from collections.abc import Sequence

from star.errors import ConfigError
from star.problem.priors.prior import Prior


def free_groups(
    groups: Sequence[Sequence[str] | str] | None, prior: Prior, key: str = "groups"
) -> list[list[str]]:
    """`groups` without fixed and nuisance parameters. With none given, each is its own."""
    if groups is None:
        return [[name] for name in prior.names]
    lists = [[group] if isinstance(group, str) else list(group) for group in groups]
    listed = [name for group in lists for name in group]
    for name in listed:
        if name not in (*prior.names, *prior.fixed, *prior.nuisance):
            raise ConfigError(
                f"{key}: {name} is not one of the parameters {', '.join(prior.names)}"
            )
        if listed.count(name) > 1:
            raise ConfigError(f"{key}: {name} is listed more than once")
    for name in prior.names:
        if name not in listed:
            raise ConfigError(f"{key}: {name} is in no group")
    free = [[name for name in group if name in prior.names] for group in lists]
    return [group for group in free if group]
