"""MontePython's chains: DATE_STEPS__N.txt, with DATE_STEPS_.paramnames and log.param.

They hold each parameter divided by its scale, which log.param states and the label shows.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from star.errors import CatalogueError
from star.io.chains.chain import Chain, files_like, lines_of, text_reader, with_weights

_ENTRY = re.compile(r"""data\.parameters\[['"](.+?)['"]\]=\[(.*?)\]""")
_ROLES = "varied", "derived", "derived_lkl"  # in the order of their columns


class _Parameter(NamedTuple):
    scale: float
    limits: Sequence[float | None] = (None, None)
    role: str = "varied"


def montepython_chain(path: Path) -> Chain | None:
    """By its folder, by the root of one run in it, or one numbered file alone."""
    folder = path if path.is_dir() else path.parent
    root = re.sub(r"(__\d+\.txt|_\.paramnames|_+)$", "", path.name)
    whole = path.is_dir() or path.name == "log.param"
    files = files_like(folder, (".+" if whole else re.escape(root)) + r"__\d+\.txt")
    files = [path] if path in files else files
    if not files:
        return None
    root = files[0].name.rpartition("__")[0]
    described, log = folder / f"{root}_.paramnames", folder / "log.param"
    dated = re.fullmatch(r"\d{4}-\d\d-\d\d_\d+", root)
    if not (log.exists() or (dated and described.exists())):
        return None
    logged = _logged(log) if log.exists() else {}
    plain = {name: re.sub("[$*&]", "", name) for name in logged}  # as the list of names has them
    parameters = {plain[name]: parameter for name, parameter in logged.items()}
    if described.exists():
        parameters = {
            name: parameters.get(name) or _Parameter(_scale_in("".join(label)))
            for name, *label in lines_of(described)
        }
    names = with_weights(list(parameters))
    for file in files:
        if (width := len(next(lines_of(file), names))) != len(names):
            raise CatalogueError(f"{file.name} has {width} columns, but {len(names)} are named")
    scales = {name: p.scale for name, p in parameters.items() if p.scale != 1}

    def read(wanted: Sequence[str]) -> list[np.ndarray]:
        factors = [scales.get(name, 1) for name in wanted]
        return [table * factors for table in text_reader(files, names)(wanted)]

    return Chain(
        names,
        read,
        {name: parameter.limits for name, parameter in parameters.items()},
        [name for name, parameter in parameters.items() if parameter.role != "varied"],
        weights=names[:1],
        aliases=plain,
        scales=scales,
    )


def _logged(path: Path) -> dict[str, _Parameter]:
    """Those that have a column. Each entry is [start, low, high, step, scale, role]."""
    found = {}
    for entry in filter(None, (_ENTRY.match("".join(words)) for words in lines_of(path))):
        cells = [cell.strip("'\"") for cell in entry[2].split(",")]
        try:
            low, high = (None if x == "None" or float(x) == -1 else float(x) for x in cells[1:3])
            step, scale, role = float(cells[3]), float(cells[4]), cells[5]
        except (ValueError, IndexError):
            raise CatalogueError(f"{path.name} has no plain numbers for {entry[1]}") from None
        if role in _ROLES:
            found[entry[1]] = _Parameter(scale, role=role)
        elif step:
            found[entry[1]] = _Parameter(scale, [x and x * scale for x in (low, high)])
    return dict(sorted(found.items(), key=lambda pair: _ROLES.index(pair[1].role)))


def _scale_in(label: str) -> float:
    """A label starts with 10^{-2} for a scale of 0.01, and with 100~ for one of 100."""
    found = re.match(r"10\^\{([+-]\d+)\}|(\d+)~", label)
    return 1.0 if not found else float(found[2] or f"1e{found[1]}")
