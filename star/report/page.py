"""A run's report: one HTML file that needs no other, and runs no script."""

import base64
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure

from star.checks.prediction import Prediction
from star.checks.rows import CheckedRows
from star.config.prior import truth_with_derived, with_derived
from star.errors import CatalogueError, ConfigError, StarError
from star.inputs.problem import Problem, stored_problem
from star.io.atomic import write_text
from star.notation import measured
from star.plots.contours import comparison_figure
from star.plots.prediction import prediction_figure
from star.plots.rounds import failures_figure, rounds_figure
from star.plots.saving import png
from star.plots.style import axis_label, latex
from star.samples import ERRORS_NOTE, Samples, table_rows
from star.seeding import stream
from star.store.baselines import run_baselines
from star.store.blinding import note
from star.store.folder import Run
from star.store.formats import stored_failures
from star.store.results import corner_figures
from star.store.warnings import error_sentence

_REPLICATES = 200, 60  # of the prediction; the second under a budget of calls


def write_report(run: Run, problem: Problem | None = None) -> Path:
    """Without `problem`, the simulator is built from the run's config."""
    settings, posterior, catalogue = run.settings, run.posterior(), run.catalogue()
    histories = [run.stored("network", record).facts["history"] for record in run.rounds]
    baselines, extended = run_baselines(run), with_derived(posterior, settings)
    ended = error_sentence(run.rounds[-1], posterior.names, settings.tolerance)
    content = {
        "run": run,
        "blinding": note(run.mark, run.blinded),
        "size": run.structure.count(catalogue),
        "validation": _validation(run, posterior),
        "results": table_rows(extended, truth_with_derived(run.truth, settings)),
        "errors": ended and f"{ended} {ERRORS_NOTE}",
        "latex": latex_table(extended, run.labels),
        "corners": {name: _embedded(f) for name, f in corner_figures(run, posterior).items()},
        "rounds": _embedded(rounds_figure(run.rounds, histories)),
        "failures": _failures(run),
        "baselines": baseline_rows(posterior, baselines),
        "comparison": _comparison(run, posterior, baselines),
        "config": yaml.safe_dump(
            run.manifest["settings"], sort_keys=False, allow_unicode=True, default_flow_style=None
        ),
        **_prediction(run, problem),
    }
    write_text(run.folder / "report.html", rendered("page.html", content))
    return run.folder / "report.html"


def rendered(template: str, content: Mapping[str, Any]) -> str:
    loader = FileSystemLoader(Path(__file__).parent)
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    return templates.get_template(template).render(content)


def main_pair(run: Run, posteriors: list[Samples]) -> list[str]:
    """The two parameters to compare on: the first group of two, or else the first two shared."""
    shared = [name for name in run.prior.names if all(name in s.names for s in posteriors)]
    groups = [g for g in run.settings.groups or [] if isinstance(g, list) and set(g) <= set(shared)]
    return next((group[:2] for group in groups if len(group) > 1), shared[:2])


def latex_table(posterior: Samples, labels: Mapping[str, str]) -> str:
    """Means, and medians with their central 68 % intervals."""
    lines = [r"\begin{tabular}{lcc}", r"Parameter & Mean & Median \\", r"\hline"]
    for name, row in posterior.summary().items():
        median, (low, high) = row["median"], row["interval_68"]
        values = row["mean"], row["sd"], median, high - median, median - low
        texts = [measured(x, row["sd"], row["mean"]).partition("e") for x in values]
        centre, sd, middle, above, below = (text[0] for text in texts)
        mean, interval = rf"{centre} \pm {sd}", f"{middle}^{{+{above}}}_{{-{below}}}"
        if power := texts[0][2]:
            mean, interval = (rf"({x}) \times 10^{{{int(power)}}}" for x in (mean, interval))
        lines.append(rf"${latex(name, labels)}$ & ${mean}$ & ${interval}$ \\")
    return "\n".join([*lines, r"\end{tabular}"])


def baseline_rows(posterior: Samples, baselines: Mapping[str, Samples]) -> list[list[str]]:
    """A header, then each parameter's mean and standard deviation by each method."""
    if not baselines:
        return []

    def cell(samples: Samples, name: str) -> str:
        if name not in samples.names:
            return ""
        mean, sd = float(samples[name].mean()), float(samples[name].std())
        return f"{measured(mean, sd)} ± {measured(sd, sd, mean)}"

    methods = {"STAR NRE": posterior, **baselines}
    rows = [[name, *(cell(s, name) for s in methods.values())] for name in posterior.names]
    return [["parameter", *methods], *rows]


def _validation(run: Run, posterior: Samples) -> dict[str, Any] | None:
    """The checks, unless they are missing or were made on another posterior."""
    if (validation := run.validation(posterior)) is None:
        return None
    plots = {
        path.stem: path for path in run.folder.glob("validation/*.png") if not path.is_symlink()
    }
    for check in validation["checks"]:
        plot = plots.get(check["name"]) if check.get("plot") else None
        check["image"] = _address(plot.read_bytes()) if plot else None
    return validation


def _prediction(run: Run, problem: Problem | None) -> dict[str, str | None]:
    try:
        problem = problem or stored_problem(run)
    except (ConfigError, CatalogueError) as error:
        return {"prediction": None, "no_prediction": str(error)}
    if not len(problem.catalogue):
        return {"prediction": None, "no_prediction": "the catalogue is empty"}
    settings, rng = run.settings, stream(run.settings.seed, "prediction")
    data = problem.simulator, problem.catalogue, run.true_posterior(), settings.survey_fraction
    rows = CheckedRows.of(problem.simulator, problem.catalogue)
    labels = [axis_label(name, settings.labels) for name in rows.columns]
    try:
        count = _REPLICATES[settings.simulations is not None]
        prediction = Prediction.of(*data, rng, count, settings.failures == "impossible")
    except StarError as error:
        return {"prediction": None, "no_prediction": str(error)}
    figure = prediction_figure(rows(problem.catalogue), prediction, labels)
    return {"prediction": _embedded(figure), "no_prediction": None}


def _failures(run: Run) -> str | None:
    """The first and the last round in which calls failed, along parameters that are not blinded."""
    records = [record for record in run.rounds if record.get("failed")]
    rounds = {
        record["round"]: failures
        for record in records[:1] + records[1:][-1:]
        if (failures := stored_failures(run.stored("network", record)))
    }
    shown = [i for i, name in enumerate(run.prior.names) if name not in run.hidden]
    if not (rounds and shown):
        return None
    rounds = {number: replace(each, theta=each.theta[:, shown]) for number, each in rounds.items()}
    names = [run.prior.names[i] for i in shown]
    return _embedded(failures_figure(rounds, names, run.settings.labels))


def _comparison(run: Run, posterior: Samples, baselines: dict[str, Samples]) -> str | None:
    pair = main_pair(run, list(baselines.values()))
    if not baselines or len(pair) < 2:
        return None
    posteriors = {"STAR NRE": posterior} | baselines
    return _embedded(comparison_figure(posteriors, pair, run.shown_prior, run.labels, run.truth))


def _embedded(figure: Figure) -> str:
    return _address(png(figure, 110))


def _address(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()
