"""Coordinates z in which a curved posterior is close to a unit Gaussian.

Whitened parameters are  u_i = scale_i z_i + xᵀ bend_i x,  with x = (1, z_1 … z_i−1).
The map is triangular, so its Jacobian is constant.
"""

from dataclasses import dataclass

import numpy as np

from star.networks.whitening import Whitening


@dataclass(frozen=True)
class Straightening:
    mean: np.ndarray
    factor: np.ndarray
    scale: np.ndarray
    bend: np.ndarray

    @classmethod
    def fit(cls, samples: np.ndarray) -> "Straightening":
        frame, (n, d) = Whitening.fit(samples), samples.shape
        x = np.column_stack([np.ones(n), frame.forward(samples)])
        scale, bend = np.ones(d), np.zeros((d, d + 1, d + 1))
        for i in range(d):
            rows, columns = np.triu_indices(i + 1)
            terms = x[:, rows] * x[:, columns]
            bend[i, rows, columns] = np.linalg.lstsq(terms, x[:, i + 1], rcond=None)[0]
            residual = x[:, i + 1] - terms @ bend[i, rows, columns]
            scale[i] = max(residual.std(), 1e-6)
            x[:, i + 1] = residual / scale[i]
        return cls(frame.mean, frame.factor, scale, bend)

    def forward(self, theta: np.ndarray) -> np.ndarray:
        u = Whitening(self.mean, self.factor).forward(theta)
        x = np.concatenate([np.ones_like(u[..., :1]), u], -1)
        for i, (scale, bend) in enumerate(zip(self.scale, self.bend, strict=True)):
            x[..., i + 1] = np.clip((u[..., i] - (x @ bend * x).sum(-1)) / scale, -1e6, 1e6)
        return x[..., 1:]

    def inverse(self, z: np.ndarray) -> np.ndarray:
        x = np.concatenate([np.ones_like(z[..., :1]), z], -1)
        curve = np.stack([(x @ bend * x).sum(-1) for bend in self.bend], -1)
        return Whitening(self.mean, self.factor).inverse(self.scale * z + curve)
