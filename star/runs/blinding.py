"""Blinding a folder and lifting that, with every result in it kept in step."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from star import warning_log
from star.config.blind import asked_names
from star.console import notice, say
from star.errors import StarError, StoreError
from star.inputs.problem import Problem
from star.io.arrays import write_json
from star.settings import Settings
from star.store.baselines import marked_baselines, rewrite_baseline
from star.store.blinding import (
    FILE,
    Blinding,
    Mark,
    hidden_by,
    kind_of,
    marked,
    now,
    read_blindings,
    write_blindings,
)
from star.store.entries import exclusive, locked
from star.store.fingerprint import digest
from star.store.folder import Run
from star.store.offsets import Offsets, completed
from star.store.results import write_results
from star.vectors import listed

_RUNS = "run.json", "previous/*/run.json", "sweeps/*/*/run.json", "sweeps/*/*/previous/*/run.json"
_TRACES = "validation/sampler.png"  # the one figure of a check that has parameters on its axes
_STALE = "report.html", "figures", _TRACES  # They show draws, and other commands made them.


def blind(settings: Settings, problem: Problem, root: Path) -> Mark | None:
    """The mark for new results of `problem` in the folder `root`, which gains any new offsets.

    What the folder hides already stays hidden, whatever the settings ask for.
    """
    prior, kind = problem.simulator.prior, kind_of(problem.truth)
    asked, catalogue = asked_names(settings, prior), digest(problem.catalogue)
    if not (asked or (root / FILE).exists() or _orphaned(root, [])):
        return None
    with locked(root / FILE):
        blindings = read_blindings(root)
        if lost := _orphaned(root, blindings):
            notice(f"{root / FILE} lacks this run's offsets, so it is blinded with new ones")
            asked += lost
        if not blindings or blindings[-1].unblinded_at:
            for seen in reversed(blindings):
                if catalogue in seen.catalogues and set(asked) <= set(seen.parameters):
                    mark = seen.mark(kind, prior.names)
                    return mark if mark["parameters"] else None
            if not asked:
                return None
            blindings.append(Blinding())
        current = blindings[-1]
        current.parameters = list(dict.fromkeys([*current.parameters, *asked]))
        if not (names := [name for name in prior.names if name in current.parameters]):
            return None
        current.catalogues = sorted({*current.catalogues, catalogue})
        current.keep(kind, completed(current.offsets(kind), names, settings, prior))
        write_blindings(root, blindings)
        _hide_earlier(root, current, kind, catalogue)
    prior.blind = tuple(names)
    return current.mark(kind, prior.names)


def blind_in_memory(settings: Settings, problem: Problem) -> tuple[Mark | None, Offsets]:
    """For a run with no folder, whose offsets are its own."""
    prior, kind, blinding = problem.simulator.prior, kind_of(problem.truth), Blinding()
    prior.blind = tuple(asked_names(settings, prior))
    blinding.keep(kind, offsets := completed({}, prior.blind, settings, prior))
    return blinding.mark(kind, prior.names) if offsets else None, offsets


def unblind(folder: Path) -> tuple[Blinding, bool]:
    """Lift the blinding of `folder`'s results, and say whether it was in force until now.

    The time is recorded before any true value is written. A second call finishes what is left.
    """
    run = Run.open(folder) if (folder / "run.json").exists() else None
    root = run.root if run else folder
    if run:
        run.offsets  # noqa: B018  It says if they are missing.
    if not read_blindings(root):
        raise StoreError(f"{folder} holds no blinded run")
    with locked(root / FILE):
        blindings = read_blindings(root)
        if in_force := not blindings[-1].unblinded_at:
            with exclusive(root):
                blindings[-1].unblinded_at = now()
                write_blindings(root, blindings)
        by_id = {blinding.id: blinding for blinding in blindings}
        for path, _, mark in marked_baselines(root):
            if mark and hidden_by(mark) and mark["id"] in by_id:
                rewrite_baseline(root, path, by_id[mark["id"]].mark(mark["of"], mark["parameters"]))
        for each in _runs(root):
            if (mark := each.mark) and each.hidden:  # A run needs no offsets for this.
                lifted = mark | {"unblinded_at": by_id.get(mark["id"], blindings[-1]).unblinded_at}
                with _noted(each, "still blinded", each.folder == folder):
                    _rewrite(each, lifted)
    return blindings[-1], in_force


def _runs(root: Path) -> Iterator[Run]:
    for path in (path for pattern in _RUNS for path in sorted(root.glob(pattern))):
        with contextlib.suppress(StoreError):
            yield Run.open(path.parent)


def _orphaned(root: Path, blindings: list[Blinding]) -> list[str]:
    """What the folder's own run hides with offsets that its record has lost."""
    with contextlib.suppress(StoreError):
        run = Run.open(root)
        if run.mark and run.mark["id"] not in [blinding.id for blinding in blindings]:
            return run.hidden
    return []


