"""The scoreboard as Markdown: a line for each row, and a foot that sums them up."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.scoreboard.problems import Row

_COLUMNS = (
    *("Problem", "Method", "Seed", "Shift [σ]", "Rms [σ]", "Widths", "68 % intervals", "Tails [%]"),
    *("Mean error [σ]", "Two-sample", "Calls", "Rounds", "Time [s]", "CPU [s]", "Memory [GB]"),
    "Notes",
)
HEADER = f"| {' | '.join(_COLUMNS)} |\n{'|---' * len(_COLUMNS)}|"
_COSTS = {"calls": "calls", "seconds": "time", "cpu_seconds": "CPU time"}


def line(row: Row, other: Row | None = None) -> str:
    """Beside each cost stands its ratio to that of the `other` checkout's row."""
    cells = [row["name"], row["method"], str(row["seed"])]
    if "error" in row:
        cells += [""] * 7
    else:
        stated = row.get("mean_error")
        cells += [
            f"{np.abs(row['shift']).max():.2f}",
            f"{_rms(row['shift']):.3f}",
            _range(row["width"], 3),
            _range(row["interval"], 2),
            _range(_tails([row]), 1),
            f"{np.divide(stated, row['sd']).max():.2f}" if stated else "",
            f"{row['two_sample']:.3f}",
        ]
    for key in ("calls", "rounds", "seconds", "cpu_seconds"):
        ratio = _ratio(row, other, key) if key in _COSTS else None
        cells.append(
            (f"{row[key]:,.0f}" if key in row else "") + (f" ({ratio:.2f}×)" if ratio else "")
        )
    cells += [f"{row['memory_gb']:.2f}" if "memory_gb" in row else "", _notes(row)]
    return f"| {' | '.join(cells)} |"


def foot(rows: Sequence[Row], others: Sequence[Row] = ()) -> list[str]:
    """Figures over all `rows`. `others` are the other checkout's, in the same order."""
    done = [row for row in rows if "error" not in row]
    lines = [f"{len(done)} of {len(rows)} runs gave a posterior."]
    if not done:
        return lines
    lines += [
        f"Root mean square shift: {_rms(_joined(done, 'shift')):.3f} σ",
        f"Widths: {_range(_joined(done, 'width'), 3)}",
        f"68 % intervals: {_range(_joined(done, 'interval'), 2)}",
        f"Mass beyond each exact 2.5 % tail: {_range(_tails(done), 1)} %",
    ]
    for name in dict.fromkeys(row["name"] for row in done):
        seeds = [row for row in done if row["name"] == name and row.get("mean_error")]
        if len(seeds) > 1:
            ratios = scatter(seeds)
            lines.append(
                f"{name}: over {len(seeds)} seeds, the means scatter by {_rms(ratios):.2f} times "
                f"their mean_error ({_range(ratios, 2)} by parameter)"
            )
    for key, label in _COSTS.items():
        pairs = zip(rows, others, strict=False)
        if found := [ratio for pair in pairs if (ratio := _ratio(*pair, key))]:
            lines.append(f"Median ratio of {label} to the other checkout: {np.median(found):.2f}")
    return lines


def scatter(rows: Sequence[Row]) -> np.ndarray:
    """By parameter, the means' standard deviation over `rows`, in units of their `mean_error`."""
    means, errors = (np.array([row[key] for row in rows]) for key in ("mean", "mean_error"))
    return means.std(0, ddof=1) / np.sqrt(np.square(errors).mean(0))


def _notes(row: Row) -> str:
    notes = [f"{key}={text}" for key, text in row.get("settings", {}).items()]
    if row.get("wrap_share") is not None:
        notes.append(
            f"{row['wrap_share']:.1%} across the wrap (exact {row['exact_wrap_share']:.1%})"
        )
    if row.get("mode_share") is not None:
        notes.append(f"one mode has {row['mode_share']:.1%}")
    if row.get("missed"):
        notes.append(f"misses {', '.join(row['missed'])}")
    notes += [row[key] for key in ("note", "error") if key in row] + row.get("warnings", [])
    return " ".join("; ".join(notes).replace("|", r"\|").split())


def _ratio(row: Row, other: Row | None, key: str) -> float | None:
    if other is None or "error" in row or "error" in other or not other[key]:
        return None
    return row[key] / other[key]


def _joined(rows: Sequence[Row], key: str) -> np.ndarray:
    return np.concatenate([row[key] for row in rows])


def _tails(rows: Sequence[Row]) -> np.ndarray:
    return 100 * np.append(_joined(rows, "below"), _joined(rows, "above"))


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _range(values: Any, decimals: int) -> str:
    return f"{min(values):.{decimals}f} to {max(values):.{decimals}f}"
