"""The ordered groups of the auto-regressive estimator."""

from collections import Counter
from collections.abc import Sequence

from star.errors import ConfigError
from star.problem.priors.prior import Prior
from star.vectors import listed, members


def free_groups(
    groups: Sequence[Sequence[str] | str] | None, prior: Prior, key: str = "groups"
) -> list[list[str]]:
    """`groups` without fixed and nuisance parameters. With none given, each is its own.

    A vector in a list puts all of its elements in that group. By itself, each is a group.
    """
    if groups is None:
        return [[name] for name in prior.names]
    known, lists = (*prior.names, *prior.fixed, *prior.nuisance, *prior.remainders), []
    for group in groups:
        stated = [group] if isinstance(group, str) else group
        for name in (name for name in stated if not members(name, known)):
            raise ConfigError(f"{key}: {name} is not one of the parameters {listed(prior.names)}")
        names = [each for name in stated for each in members(name, known)]
        lists += [[name] for name in names] if isinstance(group, str) else [names]
    counts = Counter(name for group in lists for name in group)
    for name in (name for name, count in counts.items() if count > 1):
        raise ConfigError(f"{key}: {name} is listed more than once")
    for name in (name for name in prior.names if name not in counts):
        raise ConfigError(f"{key}: {name} is in no group")
    free = [[name for name in group if name in prior.names] for group in lists]
    return [group for group in free if group]
