"""What a library's fits say of their true values: the mean and covariance of T, given the fit.

R_V leaves little trace in one supernova. Weights exp(λ T) would single out the rows that happen to
have a large one, and a network would learn them by heart. Real data hold no such rows, so they
would seem to have the library's own dust. The mean of that weight given the fit,

    exp(λ · E[T | fit] + λ · Cov[T | fit] λ / 2),

gives the same catalogues from an endless library, and is a smooth function of what is observed.
Selection acts on the fit, so one regression serves all surveys, given their noise. Each has its own
slopes as far as its rows show them.
"""

from itertools import combinations_with_replacement

import numpy as np

from star.simulators.resampling import Windows, between

_REACH = 1.0  # over which the noise is averaged [mag]
_DEGREE = 4  # in colour and Hubble residual


class Expectations:
    """`fits` [row, 3] are x1, c and mB − s, and `errors` are the fitted colours' from the true.

    Rows of different `sides` have regressions of their own.
    """

    def __init__(
        self,
        fits: np.ndarray,
        errors: np.ndarray,
        s: np.ndarray,
        groups: np.ndarray,
        sides: np.ndarray,
    ) -> None:
        groups = np.unique(groups, return_inverse=True)[1]
        windows = Windows(groups, s, _REACH)
        squares = windows.trend(np.square(errors)[:, None])
        noise = between(squares, windows.locate(groups, s))[:, 0].clip(0) ** 0.5
        self._bases = []
        for side in np.unique(sides):
            rows = np.flatnonzero(sides == side)
            levels = groups[rows, None] == np.unique(groups[rows])
            terms = _terms(fits[rows], noise[rows], s[rows])
            own = (levels[:, :, None] * terms[:, None, :3]).reshape(len(rows), -1)
            basis = _orthonormal(np.hstack([levels, terms, own]))
            self._bases.append((rows, basis, levels.shape[1]))

    def of(self, values: np.ndarray) -> np.ndarray:
        """The regression of `values` [row]. Each term is shrunk by what chance gives it."""
        expected = np.zeros(len(values))
        for rows, basis, levels in self._bases:
            terms = values[rows] @ basis
            chance = np.square(values[rows] - basis @ terms) @ np.square(basis)
            kept = (1 - chance / np.maximum(terms**2, 1e-300)).clip(0)
            kept[:levels] = 1
            expected[rows] = basis @ (kept * terms)
        return expected


def _terms(fits: np.ndarray, noise: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The most telling come first."""
    x = fits - fits.mean(0)
    root = np.linalg.cholesky(x.T @ x / len(x) + 1e-10 * np.eye(3))
    plain = np.linalg.solve(root, x.T)
    x1, c, residual = np.tanh(plain / 3)
    terms = [*plain]
    for degree in range(2, _DEGREE + 1):
        terms += [np.prod(term, 0) for term in combinations_with_replacement((c, residual), degree)]
    noise, s = (np.tanh((v - v.mean()) / (2 * v.std() + 1e-9)) for v in (noise, s))
    leading = 1, x1, c, residual, c * residual, c * c
    return np.column_stack([*terms, *(by * term for by in (noise, s) for term in leading), x1 * c])


def _orthonormal(terms: np.ndarray) -> np.ndarray:
    """Each less its part along the earlier ones, if anything is left of it."""
    basis: list[np.ndarray] = []
    for term in terms.T.astype(float):
        rest = term - np.array(basis).T @ (np.array(basis) @ term) if basis else term
        if np.linalg.norm(rest) > 1e-4 * np.linalg.norm(term):
            basis.append(rest / np.linalg.norm(rest))
    return np.array(basis).T
