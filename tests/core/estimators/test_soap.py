"""Copies of the optimiser that train together."""

import numpy as np
import torch

from star.core.estimators.soap import Soap


def test_copies_that_agree_on_their_axes_stay_together_whatever_their_rounding():
    def trained(rounding, agree):
        rng, weights = np.random.default_rng(0), torch.nn.Parameter(torch.zeros(8, 3))
        optimiser, noise = Soap([weights], 0.0), np.random.default_rng(1)
        optimiser.param_groups[0]["lr"], optimiser.agree = 0.01, agree
        for _ in range(60):
            gradient = rng.normal(size=(8, 3)) * (1 + rounding * noise.normal(size=(8, 3)))
            weights.grad = torch.tensor(gradient, dtype=torch.float32)
            optimiser.step()
        return weights.detach()

    sent = []
    first = trained(0, lambda axes: sent.append(axes.clone()))
    alone = trained(1e-7, lambda axes: None)
    together = trained(1e-7, lambda axes: axes.copy_(sent.pop(0)))
    assert not sent
    assert (together - first).abs().max() < (alone - first).abs().max() / 10
