# group_order.yaml on the toy model, in seconds.
defaults:
  - group_order
  - override experiment: tiny
  - _self_

hydra:
  sweeper:
    params:
      last_round.groups: "[mu,sigma],[[sigma,mu]]"
