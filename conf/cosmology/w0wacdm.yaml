# @package _global_
# Flat, with w(z) = w0 + wa z / (1 + z).
cosmology: [Om0, w0, wa]  # Its parameters, which form one auto-regressive group.

prior:
  Om0: {uniform: [0, 1]}  # Matter density.
  w0: {uniform: [-2, -0.5]}  # Dark energy's equation of state today.
  wa: {uniform: [-3, 2]}  # Its evolution.

truth: {Om0: 0.3, w0: -1.0, wa: 0.0}  # For mocks.
