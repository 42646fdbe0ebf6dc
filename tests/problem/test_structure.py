"""`group_by` and `neighbours`, from their declaration to the subsets that they allow."""

import numpy as np
import pandas as pd
import pytest
from astropy import units

from star.config.sizes import plan
from star.core.requests import Requests
from star.core.sampling.fuzzy import partition
from star.errors import StarError
from star.problem.simulator import simulate, structure_of
from star.problem.structure import numbered

PRIOR = {"a": {"uniform": [0, 1]}}
OWNER = np.random.default_rng(0).permutation(np.arange(300).repeat(3))
LABELS = {
    "numbers": 7.5 * OWNER - 99,
    "names": np.char.add("SN ", OWNER.astype(str)),
    "64 bits": 2**62 + OWNER,
    "long, as objects": np.array([2**62 + i for i in OWNER.tolist()], object),
    "padded": np.array([f"a{i}" + "\0 "[row % 2] for row, i in enumerate(OWNER)], object),
    "leading zeros": np.array(["0" * (i % 3) + str(i // 3) for i in OWNER]),
}


def measured(labels):
    return lambda theta, rng: {"id": labels, "x": rng.normal(theta["a"], 1, len(labels))}


def table(labels):
    return pd.DataFrame(measured(labels)({"a": 0.5}, np.random.default_rng(0)))


def assert_whole(structure, subset):
    assert 0 < len(subset) < len(OWNER) and (np.bincount(structure.owners(subset)) == 3).all()


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_kind_give_the_same_objects_and_whole_subsets(stated, kind):
    problem, _ = stated(measured(LABELS[kind]), table(LABELS[kind]), PRIOR, group_by="id")
    structure = structure_of(problem.simulator)
    assert np.array_equal(structure.owners(problem.catalogue), numbered(OWNER))
    assert_whole(structure, simulate(problem.simulator, {"a": 0.5}, 0.3, 0))
    for subset in partition(problem.catalogue, 3, np.random.default_rng(0), structure):
        assert_whole(structure, subset)
    requests = Requests(problem.simulator, 0.25, np.array([[0.5]]), np.array([1]))
    parts = [subset for _, subset in requests.sets(4)]
    assert sum(map(structure.count, parts)) == 300 and len(parts) == 4


@pytest.mark.parametrize("kind", ["numbers", "names", "64 bits"])
def test_given_labels_come_back_as_they_were_written(stated, kind):
    seen = []

    def model(theta, rng, given):
        seen.append(given["id"])
        return rng.normal(theta["a"], 1, len(given["id"]))

    labels = LABELS[kind]
    problem, _ = stated(model, table(labels), PRIOR, given=["id"], group_by="id")
    assert np.array_equal(seen[-1].astype(labels.dtype), labels)
    assert_whole(structure_of(problem.simulator), simulate(problem.simulator, {"a": 0}, 0.3, 0))


def test_modelled_labels_beside_given_columns_also_stay_whole(stated):
    def model(theta, rng, given):
        return {"id": rng.permutation(OWNER), "x": given["t"] + theta["a"]}

    data = table(OWNER).assign(t=np.arange(900.0))
    problem, _ = stated(model, data, PRIOR, given=["t"], group_by="id")
    assert_whole(structure_of(problem.simulator), simulate(problem.simulator, {"a": 0}, 0.3, 0))


def test_a_flag_of_missing_values_moves_no_declared_column(stated):
    def model(theta, rng):
        x = np.where(rng.random(900) < 0.2, np.nan, theta["a"])
        return {
            "x": x,
            "ra": rng.random(900) * units.rad,
            "dec": 0 * x.size + OWNER / 9,
            "id": OWNER,
        }

    data, sphere = model({"a": 0.5}, np.random.default_rng(0)), [{"sphere": ("ra", "dec")}]
    problem, _ = stated(model, data, PRIOR, group_by="id", neighbours=sphere)
    structure, names = structure_of(problem.simulator), np.array(problem.simulator.columns)
    assert names[[structure.label, *structure.sphere]].tolist() == ["id", "ra", "dec"]
    assert structure.radians == pytest.approx((1, np.pi / 180))


@pytest.mark.parametrize(
    ("declared", "cause"),
    [
        ({"group_by": "host"}, "group_by: host is not one of the columns id, x"),
        ({"group_by": ["id"]}, "group_by: must be one column's name"),
        ({"group_by": "id", "neighbours": ["id"]}, "id is named twice"),
        ({"neighbours": [["id", "x"]]}, "each entry must be a column's name"),
        ({"neighbours": 3}, "neighbours: must be a list"),
        ({"neighbours": [{"sphere": ["x", "id"]}]}, "id = 299, which is beyond a pole"),
        ({"group_by": "id", "settings": {"simulator.group_by": "id"}}, "given both"),
    ],
)
def test_a_wrong_declaration_is_named(stated, declared, cause):
    with pytest.raises(StarError, match=cause):
        stated(measured(OWNER), table(OWNER), PRIOR, **declared)


def test_a_row_with_no_label_is_refused_or_dropped(stated):
    data = table(np.where(np.arange(900) == 5, "", LABELS["names"]))
    with pytest.raises(StarError, match="lacks values of id, but group_by needs one"):
        stated(measured(OWNER), data, PRIOR, group_by="id")
    with pytest.warns(UserWarning, match="dropped 1 of 900"):
        found = stated(measured(OWNER), data, PRIOR, group_by="id", settings={"drop_missing": True})
    assert len(found[0].catalogue) == 899


def test_undeclared_names_are_refused_with_the_argument_to_pass(stated):
    with pytest.raises(StarError, match="set group_by=id"):
        stated(measured(LABELS["names"]), table(LABELS["names"]), PRIOR)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"schedule.k": [5, 1]}, "only the stage k = 1"), ({"network": "pooled"}, "only adaptive")],
)
def test_settings_that_would_lose_the_neighbours_are_refused(stated, settings, cause):
    found = stated(measured(OWNER), table(OWNER), PRIOR, neighbours=["x"], settings=settings)
    with pytest.raises(StarError, match=cause):
        plan(found[1], found[0].simulator, 900)
