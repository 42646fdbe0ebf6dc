# @package _global_
# Pantheon (Scolnic et al. 2018) from its raw light-curve fits, in flat ΛCDM.
# It needs `data` and `simulator.library`: see docs/pantheon.md.
defaults:
  - override /simulator: snana

run_dir: runs/pantheon

simulator:
  pooled_surveys: [[5, 61, 62, 63, 64, 65, 66]]  # The low-redshift surveys: CSP and CfA1 to CfA4.
  step_mass: 10.13  # The release's [log10 of solar masses].
