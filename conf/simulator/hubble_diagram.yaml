# @package _global_
# A released, already bias-corrected catalogue: no selection, and statistical errors only.
defaults:
  - _self_
  - /cosmology: flat_lcdm

simulator:
  _target_: star.simulators.hubble_diagram.HubbleDiagram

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

schedule:  # A few thousand objects need no subsets.
  k: [1]
  rounds: 3
