# What the Optuna and W&B searches choose from. They can pick names, but not lists.
defaults:
  - train
  - override experiment: quick
  - _self_

sweep:
  menu:
    order:
      paper: [[M0], [Om0, w0], [R0, beta], [sigma_z], [sigma_m]]
      reverse: [[sigma_m], [sigma_z], [R0, beta], [Om0, w0], [M0]]
      single: null  # One parameter per group.
    k: {three: [50, 5, 1], two: [5, 1]}
    widths: {small: [16, 16], medium: [32, 32, 32], large: [64, 64, 64]}
  pick: {order: paper, k: three, widths: medium}

groups: ${sweep.menu.order.${sweep.pick.order}}
schedule:
  k: ${sweep.menu.k.${sweep.pick.k}}
network:
  widths: ${sweep.menu.widths.${sweep.pick.widths}}
