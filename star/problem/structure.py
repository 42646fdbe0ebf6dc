"""What a user declares of the rows that belong together: `group_by` and `neighbours`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from star.errors import ConfigError

KEYS = "group_by", "neighbours"
LABEL, NEAR, LONGITUDE, LATITUDE = "label", "near", "longitude", "latitude"  # a column's roles


@dataclass(frozen=True)
class Structure:
    """In indices of a catalogue's columns. It is false if the rows are independent."""

    label: int | None = None
    near: tuple[int, ...] = ()
    sphere: tuple[int, ...] = ()  # the longitude and the latitude
    radians: tuple[float, ...] = ()  # in a unit of each

    def __bool__(self) -> bool:
        return self.label is not None or self.has_neighbours

    @property
    def has_neighbours(self) -> bool:
        return bool(self.near or self.sphere)

    def owners(self, catalogue: np.ndarray) -> np.ndarray:
        """Each row's object, [N]. They are numbered as they first appear, whatever their labels."""
        if self.label is None:
            return np.arange(len(catalogue))
        return numbered(catalogue[:, self.label])

    def count(self, catalogue: np.ndarray) -> int:
        """Of its objects."""
        return len(catalogue if self.label is None else np.unique(catalogue[:, self.label]))

    def by_object(self, catalogue: np.ndarray, draw: Callable[[int], np.ndarray]) -> np.ndarray:
        """A value for each row, from `draw(n)`, which gives one for each of n objects."""
        if self.label is None:
            return draw(len(catalogue))
        return draw(self.count(catalogue))[self.owners(catalogue)]

    def unlabelled(self, catalogue: np.ndarray) -> np.ndarray:
        """With the number of its object's rows in place of each label."""
        if self.label is None:
            return catalogue
        owners, out = self.owners(catalogue), catalogue.copy()
        out[:, self.label] = np.bincount(owners)[owners]
        return out


def numbered(labels: np.ndarray) -> np.ndarray:
    """From 0, in the order of their first appearance."""
    _, first, index = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[index]


def roles_of(declared: Mapping[str, Any], columns: Sequence[str], prefix: str) -> dict[str, str]:
    """Of the columns that `declared` names under `KEYS`. A message calls those `prefix` + key."""
    roles: dict[str, str] = {}

    def add(key: str, name: Any, role: str) -> None:
        if not isinstance(name, str) or name not in columns:
            raise ConfigError(
                f"{prefix}{key}: {name} is not one of the columns {', '.join(columns)}"
            )
        if name in roles:
            raise ConfigError(f"{prefix}{key}: {name} is named twice in group_by and neighbours")
        roles[name] = role

    if (label := declared.get("group_by")) is not None:
        if not isinstance(label, str):
            raise ConfigError(f"{prefix}group_by: must be one column's name, but is {label!r}")
        add("group_by", label, LABEL)
        if len(columns) == 1:
            raise ConfigError(f"{prefix}group_by: {label} is the only column, so none is measured")
    listed = declared.get("neighbours")
    listed = [] if listed is None else [listed] if isinstance(listed, str | Mapping) else listed
    if not isinstance(listed, list | tuple):
        raise ConfigError(f"{prefix}neighbours: must be a list of columns, but is {listed!r}")
    for entry in listed:
        if isinstance(entry, str):
            add("neighbours", entry, NEAR)
            continue
        pair = entry.get("sphere") if isinstance(entry, Mapping) and len(entry) == 1 else None
        if not isinstance(pair, list | tuple) or len(pair) != 2 or LATITUDE in roles.values():
            raise ConfigError(
                f"{prefix}neighbours: each entry must be a column's name, and one may be "
                f"{{sphere: [ra, dec]}}, but one is {entry!r}"
            )
        add("neighbours", pair[0], LONGITUDE)
        add("neighbours", pair[1], LATITUDE)
    return roles
