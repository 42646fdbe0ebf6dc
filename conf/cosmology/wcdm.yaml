# @package _global_
# wCDM with curvature 1 - Om0 - Ode0.
cosmology: [Om0, Ode0, w0]  # Its parameters, which form one auto-regressive group.

prior:
  Om0: {uniform: [0, 1]}  # Matter density.
  w0: {uniform: [-2, -0.5]}  # Dark energy's equation of state today.
  Ode0: {uniform: [0, 1]}  # Dark energy density.

truth: {Om0: 0.3, Ode0: 0.7, w0: -1.0}  # For mocks.
