"""Following an earlier run's rounds, so that another network needs no new simulation.

Any region that holds the posterior will do for a round, whichever network found it, and the last
round checks that its own does. So if only the networks have changed since a run that kept its
catalogues, each round takes the region and the calls that it had then.
"""

from typing import Any

from star.runs.fingerprint import digest
from star.settings import Settings

_OF_SIMULATIONS = "seed", "survey_fraction", "simulations", "failures", "truncation"


def trail_of(
    settings: Settings, manifest: dict[str, Any], earlier: dict[str, Any]
) -> dict[str, Any]:
    """For the run of `manifest`: that of the `earlier` one if it applies, and else an empty one."""
    dump = settings.model_dump(mode="json")
    keys = [f"schedule.{key}" for key in dump["schedule"] if key != "until_settled"]
    keys += ["training.examples", "training.validation", "last_round.examples"]
    stated = {key: dump[key.split(".")[0]][key.split(".")[1]] for key in keys}
    request = [
        {key: value for key, value in stated.items() if key not in settings.automatic},
        [dump[key] for key in _OF_SIMULATIONS],
        [manifest[key] for key in ("simulator", "catalogue", "pins")],
    ]
    new: dict[str, Any] = {"request": digest(request), "rounds": []}
    old = earlier.get("trail") or new
    return new | {"rounds": list(old["rounds"])} if old["request"] == new["request"] else new
