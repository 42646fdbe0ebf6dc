# @package _global_
# Pantheon+ (Scolnic et al. 2022) from its raw light-curve fits, with its dust, in flat ΛCDM.
# It needs `data` and `simulator.library`: see docs/pantheon.md.
defaults:
  - override /simulator: snana
  - override /population: reweighted

run_dir: runs/pantheon_plus

simulator:
  cuts:
    x1ERR: [0, 1.5]  # Error of the stretch.
    cERR: [0, 0.15]  # Error of the colour [mag]. Every released fit obeys it; some simulated ones do not.
  data_cuts:
    zHD: [0.01, null]  # Nearer supernovae measure peculiar velocities.
    IS_CALIBRATOR: [0, 0]  # 1 for those with a Cepheid distance.
  pooled_surveys:
    - [5, 18, 50, 51, 56, 57, 61, 62, 63, 64, 65, 66]  # The targeted low-redshift surveys.
    - [106, 100, 101]  # Those of HST.

truth: {alpha: 0.145, beta_c: 2.01, gamma: 0.0}  # For mocks: those of the release's simulations.
