# Does the grouping, or its order, matter?
#     python train.py -cd sweep -cn group_order
# Only the last round changes, so every trial trains on the same simulations.
defaults:
  - train
  - override experiment: quick
  - _self_

sweep:
  name: group_order

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      last_round.warm_start: false  # Otherwise the default order alone would have a head start.
      # The paper's; its reverse; the scatters first; and one parameter per group.
      last_round.groups: >-
        [[M0],[Om0,w0],[R0,beta],[sigma_z],[sigma_m]],
        [[sigma_m],[sigma_z],[R0,beta],[Om0,w0],[M0]],
        [[sigma_z,sigma_m],[M0],[Om0,w0],[R0,beta]],
        [M0,Om0,w0,R0,beta,sigma_z,sigma_m]
