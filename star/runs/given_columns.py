"""A network knows one set of given values: those that were copied into all of its simulations."""

import numpy as np

from star.errors import CatalogueError
from star.model import plugins
from star.runs.folder import Run

_TOLERANCE = 1e-5  # of a column's range, which allows for a file's rounding


def require_same_given(run: Run, own: np.ndarray, other: np.ndarray) -> None:
    """`other` must have the given values of the run's `own` catalogue, in any order of rows."""
    columns, given = run.manifest.get("columns", []), _given(run)
    indices = [j for j, name in enumerate(columns) if name.removesuffix(" missing") in given]
    if not indices:
        return
    if len(own) != len(other):
        difference = f"it has {len(other):,} rows, not {len(own):,}"
    elif _same_rows(own[:, indices], other[:, indices]):
        return
    else:
        changed = [columns[j] for j in indices if not _same_rows(own[:, [j]], other[:, [j]])]
        difference = f"{', '.join(changed)} changed" if changed else "they are paired otherwise"
    raise CatalogueError(
        f"This catalogue has other given columns ({', '.join(given)}) than the network was trained "
        f"with: {difference}. Train on it instead"
    )


def _given(run: Run) -> list[str]:
    """Older runs do not record them. A user's own code is never imported to find out."""
    config = run.settings.simulator
    given = run.manifest.get("given", config.get("given"))
    if given is None and str(config.get("_target_")).startswith("star.simulators."):
        given = plugins.declared_given(plugins.find(config))
    return [given] if isinstance(given, str) else list(given or ())


def _same_rows(a: np.ndarray, b: np.ndarray) -> bool:
    def agree(x: np.ndarray, y: np.ndarray) -> bool:
        return bool((abs(x - y) <= _TOLERANCE * spread + 1e-7 * abs(x)).all())

    a, b = np.nan_to_num(a), np.nan_to_num(b)
    spread = np.ptp(a, axis=0) if len(a) else 0
    return agree(a, b) or agree(a[np.lexsort(a.T)], b[np.lexsort(b.T)])
