# Search order, schedule, widths and learning rate together. Needs the `sweeps` extra.
#     python train.py -cd sweep -cn optuna
# The sampler is seeded, so the same command replays finished trials from disk and goes on.
defaults:
  - menu
  - override hydra/sweeper: optuna
  - _self_

sweep:
  name: optuna

hydra:
  mode: MULTIRUN
  sweeper:
    direction: maximize
    n_trials: 20
    n_jobs: 1  # Trials proposed at a time.
    max_failure_rate: 1.0  # A failed trial does not end the search.
    sampler:
      seed: 0
    params:
      sweep.pick.order: choice(paper, reverse, single)
      sweep.pick.k: choice(three, two)
      sweep.pick.widths: choice(small, medium, large)
      training.learning_rate: tag(log, interval(0.001, 0.02))
