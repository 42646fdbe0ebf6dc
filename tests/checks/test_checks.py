"""Each check passes what is sound, and fails on a planted fault."""

import numpy as np
import pytest

from star.checks.boundary import check_truncation
from star.checks.calibration import check_coverage, check_ranks
from star.checks.chains import check_agreement, check_sampler
from star.checks.plausibility import DRAWS, outline, require_plausible
from star.checks.predictive import check_misspecification, check_without_calls
from star.core.proposals.bound import Bound
from star.core.proposals.proposal import Proposal
from star.core.requests import Requests
from star.core.runtime import Workers
from star.errors import CatalogueError
from star.problem.plugins import wrap
from star.problem.priors.prior import Prior
from star.samples import Samples
from star.simulators.supernova import Supernovae

NAMES = tuple("abcd")
MIXING = np.array([[1, 1, 0, 0], [0, 0.05, 0, 0], [0, 0, 1, 0], [0, 0, 0, 100]])


def calibration(seed, spoil=lambda z: z):
    """Verdicts on posteriors with one thin direction, given as weighted draws."""
    rng = np.random.default_rng(seed)
    centres, z = rng.normal(size=(1000, 1, 4)), 1.15 * rng.normal(size=(1000, 120, 4))
    weights = np.exp(-0.5 * np.square(z).sum(-1) * (1 - 1.15**-2))
    truth, draws = (
        (centres[:, 0] + rng.normal(size=(1000, 4))) @ MIXING,
        (centres + spoil(z)) @ MIXING,
    )
    return check_ranks(NAMES, truth, draws, weights, rng), check_coverage(
        truth, draws, weights, rng
    )


def test_an_exact_posterior_rarely_fails_calibration():
    assert sum(not all(check.passed for check in calibration(seed)) for seed in range(100)) <= 3


@pytest.mark.parametrize(("width", "passes"), [(1, True), (0.9, False)])
def test_calibration_holds_for_25_parameters_and_uneven_weights(width, passes):
    rng = np.random.default_rng(0)
    truth, z = rng.normal(size=(1000, 25)), 1.15 * rng.standard_normal((1000, 300, 25), np.float32)
    weights = np.exp(-0.5 * np.square(z).sum(-1, dtype=float) * (1 - 1.15**-2))
    ranks = check_ranks([*map(str, range(25))], truth, width * z, weights, rng)
    assert ranks.passed == check_coverage(truth, width * z, weights, rng).passed == passes


def test_a_posterior_that_is_too_narrow_is_flagged():
    ranks, coverage = calibration(0, lambda z: 0.8 * z)
    assert not ranks.passed and not coverage.passed
    np.testing.assert_allclose(ranks.evidence["widths"], 0.8, atol=0.07)


def test_one_shifted_parameter_is_flagged_by_name():
    ranks, _ = calibration(0, lambda z: z + np.array([0, 0, 0.5, 0]))
    assert not ranks.passed
    assert "c is the least" in ranks.finding
    assert ranks.evidence["shifts"][2] == pytest.approx(0.5, abs=0.1)


def test_only_the_joint_test_sees_a_fault_in_the_thin_direction():
    ranks, coverage = calibration(0, lambda z: z * np.array([1, 0.6, 1, 1]))
    assert ranks.passed and not coverage.passed


@pytest.mark.parametrize(
    ("centre", "lowest", "passes"), [(0, -50, True), (4.5, -50, False), (0, 0, True)]
)
def test_a_cutting_bound_is_told_from_the_priors_own_edge(centre, lowest, passes):
    prior = Prior({"a": {"uniform": [lowest, 50]}, "b": {"uniform": [-50, 50]}})
    proposal = Proposal(prior, Bound(np.array([[centre, 0.0]]), 6 * np.eye(2)[None]))
    theta = np.random.default_rng(0).normal(size=(20_000, 2))
    check = check_truncation(proposal, Samples(prior.names, theta[proposal.contains(theta)][None]))
    assert check.passed == passes
    assert ("prior's own limit in a = 0" in check.finding) == (lowest == 0)


def freeze_one(chains):
    return np.concatenate([chains[1:], np.zeros_like(chains[:1])])


@pytest.mark.parametrize(
    ("spoil", "passes"),
    [
        (lambda chains: chains, True),
        (freeze_one, False),
        (lambda chains: chains[:, :40], False),
        (lambda chains: chains + (np.arange(64) % 2)[:, None, None], False),
    ],
)
def test_sampler_health(spoil, passes):
    chains = np.random.default_rng(0).normal(size=(64, 200, 4))
    assert check_sampler(Samples(NAMES, spoil(chains))).passed == passes


@pytest.mark.parametrize(
    ("shift", "width", "passes"), [(0, 1, True), (0.5, 1, False), (0, 0.8, False)]
)
def test_two_samplers_must_agree(shift, width, passes):
    rng = np.random.default_rng(0)
    stored = Samples(NAMES, rng.normal(shift, width, (4, 2000, 4)))
    assert check_agreement(stored, rng.normal(size=(5000, 4)), np.full(5000, 2e-4)).passed == passes


