"""`star.infer` against exact posteriors: `python benchmarks/populations.py NAME ... --seeds 0 1`.

Each run has a new folder and a new process. Settings are the defaults, less any given as
KEY=JSON, such as workers=1 or 'schedule.k=[5,1]'.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from population_models import POPULATIONS
from population_table import HEADER, Row, exact_case, record, scores, table_parser

_PROCESS = Path(__file__).with_name("population_process.py")


def attempt(name: str, seed: int, settings: dict[str, Any], cases: Path | None, runs: Path) -> Row:
    catalogue, exact = exact_case(name, cases, runs)
    runs.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=f"{name}-{seed}-", dir=runs)).absolute()
    np.save(folder / "catalogue.npy", catalogue)
    row = {"name": name, "method": "STAR NRE", "seed": seed, "settings": settings}
    row["folder"] = str(folder)
    command = [sys.executable, _PROCESS, name, folder, json.dumps(settings | {"seed": seed})]
    with (folder / "log.txt").open("w") as log:
        if subprocess.run(command, stdout=log, stderr=log).returncode:
            return row | {"error": f"crashed; see {log.name}"}
    row |= json.loads((folder / "outcome.json").read_text())
    if "error" in row:
        return row
    return row | scores(POPULATIONS[name], np.load(folder / "draws.npy"), exact)


def main(words: list[str]) -> None:
    parser, settings = table_parser(__doc__), {}
    pairs = [word for word in words if "=" in word and not word.startswith(("-", "/", "."))]
    arguments = parser.parse_args([word for word in words if word not in pairs])
    for key, _, value in (pair.partition("=") for pair in pairs):
        try:
            settings[key] = json.loads(value)
        except ValueError:  # A bare word, as in network=pooled.
            settings[key] = value
    if "seed" in settings:
        parser.error("give seeds as --seeds 0 1")
    print(HEADER, flush=True)
    for seed in arguments.seeds:
        for name in arguments.names:
            record(attempt(name, seed, settings, arguments.cases, arguments.runs), arguments.runs)


if __name__ == "__main__":
    main(sys.argv[1:])
