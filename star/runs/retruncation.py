"""Redoing a stage's last truncation from its trained network."""

from pathlib import Path

from star.compute.threads import one_thread
from star.console import say
from star.core.truncation import Sampling, truncate
from star.errors import StoreError
from star.runs.execution import ConsoleObserver
from star.runs.train import pin_name
from star.settings import Truncation
from star.store.cache import DiskCache
from star.store.entries import exclusive
from star.store.folder import Run, set_aside
from star.store.records import with_truncation
from star.store.results import write_results


def retruncate(folder: Path, k: int | None, settings: Truncation, device: str) -> Run:
    """End the run at stage `k` (by default its latest), truncated under `settings`.

    The settings are pinned to that round, so that training goes on from the new bound.
    """
    with exclusive(folder), one_thread():
        before = Run.open(folder)
        rounds = [record for record in before.rounds if k is None or record["k"] >= k]
        if not rounds or (k is not None and rounds[-1]["k"] != k):
            stage = "" if k is None else f" stage=k{k}"
            raise StoreError(
                f"{folder} has no trained network for that stage. "
                f"To make it: {before.manifest['command']}{stage}"
            )
        old = rounds[-1]
        if old["last"]:
            before.require_finished()  # Its check for a misfit is carried over below.
        say(f"Round {old['round']} (k = {old['k']}): sampling from its trained network")
        cache = DiskCache(before.cache, before.prior, earlier=old["inputs"])
        sampling = Sampling(settings, old["k"], old["last"], old["seed"], device, before.structure)
        inputs = before.network(old), before.catalogue(), sampling, ConsoleObserver()
        truncated = cache("truncation", truncate, *inputs)
        new = with_truncation(old, truncated, entry := cache.latest["truncation"])
        done = "reused" if entry.reused else "sampled"
        say(f"  {done}; ln volume of the bound {truncated.log_volume:.1f}")
        if new["files"] == old["files"] and before.manifest["result"]:
            say("  these settings give the run's own truncation, so its results stay as they are")
            return before
        pin = {pin_name(old["files"]["network"], before.settings): settings.model_dump()}
        changes = {"rounds": [*rounds[:-1], new], "pins": before.manifest["pins"] | pin}
        run = Run(folder, before.manifest | changes | {"result": None, "stopped": None})
        set_aside(folder, before)
        run.save()
        write_results(run, (before.manifest["result"] or {}).get("misfit") if new["last"] else None)
        return run
