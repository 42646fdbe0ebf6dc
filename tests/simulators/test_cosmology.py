import numpy as np
from astropy.cosmology import FlatLambdaCDM, Flatw0waCDM, FlatwCDM, wCDM
from hypothesis import given
from hypothesis import strategies as st

from star.simulators.cosmology import Cosmology

Z = np.array([1e-4, 0.003, 0.05, 0.337, 0.8, 1.4, 2.0, 3.5])


@given(st.floats(0.01, 1), st.floats(0, 1), st.floats(-2, -0.5), st.floats(-2, 1))
def test_distances_and_volumes_match_astropy(matter, dark, w0, wa):
    for theta, reference in [
        ({}, FlatLambdaCDM(70, matter)),
        ({"w0": w0}, FlatwCDM(70, matter, w0=w0)),
        ({"w0": w0, "Ode0": dark}, wCDM(70, matter, dark, w0=w0)),
        ({"w0": w0, "wa": wa}, Flatw0waCDM(70, matter, w0=w0, wa=wa)),
    ]:
        ours = Cosmology.of({"Om0": matter} | theta)
        np.testing.assert_allclose(ours.distance_modulus(Z), reference.distmod(Z).value, atol=1e-5)
        volume = reference.differential_comoving_volume(Z).value
        np.testing.assert_allclose(ours.volume_element(Z), volume, rtol=1e-5)
