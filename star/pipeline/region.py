"""A round's region, around the posterior of the round before it."""

from star.inference.bound import Bound
from star.inference.constrained_prior import ConstrainedPrior
from star.inference.foci import Foci
from star.inference.wrapping import with_images
from star.io.store import Stored
from star.pipeline.orders import Orders
from star.pipeline.schedule import SETTLED, Step
from star.pipeline.truncation import REGROWTH
from star.settings import Settings

# With many parameters most draws of the focus lie near the bound, and an edge there would be learnt
# as narrower posteriors throughout. So the adaptive network's bound is wider by this factor.
_ROOM = 1.35
_TIGHTER = 0.7  # on the focus, where the next posterior is going to be narrower anyway


def next_region(
    settings: Settings, step: Step, before: Step, truncation: Stored, like: Orders
) -> ConstrainedPrior:
    """For `step`, with calls `like` those, after the round `before` ended with `truncation`."""
    prior, schedule = like.simulator.prior, settings.schedule
    adaptive, width = settings.network.kind == "adaptive", schedule.focus
    samples = truncation.arrays["chains"].reshape(-1, len(prior.names))
    bound = Bound(**truncation.section("bound"))
    samples, bound = with_images(like.simulator, like.fraction, samples, bound)
    if width is None or not (step.k == 1 or adaptive):
        return ConstrainedPrior(prior, bound)
    starved = settings.simulations and truncation.facts["narrowing"] > SETTLED * width
    narrower = adaptive and schedule.until_settled and (before.k > step.k or starved)
    focus = Foci.around(samples, width * (REGROWTH if step.repeat else 1), prior)
    if focus and narrower and not step.repeat:
        focus = focus.tightened(max(_TIGHTER, 1.2 / width))
    return ConstrainedPrior(prior, bound.scaled(_ROOM if adaptive else 1), focus)
