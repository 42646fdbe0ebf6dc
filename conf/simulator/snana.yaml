# @package _global_
# Raw SALT2 fits of a real survey, with the selection that its SNANA simulations hold.
defaults:
  - _self_
  - /cosmology: flat_lcdm

simulator:
  _target_: star.simulators.snana.Snana
  library: null  # The simulations' FITRES: a file, a glob, or a list of either.
  cuts:  # [least, greatest] of any column, for data and library alike; null lifts a cut or an end.
    x1: [-3, 3]  # Stretch.
    c: [-0.3, 0.3]  # Colour [mag].
    x1ERR: [0, 1]  # Error of the stretch.
    PKMJDERR: [0, 2]  # Error of the time of peak [days].
  data_cuts: {}  # The same for the data alone. The simulations do not lose what these remove.
  pooled_surveys: []  # Lists of IDSURVEY codes that count as one survey, named by the first.
  peculiar_velocity: 250.0  # Scatter that is left in the redshifts [km/s].
  lensing: 0.055  # Scatter by lensing [mag per unit redshift].
  step_mass: 10.0  # Where the host-mass step lies [log10 of solar masses].
  match_host: true  # Match the library's rows by host mass, as well as by survey and brightness.
  probability: null  # A classifier's column in data and library, to be modelled as well.
  hold_out: false  # Use only half of the library. `star recover` sets it, and makes mocks of the rest.
  covariance: null  # File with the systematic covariance of magnitudes [mag²].
  covariance_redshifts: null  # Table of its redshift bins; null if it has a row per row of `data`.
  covariance_names: null  # Table with the CID of each of its rows; null if they are in the order of `data`.
  covariance_is_inverse: null  # The file holds its inverse [1 / mag²]; null tells by the size of the entries.

columns:
  zHD: null  # Redshift, corrected for peculiar velocities.
  IDSURVEY: null  # The survey's code.
  HOST_LOGMASS: null  # The host's mass [log10 of solar masses].
  x1: null  # Fitted stretch.
  c: null  # Fitted colour [mag].
  mB: null  # Fitted peak magnitude, neither standardised nor bias-corrected [mag].

sentinels: []  # The simulator knows SNANA's -9: it keeps an object that only lacks a host mass.

prior:
  M0: {uniform: [-19.8, -18.9]}  # Absolute magnitude, midway up the step, for H0 = 70 [mag].
  alpha: {uniform: [0, 0.3]}  # Slope of magnitude with true stretch [mag].
  beta_c: {uniform: [1, 5]}  # Slope of magnitude with true colour.
  gamma: {uniform: [-0.15, 0.2]}  # How much brighter supernovae are in massive hosts [mag].
  sigma_extra: {uniform: [0, 0.15]}  # Scatter beyond the library's [mag].

# For `star simulate` and `star recover`, which take that file's redshifts, surveys and host masses.
truth: {M0: -19.365, alpha: 0.15, beta_c: 3.1, gamma: 0.05, sigma_extra: 0.03}

labels:  # For figures.
  M0: 'M_0\ [\mathrm{mag}]'
  Om0: '\Omega_{\mathrm{m}0}'
  w0: 'w_0'
  alpha: '\alpha\ [\mathrm{mag}]'
  beta_c: '\beta_c'
  gamma: '\gamma\ [\mathrm{mag}]'
  sigma_extra: '\sigma_\mathrm{extra}\ [\mathrm{mag}]'
  f_contam: 'f_\mathrm{contam}'
  zHD: 'z'
  IDSURVEY: '\mathrm{survey}'
  HOST_LOGMASS: '\log_{10} M_\mathrm{host} / M_\odot'
  massive_host: '\mathrm{massive\ host}'
  x1: 'x_1'
  c: 'c\ [\mathrm{mag}]'
  mB: 'm_B\ [\mathrm{mag}]'

schedule:
  k: [1]  # A few thousand objects need no subsets.
