"""CosmoSIS's chains: ROOT.txt or ROOT_N.txt, with columns SECTION--NAME and commented settings."""

import gzip
import re
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from star.io.catalogue.formats import load
from star.io.chains.chain import Chain, files_like, numbers

_REWRITING = "multinest", "polychord", "pmc"  # Only their last `nsample` rows are the result.
_NOT_POSTERIOR = (
    "apriori",
    "fisher",
    "grid",
    "gridmax",
    "list",
    "maxlike",
    "minuit",
    "snake",
    "star",
)


def cosmosis_chain(path: Path) -> Chain | None:
    """By one file, or by the root of those that several processes wrote."""
    pattern = rf"{re.escape(path.name.removesuffix('.txt'))}(_\d+)?\.txt"
    files = [path] if path.is_file() else files_like(path.parent, pattern)
    if not files or not _has_header(files[0]):
        return None
    texts = [load(file).decode("utf-8-sig", "replace").splitlines() for file in files]
    listed, stated = texts[0][0].lstrip("#").split(), _metadata(texts[0])
    # Importance sampling keeps the old chain's columns, so that a name may come twice.
    names = [name + "'" * listed[:i].count(name) for i, name in enumerate(listed)]
    sampler, parameters = stated.get("sampler"), [name for name in names if "--" in name]
    varied = parameters[: int(stated.get("n_varied", len(parameters)))]

    def read(wanted: Sequence[str]) -> list[np.ndarray]:
        parts = []
        for lines in texts:
            table = numbers(lines, [names.index(name) for name in wanted])
            for name, column in zip(wanted, table.T, strict=True):
                if "log_weight" in name:  # NaN where the old and the new posterior are both zero
                    column[np.isnan(column)] = -np.inf
            last = _metadata(lines).get("nsample", 0) if sampler in _REWRITING else 0
            parts.append(table[-int(last) :])
        return parts

    limits, objection = _limits(texts[0]), None
    if sampler in _NOT_POSTERIOR:
        objection = f"CosmoSIS's {sampler} sampler does not draw from the posterior"
    return Chain(
        names,
        read,
        {name: limits[name.lower()] for name in varied if name.lower() in limits},
        [name for name in names if name not in varied],
        objection=objection,
    )


def _has_header(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4096)
    try:
        if start.startswith(b"\x1f\x8b"):
            with gzip.open(path) as unpacked:
                start = unpacked.read(4096)
    except (OSError, EOFError, zlib.error):
        return False  # The reader of tables says what is wrong with it.
    return re.match(rb"(\xef\xbb\xbf)?# *\w+--[^\s,]+\s", start) is not None


def _metadata(lines: Sequence[str]) -> dict[str, str]:
    """From the lines #KEY=VALUE before and after the rows. The last of a key stands."""
    found = (re.match(r"#(\w+)=([^\s#]+)", line) for line in lines if line.startswith("#"))
    return {match[1]: match[2] for match in found if match}


def _limits(lines: Sequence[str]) -> dict[str, list[float]]:
    """From its copy of the values file, where a varied parameter is NAME = LOW START HIGH."""
    comments = "\n".join(line[2:].strip() for line in lines if line.startswith("##"))
    values = comments.partition("START_OF_VALUES_INI")[2].partition("END_OF_VALUES_INI")[0]
    limits, section = {}, ""
    for line in values.lower().splitlines():
        name, _, value = re.split("[;#]", line)[0].partition("=")
        if name.startswith("["):
            section = name.strip("[] ")
        elif len(words := value.split()) == 3:
            limits[f"{section}--{name.strip()}"] = [float(words[0]), float(words[2])]
    return limits
