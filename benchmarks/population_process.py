"""One timed `star.infer`, as `populations.py` starts it: `SCRIPT NAME FOLDER SETTINGS`.

It reads catalogue.npy in FOLDER, and leaves outcome.json and, unless refused, draws.npy.
"""

import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from counting import Counted
from population_models import POPULATIONS

from star import StarError, infer


def main(name: str, folder: Path, settings: dict[str, Any]) -> None:
    model, catalogue = POPULATIONS[name], np.load(folder / "catalogue.npy")
    prior = {key: {"uniform": list(limits)} for key, limits in model.prior.items()}
    options = {"run_dir": folder / "run", "columns": model.columns, "settings": settings}
    counted, outcome = Counted(model.simulate, folder), {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        start = time.perf_counter()
        try:
            posterior = infer(counted.simulate, catalogue, prior, **options)
        except StarError as error:
            outcome["error"] = str(error)
        outcome["seconds"] = time.perf_counter() - start
    if "error" not in outcome:
        np.save(folder / "draws.npy", np.column_stack([posterior[key].ravel() for key in prior]))
    said = [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
    outcome |= {"calls": counted.calls(), "warnings": said}
    (folder / "outcome.json").write_text(json.dumps(outcome))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), json.loads(sys.argv[3]))
