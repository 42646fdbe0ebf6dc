"""Fixed seeds are found, and simulators that only look like them are left alone."""

import random

import numpy as np
import pytest
from scipy import stats

from star.checks.noise import noise_warning
from star.core.runtime import Workers
from star.errors import SimulatorError
from star.inputs.problem import probe
from star.problem import calls, plugins
from star.problem.priors.prior import Prior
from star.problem.schema.matching import first_encoding
from star.problem.structure import roles_of
from star.problem.wrappers import encoded

DESIGN = np.random.default_rng(1).uniform(0, 10, (200, 2))
LIBRARY = np.random.default_rng(2).normal(size=(300, 2))


def fixed(n=200):
    return np.random.default_rng(42).normal(size=n)


def both(*columns):
    return np.column_stack(columns)


def above(x, limit=-2.0):
    return x[x > limit]


def reseeded(a, rng):
    np.random.seed(0)
    return np.random.normal(a, 1, 200)


def light_curves(a, rng, objects=None):
    count = rng.poisson(40)
    label, epoch = np.repeat(np.arange(count), 5), np.tile(np.arange(5.0), count)
    peak = rng.normal(a, 0.1, count) + (0 if objects is None else objects[:count])
    return both(label, epoch, peak[label] + (epoch - 2) ** 2 + rng.normal(0, 0.1, 5 * count))


SOUND = {
    "plain": lambda a, rng: rng.normal(a, 1, 200),
    "heavy tail": lambda a, rng: a + rng.standard_cauchy(rng.poisson(200)),
    "global generators": lambda a, rng: np.random.normal(a, 1, 50) + random.gauss(0, 1),
    "seeded from rng": lambda a, rng: stats.norm(a).rvs(50, random_state=rng.integers(2**32)),
    "spawned": lambda a, rng: np.sign(a + rng.spawn(1)[0].normal(0, 1e-9, 3)),
    "one row": lambda a, rng: [rng.normal(a)],
    "one coin": lambda a, rng: [float(rng.random() < (a + 1) / 2)],
    "mostly empty": lambda a, rng: rng.normal(a, 1, rng.poisson(0.3)),
    "always empty": lambda a, rng: [],
    "rare flags": lambda a, rng: rng.random(300) < 0.004 * (a + 1),
    "counts": lambda a, rng: rng.poisson(a + 2, 100),
    "steep threshold": lambda a, rng: both(LIBRARY[:30, 0], LIBRARY[:30, 0] > rng.normal(a, 1e-6)),
    "censored": lambda a, rng: np.maximum(LIBRARY[:50, 0], rng.normal(20 * a, 1, 50)),
    "sorted": lambda a, rng: np.sort(rng.normal(a, 1, 200)),
    "sorted counts": lambda a, rng: np.sort(rng.poisson(a + 5, 200)),
    "centred": lambda a, rng: (x := rng.normal(0, a + 2, 200)) - x.mean(),
    "two samples": lambda a, rng: np.r_[rng.normal(a, 1, 100), rng.normal(20, 1, 100)],
    "bands in turn": lambda a, rng: rng.normal(a + np.tile([0, 9, 3, 7, 5], 40), 0.1),
    "binned": lambda a, rng: rng.poisson(1e4 * np.exp(-np.linspace(0, 3 + a, 100))),
    "jittered grid": lambda a, rng: both(rng.normal(np.arange(99), 0.1), rng.normal(a, 1, 99)),
    "fixed design": lambda a, rng: both(DESIGN[:, 0], rng.normal(np.sin(a * DESIGN[:, 0]), 0.01)),
    "selected design": lambda a, rng: both(DESIGN[:, 0], rng.normal(a + DESIGN[:, 0], 0.1))[
        rng.random(200) < 0.95
    ],
    "growing grid": lambda a, rng: both(x := np.linspace(0, 1, int(50 + 30 * a)), rng.normal(x)),
    "library": lambda a, rng: a + rng.choice(LIBRARY, 1000),
    "most of a library": lambda a, rng: rng.choice(LIBRARY[LIBRARY[:, 0] > a - 2], 200, False),
    "groups": light_curves,
    "given": lambda a, rng, x: rng.normal(np.sin(50 * (a + 2) * x[0]), 0.001 * x[1]),
    "given, with a shared error": lambda a, rng, x: rng.normal(
        (a + rng.normal()) * x[0], rng.lognormal() * x[1]
    ),
}
WHOLLY_FIXED = {
    "own seed": lambda a, rng: a + fixed(),
    "global seed": reseeded,
    "one count": lambda a, rng: [np.random.RandomState(0).poisson(100 * (a + 2))],
    "rounded and selected": lambda a, rng: above(a + fixed(), 0).round(1),
    "rng for nothing": lambda a, rng: a + fixed() + 0 * rng.random(),
    "given": lambda a, rng, x: a * x[0] + fixed(len(x[0])),
}
PARTLY_FIXED = {
    "latents": lambda a, rng: rng.normal(a + fixed(), 0.3),
    "half the variance": lambda a, rng: rng.normal(a + fixed(), 1),
    "all but the number": lambda a, rng: a + fixed(rng.poisson(200)),
    "selected": lambda a, rng: above(rng.normal(a + fixed(), 0.3)),
    "shuffled": lambda a, rng: rng.permutation(rng.normal(a + fixed(), 0.3)),
    "sorted": lambda a, rng: np.sort(rng.normal(a + fixed(), 0.3)),
    "one column": lambda a, rng: both(a + fixed(), rng.normal(a, 1, 200)),
    "few seeds": lambda a, rng: np.random.default_rng(rng.integers(4)).normal(a, 1, 50),
    "groups": lambda a, rng: light_curves(a, rng, fixed()),
    "given": lambda a, rng, x: rng.normal(a * x[0] + fixed(len(x[0])), 0.5),
}


