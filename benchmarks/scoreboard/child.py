"""One `star.infer`, in the process that the scoreboard starts for it: `child NAME SETTINGS`.

It reads catalogue.npy in the working folder, and leaves outcome.json and, unless the problem is
refused, draws.npy. It uses only the public interface, so it runs under any checkout.
"""

import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import star
from benchmarks.populations import POPULATIONS
from benchmarks.scoreboard.counting import Counted


def main(name: str, settings: dict[str, Any]) -> None:
    folder, model = Path.cwd(), POPULATIONS[name]
    catalogue, counted = np.load("catalogue.npy"), Counted(model.simulate, folder)
    prior = {key: {"uniform": list(limits)} for key, limits in model.prior.items()}
    declared = {"group_by": model.group_by, "neighbours": model.neighbours}
    declared = {k: v for k, v in declared.items() if v} if settings.pop("declare", True) else {}
    outcome: dict[str, Any] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            posterior = star.infer(
                counted.simulate,
                catalogue,
                prior,
                run_dir=folder / "run",
                columns=model.columns,
                settings=settings,
                **declared,
            )
            np.save("draws.npy", np.column_stack([posterior[key].ravel() for key in prior]))
        except star.StarError as error:
            outcome["error"] = str(error)
    said = [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
    outcome |= {"calls": counted.calls(), "warnings": said}
    Path("outcome.json").write_text(json.dumps(outcome))


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
