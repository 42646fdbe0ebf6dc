"""Scoring draws against exact ones."""

from dataclasses import dataclass

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import PredefinedSplit, cross_val_score
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures


@dataclass(frozen=True)
class Exact:
    """`mean` and `sd` are those of the `draws`, unless an independent code supplies them."""

    draws: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(cls, draws: np.ndarray) -> "Exact":
        return cls(draws, draws.mean(0), draws.std(0))

    def errors(self, ours: np.ndarray) -> dict[str, list[float]]:
        """By parameter: the shift in exact standard deviations, and the ratio of the two."""
        shift, width = (ours.mean(0) - self.mean) / self.sd, ours.std(0) / self.sd
        return {"shift": shift.tolist(), "width": width.tolist()}

    def scores(self, ours: np.ndarray) -> dict[str, list[float]]:
        """The `errors`, the ratio of 68 % intervals, and our mass beyond the exact 2.5 % tails."""
        low, high = np.quantile(self.draws, [0.025, 0.975], axis=0)
        lengths = [np.ptp(np.quantile(x, [0.16, 0.84], axis=0), axis=0) for x in (ours, self.draws)]
        return self.errors(ours) | {
            "interval": (lengths[0] / lengths[1]).tolist(),
            "below": (ours < low).mean(0).tolist(),
            "above": (ours > high).mean(0).tolist(),
            "sd": self.sd.tolist(),
        }


def describe(errors: dict[str, list[float]]) -> str:
    shift, width = np.array(errors["shift"]), errors["width"]
    return (
        f"shift at most {abs(shift).max():.2f} (rms {np.sqrt(np.mean(shift**2)):.3f}), "
        f"width {min(width):.3f} to {max(width):.3f}"
    )


def two_sample_score(ours: np.ndarray, exact: np.ndarray, size: int = 20_000) -> float:
    """The better held-out accuracy of two classifiers at telling the draws apart; 0.5 is chance.

    They work in coordinates that straighten the exact posterior, so its thin direction has unit
    width. Each sample is halved in the order given: a chain's repeated draws then stay in one
    fold, and cannot be recognised in the other.
    """
    from star.core.proposals.transport import TransportMap

    frame, size = TransportMap.fit(exact), min(size, len(ours), len(exact))
    z = [frame.forward(x[np.linspace(0, len(x) - 1, size).astype(int)]) for x in (ours, exact)]
    data = np.clip(np.concatenate(z), -8, 8), np.repeat([0, 1], size)
    folds = PredefinedSplit(np.tile(np.arange(size) < size // 2, 2))
    classifiers = (
        make_pipeline(PolynomialFeatures(2), LogisticRegression(max_iter=1000)),
        MLPClassifier((70, 70), early_stopping=True, random_state=0),
    )
    return max(float(cross_val_score(c, *data, cv=folds).mean()) for c in classifiers)


def boosted_two_sample_score(ours: np.ndarray, exact: np.ndarray) -> float:
    """The same by boosted trees, which need no single mode, on at most 4,000 draws of each.

    They see the parameters, their whitened form and its squared length.
    """
    rng, size = np.random.default_rng(0), min(len(ours), len(exact), 4000)
    draws = np.concatenate([rng.permutation(each)[:size] for each in (ours, exact)])
    factor = np.linalg.cholesky(np.atleast_2d(np.cov(exact.T)))
    white = (draws - exact.mean(0)) @ np.linalg.inv(factor).T
    features = np.column_stack([draws, white, np.square(white).sum(1)])
    trees, labels = HistGradientBoostingClassifier(max_iter=60), np.repeat([True, False], size)
    return float(cross_val_score(trees, features, labels, cv=3).mean())
