"""Posterior files for other tools: ArviZ's netCDF layout, and GetDist's text chains."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from star.io.arrays import FORMAT_VERSION, damaged, open_arrays
from star.io.atomic import atomic, write_text
from star.problem.priors.prior import Prior
from star.samples import Samples


def write_posterior(path: Path, samples: Samples, facts: Mapping[str, Any]) -> None:
    """A group `posterior`, with one variable per parameter over `chain` and `draw`."""
    with atomic(path) as temporary, netCDF4.Dataset(temporary, "w") as file:
        file.format_version, file.facts = FORMAT_VERSION, json.dumps(facts)
        group = file.createGroup("posterior")
        group.inference_library = "star-nre"
        for name, size in zip(("chain", "draw"), samples.chains.shape, strict=False):
            group.createDimension(name, size)
            group.createVariable(name, "i8", (name,))[:] = np.arange(size)
        for name, values in zip(samples.names, np.moveaxis(samples.chains, -1, 0), strict=True):
            group.createVariable(name, "f8", ("chain", "draw"), fletcher32=True)[:] = values


def read_posterior(path: Path) -> tuple[Samples, dict[str, Any]]:
    try:
        with open_arrays(path) as file:
            group = file["posterior"]
            names = tuple(name for name in group.variables if name not in ("chain", "draw"))
            chains = np.stack([np.asarray(group[name][:]) for name in names], -1)
            return Samples(names, chains), json.loads(file.facts)
    except (RuntimeError, IndexError, AttributeError, ValueError) as error:
        raise damaged(path, error) from error


def write_getdist(root: Path, samples: Samples, prior: Prior, labels: Mapping[str, str]) -> None:
    """The files that `getdist.loadMCSamples(root)` reads. The likelihood column is zero."""
    rows = len(samples.flat)
    header = f"weight minuslogpost {' '.join(samples.names)} (format_version {FORMAT_VERSION})"
    with atomic(root.with_suffix(".txt")) as temporary:
        table = np.column_stack([np.ones(rows), np.zeros(rows), samples.flat])
        np.savetxt(temporary, table, "%.10g", header=header)
    names = [  # A star marks a derived parameter.
        f"{name}{'*' * (name not in prior.names)}\t{' '.join(labels.get(name, name).split())}\n"
        for name in samples.names
    ]
    write_text(root.with_suffix(".paramnames"), "".join(names))
    ranges = [
        " ".join([name, *(f"{x:.10g}" if np.isfinite(x) else "N" for x in limits)]) + "\n"
        for name, *limits in zip(prior.names, prior.lower, prior.upper, strict=True)
    ]
    write_text(root.with_suffix(".ranges"), "".join(ranges))
