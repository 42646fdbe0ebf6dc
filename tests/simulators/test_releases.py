"""Releases as they are shipped: repeats, zHEL, inflated errors, and covariances by name."""

import json

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM

from star.errors import StarError
from star.io.covariance import read_covariance

THETA = {"Om0": 0.3, "M0": -19.3}


@pytest.fixture
def hubble(problem, tmp_path):
    def build(table, top=None, **options):
        rows = [" ".join(map(str, row)) for row in zip(*table.values(), strict=True)]
        (tmp_path / "data").write_text("\n".join([" ".join(table), *rows]))
        top = {"columns": {"z_hat": "z"}} | (top or {})
        return problem("hubble_diagram", tmp_path / "data", top, **options)

    return build


def packed(path, matrix):
    np.savez(path, nsn=[len(matrix)], cov=matrix[np.triu_indices(len(matrix))].astype("f4"))
    return str(path)


def test_a_supernova_counts_once_by_its_name_or_by_its_place_and_time(hubble, capsys):
    table = dict(
        CID=["a", "A", "b", "SNb", "c", "a", "d"],
        z=[0.1, 0.1, 0.2, 0.2, 0.2, 0.5, 0.2],
        RA=[10, 10, 20, 20.0003, 20, 30, -999],
        DEC=[0, 0, 5, 5, 5, 0, -999],
        PKMJD=[100, 100, 200, 201, 900, 100, 200],
    )
    table |= dict(dmb=[0.1] * 7, mb=range(20, 27))
    assert hubble(table).catalogue[:, 2].tolist() == [20, 22, 24, 25, 26]
    assert "names repeat" not in capsys.readouterr().err
    assert len(hubble(table, keep_all=True).catalogue) == 7


def test_the_heliocentric_redshift_is_used_where_there_is_one(hubble):
    z, heliocentric = np.array([0.02, 0.3, 0.5, 0.6]), np.array([0.03, 0.29, -9, np.nan])
    cosmology = FlatLambdaCDM(70, 0.3)
    factor = np.where(heliocentric > 0, 1 + heliocentric, 1 + z)
    m = 5 * np.log10(factor * cosmology.comoving_distance(z).value) + 25 - 19.3
    made = hubble(dict(z=z, zHEL=heliocentric, dmb=[1e-6] * 4, mb=m))
    mock = made.simulator.simulate(THETA, 1.0, np.random.default_rng(0))
    np.testing.assert_allclose(made.catalogue, mock, atol=1e-4)


def test_rows_go_for_their_large_errors_only_if_they_say_next_to_nothing(hubble):
    z = np.append(np.linspace(0.02, 0.1, 200), [0.05, 0.06, 1.5])
    error = np.append(np.full(200, 0.1), [3, 400, 0.8])
    assert hubble(dict(z=z, dmb=error, mb=z)).catalogue[200:, 0].tolist() == [1.5]


def test_a_packed_inverse_is_matched_by_name_and_taken_as_the_total(hubble, tmp_path, capsys):
    matrix = np.diag([0.01, 0.02, 0.03, 0.04]) + 0.005 + np.diag([0.004, 0, -0.004], 1) * 2
    matrix = (matrix + matrix.T) / 2
    (tmp_path / "names").write_text("VARNAMES: CID z\nSN: 007 1\nSN: b 1\nSN: c 1\nSN: d 1\n")
    files = dict(covariance=packed(tmp_path / "cov.npz", np.linalg.inv(matrix)))
    files["covariance_names"] = str(tmp_path / "names")
    table = dict(CID=["d", "007", "c", "b"], z=[0.1, 0.2, 0.3, 0.4], dmb=[0.15] * 4)
    made = hubble(table | {"mb": [20, 21, "nan", 23]}, {"drop_missing": True}, **files)
    rng = np.random.default_rng(0)
    m = [made.simulator.simulate(THETA, 1.0, rng)[:, 2] for _ in range(2000)]
    np.testing.assert_allclose(np.cov(m, rowvar=0), matrix[[3, 0, 1]][:, [3, 0, 1]], 0.1, 0.002)
    assert "as the inverse" in capsys.readouterr().err
    with pytest.raises(StarError, match="has none for CID 'e'"):
        hubble(table | {"CID": ["d", "e", "c", "b"], "mb": [20] * 4}, **files)


def test_small_negative_eigenvalues_are_clipped_with_a_note(hubble, tmp_path, capsys):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    np.save(tmp_path / "cov.npy", axes * [-2e-5, 1e-5, 1e-4, 1e-3] @ axes.T)
    table = dict(z=[0.1, 0.2, 0.3, 0.4], dmb=[0.1] * 4, mb=[20] * 4)
    hubble(table, covariance=str(tmp_path / "cov.npy"))
    assert "down to -2e-05 mag²" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"nsn": [3], "cov": np.ones(5)}, "triangle of 6 entries, but it has 5"),
        ({"nsn": [10**6], "cov": np.ones(5)}, "larger than the limit"),
        ({"a": np.eye(2), "b": np.eye(2)}, "no array cov"),
        ({"cov": np.array([None])}, "not an archive of real numbers"),
    ],
)
def test_a_bad_archive_is_refused_with_the_cause(tmp_path, arrays, words):
    np.savez(tmp_path / "cov.npz", **arrays)
    with pytest.raises(StarError, match=words):
        read_covariance(tmp_path / "cov.npz")


@pytest.mark.parametrize(
    ("experiment", "data", "library", "rows"),
    [
        ("pantheon_plus", "Pantheon+SH0ES.dat", "pantheon_plus/SIM_000[12]*", (1400, 1445)),
        ("des_distances", "DES-Dovekie_HD.csv", None, (1650, 1738)),
    ],
)
def test_the_presets_read_the_files_as_released(star, shared, experiment, data, library, rows):
    more = [f"simulator.library={shared}/data/{library}"] if library else []
    code, output = star("inspect", f"experiment={experiment}", f"data={shared}/data/{data}", *more)
    assert code == 0, output
    assert rows[0] <= json.loads(output[output.index("{") :])["rows"] <= rows[1]
