"""GetDist's and CosmoMC's chains: ROOT.txt or ROOT_N.txt, with ROOT.paramnames and ROOT.ranges."""

import re
from pathlib import Path

from star.io.chains.chain import Chain, files_like, header_of, lines_of, text_reader, with_weights


def getdist_chain(path: Path) -> Chain | None:
    """By its root, or one numbered file alone. A header may stand for the list of names."""
    root = re.sub(r"\.(txt|paramnames)$", "", path.name)
    if path.is_file() and not path.with_name(f"{root}.paramnames").exists():
        root = re.sub(r"[._]\d+$", "", root)
    described, ranges, properties = (
        path.parent / f"{root}.{end}" for end in ("paramnames", "ranges", "properties.ini")
    )
    if path.is_file() and not described.exists():
        return None
    files = files_like(path.parent, rf"{re.escape(root)}([._]\d+)?\.txt")
    files = [path] if path in files and path.stem != root else files
    if not files or (path.is_file() and path not in (*files, described)):
        return None
    if described.exists():
        listed = [words[0] for words in lines_of(described)]
        names = with_weights([name.rstrip("*") for name in listed])
    else:
        listed = header_of(files[0])
        names = [name.rstrip("*") for name in listed]
    limits = {
        name: [None if end in ("N", "None") else float(end) for end in ends[:2]]
        for name, *ends in (lines_of(ranges) if ranges.exists() else ())
    }
    stated = map("".join, lines_of(properties) if properties.exists() else ())
    heat = [line.partition("=")[2] for line in stated if line.startswith("temperature=")]
    return Chain(
        names,
        text_reader(files, names),
        limits,
        [name[:-1] for name in listed if name.endswith("*")],
        weights=names[:1] if described.exists() else None,
        temperature=float(heat[0]) if heat else 1.0,
    )
