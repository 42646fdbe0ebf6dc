# @package _global_
# A survey with stretch and colour, contaminants, photo-z outliers and some spectroscopy.
defaults:
  - supernova
  - _self_

simulator:
  _target_: star.simulators.salt.Salt
  stretch: [0.973, 1.472, 0.222]  # Split normal: peak, σ below it, σ above it.
  colour: [-0.054, 0.043, 0.101]  # The same [mag].
  # Measurement errors at magnitudes 21.0 and 24.6 (z ≈ 0.25 and 1), linear in magnitude.
  magnitude_error: [0.03, 0.07]  # [mag]
  stretch_error: [0.27, 0.7]
  colour_error: [0.024, 0.13]  # [mag]
  contaminant_offset: [0.8, 0.6]  # How much fainter contaminants are: mean and scatter [mag].
  outlier_fraction: 0.02  # Share of photometric redshifts that are uniform on [0, 1.2].
  spectroscopic_fraction: 0.05  # Share of objects whose redshift is good to 0.001.

columns:
  m_hat: null  # Apparent peak magnitude, not standardised [mag].
  spec: null  # 1 if the redshift is spectroscopic, else 0.
  x1: null  # Measured stretch.
  c: null  # Measured colour [mag].

prior:
  alpha: {uniform: [0, 0.3]}  # Slope of magnitude with stretch [mag].
  beta_c: {uniform: [2, 4]}  # Slope of magnitude with colour.
  f_contam: {uniform: [0, 0.1]}  # Contaminants' share of all objects, before selection.

truth: {alpha: 0.154, beta_c: 3.02, f_contam: 0.03}  # For mocks.

# Auto-regressive order.
groups: [[alpha, beta_c], [M0], "${cosmology}", [R0, beta], [sigma_z], [f_contam], [sigma_m]]

labels:  # For figures.
  alpha: '\alpha\ [\mathrm{mag}]'
  beta_c: '\beta_c'
  f_contam: 'f_\mathrm{contam}'
  x1: 'x_1'
  c: 'c\ [\mathrm{mag}]'
