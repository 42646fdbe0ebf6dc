"""Error against simulator calls, beside sbi.

    python -m benchmarks.peers.against_calls [KEY=VALUE ...]

sbi runs TSNPE on a histogram, its best set-up in `against_time`, and needs the extra `peers`.
Results that an earlier call has left are reused.
Without --reference, the built-in mock is used.
"""

import json
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.peers.attempts import name_of, peer, result_path, train
from benchmarks.runner import Parser
from benchmarks.supernovae import Case
from star.plots import style
from star.plots.saving import save_figure

Errors = dict[int, dict[str, Any]]  # by the number of calls


def errors(case: Case, calls: int, sbi_seconds: float | None, extra: list[str]) -> dict[str, Any]:
    budget = f"simulations={calls}"
    path = result_path(case, name_of(["sbi_budget", budget] if sbi_seconds else [budget, *extra]))
    if not path.exists() and sbi_seconds:
        peer(case, "with_sbi", "sbi_budget", sbi_seconds, budget)
    elif not path.exists():
        train(case, [budget, *extra])
    return json.loads(path.read_text())["curve"][-1]


def error_against_calls(methods: dict[str, Errors]) -> Figure:
    figure = Figure((9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    for (label, found), colour in zip(methods.items(), (style.BLUE, style.PURPLE), strict=True):
        shifts, widths = (
            np.array([row[key] for row in found.values()]) for key in ("shift", "width")
        )
        left.loglog(list(found), abs(shifts).max(1), "o-", color=colour, label=label)
        right.loglog(
            list(found), np.column_stack([widths.min(1), widths.max(1)]), "o-", color=colour
        )
    left.axhline(0.2, color="black", linewidth=0.6)
    right.axhline(1, color="black", linewidth=0.6)
    left.set(xlabel="Simulator calls allowed", ylabel=r"Worst shift [$\sigma$]")
    right.set(xlabel="Simulator calls allowed", ylabel="Least and greatest width, over the exact")
    left.legend()
    return figure


def main() -> None:
    parser = Parser(__doc__)
    parser.add_argument(
        "--calls", type=int, nargs="+", default=[1000, 2000, 10_000, 30_000, 100_000]
    )
    parser.add_argument("--seconds", type=float, default=480, help="of training, for each sbi run")
    parser.add_reference()
    parser.add_runs()
    given, overrides = parser.with_overrides()
    case = Case.named("reference" if given.reference else "mock", given.runs, given.reference)
    methods = {
        label: {calls: errors(case, calls, seconds, overrides) for calls in given.calls}
        for label, seconds in (("STAR NRE", None), ("sbi, histogram, TSNPE", given.seconds))
    }
    save_figure(error_against_calls(methods), given.runs / "budgets.png", 90)
    print(f"Wrote {given.runs / 'budgets.png'}")


if __name__ == "__main__":
    main()
