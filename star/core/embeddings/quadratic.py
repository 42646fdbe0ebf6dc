"""φ, followed by the columns themselves and their products.

A context's columns are made so that a quadratic in them is nearly a likelihood. These few sums then
hold more than the encoder's many further ones, and each sum adds noise to the compression.
"""

import numpy as np

from star.core.embeddings.encoder import WIDTH, Encoder
from star.core.embeddings.encoder_sums import EncoderSums

_MOST = 32  # columns that enter the products: the last, among which are the catalogue's own
_REACH = 12.0  # standard deviations, at which a value is clipped


class Quadratic:
    def __init__(self, encoder: Encoder, device: str | None = None) -> None:
        self._encoder, self._sums = encoder, EncoderSums(encoder, device)
        first, second = np.triu_indices(1 + min(len(encoder.knots), _MOST))
        self._pairs = first[1:], second[1:]

    def __len__(self) -> int:
        return WIDTH + len(self._pairs[0])

    def each(self, x: np.ndarray) -> np.ndarray:
        factors = _factors(x)
        products = factors[:, self._pairs[0]] * factors[:, self._pairs[1]]
        return np.hstack([self._encoder.phi(x), products.astype(np.float32)])

    def total(self, x: np.ndarray) -> np.ndarray:
        factors = _factors(x)
        return np.append(self._sums.total(x)[:WIDTH], (factors.T @ factors)[self._pairs])


def _factors(x: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(x)), x[:, -_MOST:].clip(-_REACH, _REACH)])
