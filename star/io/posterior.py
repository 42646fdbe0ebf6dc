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
from star.vectors import element, gathered


def write_posterior(path: Path, samples: Samples, facts: Mapping[str, Any]) -> None:
    """A group `posterior`, with a variable per parameter over `chain`, `draw` and its own axes."""
    with atomic(path) as temporary, netCDF4.Dataset(temporary, "w") as file:
        file.format_version, file.facts = FORMAT_VERSION, json.dumps(facts)
        group = file.createGroup("posterior")
        group.inference_library = "star-nre"
        for name, values in variables_of(samples).items():
            axes = "chain", "draw", *(f"{name}_dim_{i}" for i in range(values.ndim - 2))
            for axis, size in zip(axes, values.shape, strict=True):
                if axis not in group.dimensions:
                    group.createDimension(axis, size)
                    group.createVariable(axis, "i8", (axis,))[:] = np.arange(size)
            group.createVariable(name, "f8", axes, fletcher32=True)[:] = values


def variables_of(samples: Samples) -> Mapping[str, np.ndarray]:
    """Each parameter's draws [chain, draw, *shape]. An element that was not inferred is NaN."""
    return gathered(dict(zip(samples.names, np.moveaxis(samples.chains, -1, 0), strict=True)))


def read_posterior(path: Path) -> tuple[Samples, dict[str, Any]]:
    try:
        with open_arrays(path) as file:
            group, draws = file["posterior"], {}
            for name in (name for name in group.variables if name not in group.dimensions):
                x = np.asarray(group[name][:])
                for index in np.ndindex(x.shape[2:]):
                    if not (index and np.isnan(x[:, :, *index]).all()):
                        draws[element(name, index)] = x[:, :, *index]
            return Samples(tuple(draws), np.stack(list(draws.values()), -1)), json.loads(file.facts)
    except (RuntimeError, IndexError, AttributeError, ValueError) as error:
        raise damaged(path, error) from error


def write_getdist(root: Path, samples: Samples, prior: Prior, labels: Mapping[str, str]) -> None:
    """The files that `getdist.loadMCSamples(root)` reads. The likelihood column is zero."""
    rows, columns = len(samples.flat), " ".join(map(getdist_name, samples.names))
    header = f"weight minuslogpost {columns} (format_version {FORMAT_VERSION})"
    with atomic(root.with_suffix(".txt")) as temporary:
        table = np.column_stack([np.ones(rows), np.zeros(rows), samples.flat])
        np.savetxt(temporary, table, "%.17g", header=header)  # Every digit of a double.
    names = [  # A star marks a derived parameter.
        f"{getdist_name(name)}{'*' * (name not in prior.names)}\t"
        f"{' '.join(labels.get(name, name).split())}\n"
        for name in samples.names
    ]
    write_text(root.with_suffix(".paramnames"), "".join(names))
    ranges = []
    for name, *limits in zip(prior.names, prior.lower, prior.upper, strict=True):
        ends = [repr(float(x)).removesuffix(".0") if np.isfinite(x) else "N" for x in limits]
        marks = ["periodic"] * (name in samples.periods)
        ranges.append(" ".join([getdist_name(name), *ends, *marks]) + "\n")
    write_text(root.with_suffix(".ranges"), "".join(ranges))


def getdist_name(name: str) -> str:
    """GetDist allows no spaces."""
    return name.replace(" ", "")
