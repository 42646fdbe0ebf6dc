"""A first guess at each mode of the posterior:  u_i | u_<i, s  ~  N(m_i(u_<i, s), σ_i²).

m_i is a sparse polynomial in the summaries s, in their linear predictions of the parameters, and
in the preceding parameters. Least squares finds it far more precisely than descent would.
"""

from itertools import combinations_with_replacement

import numpy as np
import torch
from torch import Tensor, nn

from star.core.regression import select

_ROWS = 4096
_LINEAR_COST, _PRODUCT_COST = 3.0, 10.0  # squared standard errors at which a term enters


class RegressionBaseline(nn.Module):
    """With x = (1, s, (1, s) `predict`, u):  m = Σ_t Π x[terms[t]] coefficients[t]."""

    predict: Tensor  # [1 + summary, d]
    terms: Tensor  # [term, 3]
    coefficients: Tensor  # [term, d]
    sd: Tensor  # [d]
    span: Tensor  # [2, d]: of the examples. Polynomials run wild outside it, so guesses stay in it.

    def __init__(self, **arrays: np.ndarray) -> None:
        super().__init__()
        for name, array in arrays.items():
            kind = torch.long if name == "terms" else torch.float32
            self.register_buffer(name, torch.tensor(array, dtype=kind))

    @classmethod
    def fit(
        cls, u: np.ndarray, summaries: np.ndarray, spanned: np.ndarray | None = None
    ) -> "RegressionBaseline":
        """Its predictions stay within the range of `spanned` [any, d], or else of `u`."""
        (n, d), x = u.shape, np.column_stack([np.ones(len(u)), summaries])
        costs = np.append(0, np.full(summaries.shape[1], _LINEAR_COST))
        predict = np.array([select(x.T @ x, y @ x, y @ y, n, costs)[0] for y in u.T]).T
        spanned = u if spanned is None else spanned
        span = np.array([spanned.min(0), spanned.max(0)])
        x, first = np.hstack([x, (x @ predict).clip(*span), u]), len(predict) + d
        terms = _candidates(len(predict), d)
        gram = np.zeros((len(terms),) * 2)
        for start in range(0, n, _ROWS):
            factors = x[start : start + _ROWS].T.copy()
            values = factors[terms[:, 0]] * factors[terms[:, 1]] * factors[terms[:, 2]]
            gram += values @ values.T
        costs = np.where(terms[:, 1], _PRODUCT_COST, _LINEAR_COST) * terms.any(1)
        fits = [
            select(gram, gram[i], gram[i, i], n, np.where(terms[:, 2] < i, costs, np.inf))
            for i in range(first, first + d)
        ]
        coefficients, variances = (np.array(part) for part in zip(*fits, strict=True))
        used = coefficients.any(0) | ~terms.any(1)
        parts = {"terms": terms[used], "coefficients": coefficients.T[used]}
        return cls(predict=predict, sd=np.sqrt(variances), span=span, **parts)

    def forward(self, u: Tensor, summaries: Tensor, which: slice) -> Tensor:
        """m_i [B, K, i in `which`] at `u` [B, K, d], for sets with `summaries` [B, summary]."""
        with torch.autocast(u.device.type, enabled=False):
            known = nn.functional.pad(summaries, (1, 0), value=1)
            low, high = self.span
            known = torch.cat([known, (known @ self.predict).clamp(low, high)], 1).T[..., None]
            u = u.clamp(low, high)
            x = torch.cat([known.expand(-1, -1, u.shape[1]), u.permute(2, 0, 1)]).flatten(1)
            used = self.coefficients[:, which].any(1)
            a, b, c = (x.index_select(0, column) for column in self.terms[used].T)
            means = (a * b * c).T @ self.coefficients[used, which]
            return means.clamp(low[which], high[which]).view(*u.shape[:2], -1)


def _candidates(known: int, d: int) -> np.ndarray:
    """Sorted triples of places in x. Every entry alone comes first, at its own place.

    Products are of predictions and parameters: all up to the degree that stays affordable, and
    beyond it those of one parameter and its own prediction.
    """
    predictions, parameters = range(known, known + d), range(known + d, known + 2 * d)
    families = [([*predictions, *parameters], 2)] * (d <= 12)
    families += [([*predictions, *parameters], 3)] * (d <= 4)
    families += [(list(parameters), 3), (list(predictions), 3)] * (d <= 8)
    families += [([i, i + d], degree) for i in predictions for degree in (2, 3)]
    products = {
        (0,) * (3 - degree) + term
        for places, degree in families
        for term in combinations_with_replacement(places, degree)
    }
    return np.array([(0, 0, i) for i in range(known + 2 * d)] + sorted(products))
