# @package _global_
# A released, already bias-corrected catalogue: no selection.
defaults:
  - _self_
  - /cosmology: flat_lcdm

simulator:
  _target_: star.simulators.hubble_diagram.HubbleDiagram
  covariance: null  # File with the systematic covariance of magnitudes [mag²].
  covariance_redshifts: null  # Table of its redshift bins; null if it has a row per row of `data`.
  covariance_names: null  # Table with the CID of each of its rows; null if they are in the order of `data`.
  covariance_is_inverse: null  # The file holds its inverse [1 / mag²]; null tells by the size of the entries.
  covariance_is_total: null  # It holds the statistical errors too, so m_err is not added; null: if an inverse.
  keep_all: false  # Keep a supernova's further light curves, and rows with next to no weight.

columns:
  z_hat: null  # Redshift, taken as exact.
  m_err: null  # Error of the magnitude [mag].
  m_hat: null  # Standardised, bias-corrected magnitude [mag].

prior:
  M0: {uniform: [-20.5, -18.5]}  # The offset [mag]. For distance moduli use [-1, 1].

truth: {M0: -19.35}  # For `star simulate data=FILE`, which takes that file's redshifts and errors.
groups: [[M0], "${cosmology}"]  # Auto-regressive order.

labels:  # For figures.
  M0: 'M_0\ [\mathrm{mag}]'
  Om0: '\Omega_{\mathrm{m}0}'
  z_hat: 'z'
  m_err: '\sigma_m\ [\mathrm{mag}]'
  m_hat: '\hat{m}\ [\mathrm{mag}]'

schedule:
  k: [1]  # A few thousand objects need no subsets.