def verdict(name, model, suspicion=0.1, nuisance=()):
    def plain(theta, rng):
        return model(theta["a"] + theta.get("b", 0), rng)

    def conditional(theta, rng, given):
        return model(theta["a"], rng, (given["u"], given["v"]))

    spec = {name: {"uniform": [-1, 1]} for name in ("a", *nuisance)}
    prior = Prior(spec, nuisance=nuisance)
    if name.startswith("given"):
        catalogue = both(*DESIGN.T, DESIGN[:, 0])
        simulator = plugins.wrap(conditional, prior, list("uvw"), {}, list("uv"), catalogue)
    else:
        shape = np.shape(model(0.0, np.random.default_rng(0)))
        columns = list("uvw")[: shape[1] if shape[1:] else 1]
        simulator = plugins.wrap(plain, prior, columns, {}, (), None)
        if name == "groups":
            roles = {"roles": roles_of({"group_by": "u"}, columns, "")}
            simulator = encoded(simulator, first_encoding(columns, {}, roles))
    samples = probe(simulator)[1]
    calls.restart()
    return noise_warning(simulator, samples, Workers(), suspicion)


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_simulator_is_left_alone(name):
    assert verdict(name, SOUND[name]) is None


def test_a_sound_simulator_costs_seven_calls():
    assert verdict("plain", SOUND["plain"], 0.01) is None and calls.made() == 7


@pytest.mark.parametrize("nuisance", [(), ("b",)])
@pytest.mark.parametrize("name", WHOLLY_FIXED)
def test_wholly_fixed_noise_is_refused(name, nuisance):
    if name == "one count" and nuisance:  # That may be all the noise that one number needs.
        assert verdict(name, WHOLLY_FIXED[name], nuisance=nuisance) is None
        return
    with pytest.raises(SimulatorError, match="same catalogue whatever the seed"):
        verdict(name, WHOLLY_FIXED[name], nuisance=nuisance)


@pytest.mark.parametrize("name", PARTLY_FIXED)
def test_partly_fixed_noise_is_warned_of(name):
    assert "from `rng`" in verdict(name, PARTLY_FIXED[name])
