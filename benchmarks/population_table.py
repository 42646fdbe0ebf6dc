"""The populations' table: each one's exact answer, the scores against it, and the rows."""

import argparse
import inspect
import json
from pathlib import Path
from typing import Any

import numpy as np
from judging import Exact, boosted_two_sample_score
from population_models import POPULATIONS, Population

from star.store.fingerprint import digest

Row = dict[str, Any]
HEADER = (
    "| Population | Method | Seed | Shift [σ] | Widths | Two-sample | Time [s] | Calls "
    "| Targets | Notes |\n" + "|---" * 10 + "|"
)
_NARROWEST, _MODE_SHARES = 0.93, (0.47, 0.53)


def table_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add("names", nargs="+", choices=POPULATIONS, metavar="NAME", help=", ".join(POPULATIONS))
    add("--seeds", nargs="+", type=int, default=[0], help="of the inference, not the catalogue")
    add("--cases", type=_folder, help="NAME.npz here gives `catalogue` and exact `samples`")
    add("--runs", type=Path, default=Path("runs/populations"), help="gets runs and results.jsonl")
    return parser


def _folder(text: str) -> Path:
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a folder")
    return Path(text)


def exact_case(name: str, cases: Path | None, runs: Path) -> tuple[np.ndarray, np.ndarray]:
    """A catalogue and draws of its exact posterior: those in `cases`, or else our own."""
    path = cases / f"{name}.npz" if cases else None
    if path is None or not path.exists():
        model = POPULATIONS[name]
        catalogue = model.observed()
        code = [inspect.getsource(kind) for kind in type(model).__mro__[:-1]]
        path = runs / "exact" / f"{name}-{digest([catalogue, code])}.npz"
        if not path.exists():
            samples = model.posterior(catalogue, 10_000, np.random.default_rng(1))
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(path, catalogue=catalogue, samples=samples)
    with np.load(path) as case:
        return case["catalogue"], case["samples"].astype(float)


def scores(model: Population, draws: np.ndarray, exact: np.ndarray) -> Row:
    draws, exact = model.unwrap(draws), model.unwrap(exact)
    single = model.unfold(exact)
    return Exact(single, single.mean(0), single.std(0)).errors(model.unfold(draws)) | {
        "two_sample": boosted_two_sample_score(draws, exact),
        "mode_share": model.mode_share(draws),
    }


def targets_met(model: Population, row: Row) -> dict[str, bool]:
    width = np.array(row["width"])
    measured = row | {"shift": np.abs(row["shift"]).max(), "width": abs(width - 1).max()}
    limits = {key: most for key, most in model.targets._asdict().items() if most is not None}
    met = {key: bool(measured[key] <= most) for key, most in limits.items()}
    met["narrowest"] = bool(width.min() >= _NARROWEST)
    if row["mode_share"] is not None:
        met["mode_share"] = _MODE_SHARES[0] <= row["mode_share"] <= _MODE_SHARES[1]
    return met


def record(row: Row, runs: Path) -> None:
    """Judge a row, add it to the results and print it."""
    if "error" not in row:
        row = row | {"met": targets_met(POPULATIONS[row["name"]], row)}
    runs.mkdir(parents=True, exist_ok=True)
    with (runs / "results.jsonl").open("a") as file:
        print(json.dumps(row), file=file)
    print(_line(row), flush=True)


def recorded(runs: Path) -> list[Row]:
    path = runs / "results.jsonl"
    return list(map(json.loads, path.read_text().splitlines())) if path.exists() else []


def _line(row: Row) -> str:
    notes = [f"{key}={json.dumps(value)}" for key, value in row.get("settings", {}).items()]
    notes += [row[key] for key in ("note", "error") if key in row] + row.get("warnings", [])
    cost = [f"{row['seconds']:.0f}", f"{row['calls']:,}"] if "calls" in row else ["", ""]
    figures, verdict = ["", "", ""], "no posterior"
    if "error" not in row:
        widths = f"{min(row['width']):.3f} to {max(row['width']):.3f}"
        figures = [f"{np.abs(row['shift']).max():.2f}", widths, f"{row['two_sample']:.3f}"]
        missed = ", ".join(key for key, met in row["met"].items() if not met)
        verdict = f"misses {missed}" if missed else "all met"
        if row["mode_share"] is not None:
            notes.insert(0, f"one mode has {row['mode_share']:.1%}")
    remarks = " ".join("; ".join(notes).replace("|", r"\|").split())
    cells = row["name"], row["method"], str(row["seed"]), *figures, *cost, verdict, remarks
    return f"| {' | '.join(cells)} |"
