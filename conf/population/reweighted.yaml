# @package _global_
# For simulator=snana: stretch, colour and dust are inferred, by reweighting the library's true values.
# Each is a mean among selected supernovae, in hosts below (low) or above (high) the step.
# The ranges suit a library with the dust of Brout & Scolnic (2021).
prior:
  beta_c: {uniform: [0.5, 4]}  # Slope of magnitude with intrinsic colour.
  RV_low: {uniform: [1.4, 4.0]}  # R_V.
  RV_high: {uniform: [0.9, 2.7]}
  EBV_low: {uniform: [0.03, 0.15]}  # Reddening E(B-V) [mag].
  EBV_high: {uniform: [0.04, 0.18]}
  c_mean: {uniform: [-0.13, -0.04]}  # Intrinsic colour [mag].
  x1_low: {uniform: [-0.2, 0.7]}  # True stretch.
  x1_high: {uniform: [-0.8, 0.3]}

groups: null  # One for each parameter.

truth:  # For mocks.
  beta_c: 2.01
  RV_low: 2.55
  RV_high: 1.5
  EBV_low: 0.075
  EBV_high: 0.105
  c_mean: -0.087
  x1_low: 0.25
  x1_high: -0.3

labels:  # For figures.
  RV_low: 'R_V^\mathrm{low}'
  RV_high: 'R_V^\mathrm{high}'
  EBV_low: 'E(B-V)^\mathrm{low}'
  EBV_high: 'E(B-V)^\mathrm{high}'
  c_mean: '\bar{c}_\mathrm{int}'
  x1_low: '\bar{x}_1^\mathrm{low}'
  x1_high: '\bar{x}_1^\mathrm{high}'
