"""A table of parameters for `simulator=files`: its files, and the distribution stated for it."""

import numpy as np
import pytest
from astropy.table import Table
from scipy import stats

from star.checks.stated_draws import contradiction
from star.config.composition import compose
from star.errors import CatalogueError, ConfigError
from star.problem.priors.prior import Prior
from star.runs.files.drawn_from import drawn_from
from star.runs.files.listing import Listing
from star.runs.files.problem import files_problem

SPEC = {"a": {"uniform": [0, 1]}, "b": {"log_uniform": [1, 100]}}
PRIOR = Prior(SPEC)


def design(n=1000, seed=0):
    return PRIOR.sample(n, np.random.default_rng(seed))


def judged(theta, statement=None, prior=PRIOR):
    return contradiction(theta, {}, drawn_from(statement, prior, theta))


def test_sound_tables_pass():
    unit = stats.qmc.LatinHypercube(2, seed=0).random(500)
    assert judged(stats.qmc.scale(unit, [0, 1], [1, 100]), "Latin hypercube") is None
    assert judged(np.column_stack([0.5 * unit[:, 0], 100 ** unit[:, 1]]), {"a": [0, 0.5]}) is None
    assert judged(design(20_000).round(2)) is None
    assert [judged(design(n, n)) for n in (1, 2, 30, 100, 300, 3000)] == [None] * 6
    ordered = Prior(SPEC, constraints=["10 * a < b"])
    assert judged(ordered.sample(1000, np.random.default_rng(0)), prior=ordered) is None
    assert judged(design(), prior=ordered) is None


def _grid(theta):
    axes = np.meshgrid((np.arange(50) + 0.5) / 50, 100 ** ((np.arange(50) + 0.5) / 50))
    return np.reshape(axes, (2, -1)).T


def _ring(theta):
    level = np.argsort(np.argsort(abs(theta[:, 0] - 0.5))) + 0.5
    return np.column_stack([theta[:, 0], 100 ** (level / len(theta))])


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda t: t * [1.01, 1], "a lies outside 0 to 1"),
        (lambda t: t * [0.96, 1], "a runs only from"),
        (lambda t: t ** [1.4, 1], "a is at most"),
        (lambda t: np.sort(t, 0), "a and b depend on each other"),
        (_ring, "a and b depend on each other"),
        (_grid, "a grid of 50 × 50"),
        (lambda t: t.round(1), "a takes only 11 values"),
        (lambda t: np.vstack([t, t[:200]]), "200 of its 1,200 rows repeat"),
    ],
)
def test_a_table_that_contradicts_the_statement_is_refused(fault, cause):
    assert cause in judged(fault(design()))


def test_a_nuisance_parameter_must_follow_its_prior():
    prior, theta = Prior(SPEC, nuisance=["b"]), design()
    assert contradiction(theta[:, :1], {"b": theta[:, 1]}, prior) is None
    assert "b " in contradiction(theta[:, :1], {"b": 1 + 99 * theta[:, 0]}, prior)
    with pytest.raises(ConfigError, match=r"^simulator\.drawn_from\.b: b is not one of"):
        drawn_from({"b": [1, 2]}, prior, theta[:, :1])


@pytest.mark.parametrize(
    ("files", "names"),
    [
        (None, ["p q.csv", "7"]),
        ("s/{row:03d}.csv", ["s/000.csv", "s/001.csv"]),
        ("s{}.csv", ["s1.csv", "s2.csv"]),
        ("run_{id}.csv", ["run_12.csv", "run_5.csv"]),
    ],
)
def test_files_are_named_by_a_column_or_a_pattern(tmp_path, files, names):
    table = {"B": [2.0, 3.0], "id": [12, 5], "a": [-9.0, 0.5], "FileName": ["p q.csv", "7"]}
    Table(table).write(tmp_path / "t.fits")
    (tmp_path / "s").mkdir()
    for name in names:
        (tmp_path / name).write_text("x\n")
    listing = Listing.read(tmp_path / "t.fits", files, PRIOR, False)
    assert listing.paths == [tmp_path / name for name in names] and not listing.missing()
    assert listing.theta.tolist() == [[-9, 2], [0.5, 3]]
    before = listing.marks()
    (tmp_path / names[1]).write_text("y\n")
    assert (listing.marks() == before).tolist() == [True, False]


def test_rows_that_could_count_from_0_or_from_1_are_refused(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n0.1,2\n0.2,3\n")
    for row in range(3):
        (tmp_path / f"{row}.csv").touch()
    with pytest.raises(ConfigError, match="from 0 or from 1"):
        Listing.read(tmp_path / "t.csv", "{row}.csv", PRIOR, False)


def problem_of(folder, data, texts, **settings):
    (folder / "data.csv").write_text(data)
    rows = [f"{a},{b},{i}.csv\n" for i, (a, b) in enumerate(design(len(texts)))]
    (folder / "t.csv").write_text("".join(["a,b,file\n", *rows]))
    for i, text in enumerate(texts):
        (folder / (f"{i}.csv" + ".failed" * (text is None))).write_text(text or "")
    simulator = {"_target_": "star.runs.files.simulator.Files", "columns": ["x", "kind"]}
    simulator["table"] = str(folder / "t.csv")
    stated = {"prior": SPEC, "simulator": simulator, "data": str(folder / "data.csv")}
    return files_problem(compose(settings, {}, stated))


def test_files_are_encoded_as_the_catalogue_is(tmp_path):
    data = "kind,length [km]\nred,1\nblue,\nred,3\n"
    texts = ["x [m],kind\n1000,red\n,blue\n3000,red\n", "x,kind\n", None]
    with pytest.raises(CatalogueError, match="set failures=impossible"):
        problem_of(tmp_path, data, texts, columns={"x": "length"})
    problem = problem_of(tmp_path, data, texts, columns={"x": "length"}, failures="impossible")
    same, empty, failed = map(problem.simulator.read, problem.listing.paths)
    assert same == pytest.approx(problem.catalogue) and same[:, 1].tolist() == [0, 1, 0]
    assert empty.shape == (0, 3) and failed is None


def test_an_empty_file_has_no_objects_only_among_files_with_no_header(tmp_path):
    problem = problem_of(
        tmp_path, "1 2\n3 4\n", ["5 6\n7 8\n", ""], columns={"x": "1", "kind": "2"}
    )
    assert problem.simulator.read(problem.listing.paths[1]).shape == (0, 2)
    with pytest.raises(CatalogueError, match=r"1\.csv"):
        problem_of(tmp_path, "x,kind\n3,4\n", ["x,kind\n7,8\n", ""])
