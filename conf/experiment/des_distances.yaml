# @package _global_
# The released, bias-corrected distances of DES-SN5YR (Dovekie), in flat ΛCDM.
# It needs `data`: see docs/pantheon.md.
defaults:
  - override /simulator: hubble_diagram

run_dir: runs/des_distances

columns:
  z_hat: zHD  # Redshift, corrected for peculiar velocities.
  m_err: MUERR  # Statistical error [mag], inflated for likely contaminants.
  m_hat: MU  # Distance modulus [mag].

prior:
  M0: {uniform: [-1, 1]}  # The offset of the distance moduli from H0 = 70 [mag].

truth: {M0: 0.0}  # For mocks.
