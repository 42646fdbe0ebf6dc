# @package _global_
# The paper's survey: noisy redshifts and standardised magnitudes, selected by LSST's depths.
defaults:
  - _self_
  - /cosmology: flat_wcdm

simulator:
  _target_: star.simulators.supernova.Supernovae
  area_time: 1600.0  # Sky area times duration [deg² yr].
  depths: null  # An OpSim database or a table of depths; null is LSST's baseline_v2.0.
  # Added to every depth [mag]. null is 0 for your own depths. For the built-in ones it is 0.7, a
  # calibration to the paper's count; 0 gives the plain OpSim survey.
  depth_offset: null

columns:
  z_hat: null  # Estimated redshift.
  m_hat: null  # Standardised apparent magnitude [mag].

prior:
  M0: {uniform: [-20, -19]}  # Mean absolute magnitude at H0 = 70 km/s/Mpc [mag].
  Om0: null  # Set by the cosmology.
  w0: null  # Set by the cosmology, if it has one.
  rate:  # R0 [1e-5 / Mpc³ / yr] and its slope beta, correlated at -0.8.
    multivariate_normal: {names: [R0, beta], mean: [2.5, 1.5], cov: [[0.25, -0.24], [-0.24, 0.36]]}
    lower: [0, null]
  sigma_z: {uniform: [0, 0.06]}  # Redshift error, over 1 + z.
  sigma_m: {uniform: [0, 0.2]}  # Magnitude scatter [mag].

# The paper's fiducial values.
truth: {M0: -19.5, R0: 2.5, beta: 1.5, sigma_z: 0.04, sigma_m: 0.1}

# The paper's order.
groups: [[M0], "${cosmology}", [R0, beta], [sigma_z], [sigma_m]]

labels:  # For figures.
  M0: 'M_0\ [\mathrm{mag}]'
  Om0: '\Omega_{\mathrm{m}0}'
  Ode0: '\Omega_{\mathrm{de}0}'
  w0: 'w_0'
  wa: 'w_a'
  R0: 'R_0\ [10^{-5}\,\mathrm{Mpc}^{-3}\,\mathrm{yr}^{-1}]'
  beta: '\beta'
  sigma_z: '\sigma_z'
  sigma_m: '\sigma_m\ [\mathrm{mag}]'
  z_hat: '\hat{z}'
  m_hat: '\hat{m}\ [\mathrm{mag}]'
