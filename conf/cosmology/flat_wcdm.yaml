# @package _global_
# Flat wCDM, as in the paper.
cosmology: [Om0, w0]  # Its parameters, which form one auto-regressive group.

prior:
  Om0: {uniform: [0, 1]}  # Matter density.
  w0: {uniform: [-2, -0.5]}  # Dark energy's equation of state today.

truth: {Om0: 0.3, w0: -1.0}  # For mocks.
