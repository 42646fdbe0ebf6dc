"""The report's tables."""

from collections.abc import Mapping

from star.plots.style import latex
from star.samples import Samples, decimals


def latex_table(posterior: Samples, labels: Mapping[str, str]) -> str:
    """Means, and medians with their central 68 % intervals."""
    lines = [r"\begin{tabular}{lcc}", r"Parameter & Mean & Median \\", r"\hline"]
    for name, row in posterior.summary().items():
        places, median, (low, high) = decimals(row["sd"]), row["median"], row["interval_68"]
        mean = rf"{row['mean']:.{places}f} \pm {row['sd']:.{places}f}"
        interval = (
            f"{median:.{places}f}^{{+{high - median:.{places}f}}}_{{-{median - low:.{places}f}}}"
        )
        lines.append(rf"${latex(name, labels)}$ & ${mean}$ & ${interval}$ \\")
    return "\n".join([*lines, r"\end{tabular}"])


def baseline_rows(posterior: Samples, baselines: Mapping[str, Samples]) -> list[list[str]]:
    """A header, then each parameter's mean and standard deviation by each method."""
    if not baselines:
        return []

    def cell(samples: Samples, name: str) -> str:
        if name not in samples.names:
            return ""
        places = decimals(float(samples[name].std()))
        return f"{samples[name].mean():.{places}f} ± {samples[name].std():.{places}f}"

    methods = {"STAR NRE": posterior, **baselines}
    rows = [[name, *(cell(s, name) for s in methods.values())] for name in posterior.names]
    return [["parameter", *methods], *rows]
