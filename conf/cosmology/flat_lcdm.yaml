# @package _global_
# Flat ΛCDM.
cosmology: [Om0]  # Its parameters, which form one auto-regressive group.

prior:
  Om0: {uniform: [0, 1]}  # Matter density.

truth: {Om0: 0.3}  # For mocks.
