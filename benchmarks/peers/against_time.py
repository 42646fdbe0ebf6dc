"""Other methods, and ours with a part left out.

    python -m benchmarks.peers.against_time [ENTRY ...]

All get the same catalogue and cores. A peer's budget is the wall time of our default run, which
is made first unless an earlier call has left its result. sbi's entries need the extra `peers`.
Without --reference, the built-in mock is used.
"""

import json
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.peers.attempts import baseline, name_of, peer, result_path, train
from benchmarks.runner import Parser
from benchmarks.supernovae import Case
from star.plots import style
from star.plots.saving import save_figure

_SMALL = 0.02  # share of the catalogue in the entries of about 2,000 objects


class Entry(NamedTuple):
    label: str
    colour: str
    line: str
    overrides: list[str] | None = None  # of `star train`
    module: str | None = None  # a peer's; with neither, it is `star baseline`
    small: bool = False


_ONE_ROUND = ["schedule.k=[1]", "schedule.rounds=0", "last_round.examples=120000"]
ENTRIES = {
    "star": Entry("STAR NRE", style.BLUE, "o-", []),
    "sbi_sets": Entry("sbi, sets", style.VERMILION, "s-", module="with_sbi"),
    "sbi_histogram": Entry("sbi, histogram, NPE-C", style.ORANGE, "s-", module="with_sbi"),
    "sbi_truncated": Entry("sbi, histogram, TSNPE", style.PURPLE, "s-", module="with_sbi"),
    "emcee": Entry("Exact likelihood, emcee", style.GREEN, "^-", module="with_emcee"),
    "baseline": Entry("Exact likelihood, star baseline", "black", "*"),
    "no_truncation": Entry("No truncation", style.GREY, "X", _ONE_ROUND),
    "no_subsets": Entry("No subsets", style.GREY, ".--", ["schedule.k=[1]", "schedule.rounds=6"]),
    "star_small": Entry("STAR NRE", style.BLUE, "o-", [], small=True),
    "sbi_sets_small": Entry("sbi, sets", style.VERMILION, "s-", module="with_sbi", small=True),
}


def stored(case: Case, key: str) -> dict[str, Any] | None:
    overrides = ENTRIES[key].overrides
    path = result_path(
        case, key.removesuffix("_small") if overrides is None else name_of(overrides)
    )
    return json.loads(path.read_text()) if path.exists() else None


def attempt(case: Case, key: str, budget: Callable[[], float]) -> dict[str, Any]:
    entry = ENTRIES[key]
    if entry.module:
        return peer(case, entry.module, key.removesuffix("_small"), budget())
    return baseline(case) if entry.overrides is None else train(case, entry.overrides)


def default_seconds(case: Case) -> float:
    return (stored(case, "star") or train(case, []))["seconds"]


def error_against_time(results: dict[str, dict[str, Any]]) -> Figure:
    figure = Figure((9, 6.5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey="row", width_ratios=[3, 2])
    for key, result in results.items():
        entry, curve = ENTRIES[key], result["curve"]
        shift = [np.abs(point["shift"]).max() for point in curve]
        width = [np.expm1(np.abs(np.log(point["width"])).max()) for point in curve]
        for axes, error in zip(panels[:, int(entry.small)], (shift, width), strict=True):
            seconds = [point["seconds"] for point in curve]
            axes.semilogy(seconds, error, entry.line, color=entry.colour, label=entry.label)
    for row, target in zip(panels, (0.2, 0.05), strict=True):
        for axes in row:
            axes.axhline(target, color="black", linewidth=0.6)
            axes.set_xlim(left=0)
    panels[0, 0].set(title="The whole catalogue", ylabel=r"Worst shift [$\sigma$]")
    panels[0, 1].set(title=f"{_SMALL:.0%} of it")
    panels[1, 0].set(xlabel="Wall time [s]", ylabel="Worst factor in width, less 1")
    panels[1, 1].set(xlabel="Wall time [s]")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def main() -> None:
    parser = Parser(__doc__)
    parser.add_argument("entries", nargs="*", help=f"{', '.join(ENTRIES)}; none runs those missing")
    parser.add_reference()
    parser.add_runs()
    arguments = parser.parse_args()
    parser.require_among(arguments.entries, list(ENTRIES))
    name = "reference" if arguments.reference else "mock"
    whole = Case.named(name, arguments.runs, arguments.reference)
    small = whole.thinned(_SMALL)
    cases = {key: small if entry.small else whole for key, entry in ENTRIES.items()}
    for key in arguments.entries or (key for key in ENTRIES if not stored(cases[key], key)):
        attempt(cases[key], key, partial(default_seconds, whole))
    results = {key: result for key in ENTRIES if (result := stored(cases[key], key))}
    save_figure(error_against_time(results), arguments.runs / "peers.png")
    print(f"Wrote {arguments.runs / 'peers.png'}")


if __name__ == "__main__":
    main()
