"""A folder's record of blinding, `blinding.json`, and the mark that it leaves on each result.

The record lies beside the cache, so a run shares its offsets with its earlier results, its
baselines and the trials of its sweeps. A mark says which parameters of a result are shifted and by
which of the record's offsets, but holds none of them.
"""

import base64
import json
import re
import shlex
import uuid
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from star.errors import DamagedFileError, StoreError
from star.io.arrays import damaged, read_json, write_json
from star.store.offsets import Offset, Offsets
from star.vectors import listed, members

FILE = "blinding.json"
Mark = dict[str, Any]


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


@dataclass
class Blinding:
    """From when some `parameters` were first hidden until `star unblind`.

    A mock's truth is known and gives its offsets away, so mocks have other ones than data.
    """

    parameters: list[str] = field(default_factory=list)
    catalogues: list[str] = field(default_factory=list)  # digests of those analysed under it
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    blinded_at: str = field(default_factory=now)
    unblinded_at: str | None = None
    secret: str = field(default_factory=lambda: _encoded({"data": {}, "mock": {}}), repr=False)

    def offsets(self, kind: str) -> Offsets:
        """Those for `data` or for a `mock`."""
        return {name: Offset(*values) for name, values in _decoded(self.secret)[kind].items()}

    def keep(self, kind: str, offsets: Offsets) -> None:
        self.secret = _encoded(_decoded(self.secret) | {kind: offsets})

    def mark(self, kind: str, names: Collection[str]) -> Mark:
        """For a result with the parameters `names`."""
        own = [name for name in names if name in self.offsets(kind)]
        times = {"blinded_at": self.blinded_at, "unblinded_at": self.unblinded_at}
        return {"parameters": own, **times, "id": self.id, "of": kind}


def read_blindings(root: Path) -> list[Blinding]:
    """The oldest first. Only the last can still be in force."""
    if not (path := root / FILE).exists():
        return []
    try:
        found = [Blinding(**entry) for entry in read_json(path)["blindings"]]
        for blinding in found:
            blinding.offsets("data"), blinding.offsets("mock")
    except (DamagedFileError, KeyError, TypeError, ValueError) as error:
        cause = error if isinstance(error, DamagedFileError) else damaged(path, error)
        raise StoreError(
            f"{cause}. Restore it; or delete it and repeat the training command, which then blinds "
            "the run with new offsets"
        ) from error
    return found


def write_blindings(root: Path, blindings: list[Blinding]) -> None:
    write_json(root / FILE, {"blindings": [asdict(blinding) for blinding in blindings]})


def kind_of(truth: Mapping[str, float] | None) -> str:
    return "data" if truth is None else "mock"


def hidden_by(mark: Mark | None) -> list[str]:
    """The parameters that are shifted in a result with that `mark`."""
    return [] if not mark or mark["unblinded_at"] else mark["parameters"]


def offsets_of(root: Path, mark: Mark | None) -> Offsets:
    """Those that a result with that `mark` carries."""
    if not mark or not hidden_by(mark):
        return {}
    for blinding in read_blindings(root):
        offsets = blinding.offsets(mark["of"])
        if blinding.id == mark["id"] and set(mark["parameters"]) <= set(offsets):
            return {name: offsets[name] for name in mark["parameters"]}
    raise StoreError(
        f"This run is blinded, and {root / FILE} with its offsets is missing. Restore it; or "
        "repeat the training command, which then blinds the run with new offsets"
    )


def note(mark: Mark | None, blinded: Collection[str] = ()) -> str | None:
    """What is said beside a result. The `blinded` parameters include derived ones."""
    if not mark:
        return None
    if mark["unblinded_at"]:
        return f"Unblinded at {mark['unblinded_at']}: {listed(mark['parameters'])}."
    return f"BLINDED by a secret offset: {listed(blinded or mark['parameters'])}."


def marked(manifest: Mapping[str, Any], mark: Mark | None) -> dict[str, Any]:
    """A run's `manifest` under `mark`. The truth of a hidden parameter is put out of sight."""
    found = {key: value for key, value in manifest.items() if key not in ("blinding", "withheld")}
    if "withheld" in manifest:
        stated = _decoded(manifest["withheld"])
        found["settings"] = found["settings"] | {"truth": stated.pop("settings")}
        found |= stated
    if mark:
        found["blinding"] = mark
    if not (names := hidden_by(mark)) or found["truth"] is None:
        return found

    def without(truth: Mapping[str, float]) -> dict[str, float]:
        return {name: value for name, value in truth.items() if name not in names}

    def masked(word: str) -> str:
        key = re.match(r"\+*truth(?:\.([^=]+))?=", word)
        return f"{key[0]}..." if key and (not key[1] or members(key[1], names)) else word

    settings, truth, command = found["settings"], found["truth"], found["command"]
    return found | {
        "settings": settings | {"truth": without(settings["truth"])},
        "truth": without(truth),
        "command": shlex.join(map(masked, shlex.split(command))),
        "withheld": _encoded({"settings": settings["truth"], "truth": truth, "command": command}),
    }


def _encoded(value: Any) -> str:
    """So that nobody reads it by accident. It is not encrypted."""
    return base64.b64encode(json.dumps(value).encode()).decode()


def _decoded(text: str) -> Any:
    return json.loads(base64.b64decode(text))
