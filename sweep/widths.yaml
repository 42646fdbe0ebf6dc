# How large should the estimator's networks be?
#     python train.py -cd sweep -cn widths
# Only the last round changes, so the sweep simulates once, and validation losses compare too.
defaults:
  - train
  - override experiment: quick
  - _self_

sweep:
  name: widths

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      last_round.warm_start: false  # Otherwise the default widths alone would have a head start.
      last_round.widths: "[16,16],[32,32,32],[64,64],[64,64,64]"