@pytest.mark.parametrize("fault", [None, "faint", "shallow"])
def test_misspecification_at_full_size(supernovae, fiducial, fault):
    rng = np.random.default_rng(0)
    survey = Supernovae(supernovae.prior, depth_offset=0.5) if fault == "shallow" else supernovae
    catalogue = survey.simulate(fiducial, 1, rng).astype(float)
    theta = np.array(list(fiducial.values()))
    if fault == "faint":
        catalogue[rng.random(len(catalogue)) < 0.02, 1] += 1
    if fault == "shallow":  # A fit would match the count, so that must not be what gives it away.
        theta[3] *= len(catalogue) / 105_680
    posterior = Samples(supernovae.prior.names, theta[None, None])
    check = check_misspecification(
        Requests.none(supernovae), catalogue, posterior, 400, Workers(), rng
    )
    assert check.passed == (fault is None)
    assert "number of objects" not in check.finding
    if fault:
        worst = check.evidence["objects"][abs(check.evidence["pulls"]).argmax()]
        assert worst[1] > 23


def test_a_sound_catalogue_rarely_looks_misspecified(toy):
    posterior, rng = Samples(toy.prior.names, np.array([[[0.1, 0.5]]])), np.random.default_rng(0)
    catalogues = [toy.simulate({"mu": 0.1, "sigma": 0.5}, 1, rng) for _ in range(100)]
    checks = [
        check_misspecification(Requests.none(toy), c, posterior, 400, Workers(), rng)
        for c in catalogues
    ]
    assert sum(not check.passed for check in checks) <= 4


def test_kept_catalogues_show_a_misfit_and_raise_few_false_alarms(toy):
    rng, centre, sd = np.random.default_rng(0), np.array([0.1, 0.5]), 0.05
    posterior = Samples(toy.prior.names, rng.normal(centre, sd, (1, 1000, 2)))
    near = Requests.none(toy).alike(rng.normal(centre, 2.2 * sd, (300, 2)), rng)
    sound = list(Requests.none(toy).alike(posterior.flat[:40], rng))
    assert (
        sum(not check_without_calls(near, c, posterior, Workers(), rng).passed for c in sound) <= 2
    )
    assert not check_without_calls(
        near, np.round(2 * sound[0]) / 2, posterior, Workers(), rng
    ).passed


def outlines(simulator, k, rng):
    return list(
        map(outline, Requests.none(simulator, 1 / k).alike(simulator.prior.sample(DRAWS, rng), rng))
    )


@pytest.mark.parametrize(
    ("fraction", "offset", "cause"),
    [(1, 19.5, "distance moduli"), (10, 0, "larger than configured"), (0.1, 0, "smaller than")],
)
def test_impossible_data_stop_the_run_with_the_likely_cause(
    supernovae, fiducial, fraction, offset, cause
):
    rng = np.random.default_rng(0)
    catalogue = supernovae.simulate(fiducial, fraction, rng) + np.array([0, offset])
    with pytest.raises(CatalogueError, match=cause):
        require_plausible(supernovae, catalogue, 50, outlines(supernovae, 50, rng))


@pytest.mark.parametrize("draws", [40, 400])
def test_no_objects_are_plausible_if_the_prior_reaches_down_to_none(draws):
    simulator = wrap(lambda theta, rng: [], Prior({"a": {"uniform": [0, 1]}}), ["x"], {}, (), None)
    rng, shape = np.random.default_rng(0), np.zeros((3, 1))

    def judge(lowest):
        sizes = rng.poisson(rng.uniform(lowest, 10_000, draws))
        require_plausible(simulator, np.empty((0, 1)), 1, [(size, shape) for size in sizes])

    for _ in range(50):
        judge(0)
    with pytest.raises(CatalogueError, match="has 0 objects"):
        judge(8000)


def test_whatever_the_prior_makes_is_let_through(supernovae, toy):
    rng, refused = np.random.default_rng(0), []
    for simulator, k in ((supernovae, 50), (toy, 5)):
        usual = outlines(simulator, k, rng)
        for theta in map(simulator.prior.named, simulator.prior.sample(20, rng)):
            try:
                require_plausible(simulator, simulator.simulate(theta, 1, rng), k, usual)
            except CatalogueError as error:
                refused.append((theta, error))
    assert refused == []


def test_a_count_that_is_given_is_not_quoted_as_predicted():
    def simulate(theta, rng, given):
        return {"y": rng.normal(theta["a"] * given["x"], 0.3)}

    rng, prior = np.random.default_rng(0), Prior({"a": {"uniform": [0, 2]}})
    x = rng.uniform(0, 1, 1500)
    catalogue = np.column_stack([x, x + rng.choice([-0.3, 0.3], len(x))])
    simulator = wrap(simulate, prior, ("x", "y"), {}, ("x",), catalogue)
    near = Requests.none(simulator).alike(rng.normal(1, 0.3, (300, 1)), rng)
    posterior = Samples(("a",), rng.normal(1, 0.02, (1, 500, 1)))
    check = check_without_calls(near, catalogue, posterior, Workers(), rng)
    assert not check.passed
    assert "There are" not in check.finding and "number of" not in check.finding
