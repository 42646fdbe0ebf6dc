"""Logging a run to W&B or to a CSV file, on one step axis through all of its rounds.

Reused rounds and epochs are logged again from their stored history, so curves are always whole.
"""

import contextlib
import csv
import html
import io
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from star.errors import ConfigError
from star.io.atomic import write_text
from star.notation import resolved
from star.samples import Samples
from star.settings import Settings

_MEASURES = "mean", "sd", "median"


class Tracker:
    """Keeps the rows, and sends them nowhere."""

    def __init__(self) -> None:
        self.rows: list[dict[str, float]] = []
        self._logged: Counter[int] = Counter()

    def epochs(
        self,
        fit: int,
        index: int,
        k: int,
        groups: Sequence[Sequence[str]],
        history: Sequence[Mapping[str, Any]],
    ) -> None:
        """Log those epochs of the run's training number `fit` that are not logged yet."""
        logged, self._logged[fit] = self._logged[fit], max(self._logged[fit], len(history))
        for epoch, losses in enumerate(history[logged:], logged + 1):
            pairs = zip(groups, losses["validation"], strict=True)
            row = {"round": index, "k": k, "epoch": epoch, "train/loss": losses["training"]}
            row["val/loss"] = sum(losses["validation"])
            self._log(row | {f"val/loss_{'+'.join(group)}": loss for group, loss in pairs})

    def round(self, record: dict[str, Any]) -> None:
        row = {"round": record["round"], "k": record["k"]}
        row |= {f"bound/{name}": record[name] for name in ("log_volume", "pressure")}
        self._log(row | {f"seconds/{name}": value for name, value in record["seconds"].items()})

    def results(self, samples: Samples, corner: Path) -> None:
        pass

    def summary(self, values: dict[str, float]) -> None:
        pass

    def _log(self, row: dict[str, float]) -> None:
        self.rows.append(row)


class _CSV(Tracker):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path

    def _log(self, row: dict[str, float]) -> None:
        super()._log(row)
        text, names = io.StringIO(), dict.fromkeys(name for row in self.rows for name in row)
        writer = csv.DictWriter(text, ["step", *names], lineterminator="\n")
        writer.writeheader()
        writer.writerows({"step": step, **row} for step, row in enumerate(self.rows))
        write_text(self._path, text.getvalue())


class _WandB(Tracker):
    def __init__(self, run: Any) -> None:
        super().__init__()
        self._run = run

    def results(self, samples: Samples, corner: Path) -> None:
        import wandb

        summary = samples.summary()
        rows = [["parameter", *_MEASURES]]
        rows += [[n, *(resolved(s[m], s["sd"]) for m in _MEASURES)] for n, s in summary.items()]
        cells = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in rows)
        # A wandb.Table is an artifact, which is kept outside the run and so cannot move with it.
        table = wandb.Html(f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>")
        self._run.log({"corner": wandb.Image(str(corner)), "results": table}, step=len(self.rows))
        self.summary({f"{m}/{name}": summary[name][m] for name in summary for m in _MEASURES})

    def summary(self, values: dict[str, Any]) -> None:
        self._run.summary.update(values)

    def _log(self, row: dict[str, float]) -> None:
        self._run.log(row, step=len(self.rows))
        super()._log(row)


@contextlib.contextmanager
def tracking(
    settings: Settings, folder: Path, group: str | None, blinded: bool = False
) -> Iterator[Tracker]:
    """A tracker for one run or trial. A sweep's trials share a `group`."""
    logger = settings.logger
    if logger.kind != "wandb":
        yield _CSV(folder / "metrics.csv") if logger.kind == "csv" else Tracker()
        return
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    options = wandb.Settings(silent=logger.mode == "offline", console="off", x_disable_stats=True)
    if blinded:  # W&B would record the command line, with any truth of a mock.
        options.x_disable_meta = True
    try:
        run = wandb.init(
            project=logger.project,
            entity=logger.entity,
            mode=logger.mode,
            dir=folder,
            name=folder.resolve().name,
            group=group,
            config=settings.model_dump(mode="json"),
            settings=options,
        )
    except wandb.Error as error:
        raise ConfigError(f"logger: W&B did not start: {error}") from error
    exit_code = 1
    try:
        yield _WandB(run)
        exit_code = 0
    finally:
        run.finish(exit_code)  # Otherwise the next trial would be handed this run.
