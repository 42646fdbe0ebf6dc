# optuna.yaml on the toy model, in seconds.
defaults:
  - optuna
  - override experiment: tiny
  - _self_

sweep:
  menu:
    order: {paper: [mu, sigma], reverse: [sigma, mu]}

hydra:
  sweeper:
    n_trials: 2