def _hide_earlier(root: Path, blinding: Blinding, kind: str, catalogue: str) -> None:
    """A result of the same catalogue that lacks an offset would give that offset away."""
    seen: list[str] = []
    for path, (names, analysed), old in marked_baselines(root):
        mark = blinding.mark(kind, names)
        alike = analysed == catalogue and (not old or old["of"] == kind)
        if alike and mark["parameters"] and mark != old:
            with contextlib.suppress(StoreError):  # Its offsets are lost, so it stays as it is.
                rewrite_baseline(root, path, mark)
                seen += [name for name in mark["parameters"] if name not in hidden_by(old)]
    for run in _runs(root):
        if run.manifest["catalogue"] == catalogue and kind_of(run.truth) == kind:
            with _noted(run, "not blinded as the new results are"):
                mark = blinding.mark(kind, run.prior.names)
                if mark["parameters"] and mark != run.mark:
                    if run.manifest["result"]:
                        seen += [name for name in mark["parameters"] if name not in run.hidden]
                    _rewrite(run, mark)
    if seen:
        notice(
            f"{root} has shown {listed(dict.fromkeys(seen))} for this catalogue before. Its "
            "results are blinded now, but earlier logs and copies give the offset away."
        )


@contextlib.contextmanager
def _noted(run: Run, state: str, fatal: bool = False) -> Iterator[None]:
    """One result that cannot be written again does not hold up the others."""
    try:
        yield
    except StarError as error:
        if fatal:
            raise
        notice(f"{run.folder} is {state}: {error}")


def _rewrite(before: Run, mark: Mark) -> None:
    """Write a run's results again under `mark`. They come from the true draws in its cache."""
    with exclusive(before.folder), warning_log.collected():
        run = Run(before.folder, marked(before.manifest, mark))
        if run.manifest["result"] is None:
            run.save()
            return
        validation = None
        with contextlib.suppress(StoreError):
            validation = before.validation(before.posterior())
        posterior = run.samples(run.rounds[-1])
        _move_stale(run)
        given = run.manifest.get("warnings", [])  # Those of formulas are of the draws as shown.
        run.manifest["warnings"] = [text for text in given if not text.startswith("derived.")]
        write_results(run, run.manifest["result"].get("misfit"))
        if validation:  # The checks were of the true draws, so they stand.
            for check in validation["checks"]:
                check["plot"] = None if check.get("plot") == _TRACES else check.get("plot")
            validation["posterior"] = digest(posterior.chains)
            write_json(run.folder / "validation.json", validation)


def _move_stale(run: Run) -> None:
    if stale := [path for name in _STALE if (path := run.folder / name).exists()]:
        target = Path(tempfile.mkdtemp(prefix="replaced-", dir=run.cache))
        for path in stale:
            path.rename(target / path.name)
        say(f"  {', '.join(path.name for path in stale)} of {run.folder} moved to {target}")
