# @package _global_
# The salt survey with all its additions switched off, but their columns kept. z_hat and m_hat
# then follow the paper's model, whose exact posterior shows what the extra columns cost.
defaults:
  - override /simulator: salt

run_dir: runs/salt_null
fixed: {alpha: 0.0, beta_c: 0.0, f_contam: 0.0}
truth: {alpha: 0.0, beta_c: 0.0, f_contam: 0.0}

simulator:
  magnitude_error: [0.0, 0.0]
  stretch_error: [0.27, 0.27]
  colour_error: [0.024, 0.024]
  outlier_fraction: 0.0
  spectroscopic_fraction: 0.0
