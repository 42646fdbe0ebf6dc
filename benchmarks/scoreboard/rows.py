"""The scoreboard's rows: each is one run, made once and kept as a line of results.jsonl."""

import hashlib
import json
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.runner import ROOT, disk_gb, python
from benchmarks.scoreboard.problems import Problem, Row, Settings

OURS = "STAR NRE"


def source_digest(package: Path) -> str:
    """Of a checkout's code and configs."""
    total = hashlib.sha256()
    for pattern in ("star/**/*.py", "conf/**/*.yaml"):
        for path in sorted(package.glob(pattern)):
            total.update(path.relative_to(package).as_posix().encode() + b"\0" + path.read_bytes())
    return total.hexdigest()[:16]


@dataclass(frozen=True)
class Results:
    """Those in the folder `runs`. A run's cache is large, and is deleted unless we `keep` it."""

    runs: Path
    keep: bool = False

    def rows(self) -> list[Row]:
        path = self.runs / "results.jsonl"
        return list(map(json.loads, path.read_text().splitlines())) if path.exists() else []

    def add(self, row: Row) -> None:
        self.runs.mkdir(parents=True, exist_ok=True)
        with (self.runs / "results.jsonl").open("a") as file:
            file.write(json.dumps(row) + "\n")

    def row(self, problem: Problem, seed: int, settings: Settings, package: Path) -> Row:
        """That of the checkout `package`. It is made unless an equal run has given a posterior."""
        key = {
            "name": problem.name,
            "method": OURS,
            "seed": seed,
            "settings": settings,
            "code": source_digest(package),
            "problem": problem.identity(),
        }
        for row in self.rows():
            if "error" not in row and all(row.get(name) == key[name] for name in key):
                return row
        row = key | self._run(problem, settings | {"seed": str(seed)}, package)
        self.add(row)
        return row

    def _run(self, problem: Problem, settings: Settings, package: Path) -> Row:
        self.runs.mkdir(parents=True, exist_ok=True)
        prefix = f"{problem.name}-{settings['seed']}-"
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=self.runs)).absolute()
        row: Row = {"folder": str(folder)}
        # The working folder comes before PYTHONPATH, so the other checkout supplies only `star`.
        (link := folder / "benchmarks").symlink_to(ROOT / "benchmarks", target_is_directory=True)
        try:
            with (folder / "log.txt").open("w") as log:
                command = problem.command(folder, settings)
                cost = python(*command, package=package, cwd=folder, stdout=log, stderr=log)
        except subprocess.CalledProcessError:
            return row | {"error": f"failed; see {folder / 'log.txt'}"}
        finally:
            link.unlink()
        row |= cost._asdict() | {"disk_gb": disk_gb(folder / "run")} | problem.outcome(folder)
        if "error" not in row:
            row |= _stated(folder / "run", row["parameters"]) | {"missed": problem.missed(row)}
        if not self.keep:
            shutil.rmtree(folder / "run" / "cache", ignore_errors=True)
        return row


def _stated(run: Path, names: list[str]) -> Row:
    """The number of rounds, and the numerical errors if the run states them."""
    summary = json.loads((run / "summary.json").read_text())
    row: Row = {"rounds": len(summary["rounds"])}
    for key in ("mean_error", "sd_error"):
        errors = [summary["parameters"][name].get(key) for name in names]
        row[key] = None if None in errors else errors
    return row
