"""The report of a comparison of models: one HTML file that needs no other."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import yaml

from star.config.prior import with_derived
from star.errors import StoreError
from star.io.atomic import atomic, replace_own
from star.report.page import rendered
from star.samples import table_rows
from star.store.folder import Run


def write_comparison(
    out: Path,
    rows: list[list[str]],
    notes: Sequence[str],
    warnings: Sequence[str],
    runs: Mapping[str, Run],
) -> Path | None:
    """Gives the new name of any other file that was at `out`."""
    models = [
        {
            "name": name,
            "folder": run.folder,
            "simulator": run.settings.simulator.get("_target_"),
            "prior": yaml.safe_dump(_prior(run), sort_keys=False, default_flow_style=None),
            "results": table_rows(with_derived(run.samples(run.rounds[-1]), run.settings), None),
        }
        for name, run in runs.items()
    ]
    content = {"rows": rows, "notes": notes, "warnings": warnings, "models": models}
    new = out.with_name(f".{out.name}.new")
    with atomic(new) as temporary:
        temporary.write_text(rendered("comparison.html", content), encoding="utf-8")
    try:
        return replace_own(new, out)
    except OSError as error:
        raise StoreError(f"{out}: cannot be written: {error.strerror or error}") from error


def _prior(run: Run) -> dict[str, object]:
    """With a chain's name in place of the density that was fitted to it."""
    stated = run.manifest["settings"]
    entries = {
        key: {k: v for k, v in entry.items() if k != "fitted"} if isinstance(entry, dict) else entry
        for key, entry in stated["prior"].items()
    }
    return {"prior": entries} | {k: stated[k] for k in ("fixed", "constraints") if stated.get(k)}
