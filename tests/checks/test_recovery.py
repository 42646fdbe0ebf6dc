import numpy as np
import pytest

from star.checks.recovery import recoveries
from star.problem.priors.prior import Prior
from star.samples import Samples


@pytest.mark.parametrize(
    ("truth", "bias", "scatter", "verdict"),
    [
        (0, 0, 1, "recovered"),
        (0, 2, 1, "biased"),
        (0, 0, 2.2, "errors too small"),
        (0, 0, 0.3, "errors too large"),
        (19, 2, 1, "not judged: shaped by its prior"),
    ],
)
def test_each_fault_is_named(truth, bias, scatter, verdict):
    rng = np.random.default_rng(0)
    means = rng.normal(truth + bias, scatter, 30)
    posteriors = [Samples(("a",), rng.normal(mean, 1, (1, 500, 1))) for mean in means]
    (found,) = recoveries(Prior({"a": {"uniform": [-20, 20]}}), {"a": truth}, posteriors)
    assert found.verdict == verdict
