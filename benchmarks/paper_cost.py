"""The cost of the method as published: `python benchmarks/paper_cost.py`.

It times training steps of `network=paper` at each stage's set size, and extrapolates from them.
"""

import resource
import time

import torch
from cases import configured

from star.core.embeddings.nodes import Nodes
from star.core.estimators.ratio import group_losses
from star.core.schedule import planned
from star.core.sets import Sets
from star.store.formats import Architecture

_STEPS = 2  # timed at each size, after one that is not


def main() -> None:
    settings, problem = configured(["experiment=paper"])
    nodes, d = Nodes.fit(problem.catalogue, settings.network.nodes), len(problem.truth)
    network = Architecture(settings.network, settings.groups).build(nodes)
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
        print(f"k = {k}: {seconds[k]:.3f} s per example of {len(objects):,} objects")
    examples = settings.training.examples
    days = sum(examples * seconds[step.k] for step in planned(settings.schedule)) / 86_400
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
    print(f"Extrapolated: {days:.1f} days for one epoch of {examples:,} examples in every round")


if __name__ == "__main__":
    main()
