"""A sweep's trials, best first."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from star.errors import DamagedFileError
from star.io.arrays import read_json, write_json


def rank(folder: Path) -> list[dict[str, Any]]:
    """Write `ranking.json`, and return its rows. Only trials on one test set are compared."""
    trials = {path.parent.name: _read(path) for path in sorted(folder.glob("*/trial.json"))}
    flat = {name: dict(_flatten(trial.get("settings", {}))) for name, trial in trials.items()}
    known = [settings for settings in flat.values() if settings]
    varied = {key for a in known for key in a if any(b.get(key) != a[key] for b in known)}
    scored = {name: trial for name, trial in trials.items() if "scores" in trial}
    rows = []
    for test_set in sorted({trial["test_set"] for trial in scored.values()}):
        rows += _ranked({n: trial for n, trial in scored.items() if trial["test_set"] == test_set})
    rows += [{"trial": n, "error": t["error"]} for n, t in trials.items() if n not in scored]
    for row in rows:
        settings = flat[row["trial"]]
        row["overrides"] = [f"{key}={value}" for key, value in settings.items() if key in varied]
    write_json(folder / "ranking.json", {"trials": rows})
    return rows


def table_rows(rows: list[dict[str, Any]]) -> list[list[str]]:
    """`rank`'s rows as text, a header first."""
    table = [["rank", "trial", "score", "behind the best", "val. loss", "cost", "overrides"]]
    for row in rows:
        overrides = " ".join(row["overrides"])
        if "error" in row:
            table.append(["failed", row["trial"], *[""] * 4, f"{overrides}\n{row['error']}"])
            continue
        score = f"{row['score']:.3f} ± {row['score_error']:.3f}"
        behind = f"{row['behind']:.3f} ± {row['behind_error']:.3f}" if row["rank"] > 1 else ""
        loss = "" if row["validation_loss"] is None else f"{row['validation_loss']:.4f}"
        notes = "\n".join([overrides, *(f"Warning: {text}" for text in row["warnings"])])
        cost = f"{row['seconds']:.0f} s"
        table.append([str(row["rank"]), row["trial"], score, behind, loss, cost, notes])
    return table


def best_overrides(rows: list[dict[str, Any]]) -> list[str]:
    """The best trial's, ready to paste into a shell; one line for each test set."""
    return [shlex.join(row["overrides"]) for row in rows if row.get("rank") == 1]


def _ranked(trials: Mapping[str, dict[str, Any]]) -> list[dict[str, Any]]:
    scores = {name: np.array(trial["scores"]) for name, trial in trials.items()}
    order = sorted(trials, key=lambda name: -scores[name].mean())
    one_validation_set = len({trial["validation_set"] for trial in trials.values()}) == 1
    rows = []
    for place, name in enumerate(order, 1):
        trial, gap = trials[name], scores[order[0]] - scores[name]
        row = {"rank": place, "trial": name}
        for key, values in (("score", scores[name]), ("behind", gap)):
            row |= {key: values.mean(), f"{key}_error": values.std(ddof=1) / len(values) ** 0.5}
        row["validation_loss"] = trial["validation_loss"] if one_validation_set else None
        rows.append(row | {key: trial[key] for key in ("seconds", "warnings", "test_set")})
    return rows


def _read(path: Path) -> dict[str, Any]:
    try:
        return read_json(path)
    except DamagedFileError as error:
        return {"error": f"{error}. Repeating the sweep rebuilds it"}


def _flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            text = json.dumps(value, separators=(",", ":"), ensure_ascii=False)
            yield prefix + key, re.sub(r'"([A-Za-z]\w*)"', r"\1", text)
