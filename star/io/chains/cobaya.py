"""Cobaya's chains: ROOT.N.txt with the names in a header, and ROOT.updated.yaml."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from star.errors import CatalogueError
from star.io.chains.chain import MINUS_LOG_POST, Chain, files_like, header_of, text_reader
from star.problem.priors.distributions import family

_ENDING = r"(^|\.)(\d+\.txt|(updated|input)\.yaml)$"


class _Loader(yaml.SafeLoader):
    """It passes over the Python objects that a run from a script leaves in the file."""


_Loader.add_multi_constructor("", lambda loader, tag, node: str(tag))


def cobaya_chain(path: Path) -> Chain | None:
    """By its root, which may be a folder. Any of its files stands for the whole run."""
    folder, root = (path, "") if path.is_dir() else (path.parent, path.name)
    if path.is_file():
        root = re.sub(_ENDING, "", root)
        if root == path.name:
            return None
    prefix = f"{root}." * bool(root)
    files = files_like(folder, rf"{re.escape(prefix)}\d+\.txt")
    names = next(filter(None, map(header_of, files)), [])
    if names[:2] != ["weight", MINUS_LOG_POST] or (folder / f"{prefix}paramnames").exists():
        return None
    for file in (file for file in files if header_of(file) not in (names, [])):
        raise CatalogueError(f"{file.name} has other columns than the run's other files")
    described = folder / f"{prefix}updated.yaml"
    try:
        info = yaml.load(described.read_bytes(), _Loader) if described.exists() else {}
        parameters = _parameters(info)
        limits = {name: _limits(parameters[name]) for name in names if name in parameters}
        temperature = _temperature(info)
    except (yaml.YAMLError, AttributeError, TypeError, ValueError) as error:
        raise CatalogueError(f"{described.name} is not as Cobaya writes it: {error}") from None
    derived = [name for name in names if parameters and "prior" not in parameters.get(name, ())]
    read = text_reader(files, names)
    return Chain(names, read, limits, derived, weights=names[:1], temperature=temperature)


def _parameters(info: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """With the changes of any post-processing. A fixed one may be a bare number."""
    added = ((info.get("post") or {}).get("add") or {}).get("params") or {}
    found: dict[str, dict[str, Any]] = {}
    for name, entry in (*(info.get("params") or {}).items(), *added.items()):
        found[name] = found.get(name, {}) | (entry if isinstance(entry, dict) else {})
    return found


def _limits(parameter: Mapping[str, Any]) -> list[float | None]:
    prior = parameter.get("prior") or parameter  # A derived one has its own min and max.
    if isinstance(prior, list):
        ends = prior
    elif prior is parameter or "min" in prior or "max" in prior:
        ends = [prior.get("min"), prior.get("max")]
    else:
        arguments = {k: float(x) for k, x in prior.items() if k not in ("dist", "periodic")}
        ends = family(prior.get("dist", "uniform")).support(**arguments)
    return [None if end is None else float(end) for end in ends]  # To YAML, 1e-3 is text.


def _temperature(info: Mapping[str, Any]) -> float:
    if info.get("post"):  # Post-processing cools the chain.
        return 1.0
    options = next(iter((info.get("sampler") or {}).values()), None) or {}
    return float(options.get("temperature") or 1)
