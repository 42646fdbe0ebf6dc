"""The cost of the method as published.

    python -m benchmarks.paper.cost

It times training steps of `network=paper` at each stage's set size, and extrapolates from them.
"""

import resource
import time

import torch

from benchmarks.runner import Parser
from benchmarks.supernovae import configured
from star.config.method import method_of
from star.core.embeddings.nodes import Nodes
from star.core.estimators.ratio import group_losses
from star.core.rounds import Step
from star.core.schedule import Scheduler
from star.core.sets import Sets

_STEPS = 2  # timed at each size, after one that is not


def main() -> None:
    Parser(__doc__).parse_args()
    settings, problem = configured(["experiment=paper"])
    nodes, d = Nodes.fit(problem.catalogue, settings.network.nodes), len(problem.truth)
    method = method_of(settings, problem.simulator.prior, len(problem.catalogue))
    network = method.parts(Step(1))[1].architecture.restore(nodes, {})
    adam, seconds = torch.optim.Adam(network.parameters()), {}
    for k in settings.schedule.k:
        objects = torch.tensor(problem.catalogue[::k], dtype=torch.float32)
        sizes, summaries = torch.full((k,), len(objects)), torch.zeros(k, network.summary_size)
        sets, ends = Sets(sizes, summaries, None, objects.repeat(k, 1)), []
        for _ in range(1 + _STEPS):
            adam.zero_grad()
            contrasts = torch.randn(k, settings.training.contrasts, d)
            group_losses(network, torch.randn(k, d), contrasts, sets).sum().backward()
            adam.step()
            ends.append(time.perf_counter())
        seconds[k] = (ends[-1] - ends[0]) / _STEPS / k
        print(f"k = {k}: {seconds[k]:.3f} s per set of {len(objects):,} objects")
    examples = settings.training.examples
    steps = Scheduler(settings.schedule).planned()
    days = sum(examples * seconds[step.k] for step in steps) / 86_400
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
    print(f"Extrapolated: {days:.1f} days for one epoch of {examples:,} pairs in every round")


if __name__ == "__main__":
    main()
