# @package _global_
# The paper's survey: noisy redshifts and standardised magnitudes, selected by LSST's depths.
simulator:
  _target_: star.simulators.supernova.Supernovae
  area_time: 1600.0  # Sky area times duration [deg² yr].
  depth_offset: 0.7  # Added to every depth [mag]. Calibrated to the paper's count; 0 is plain OpSim.

columns:
  z_hat: null  # Estimated redshift.
  m_hat: null  # Standardised apparent magnitude [mag].

prior:
  M0: {uniform: [-20, -19]}  # Mean absolute magnitude at H0 = 70 km/s/Mpc [mag].
  Om0: {uniform: [0, 1]}  # Matter density.
  w0: {uniform: [-2, -0.5]}  # Dark energy's equation of state.
  rate:  # R0 [1e-5 / Mpc³ / yr] and its slope beta, correlated at -0.8.
    multivariate_normal: {names: [R0, beta], mean: [2.5, 1.5], cov: [[0.25, -0.24], [-0.24, 0.36]]}
    lower: [0, null]
  sigma_z: {uniform: [0, 0.06]}  # Redshift error, over 1 + z.
  sigma_m: {uniform: [0, 0.2]}  # Magnitude scatter [mag].

# The paper's fiducial values.
truth: {M0: -19.5, Om0: 0.3, w0: -1.0, R0: 2.5, beta: 1.5, sigma_z: 0.04, sigma_m: 0.1}

# The paper's order.
groups: [[M0], [Om0, w0], [R0, beta], [sigma_z], [sigma_m]]

labels:
  M0: 'M_0\ [\mathrm{mag}]'
  Om0: '\Omega_{\mathrm{m}0}'
  w0: 'w_0'
  R0: 'R_0\ [10^{-5}\,\mathrm{Mpc}^{-3}\,\mathrm{yr}^{-1}]'
  beta: '\beta'
  sigma_z: '\sigma_z'
  sigma_m: '\sigma_m\ [\mathrm{mag}]'
  z_hat: '\hat{z}'
  m_hat: '\hat{m}\ [\mathrm{mag}]'
