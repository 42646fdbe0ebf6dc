"""Which calls make a round's examples: as many of an earlier round's as fit, and new ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from star.inference.constrained_prior import ConstrainedPrior
from star.inference.reuse import Overlap
from star.io.store import Stored
from star.model.priors import Prior
from star.pipeline.budget import Share, held_out
from star.pipeline.orders import Orders, called_fraction, pieces
from star.pipeline.shelf import Shelf
from star.runs import cache
from star.runs.fingerprint import digest
from star.runs.models import region_arrays, stored_region
from star.settings import Training

_MOST_SOURCES = 12  # earlier runs' rounds that are looked at, the latest first


@dataclass(frozen=True)
class Commission:
    """Independent draws of `region`, each with a seed. The first `held_out` are for validation."""

    region: ConstrainedPrior
    theta: np.ndarray
    seeds: np.ndarray
    fraction: float  # of the survey, in each call
    held_out: int
    lessons: int | None  # further calls that its features may take
    charged: int  # to the budget

    def stored(self) -> Stored:
        facts = {key: vars(self)[key] for key in ("fraction", "held_out", "lessons", "charged")}
        return Stored(
            {"theta": self.theta, "seeds": self.seeds} | region_arrays(self.region), facts
        )

    @classmethod
    def of(cls, stored: Stored, prior: Prior) -> "Commission":
        region, arrays = stored_region(stored, prior), stored.arrays
        return cls(region, arrays["theta"], arrays["seeds"], **stored.facts)

    def orders(self, like: Orders) -> Orders:
        return Orders(like.simulator, like.fraction, self.theta, self.seeds, like.may_fail)


def commission(
    region: ConstrainedPrior,
    like: Orders,
    share: Share,
    training: Training,
    sources: Sequence[Commission],
    shelf: Shelf,
    rng: np.random.Generator,
) -> Commission:
    """Calls `like` those, drawn from `region`. One of `sources` supplies what it can."""
    cut = pieces(like.simulator, like.fraction)
    fraction = called_fraction(like.simulator, like.fraction)
    held = -(-held_out(training, share.examples) // cut)
    wanted = held - (-share.examples // cut)
    found = [
        (overlap, source)
        for source in sources
        if source.fraction == fraction and (overlap := Overlap.of(region, source.region, rng))
    ]
    limit = wanted if share.calls is None else share.calls
    if found:
        overlap, source = min(found, key=lambda f: f[0].fresh(min(wanted, limit), len(f[1].seeds)))
        counts = np.linspace(min(wanted, limit), min(wanted, limit + len(source.seeds)), 40)
        count = max(int(n) for n in counts if overlap.fresh(n, len(source.seeds)) <= limit)
        theta, rows = overlap.merged(source.theta, count, rng)
        seeds = np.where(rows < 0, rng.integers(2**63, size=count), source.seeds[rows])
    else:
        theta = region.sample(min(wanted, limit), rng)
        seeds, rows = rng.integers(2**63, size=len(theta)), np.full(len(theta), -1)
    kept = shelf.located(Orders(like.simulator, like.fraction, theta, seeds)).kept
    costs = np.cumsum((rows < 0) | ~kept)
    count = int(np.searchsorted(costs, limit, "right"))
    if count < wanted:
        held = min(
            held_out(training, round(count * cut / (1 + training.validation))) // cut, count // 4
        )
    charged = int(costs[count - 1]) + (share.lessons or 0)
    return Commission(region, theta[:count], seeds[:count], fraction, held, share.lessons, charged)


def leave_on(shelf: Shelf, seed: int, name: str) -> None:
    """Let later runs with this `seed` find a commission whose catalogues have been kept."""
    if shelf.keeps:
        shelf.folder.mkdir(parents=True, exist_ok=True)
        (shelf.folder / f"seed-{digest(seed)}-{name}").touch()


def left_on(shelf: Shelf, seed: int, prior: Prior, but: Sequence[str]) -> list[Commission]:
    prefix = f"seed-{digest(seed)}-"
    marks = sorted(shelf.folder.glob(f"{prefix}*"), key=lambda path: -path.stat().st_mtime_ns)
    names = [name for mark in marks if (name := mark.name.removeprefix(prefix)) not in but]
    found = (cache.read_if_sound(shelf.folder.parent / n) for n in sorted(names[:_MOST_SOURCES]))
    return [Commission.of(stored, prior) for stored in found if stored]
